"""The means and intervals of a sweep's rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy.special import stdtrit

MEASURES = (
    "coverage_actual", "coverage_grid", "met", "on_time", "compute_mean", "flown", "expect_held", "energy",
    "violations", "refused", "periods",
)  # fmt: skip
FAMILIES = (
    "metrics.",
    "scored.",
    "links.",
    "media.",
    "deadline.",
    "tasks.",
    "scored_tasks.",
    "response.",
    "calls.",
    "flight.",
    "service.",
)  # of columns that a sweep gains as its runs bring them


@dataclass
class Estimate:
    """A running mean and variance, by Welford's method."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        offset = value - self.mean
        self.mean += offset / self.count
        self.squares += offset * (value - self.mean)

    @property
    def margin(self) -> float:
        """Half the 95% confidence interval, by Student's t. NaN for a single value."""
        if self.count < 2:
            return math.nan
        return float(stdtrit(self.count - 1, 0.975)) * math.sqrt(self.squares / (self.count - 1) / self.count)

    def show(self, digits: int) -> str:
        if not self.count:
            return "-"
        style = f".{digits}f" if digits < 4 or not 0 < abs(self.mean) < 1e-3 else ".2e"
        return f"{self.mean:{style}}" + (f" ± {self.margin:{style}}" if self.count > 1 else "")


@dataclass
class CellResults:
    """All the runs of one cell. The means are over those that finished, and have that figure."""

    means: dict[str, Estimate] = field(default_factory=lambda: defaultdict(Estimate))
    finished: int = 0
    failed: int = 0
    periods: int = 0
    versions: set[str] = field(default_factory=set)  # of skycell
    refused: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    seeds: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # the first few with each error

    def add(self, row: Mapping[str, str]) -> None:
        if row["error"]:
            self.errors[row["error"]] += 1
            self.seeds[row["error"]] = sorted([*self.seeds[row["error"]], row["seed"]], key=float)[:5]
        if row["status"] != "finished":
            self.failed += 1
            return
        periods = int(row["periods"])
        self.versions.add(row.get("skycell", ""))
        self.finished, self.periods = self.finished + 1, self.periods + periods
        self.refused += int(row["refused"] or 0)
        for measure, figure in figures_in(row).items():
            self.means[measure].add(figure)

    @property
    def failure(self) -> str | None:
        """Why its figures say nothing, if they do not."""
        if not self.finished:
            return "no run finished"
        return "every plan was refused" if 0 < self.periods == self.refused else None

    def show(self, measure: str, digits: int) -> str:
        """A mean that leaves runs out says how many it is of."""
        mean = self.means[measure]
        return mean.show(digits) + (f" (n={mean.count})" if 0 < mean.count < self.finished + self.failed else "")


def measures_in(row: Mapping[str, str]) -> list[str]:
    """The columns in which this row has a figure."""
    return [column for column, cell in row.items() if cell and (column in MEASURES or column.startswith(FAMILIES))]


def figures_in(row: Mapping[str, str]) -> dict[str, float]:
    """Of a finished run. Counts of periods become shares, which a run with no planner does not have."""
    divisors = {measure: int(row["periods"]) if measure in ("met", "on_time") else 1 for measure in measures_in(row)}
    return {measure: float(row[measure]) / divisor for measure, divisor in divisors.items() if divisor}
