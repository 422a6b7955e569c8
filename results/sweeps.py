"""A sweep's folder: results.csv, which can be resumed, and the means and intervals of its rows."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.special import stdtrit

from skycell.results.folder import as_cell
from skycell.results.locks import try_lock
from skycell.sim.errors import InputError

FORMAT = 1
COLUMNS = (
    "trial", "seed", "status", "coverage_actual", "coverage_grid", "met", "on_time", "compute_mean", "flown", "digest",
    "periods", "violations", "error",
)  # fmt: skip
MEASURES = ("coverage_actual", "coverage_grid", "met", "on_time", "compute_mean", "flown")

Labels = tuple[str, ...]  # a cell's value for each varied key, as text


@dataclass
class Estimate:
    """A running mean and variance, by Welford's method."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count, offset = self.count + 1, value - self.mean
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
        mean = f"{self.mean:.{digits}f}"
        return mean if self.count == 1 else f"{mean} ± {self.margin:.{digits}f}"


class SweepFolder:
    def __init__(self, path: Path, keys: Sequence[str], fingerprint: str) -> None:
        self.path, self.keys = path, list(keys)
        identity = {"format": FORMAT, "keys": self.keys, "fingerprint": fingerprint}
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._check(identity)
            self._file = (path / "results.csv").open("a+b")
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}; choose another folder") from None
        if not try_lock(self._file):
            self.close()
            raise InputError(f"another sweep is writing to {path}; wait for it, or choose another folder")
        self._file.seek(0)
        self._file.truncate(sum(len(line) for line in self._file if line.endswith(b"\n")))  # a kill may tear the last
        if not self._file.seek(0, io.SEEK_END):
            self._write([*keys, *COLUMNS])

    def add(self, labels: Labels, trial: int, result: Mapping[str, Any]) -> None:
        self._write([*labels, trial, *(result.get(column) for column in COLUMNS[1:])])

    def rows(self) -> Iterator[tuple[Labels, dict[str, str]]]:
        with (self.path / "results.csv").open(newline="", encoding="utf-8-sig", errors="replace") as file:
            reader = csv.reader(file)
            for row in filter(any, reader):
                if reader.line_num == 1 and row == [*self.keys, *COLUMNS]:
                    continue
                result = dict(zip(COLUMNS, row[len(self.keys) :], strict=False))
                if len(row) != len(self.keys) + len(COLUMNS) or not _is_intact(result):
                    raise InputError(
                        f"{self.path / 'results.csv'}, line {reader.line_num}, was changed; restore or delete it"
                    )
                labels = tuple(
                    label.removeprefix("'") if as_cell(label[1:]) == label else label for label in row[: len(self.keys)]
                )
                yield labels, result

    def estimates(self) -> dict[Labels, dict[str, Estimate]]:
        """Over the finished runs. The verdicts are shares of the periods; "failed" counts the other runs."""
        cells: dict[Labels, dict[str, Estimate]] = defaultdict(lambda: defaultdict(Estimate))
        for labels, row in self.rows():
            if row["status"] != "finished":
                cells[labels]["failed"].add(1)
                continue
            for measure in filter(row.get, MEASURES):
                cells[labels][measure].add(
                    float(row[measure]) / (int(row["periods"]) if measure in ("met", "on_time") else 1)
                )
        return cells

    def close(self) -> None:
        self._file.close()

    def _check(self, identity: dict[str, Any]) -> None:
        marker = self.path / "sweep.json"
        if not any(self.path.iterdir()):
            marker.write_text(json.dumps(identity, indent=2) + "\n")
        try:
            found = json.loads(marker.read_bytes())
            newer = found["format"] > FORMAT
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(f"{self.path} is not empty, and holds no sweep; choose another folder") from None
        if newer:
            raise InputError(f"{self.path} holds a sweep from a newer skycell; upgrade to resume it")
        if found != identity:
            raise InputError(
                f"{self.path} holds a different sweep: its keys, values or files differ; choose another folder"
            )

    def _write(self, cells: Sequence[object]) -> None:
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow([as_cell(cell) for cell in cells])
        self._file.write(line.getvalue().encode())
        self._file.flush()


def _is_intact(row: dict[str, str]) -> bool:
    try:
        figures = [float(row[measure]) for measure in MEASURES if row[measure]]
        return int(row["trial"]) >= 0 and (not figures or int(row["periods"]) > 0)
    except ValueError:
        return False
