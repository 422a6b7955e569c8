"""Scenario files and overrides, read into a checked `Scenario` and written back."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from skycell.sim.basics.errors import InputError
from skycell.sim.readers.plans import read_compute_times
from skycell.sim.readers.text import TextFile
from skycell.sim.scenario.key_errors import explain
from skycell.sim.scenario.keys import FORMAT, Scenario
from skycell.sim.scenario.paths import anchor

MAX_BYTES = 2_000_000
DISTRIBUTIONS = ("lognormal", "uniform", "exponential")


def load_scenario(path: Path, overrides: Mapping[str, Any]) -> Scenario:
    """The file with the overrides (dotted keys) applied, and every path in it made absolute."""
    text = TextFile(path, MAX_BYTES).read()
    try:
        tree = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if isinstance(tree.get("format"), int) and tree["format"] > FORMAT:
        raise InputError(f"{path}: its format is from a newer skycell; upgrade to read it")
    tree = anchor(tree, (), path.parent)
    for key, value in overrides.items():
        parts = tuple(part.strip() for part in key.split("."))
        _assign(tree, parts, anchor(value, parts, Path.cwd()))
    _import_compute_times(tree.get("planner"))
    try:
        return Scenario.model_validate(tree)
    except ValidationError as error:
        source = f"{path.name} with overrides" if overrides else path.name
        raise InputError("\n".join(f"{source}: {fault}" for fault in explain(error))) from None


def parse_value(text: str) -> Any:
    """A command line's value: TOML, or else a bare string."""
    if re.fullmatch(r"-?(\.\d+|\d+\.)", text):  # TOML wants a digit on both sides of the point
        return float(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def dump_scenario(scenario: Scenario) -> str:
    keys = scenario.model_dump(exclude_none=True)
    return tomli_w.dumps({name: value for name, value in keys.items() if value != ()})


def _import_compute_times(planner: Any) -> None:
    """Put an earlier run's times in place of its file's name, so that the scenario stands alone."""
    source = planner.get("compute_time") if isinstance(planner, dict) else None
    if isinstance(source, str) and source != "measured":
        try:
            planner["compute_time"] = read_compute_times(Path(source))
        except InputError as error:
            raise InputError(f'planner.compute_time is "measured", seconds, or a plans.csv: {error}') from None


def _assign(tree: dict[str, Any], key: tuple[str, ...], value: Any) -> None:
    """A part that is a number picks a list's item, and a distribution replaces any other computing time."""
    table: Any = tree
    for depth, name in enumerate(key[:-1], start=1):
        place, following = _place_in(table, key, depth), key[depth]
        if following in DISTRIBUTIONS and key[0] in ("planner", "compute") and name in ("time", "compute_time"):
            inner = table.get(name)
            table[name] = inner if isinstance(inner, dict) and following in inner else {}
        inner = table[place] if isinstance(table, list) else table.setdefault(name, {})
        if not isinstance(inner, list | tuple | dict):
            raise InputError(f"cannot set {'.'.join(key)}: {'.'.join(key[:depth])} is not a table")
        table[place] = dict(inner) if isinstance(inner, dict) else list(inner)  # the caller's own stays as it is
        table = table[place]
    table[_place_in(table, key, len(key))] = value


def _place_in(table: Any, key: tuple[str, ...], depth: int) -> Any:
    if not isinstance(table, list):
        return key[depth - 1]
    if key[depth - 1] not in map(str, range(len(table))):
        whole = ".".join(key[: depth - 1])
        raise InputError(
            f"cannot set {'.'.join(key)}: {whole} is a list of {len(table)}; pick an item by its number, from {whole}.0"
        )
    return int(key[depth - 1])
