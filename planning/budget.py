"""What a solver may spend."""

import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Budget:
    time_limit: float  # wall seconds
    work: int | None  # rounds of search; None for the solver's own default
    seed: int
    duplication: int
    began: float = field(default_factory=time.perf_counter)

    @property
    def left(self) -> float:
        return self.time_limit - (time.perf_counter() - self.began)
