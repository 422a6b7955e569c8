"""What every reader of a map file returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell.sim.arrays import Shapes
from skycell.sim.errors import InputError
from skycell.sim.readers.text import plain

MAX_BYTES = 2_000_000_000
MAX_FEATURES = 2_000_000


@dataclass(frozen=True)
class Features:
    shapes: Shapes  # None where a feature has no usable geometry
    tags: list[dict[str, Any]]  # keys in lower case; empty values left out
    crs: str | None
    format: str
    encoding: str | None = None


def check_count(path: Path, count: int) -> None:
    if count > MAX_FEATURES:
        raise InputError(f"{path} has more features than the limit of {MAX_FEATURES:,}; export a smaller area")


def clean_tags(properties: dict[str, Any]) -> dict[str, Any]:
    return {
        plain(key).lower(): plain(value) if isinstance(value, str) else value
        for key, value in properties.items()
        if value is not None and value == value and str(value).strip()  # NaN differs from itself
    }
