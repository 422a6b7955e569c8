"""What the terminal shows of a sweep: tables of means, and whatever should make a reader doubt them."""

from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatch

from rich.table import Table

from skycell.launch.terminal.printable import printable
from skycell.results.sweeps.shown_columns import (
    computing_columns,
    flight_columns,
    metric_columns,
    network_columns,
    present_columns,
    service_columns,
)
from skycell.results.sweeps.sweeps import Labels, SweepFolder

METRICS_SHOWN, MORE_SHOWN = 6, 8
WHOLE_NUMBERS = ("media.*.collisions", "service.rate.*", "service.handovers")
ERRORS_SHOWN = 2  # for each cell
SHOWN = {
    "coverage_actual": 4,
    "coverage_grid": 4,
    "met": 3,
    "on_time": 3,
    "compute_mean": 4,
    "flown": 0,
    "energy": 0,
    "violations": 1,
    "expect_held": 2,
}  # digits


class Findings:
    def __init__(self, folder: SweepFolder, labels: Sequence[Labels]) -> None:
        found = folder.cells()
        self._folder, self.cells = folder, {cell: found[cell] for cell in labels}

    def tables(self) -> list[Table]:
        present = present_columns(self.cells.values())
        if not any(cell.means["violations"].mean for cell in self.cells.values()):
            present.discard("violations")
        shown = {measure: digits for measure, digits in SHOWN.items() if measure in present}
        shown |= dict.fromkeys(metric_columns(self.cells.values())[:METRICS_SHOWN], 4)
        headings = *self._folder.keys, "runs", "failed", "refused", *map(printable, shown)
        table = Table(*headings, title="Means, with 95% confidence intervals", box=None)
        for labels, cell in self.cells.items():
            counts = map(str, (cell.finished, cell.failed, cell.refused))
            table.add_row(*map(printable, labels), *counts, *(cell.show(*measure) for measure in shown.items()))
        more = {
            "The network": network_columns(self.cells.values(), self._folder.keys),
            "The service": service_columns(self.cells.values()),
            "The flight": flight_columns(self.cells.values()),
            "Computing": computing_columns(self.cells.values()),
        }
        return [table, *(self._table(title, it[:MORE_SHOWN]) for title, it in more.items() if it)]

    def errors(self) -> list[str]:
        """The most frequent ones of each cell."""
        return [
            printable(
                f"{self._name_of(labels)}: {count:,} of {cell.finished + cell.failed:,} runs: {error} "
                f"(cell {index}, seed {', '.join(cell.seeds[error])}{', ...' * (count > len(cell.seeds[error]))})"
            )
            for index, (labels, cell) in enumerate(self.cells.items())
            for error, count in cell.errors.most_common(ERRORS_SHOWN)
        ]

    def unmet(self) -> list[str]:
        """A mean of `expect_held` can round to 1, and leaves out the runs that failed, in which nothing holds."""
        lines = []
        for labels, cell in self.cells.items():
            held, runs = cell.means["expect_held"], cell.finished + cell.failed
            if held.count and (count := cell.failed + round(held.count * (1 - held.mean))):
                lines.append(printable(f"{self._name_of(labels)}: [expect] did not hold in {count:,} of {runs:,} runs"))
        return lines

    def idle_keys(self) -> list[str]:
        """Notes on the varied keys whose values all gave the same rows."""
        rows = {
            (labels, row["seed"]): hash(tuple(row.values()))
            for labels, row in self._folder.rows()
            if row["status"] == "finished"
        }
        if len(rows) != len(self.cells) * len({seed for _, seed in rows}):  # some run has no twin to be held against
            return []
        notes = []
        for place, key in enumerate(self._folder.keys):
            outcomes = defaultdict[object, set[int]](set)  # of the runs that differ in this key alone
            for (labels, seed), row in rows.items():
                outcomes[labels[:place], labels[place + 1 :], seed].add(row)
            if len(outcomes) < len(rows) and all(len(found) == 1 for found in outcomes.values()):
                notes.append(printable(f"note: {key} changed no figure, so it may have no effect in this scenario"))
        return notes

    def mixed_versions(self) -> list[str]:
        versions = sorted({version for cell in self.cells.values() for version in cell.versions})
        note = f"note: these means span skycell {' and '.join(versions)}, whose links may give one seed other losses"
        return [printable(note)] if len(versions) > 1 else []

    def failures(self) -> list[str]:
        return [f"{self._name_of(labels)}: {cell.failure}" for labels, cell in self.cells.items() if cell.failure]

    def _name_of(self, labels: Labels) -> str:
        return ", ".join(map(" = ".join, zip(self._folder.keys, labels, strict=True))) or "the scenario"

    def _table(self, title: str, columns: list[str]) -> Table:
        table = Table(*self._folder.keys, *map(printable, columns), title=title, box=None)
        for labels, cell in self.cells.items():
            table.add_row(*map(printable, labels), *(cell.show(column, _digits(column)) for column in columns))
        return table


def _digits(column: str) -> int:
    return 0 if any(fnmatch(column, whole) for whole in WHOLE_NUMBERS) else 4
