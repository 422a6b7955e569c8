"""Tables as people save them: any common delimiter, decimal commas, a title above the header, empty rows."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.decimals import decimal_mark, parse_number
from skycell.sim.readers.headings import NONE, Role
from skycell.sim.readers.layout import Lacks, Layout, find_header, find_rows, split_cells
from skycell.sim.readers.reading import Hints, ReadAs
from skycell.sim.readers.text import TextFile, plain

CHUNK_ROWS = 20_000
NO_UNIT = re.compile("utc|gmt|local|epoch|unix|iso|deg|\u00b0|wgs|avg|mean|^min$|yy|hh:")  # other things in brackets
BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,]+)")
AVERAGES = {"avg", "mean", "average"}


class NoHeader(InputError):
    """The columns could not be told apart."""


class Chunk:
    """Some rows of a table."""

    def __init__(self, table: "Table", lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        self.table, self._lines, self._rows = table, lines, rows

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def join(self, dates: int, times: int) -> None:
        """Put the date before each time of day that has none."""
        for row in self._rows:
            if re.fullmatch(r"\d?\d:.*|\d{6}(\.\d+)?", row[times].strip()):
                row[times] = f"{row[dates].strip()} {row[times].strip()}"

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is blank."""
        plain_numbers = self._plain_numbers(column)
        return self.each(column, self.table.number) if plain_numbers is None else plain_numbers

    def amounts(self, column: int, units: Mapping[str, float], is_blank: Callable[[str], bool] | None = None) -> Floats:
        """As `numbers`, but a cell may carry one of these units, as in "20 ms". `is_blank` knows more blanks.

        Such cells are converted to the column's own unit, or to that of the first of them.
        """

        def convert(text: str) -> float:
            if is_blank and is_blank(text):
                return np.nan
            found = WITH_UNIT.fullmatch(text)
            if found is None or (unit := found[2].lower()) not in units:
                return self.table.number(text)
            own = self.table.unit(column, units) or self.table.cell_units.setdefault(column, unit)
            return self.table.number(found[1]) * units[unit] / abs(units[own])

        plain_numbers = self._plain_numbers(column)
        return self.each(column, convert) if plain_numbers is None else plain_numbers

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
        cell = f"{self.table.title(column)} = {self._rows[row][column]!r:.40}"
        return InputError(f"{self.table.path}, line {self._lines[row]}: {cell} {why}")

    def _plain_numbers(self, column: int) -> Floats | None:
        if self.table.decimal == ",":
            return None
        try:
            numbers = np.array(self.texts(column), np.float64)
        except ValueError:
            return None
        return None if np.isinf(numbers).any() else numbers


class Table:
    def __init__(self, file: TextFile, hints: Hints, lacks: Lacks, example: str) -> None:
        """`lacks` says which roles a header is still missing. `example` shows how to number the columns."""
        self.path, self.hints, self._file = file.path, hints, file
        self._layout = self._find_layout(lacks, example)
        self.headings, self._width = self._layout.headings, len(self._layout.headings)
        self.cell_units: dict[int, str] = {}
        self.columns: dict[str, int | None] = {}  # those that have been chosen, by role

    def candidates(self, role: Role) -> list[int]:
        chosen = self.hints.columns.get(role.key)
        found = role.find(self.headings, chosen)
        if chosen is not None and chosen != NONE and not found:
            raise InputError(f"{self.path} has no column {chosen!r} for {self.key(role)}; it has {self.listed()}")
        return [column for column in found if chosen is not None or column not in self.columns.values()]

    def choose(self, role: Role, plausible: Callable[[int], bool] = lambda column: True) -> int | None:
        """The column for a role. One without a usual name must be the only likely one that is `plausible`."""
        found, chosen = self.candidates(role), role.key in self.hints.columns
        if found and (chosen or self.headings[found[0]].name in role.names):
            name = self.headings[found[0]].name
            if sum(self.headings[column].name == name for column in found) > 1:
                raise InputError(f"{self.path} has two columns named {name}; number one in {self.key(role)}")
        else:
            found = list(filter(plausible, found))
            found = [column for column in found if self.headings[column].words & AVERAGES] or found
            if len(found) > 1:
                titles = " or ".join(map(self.title, found))
                raise InputError(f"{self.path}: the {role.key} could be {titles}; name one in {self.key(role)}")
        self.columns[role.key] = next(iter(found), None)
        return self.columns[role.key]

    def key(self, role: Role) -> str:
        return f"{self.hints.key}_columns.{role.key}"

    def title(self, column: int) -> str:
        return self.headings[column].text or f"column {column + 1}"

    def unit(self, column: int, known: Mapping[str, float]) -> str | None:
        """The one that its heading or its cells give."""
        unit = self.headings[column].unit or self._unit_beside(column, known)
        if unit and unit not in known and not NO_UNIT.search(unit):
            raise InputError(
                f"{self.path}: {self.title(column)!r:.40} has an unknown unit; use one of {', '.join(known)}"
            )
        return unit if unit in known else self.cell_units.get(column)

    def unused(self) -> list[int]:
        return [column for column in range(self._width) if column not in self.columns.values()]

    def _unit_beside(self, column: int, known: Mapping[str, float]) -> str:
        """That in a column of its own."""
        own = self.headings[column].name
        for at, heading in enumerate(self.headings):
            if heading.name not in ("unit", "units", f"{own}unit"):
                continue
            units = {cell.lower() for cell in self.sample(at)}
            if units & known.keys() and (heading.name.startswith(own) or at == column + 1):
                if len(units) > 1:
                    raise InputError(f"{self.path}: {self.title(at)} mixes units; convert {self.title(column)} to one")
                return units.pop()
        return ""

    def sample(self, column: int) -> list[str]:
        """The cells in its first rows that are not blank."""
        cells = (plain(row[column]) for row in self._first_rows if column < len(row))
        return [cell for cell in cells if cell.lower() not in BLANKS and cell != self.headings[column].text]

    def read_as(self, units: dict[str, str], assumed: Sequence[str]) -> ReadAs:
        """`assumed` holds the endings of keys, such as "time"."""
        columns = {role: at if at is None else self.headings[at].text or at + 1 for role, at in self.columns.items()}
        details = {"delimiter": self._layout.delimiter, "decimal": self.decimal or "."}
        keys = tuple(f"{self.hints.key}_{ending}" for ending in [*assumed, *["encoding"] * self._file.legacy])
        return ReadAs("table", self._file.found_encoding, columns, units, details, keys)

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
            raise ValueError(f'could be a decimal or thousands; set {self.hints.key}_decimal to "," or "."')
        return parse_number(text, self.decimal or ".")

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark of the columns that are in use, or None if a comma could be either that or grouping."""
        if self.hints.decimal:
            return self.hints.decimal
        texts = [cell for column in self.columns.values() if column is not None for cell in self.sample(column)]
        cells = [found[1] if (found := WITH_UNIT.fullmatch(text)) else text for text in texts]
        return decimal_mark(cells, self._layout.delimiter)

    def _find_layout(self, lacks: Lacks, example: str) -> Layout:
        lines, chosen = self._file.first_lines, self.hints.columns.values()
        numbers = [column for column in chosen if isinstance(column, int)]
        layout = find_rows(lines, max(numbers)) if numbers else None
        if layout is None or lacks(layout.headings):
            layout = find_header(lines, lacks) or layout
        key = f"{self.hints.key}_columns"
        if layout is None or not any(heading.text for heading in layout.headings):
            if layout is not None and not lacks(layout.headings):
                return layout
            first = next((line.strip() for line in lines if line.strip()), "")
            if not first:
                raise NoHeader(f"{self.path} is empty")
            raise NoHeader(
                f"{self.path} has no header that names its columns, and begins {first!r:.70}; "
                f"number the columns from 1, as in {key} = {example}"
            )
        if lacking := lacks(layout.headings):
            self.headings = layout.headings
            fix = f"name or number the columns in {key}, as in {example}"
            if self._file.legacy and not self.listed().isascii():
                fix = f'it is not UTF-8, so set {self.hints.key}_encoding to its code page, such as "cp1251", and {fix}'
            raise NoHeader(
                f"{self.path} has no header with a column for {' or for '.join(lacking)}: it has {self.listed()}; {fix}"
            )
        return layout

    def listed(self) -> str:
        return ", ".join(f"{self.title(column):.40}" for column in range(min(len(self.headings), 30)))

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        lines = (line for line in self._file.first_lines[self._layout.skipped :][:2000] if not line.startswith("#"))
        try:
            return list(split_cells(lines, self._layout.delimiter, self._width))
        except csv.Error:  # reading the rows reports it
            return []

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        layout, width = self._layout, self._width
        lines = itertools.islice(self._file.lines(), layout.skipped, None)
        try:
            for line, row in enumerate(split_cells(lines, layout.delimiter, width, strict=True), layout.skipped + 1):
                if len(row) != width or not row[0][:1].isdigit():  # most rows need no closer look
                    quoted_blank = row == [""] and width == 1  # as pandas writes NaN in a single column
                    if not quoted_blank and (not plain("".join(row)) or self._is_comment(row) or self._is_header(row)):
                        continue
                    if "".join(row[width:]).strip() or len(row) < width:
                        raise InputError(
                            f"{self.path}, line {line}: {len(row)} cells under {width} headings; the file is cut "
                            "short, has a footer, or uses its delimiter inside a cell"
                        )
                yield line, row
        except csv.Error as error:
            raise InputError(
                f"{self.path} has a quote that is not closed, or text after one that is ({error})"
            ) from None

    def _is_comment(self, row: list[str]) -> bool:
        """A spreadsheet's #DIV/0! or #N/A is none."""
        return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0].strip())

    def _is_header(self, row: list[str]) -> bool:
        """Files that were joined end to end repeat it."""
        return all(plain(cell) == heading.text for cell, heading in zip(row, self.headings, strict=False))
