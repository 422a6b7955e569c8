"""What a user may tell a reader, and what a reader says that it chose."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Hints:
    """The keys that override a reader's choices. None leaves a choice to the reader."""

    key: str  # of the file itself, such as "users.trace"; the others are named after it, as in "users.trace_time"
    format: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    decimal: str | None = None
    time: str | float | None = None
    unit: str | None = None
    interval: float | None = None


@dataclass(frozen=True)
class ReadAs:
    format: str
    encoding: str | None = None
    columns: dict[str, str | int | None] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()  # the keys of the choices for which the file gave no evidence

    def as_dict(self) -> dict[str, Any]:
        fields = asdict(self) | {"assumed": list(self.assumed)}
        return {name: value for name, value in fields.items() if value and name != "details"} | self.details

    def __str__(self) -> str:
        parts = [self.format + (f" in {self.encoding}" if self.encoding else "")]
        for role in self.columns | self.units:
            column, unit = self.columns.get(role), self.units.get(role)
            source = f"column {column}" if isinstance(column, int) else repr(column) if column else "no column"
            parts.append(role + f" from {source}" * (role in self.columns) + (f" in {unit}" if unit else ""))
        parts += [f"{name.replace('_', ' ')} {value!r}" for name, value in self.details.items()]
        return ", ".join(parts) + (f" (assumed; {' and '.join(self.assumed)} can say otherwise)" * bool(self.assumed))
