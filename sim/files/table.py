"""Tables as people save them: any common delimiter, decimal commas, a title above the header, empty rows."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError
from skycell.sim.files.text import plain, read_lines

DELIMITERS = "\t;,| "
HEADER_WITHIN = 200  # lines
CHUNK_ROWS = 20_000
UNITS = "s|secs?|seconds|mins?|minutes|hours|ms|msecs?|millis|milliseconds|us|usec|\u03bcs|ns"
UNITS += "|m|km|cm|mm|ft|feet|deg|degrees"
NO_UNIT = re.compile("utc|gmt|local|epoch|unix|iso|deg|\u00b0|wgs")  # other things in brackets
BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
# A mark is surely decimal unless it could be grouping thousands.
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
FRACTION = {mark: re.compile(rf"[+-]?[\d{other}]*\{mark}\d+(e[+-]?\d+)?", re.I) for mark, other in (",.", ".,")}


def split_name(heading: str) -> tuple[str, str]:
    """A heading's name in lower case without punctuation, and its unit: "Time (ms)" and "time_ms" are alike."""
    text = plain(heading).lower()
    found = re.fullmatch(r"(.*?)\s*[(\[](.*?)[)\]]", text) or re.fullmatch(rf"(.+?)[\W_]+(?:in[ _])?({UNITS})", text)
    name, unit = found.groups() if found else (text, "")
    return re.sub(r"[\W_]+", "", name), unit.strip()


class Chunk:
    """Some rows of a table."""

    def __init__(self, table: "Table", lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        self.table, self._lines, self._rows = table, lines, rows

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def join(self, dates: int, times: int) -> None:
        """Put the date before each time of day that has none."""
        for row in self._rows:
            if ":" in row[times].strip()[:3]:
                row[times] = f"{row[dates].strip()} {row[times].strip()}"

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is blank."""
        texts = self.texts(column)
        try:
            if self.table.decimal != ",":
                numbers = np.array(texts, np.float64)
                if not np.isinf(numbers).any():
                    return numbers
        except ValueError:
            pass
        return self.each(column, self.table.number)

    def each(self, column: int, convert: Callable[[str], float]) -> Floats:
        numbers, known = np.empty(len(self._rows)), dict[str, float]()
        for row, text in enumerate(self.texts(column)):
            if text not in known:
                try:
                    known[text] = np.nan if plain(text).lower() in BLANKS else convert(plain(text))
                except ValueError as error:
                    raise self.fault(row, column, str(error)) from None
            numbers[row] = known[text]
        return numbers

    def fault(self, row: int, column: int, why: str) -> InputError:
        cell = f"{plain(self.table.headings[column])} = {self._rows[row][column]!r:.40}"
        return InputError(f"{self.table.path}, line {self._lines[row]}: {cell} {why}")


class Table:
    def __init__(self, path: Path, limit: int, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        """`is_header` is shown each early line's names. `wanted` says in words what it looks for."""
        self.path, self._limit = path, limit
        head = list(itertools.islice(read_lines(path, limit), HEADER_WITHIN))
        for (number, line), delimiter in itertools.product(enumerate(head, start=1), DELIMITERS):
            self._delimiter, self._header_line, self._width = delimiter, number, -1
            self.headings = next(self._split([line[:10_000].replace("\0", "").lstrip("#% \ufeff")]), [])
            while self.headings and not self.headings[-1].strip():
                self.headings.pop()
            self.names = [split_name(heading)[0] for heading in self.headings]
            if is_header(self.names) and (len(self.names) > 1 or not set(line.strip()) & set(DELIMITERS[:-1])):
                break
        else:
            raise InputError(f"{path} has no header with {wanted}")
        self._width = len(self.names)
        self.units = [split_name(heading)[1] for heading in self.headings]
        self._take_units_row()
        self._used: set[int] = set()

    def column(self, *names: str) -> int:
        """The column with the first of these names that there is."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.path} has two columns named {name}; rename or remove one")
            if name in self.names:
                self._used.add(self.names.index(name))
                return self.names.index(name)
        raise InputError(f"{self.path} has no column named {names[0]}")

    def unit(self, column: int, known: Mapping[str, float]) -> float | None:
        """What the heading's unit is worth, or None if it gives none."""
        unit = self.units[column]
        if unit and unit not in known and not NO_UNIT.search(unit):
            raise InputError(
                f"{self.path}: {self.headings[column]!r:.40} has an unknown unit; use one of {', '.join(known)}"
            )
        return known.get(unit)

    def chunks(self, most_rows: int) -> Iterator[Chunk]:
        lines: list[int] = []
        rows: list[list[str]] = []
        for count, (line, row) in enumerate(self._rows(), start=1):
            lines.append(line)
            rows.append(row)
            if count > most_rows:
                raise InputError(f"{self.path} has more rows than the limit of {most_rows:,}; shorten it")
            if len(rows) == CHUNK_ROWS:
                yield Chunk(self, lines, rows)
                lines, rows = [], []
        if rows:
            yield Chunk(self, lines, rows)

    def number(self, text: str) -> float:
        text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)
        if self.decimal is None and "," in text:
            raise ValueError(
                "could be a decimal or thousands; save the file with a point for decimals, and no grouping"
            )
        grouping = "." if self.decimal == "," else ","
        whole, mark, fraction = text.partition(self.decimal or ".")
        if GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        try:
            number = float(whole + "." * len(mark) + fraction)
        except ValueError:
            number = np.inf
        if not np.isfinite(number):
            raise ValueError("is not a finite number; correct the cell")
        return number

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.islice(read_lines(self.path, self._limit), self._header_line, None)
        for line, row in enumerate(self._split(lines, strict=True), start=self._header_line + 1):
            if len(row) != self._width or not row[0][:1].isdigit():  # most rows need no closer look
                if not "".join(row).strip() or self._is_comment(row) or row[: self._width] == self.headings:
                    continue
                if "".join(row[self._width :]).strip() or len(row) < self._width:
                    raise InputError(
                        f"{self.path}, line {line}: {len(row)} cells under {self._width} headings; the file is cut "
                        "short, has a footer, or uses its delimiter inside a cell"
                    )
            yield line, row

    def _is_comment(self, row: list[str]) -> bool:
        """A spreadsheet's #DIV/0! or #N/A is none."""
        return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0].strip())

    def _take_units_row(self) -> None:
        lines = itertools.islice(read_lines(self.path, self._limit), self._header_line, self._header_line + 1)
        cells = [plain(cell).lower().strip("()[]") for cell in next(self._split(lines), [])][: self._width]
        if any(re.fullmatch(UNITS, cell) for cell in cells) and not re.search(r"\d", "".join(cells)):
            self.units[: len(cells)] = [cell or unit for cell, unit in zip(cells, self.units, strict=False)]
            self._header_line += 1

    def _split(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        if self._delimiter == " ":  # single spaces can enclose an empty cell; runs of them only align
            for line in lines:
                cells = line.split()
                single = line.strip().split(" ")
                yield single if len(cells) < len(single) == self._width else cells
            return
        try:
            yield from csv.reader(
                lines, delimiter=self._delimiter, skipinitialspace=self._delimiter != "\t", strict=strict
            )
        except csv.Error as error:
            raise InputError(
                f"{self.path} has a quote that is not closed, or text after one that is ({error})"
            ) from None

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark of the columns that are in use, or None if a comma could be either that or grouping."""
        lines = itertools.islice(read_lines(self.path, self._limit), self._header_line, self._header_line + 2000)
        cells = {plain(row[column]) for row in self._split(lines) for column in self._used if column < len(row)}
        for mark in ",.":
            if any(FRACTION[mark].fullmatch(cell) and not GROUPED[mark].fullmatch(cell) for cell in cells):
                return mark
        if any(GROUPED[","].fullmatch(cell) for cell in cells):
            return "," if self._delimiter == ";" else None
        return "."
