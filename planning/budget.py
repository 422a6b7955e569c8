"""What a solver may spend."""

import time
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Budget:
    time_limit: float  # wall seconds
    work: int | None  # rounds of search; None for the solver's own default
    seed: int
    duplication: int
    progress: list[tuple[int, Any]] = field(default_factory=list)  # better and better cells, with the rounds so far
    began: float = field(default_factory=time.perf_counter)

    @property
    def left(self) -> float:
        return self.time_limit - (time.perf_counter() - self.began)
