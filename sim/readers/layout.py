"""Where a table's header and rows begin, and what separates its cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from skycell.sim.readers.headings import UNITS, Heading
from skycell.sim.readers.strays import mostly
from skycell.sim.readers.text import plain

DELIMITERS = "\t;,| "
HEADER_WITHIN = 200  # lines
ROWS_COMPARED = 5
NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)

Lacks = Callable[[Sequence[Heading]], list[str]]  # the roles that these headings lack


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: tuple[Heading, ...]  # blank ones if it has no header
    skipped: int  # the lines above its first row


class Miss(NamedTuple):
    """How far a line is from being the header. The nearer of two sorts first."""

    lacks_roles: bool
    misfits_rows: bool
    roles_lacking: int


def split_cells(lines: Iterable[str], delimiter: str, width: int = -1, strict: bool = False) -> Iterator[list[str]]:
    if delimiter != " ":
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict)
    return (_split_at_spaces(line, width) for line in lines)


def find_header(lines: Sequence[str], lacks: Lacks) -> Layout | None:
    """The first line that names every role and is as wide as the rows below it. Failing that, the nearest miss."""
    misses: dict[Miss, Layout] = {}  # the first line of each kind
    for (number, line), delimiter in itertools.product(enumerate(lines[:HEADER_WITHIN], start=1), DELIMITERS):
        cells = _cells(line.lstrip("#% \ufeff"), delimiter)
        if not _may_be_header(line, cells):
            continue
        layout = Layout(delimiter, tuple(map(Heading.of, cells)), number)
        lacking, fits = lacks(layout.headings), _fits_rows(lines, layout, lacks)
        if not lacking and fits:
            return _with_units_row(lines, layout)
        if not lacking or fits:
            misses.setdefault(Miss(bool(lacking), not fits, len(lacking)), layout)
    return misses[min(misses)] if misses else None


def find_rows(lines: Sequence[str], least: int) -> Layout | None:
    """For columns that go by number: where rows of at least this many cells begin, and the header if there is one."""
    for delimiter in DELIMITERS:
        rows = [[] if line.lstrip().startswith("#") else _cells(line, delimiter) for line in lines[: 2 * HEADER_WITHIN]]
        widths = Counter(len(row) for row in rows if _has_number(row))
        if not widths or widths.most_common(1)[0][0] < least:
            continue
        usual = widths.most_common(1)[0][0]
        if usual == 1 and delimiter != DELIMITERS[-1]:
            continue
        first = next(at for at, row in enumerate(rows) if len(row) == usual and _has_number(row))
        while first and _has_number(rows[first - 1]) and least <= len(rows[first - 1]) < usual:  # its last are blank
            first -= 1
        if usual > 2 and rows[first] == list(map(str, range(usual))):  # pandas' header for unnamed columns
            first += 1
        width = max(map(len, rows[first:]), default=usual)
        above = [_cells(line.lstrip("#% "), delimiter) for line in lines[:first] if line.strip()][-2:]
        names = next((row for row in above if len(row) == width and not _has_number(row)), [""] * width)
        return Layout(delimiter, tuple(map(Heading.of, names)), first)
    return None


def _may_be_header(line: str, cells: list[str]) -> bool:
    if not cells or len(cells) > 2000 or line.startswith("#TYPE "):  # PowerShell begins its tables so
        return False
    has_another_delimiter = len(cells) == 1 and set(line.strip()) & set(DELIMITERS[:-1])
    return not has_another_delimiter and not mostly(plain(cell)[:1].isdigit() for cell in cells)


def _split_at_spaces(line: str, width: int) -> list[str]:
    """Single spaces can enclose an empty cell, and runs of them only align. A date and its time may be one cell."""
    cells = line.split()
    if len(cells) == width:
        return cells
    if len(single := line.strip().split(" ")) == width:
        return single
    if '"' in line:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return re.findall(r"\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+", line) if len(cells) == width + 1 else cells


def _cells(line: str, delimiter: str, width: int = -1) -> list[str]:
    """Without the blank ones at the end."""
    try:
        cells = next(split_cells([line[:10_000].replace("\0", "").lstrip("\ufeff")], delimiter, width), [])
    except csv.Error:
        return []
    while cells and not plain(cells[-1]):
        cells.pop()
    return cells


def _has_number(row: Sequence[str]) -> bool:
    return any(NUMBER.fullmatch(plain(cell)) for cell in row)


def _fits_rows(lines: Sequence[str], layout: Layout, lacks: Lacks) -> bool:
    """A title may hold the right words, but it has another width than the rows, or has the real header below it."""
    width, below = len(layout.headings), lines[layout.skipped : layout.skipped + HEADER_WITHIN]
    split = (_cells(line, layout.delimiter, width) for line in below if not line.startswith("#"))
    rows = list(itertools.islice(filter(None, split), ROWS_COMPARED))
    if rows and not any(map(str.isdigit, "".join(rows[0]))) and not lacks(list(map(Heading.of, rows[0]))):
        return [plain(cell) for cell in rows[0]] == [heading.text for heading in layout.headings]
    if width == 1 and rows and sum(map(bool, map(NUMBER.fullmatch, rows[0][0].split()))) > 1:
        return False
    return 2 * sum(min(width, 2) <= len(row) <= width for row in rows) > len(rows) or not rows


def _with_units_row(lines: Sequence[str], layout: Layout) -> Layout:
    below = (at for at in range(layout.skipped, len(lines)) if _cells(lines[at], layout.delimiter))
    if (row := next(below, None)) is None:
        return layout
    cells = [plain(cell).lower().strip("()[]") for cell in _cells(lines[row], layout.delimiter)]
    if not any(re.fullmatch(UNITS, cell) for cell in cells) or re.search(r"\d", "".join(cells)):
        return layout
    units = itertools.chain(
        ("" if cell in ("-", "\u2013", "\u2014", "#") else cell for cell in cells), itertools.repeat("")
    )
    headings = tuple(replace(it, unit=unit or it.unit) for it, unit in zip(layout.headings, units, strict=False))
    return Layout(layout.delimiter, headings, row + 1)
