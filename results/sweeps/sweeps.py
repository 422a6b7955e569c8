"""A sweep's folder: sweep.json, and results.csv, which can be resumed."""

import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from skycell import __version__
from skycell.protocol.records import FIRST_VERSION
from skycell.results.comparison.differences import same
from skycell.results.folder.locks import try_lock
from skycell.results.sweeps.estimates import FAMILIES, CellResults, measures_in
from skycell.results.tables.csv_file import as_cell, from_cell
from skycell.sim.basics.errors import InputError

FORMAT = 3  # 2 had no settings, and 1 had fewer columns
VARIED = "(varied)"
FIRST_COLUMNS = (
    "trial", "seed", "status", "coverage_actual", "coverage_grid", "met", "on_time", "compute_mean", "flown", "digest",
    "periods", "violations", "error",
)  # fmt: skip
COLUMNS = (*FIRST_COLUMNS, "refused", "expect_held", "skycell")

Labels = tuple[str, ...]  # a cell's value for each varied key, as text


class SweepFolder:
    def __init__(self, path: Path, keys: Sequence[str], fingerprint: str) -> None:
        self.path, self.keys, self._results = path, list(keys), path / "results.csv"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._marker = self._check({"keys": self.keys, "fingerprint": fingerprint})
            self._file: BinaryIO = self._results.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}; choose another folder") from None
        try:
            self._resume()
        except BaseException:
            self.close()
            raise

    def add(self, labels: Labels, trial: int, result: Mapping[str, Any]) -> None:
        self._widen(sorted(column for column in result if column.startswith((*FAMILIES, "energy"))))
        self._write(self._file, [*labels, trial, *(result.get(column) for column in self._columns[1:])])

    @property
    def files(self) -> dict[str, str]:
        """The checksums of the plug-ins' other files, as they were when they were first used."""
        return dict(self._marker.get("files", {}))

    def note_files(self, files: Mapping[str, str]) -> None:
        if files.keys() - self._marker.get("files", {}).keys():
            self._mark(self._marker | {"files": {**files, **self.files}})

    def describe(self, scenarios: Sequence[Mapping[str, Any]], inputs: Mapping[str, str]) -> None:
        """Store its cells' settings and its input files' checksums. This upgrades an older sweep."""
        if "settings" not in self._marker:
            added = {"format": FORMAT, "settings": _shared(scenarios), "inputs": dict(inputs)}
            self._mark({"skycell": FIRST_VERSION} | self._marker | added)

    def keep_logs(self, name: str, logs: Mapping[str, bytes]) -> None:
        for file, text in logs.items():
            (self.path / "logs" / name).mkdir(parents=True, exist_ok=True)
            (self.path / "logs" / name / Path(file).name).write_bytes(text)

    def rows(self) -> Iterator[tuple[Labels, dict[str, str]]]:
        return read_rows(self.path, self.keys)

    def cells(self) -> dict[Labels, CellResults]:
        cells = defaultdict[Labels, CellResults](CellResults)
        for labels, row in self.rows():
            cells[labels].add(row)
        return cells

    def close(self) -> None:
        self._file.close()

    def _check(self, identity: dict[str, Any]) -> dict[str, Any]:
        """Returns what sweep.json holds."""
        if not any(self.path.iterdir()):
            self._mark({"skycell": __version__} | identity)
        try:
            found: dict[str, Any] = json.loads((self.path / "sweep.json").read_bytes())
            newer = found["format"] > FORMAT
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(f"{self.path} is not empty, and holds no sweep; choose another folder") from None
        if newer:
            raise InputError(f"{self.path} holds a sweep from a newer skycell; upgrade to resume it")
        if any(found.get(key) != value for key, value in identity.items()):
            raise InputError(
                f"{self.path} holds a different sweep: its keys, values or files differ; choose another folder"
            )
        return found

    def _mark(self, fields: dict[str, Any]) -> None:
        draft = self.path / "sweep.json.part"
        self._marker = {"format": FORMAT} | fields
        draft.write_text(json.dumps(self._marker, indent=2) + "\n")
        draft.replace(self.path / "sweep.json")

    def _lock(self) -> None:
        if not try_lock(self._file):
            raise InputError(f"another sweep is writing to {self.path}; wait for it, or choose another folder")

    def _resume(self) -> None:
        self._lock()
        self._file.seek(0)
        self._file.truncate(sum(len(line) for line in self._file if line.endswith(b"\n")))  # a kill may tear the last
        self._file.seek(0)
        header = next(csv.reader([self._file.readline().decode("utf-8-sig", "replace")]), [])[len(self.keys) :]
        self._columns = header if tuple(header[: len(FIRST_COLUMNS)]) == FIRST_COLUMNS else list(FIRST_COLUMNS)
        self._widen(COLUMNS)

    def _widen(self, wanted: Sequence[str]) -> None:
        """Add the columns that are missing. The old file stays until the new one is whole."""
        columns = list(dict.fromkeys([*self._columns, *wanted]))
        if columns == self._columns:
            return
        draft = self.path / "results.csv.part"
        try:
            with draft.open("wb") as file:
                self._write(file, [*self.keys, *columns])
                for labels, row in self.rows():
                    self._write(file, [*labels, *map(row.get, columns)])
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        self._file.close()  # Windows cannot replace a file that is open
        self._file, self._columns = draft.replace(self._results).open("a+b"), columns
        self._lock()

    def _write(self, file: BinaryIO, cells: Sequence[object]) -> None:
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow([as_cell(cell) for cell in cells])
        file.write(line.getvalue().encode())
        file.flush()


def read_rows(folder: Path, keys: Sequence[str]) -> Iterator[tuple[Labels, dict[str, str]]]:
    """Each with all of today's columns, whatever its format. A last line that a kill tore is left out."""
    path, columns = folder / "results.csv", list(FIRST_COLUMNS)
    if not path.is_file():
        return
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.reader(line for line in file if line.endswith("\n"))
        for row in filter(any, reader):
            if reader.line_num == 1 and row[: len(keys) + len(columns)] == [*keys, *columns]:
                columns = row[len(keys) :]
                continue
            result = dict(zip(columns, row[len(keys) :], strict=False))
            if len(row) != len(keys) + len(columns) or not _is_intact(result):
                raise InputError(f"{path}, line {reader.line_num}, was changed; restore or delete it")
            yield tuple(map(from_cell, row[: len(keys)])), result if "skycell" in result else _from_format_1(result)


def _shared(values: Sequence[Any]) -> Any:
    """What the cells' values have in common, for JSON. VARIED stands where they differ."""
    first = values[0]
    if all(isinstance(value, dict) for value in values):
        names = dict.fromkeys(name for value in values for name in value)
        return {name: _shared([value.get(name) for value in values]) for name in names}
    if all(isinstance(value, list | tuple) and len(value) == len(first) for value in values):
        return [_shared(items) for items in zip(*values, strict=True)]
    if not all(same(first, value) for value in values):
        return VARIED
    return str(first) if isinstance(first, float) and not math.isfinite(first) else first


def _from_format_1(row: dict[str, str]) -> dict[str, str]:
    refused = re.fullmatch(r"(\d+) plans were refused", row["error"])
    count = "" if row["status"] != "finished" else refused[1] if refused else "0"
    return row | {"refused": count, "expect_held": "", "skycell": FIRST_VERSION}


def _is_intact(row: dict[str, str]) -> bool:
    try:
        for measure in measures_in(row):
            float(row[measure])
        counts = int(row["trial"]), int(row["seed"]), int(row.get("refused") or 0)
        return min(counts) >= 0 and (row["status"] != "finished" or int(row["periods"]) >= 0)
    except ValueError:
        return False
