"""What every reader of a movement file returns."""

from dataclasses import dataclass, field

from skycell.sim.arrays import Floats

MAX_BYTES = 4_000_000_000
MAX_ROWS = 30_000_000


@dataclass(frozen=True)
class Samples:
    names: list[str]
    rows: Floats  # index into `names`, seconds, x and y, in any order
    always_present: bool = False
    degrees: bool = False  # whether the file says that x and y are longitude and latitude
    warnings: list[str] = field(default_factory=list)
