"""What every reader of a map file returns."""

from dataclasses import dataclass
from typing import Any

from skycell.sim.city import Shapes


@dataclass(frozen=True)
class Features:
    shapes: Shapes  # None where a feature has no usable geometry
    tags: list[dict[str, Any]]  # keys in lower case; empty values left out
    crs: str


def clean_tags(properties: dict[str, Any]) -> dict[str, Any]:
    return {
        key.strip().lower(): value.strip() if isinstance(value, str) else value
        for key, value in properties.items()
        if value is not None and value == value and str(value).strip()  # NaN differs from itself
    }
