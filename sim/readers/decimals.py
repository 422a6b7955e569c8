"""Numbers with a decimal point or a decimal comma, and with the other mark between their thousands."""

import math
import re
from collections.abc import Sequence

from skycell.sim.readers.strays import mostly

GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
FRACTION = {mark: re.compile(rf"[+-]?[\d{other}]*\{mark}\d+(e[+-]?\d+)?", re.I) for mark, other in (",.", ".,")}


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """That of a table with these cells. None if a comma could be either that or grouping."""
    commas, points = (sum(_is_surely_decimal(mark, cell) for cell in cells) for mark in ",.")
    if commas == 1 and not points and sum(bool(GROUPED["."].fullmatch(cell)) for cell in cells) > 2:
        return None  # one slip would make thousands of all the others
    if commas or points:
        return "," if commas >= points else "."
    for grouping, mark in (",.", ".,"):  # a number has one decimal mark at most
        if mostly(cell.count(grouping) > 1 for cell in cells if GROUPED[grouping].fullmatch(cell)):
            return mark
    if any(GROUPED[","].fullmatch(cell) for cell in cells):
        return "," if delimiter == ";" else None
    return "."


def parse_number(text: str, decimal: str) -> float:
    grouping = "." if decimal == "," else ","
    whole, mark, fraction = text.partition(decimal)
    if GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    try:
        number = float(whole + "." * len(mark) + fraction)
    except ValueError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError("is not a finite number; correct the cell")
    return number


def _is_surely_decimal(mark: str, cell: str) -> bool:
    """It is, unless it could be grouping thousands."""
    return bool(FRACTION[mark].fullmatch(cell)) and not GROUPED[mark].fullmatch(cell)
