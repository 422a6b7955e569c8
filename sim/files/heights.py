"""A building's height from its tags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError, suggest
from skycell.sim.scenario import City

STOREY = 3.0  # metres
FOOT = 0.3048
UNITS = {"m": 1.0, "ft": FOOT}
TALLEST_PLAUSIBLE = 830  # metres
MEDIAN_PLAUSIBLE = 100

# In order of preference, without the characters that formats rewrite, such as ":" and "_".
HEIGHT_FIELDS = (
    "height", "buildingheight", "heightm", "heightft", "heightroof", "bldgheight", "bldgheigh", "bldght",
    "measuredheight", "renderheight", "estheight", "hgt", "hauteur", "hoehe", "höhe", "altura",
)  # fmt: skip
LEVEL_FIELDS = (
    "buildinglevels", "buildingl", "levels", "numfloors", "floors", "storeys", "stories", "storeysaboveground",
)  # fmt: skip
NUMBER = r"(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|[.,]\d+)"
METRES = re.compile(NUMBER + r"\s*(m|meters?|metres?)?\.?")
FEET = re.compile(NUMBER + r"\s*(?:'|\u2019|\u2032|ft|feet|foot)\.?(?:\s*" + NUMBER + r"\s*(?:\"|\u2033|in))?")


@dataclass(frozen=True)
class Heights:
    metres: Floats
    from_levels: int
    defaulted: int
    warnings: list[str]


def find_heights(tags: Sequence[dict[str, Any]], keys: City) -> Heights:
    present = list(dict.fromkeys(field for building in tags for field in building))
    fields = _named(present, HEIGHT_FIELDS)
    if keys.height_field is not None:
        fields = [keys.height_field.strip().lower()]
        if fields[0] not in present:
            raise InputError(
                f"no building has city.height_field = {keys.height_field!r}; {suggest(fields[0], present)}"
            )
    metres, unread = np.full(len(tags), np.nan), list[str]()
    for field in fields:
        unit = FOOT if _bare(field) == "heightft" else UNITS[keys.height_unit]
        unread += _fill(metres, tags, field, unit)
    measured = np.count_nonzero(metres > 0)
    for field in _named(present, LEVEL_FIELDS):
        unread += _fill(metres, tags, field, STOREY)
    missing = np.isnan(metres)
    metres[missing] = keys.default_height
    defaulted = int(missing.sum())
    warnings = [f"{len(unread)} heights could not be read, such as {unread[0]}"] if unread else []
    if defaulted == len(tags):
        warnings.append(f"no field holds a height; set city.height_field to one of: {', '.join(present[:20])}")
    if metres.max() > TALLEST_PLAUSIBLE or np.median(metres) > MEDIAN_PLAUSIBLE:
        warnings.append(
            f"the heights are implausible (median {np.median(metres):g} m, tallest {metres.max():g} m); "
            'if they are in feet, set city.height_unit = "ft"'
        )
    return Heights(metres, len(tags) - int(measured) - defaulted, defaulted, warnings)


def parse_height(value: Any, unit: float) -> float:
    """Metres, or NaN. `unit` is the metres that a bare number stands for. Of a list, the largest counts."""
    items = value if isinstance(value, list) else str(value).split(";")
    readings = [_parse_one(str(item).strip().lower(), unit) for item in items]
    return max((reading for reading in readings if 0 < reading < np.inf), default=np.nan)


def _parse_one(text: str, unit: float) -> float:
    if found := METRES.fullmatch(text):
        return _number(found[1]) * (1 if found[2] else unit)
    if found := FEET.fullmatch(text):
        return (_number(found[1]) + _number(found[2] or "0") / 12) * FOOT
    return np.nan


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _bare(field: str) -> str:
    return re.sub(r"[\W_]", "", field)


def _named(present: Sequence[str], usual: Sequence[str]) -> list[str]:
    return [field for name in usual for field in present if _bare(field) == name]


def _fill(metres: Floats, tags: Sequence[dict[str, Any]], field: str, unit: float) -> list[str]:
    """Fill the gaps in `metres` from one field, and list the values that could not be read."""
    unread = []
    for index in np.flatnonzero(np.isnan(metres)).tolist():
        if field in tags[index]:
            metres[index] = parse_height(tags[index][field], unit)
            if np.isnan(metres[index]):
                unread.append(f"{field} = {tags[index][field]!r:.30}")
    return unread
