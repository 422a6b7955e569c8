"""pydantic's complaints about a scenario, in words that name the key and the fix."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from skycell.sim.basics.errors import suggest
from skycell.sim.scenario.flight_keys import DepotKeys, Vehicle, Wind
from skycell.sim.scenario.keys import ComputeKeys, Scenario
from skycell.sim.scenario.mavlink_keys import Mavlink
from skycell.sim.scenario.network_keys import Fault, LinkKeys, MediumKeys
from skycell.sim.scenario.world_keys import Belief, Energy, GroundStation, NoFly, OneUav

NAMED_TABLES: dict[str, type[BaseModel]] = {
    "links": LinkKeys,
    "faults": Fault,
    "media": MediumKeys,
    "compute": ComputeKeys,
    "uavs": OneUav,
    "no_fly": NoFly,
    "energy": Energy,
    "stations": GroundStation,
    "vehicle": Vehicle,
    "wind": Wind,
    "mavlink": Mavlink,
    "depots": DepotKeys,
}


def explain(error: ValidationError) -> list[str]:
    """A line for each of the first few faults."""
    found = error.errors()[:10]
    # A list whose items are all bad is also reported as too short.
    causes = [fault for fault in found if fault["type"] != "too_short" or not fault["input"]]
    return list(dict.fromkeys(map(_explain_one, causes or found)))


def _explain_one(fault: ErrorDetails) -> str:
    names = [part for part in fault["loc"] if isinstance(part, str) and not part.startswith("<")]
    key, in_links = ".".join(names), names[:1] == ["links"]
    if fault["type"] == "value_error":
        error = str(fault["ctx"]["error"])
        if error.startswith("should "):  # a single value's check
            return f"{key} = {fault['input']!r:.60}: {error}"
        return f"{key}.{error}" if in_links else error
    if fault["type"] == "extra_forbidden" or (fault["type"] == "model_type" and in_links and names[2:]):
        return _unknown_key(key, fault["input"])
    if fault["type"] == "missing" and isinstance(fault["loc"][-1], str):
        return f"{key} is missing; add it"
    try:
        given = f"{fault['input']!r:.60}"
    except ValueError:  # an integer with thousands of digits
        given = "a huge number"
    if fault["type"] == "missing" or (fault["type"] == "too_long" and fault["ctx"]["max_length"] == 2):
        return f"{key} = {given}: should be a list of two numbers"
    wanted = {
        "tuple_type": "should be a list, in square brackets",
        "model_type": "should be a table of keys",
        "bool_type": "should be true or false, in small letters",
    }
    return f"{key} = {given}: {wanted.get(fault['type'], fault['msg'].removeprefix('Input '))}"


def _unknown_key(key: str, value: Any) -> str:
    while isinstance(value, dict) and value:  # a misspelt table: its first key helps to find the right one
        name, value = next(iter(value.items()))
        key = f"{key}.{name}"
    table, _, last = key.rpartition(".")
    if "." in key and key.partition(".")[0] in NAMED_TABLES:
        table = ".".join(table.split(".")[:3])
        fields = NAMED_TABLES[key.partition(".")[0]].model_fields
        return f"unknown key {key}; {suggest(key, [f'{table}.{name}' for name in fields])}"
    known = list(scenario_keys())
    misplaced = [it for it in known if it.rpartition(".")[2] == last and not it.startswith("planner.radio.")]
    if len(misplaced) == 1:
        return f"unknown key {key}; did you mean {misplaced[0]}?"
    siblings = [other for other in known if other.rpartition(".")[0] == table]
    return f"unknown key {key}; {suggest(key, siblings if '.' in key and siblings else known)}"


def scenario_keys(model: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        kind = Belief if field.annotation == Belief | None else field.annotation
        if typing.get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from scenario_keys(kind, f"{prefix}{name}.")
        else:
            yield prefix + name
