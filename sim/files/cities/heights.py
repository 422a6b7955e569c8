"""A building's height from its tags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skycell.sim.arrays import Bools, Floats
from skycell.sim.errors import InputError, suggest
from skycell.sim.scenario import CityKeys

STOREY = 3.0  # metres
FOOT = 0.3048
UNITS = {"m": 1.0, "ft": FOOT}
TALLEST_PLAUSIBLE = 830  # metres
MEDIAN_PLAUSIBLE = 100
STOREY_PLAUSIBLE = 7.5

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
    from_levels: Bools
    defaulted: Bools
    warnings: list[str]


def find_heights(tags: Sequence[dict[str, Any]], keys: CityKeys, in_feet: bool) -> Heights:
    """`in_feet` says that the file's coordinates are."""
    present = list(dict.fromkeys(field for building in tags for field in building))
    fields = _named(present, HEIGHT_FIELDS)
    if keys.height_field is not None:
        fields = [keys.height_field.strip().lower()]
        if fields[0] not in present:
            raise InputError(
                f"no building has city.height_field = {keys.height_field!r}; {suggest(fields[0], present)}"
            )
    (given, by_levels), unread = np.full((2, len(tags)), np.nan), list[str]()
    for field in fields:
        unread += _fill(given, tags, field, FOOT if _bare(field) == "heightft" else UNITS[keys.height_unit])
    for field in _named(present, LEVEL_FIELDS):
        unread += _fill(by_levels, tags, field, STOREY)
    metres = np.where(given > 0, given, np.where(by_levels > 0, by_levels, keys.default_height))
    defaulted = np.isnan(given) & np.isnan(by_levels)
    warnings = [f"{len(unread):,} heights or levels could not be read, such as {unread[0]}"] if unread else []
    if defaulted.all():
        warnings.append(f"no field holds a height; set city.height_field to one of: {', '.join(present[:20])}")
    if doubt := _why_implausible(given, by_levels, in_feet and keys.height_unit == "m"):
        warnings.append(f'{doubt}; if the heights are in feet, set city.height_unit = "ft"')
    return Heights(metres, np.isnan(given) & ~defaulted, defaulted, warnings)


def _why_implausible(given: Floats, by_levels: Floats, mixed_units: bool) -> str | None:
    heights, storeys = given[given > 0], (STOREY * given / by_levels)[given * by_levels > 0]
    if not len(heights):
        return None
    if heights.max() > TALLEST_PLAUSIBLE or np.median(heights) > MEDIAN_PLAUSIBLE:
        return f"the heights are implausible, with a median of {np.median(heights):g} m and up to {heights.max():g} m"
    if len(storeys) and np.median(storeys) > STOREY_PLAUSIBLE:
        return f"a storey of {np.median(storeys):.1f} m is implausible"
    return "the coordinates are in feet, but the heights were taken as metres" if mixed_units else None


def parse_height(value: Any, unit: float) -> float:
    """Metres, or NaN. `unit` is the metres that a bare number stands for. Of a list, the largest counts."""
    items = value if isinstance(value, list) else str(value).split(";")
    readings = [_parse_one(str(item).strip().lower(), unit) for item in items]
    return max((reading for reading in readings if 0 < reading < np.inf), default=np.nan)


def _parse_one(text: str, unit: float) -> float:
    if re.match(r"[12],\d{3}\b", text) and (unit == FOOT or FEET.fullmatch(text)):  # only feet reach thousands
        text = text.replace(",", "", 1)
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
