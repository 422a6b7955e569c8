"""The files that a scenario names, read in, with the key at the head of every error."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skycell.sim.basics.arrays import Words
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.link_logs.detect import read_link_log
from skycell.sim.readers.link_logs.log import LinkLog
from skycell.sim.readers.reading import Hints
from skycell.sim.readers.text import open_bytes
from skycell.sim.scenario.keys import MAX_USER_STEPS, Scenario, timing_of
from skycell.sim.scenario.network_keys import LinkKeys
from skycell.sim.scenario.world_keys import MAX_USERS
from skycell.sim.world.city.buildings import read_city
from skycell.sim.world.city.city import City, generate_city
from skycell.sim.world.city.georeference import Georeference
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.flight.zones import Zone
from skycell.sim.world.radio.radio_maps import read_gains, read_radio_map
from skycell.sim.world.radio.stations import uses_service
from skycell.sim.world.users.movements import Movements, read_movements

MAX_POLICY_BYTES = 200_000_000
PAPER_AREA = (1000.0, 1000.0)

LinkLogs = dict[tuple[str | None, str | None, str], LinkLog]  # by `LinkKeys.log_source`


@dataclass(frozen=True)
class Inputs:
    """All that comes from files, as a recording keeps it."""

    city: City
    zones: tuple[Zone, ...]
    movements: Movements | None
    measured_map: Words | None
    link_logs: LinkLogs
    policy: bytes | None
    notices: tuple[str, ...]
    radio_arrays: dict[str, Any]  # by key


def import_city(scenario: Scenario, notices: list[str]) -> City:
    keys, area = scenario.city, scenario.area
    if keys.file is None:
        city = generate_city(area.size or PAPER_AREA, keys.blocks, keys.block_width, keys.heights, scenario.seed)
        return replace(city, georeference=None if area.origin is None else Georeference(area.origin))
    with _blaming("city.file"):
        survey = read_city(Path(keys.file), keys, area)
    notices += [str(survey), *survey.warnings, f"city.file read as {survey.read_as}"]
    return survey.city


def import_movements(scenario: Scenario, city: City, notices: list[str]) -> Movements | None:
    if scenario.users.trace is None:
        return None
    with _blaming("users.trace"):
        movements = read_movements(Path(scenario.users.trace), scenario.users, city)
        count, duration = len(movements.names), movements.trace.duration
        if count > min(MAX_USERS, MAX_USER_STEPS / timing_of(scenario.time).steps):
            raise InputError(f"its {count:,} users are past the limit for this time.duration; shorten one of them")
    notices += [f"{count:,} users read, over {duration:g} s", *movements.warnings]
    notices.append(f"users.trace read as {movements.read_as}")
    if duration > 2 * scenario.time.duration and scenario.users.trace_window is None:
        notices.append(
            f"the run uses the first {scenario.time.duration:g} s of users.trace; users.trace_window picks others"
        )
    if duration < scenario.time.duration:
        after = "users stand still" if movements.trace.always_present else "there are no users, and no score"
        notices.append(f"users.trace ends before time.duration; after that {after}")
    return movements


def import_radio_map(scenario: Scenario, uav_grid: Grid, user_grid: Grid, notices: list[str]) -> Words | None:
    if scenario.radio.map is None:
        return None
    with _blaming("radio.map"):
        bits, array, warnings = read_radio_map(Path(scenario.radio.map), scenario, uav_grid, user_grid)
    notices += [
        f"radio.map read from its array {array}; actual coverage is then the same as that on the grid",
        *warnings,
    ]
    return bits


def import_radio_arrays(
    scenario: Scenario, city: City, uav_grid: Grid, user_grid: Grid, notices: list[str]
) -> dict[str, Any]:
    arrays, belief = {}, scenario.planner.radio
    for key, keys in (("radio.measurements", scenario.radio), ("planner.radio.measurements", belief)):
        if keys and keys.measurements:
            from skycell.sim.world.radio.measured_links import survey_links

            with _blaming(key):
                survey = survey_links(scenario, key, keys, city)
            notices += [f"{key}: {len(survey.links):,} links, read as {survey.read_as}", *survey.warnings]
            arrays[key] = survey.links.astype(np.float32).ravel()
    if scenario.radio.map and (uses_service(scenario) or (belief and not (belief.model or belief.map))):
        with _blaming("radio.map"):
            arrays["radio.map"] = read_gains(Path(scenario.radio.map))
    if belief and belief.map:
        with _blaming("planner.radio.map"):
            notices += read_radio_map(Path(belief.map), scenario, uav_grid, user_grid).warnings
            arrays["planner.radio.map"] = read_gains(Path(belief.map))
    return arrays


def import_policy(scenario: Scenario) -> bytes | None:
    if "td3" not in (scenario.planner.solver, scenario.planner.fallback):
        return None
    if scenario.planner.policy is None:
        raise InputError('planner.solver = "td3" needs planner.policy; make one with skycell train')
    with _blaming("planner.policy"), open_bytes(Path(scenario.planner.policy), MAX_POLICY_BYTES) as file:
        return file.read()


def import_link_logs(scenario: Scenario, notices: list[str]) -> LinkLogs:
    logs: LinkLogs = {}
    for topic, link in scenario.links:
        for name, keys in {topic: link, **{f"{topic}.{node}": own for node, own in link.overrides.items()}}.items():
            if keys.trace is not None:
                if (source := keys.log_source) not in logs:
                    with _blaming(f"links.{name}.trace"):
                        logs[source] = read_link_log(Path(keys.trace), link_hints(name, keys))
                log = logs[source]
                halved = keys.halves(log.round_trip)
                taken = "round trips, and halved" if halved else f"one-way; links.{name}.round_trip = true halves them"
                counts = f"{len(log.delays):,} packets, {np.isnan(log.delays).mean():.1%} lost"
                notices += [f"links.{name}.trace: {counts}, taken as {taken}", *log.warnings]
                notices.append(f"links.{name}.trace read as {log.read_as}")
    return logs


def link_hints(name: str, keys: LinkKeys) -> Hints:
    return Hints(
        f"links.{name}.trace",
        format=keys.trace_format,
        encoding=keys.trace_encoding,
        columns={str(role): column for role, column in (keys.trace_columns or {}).items()},
        decimal=keys.trace_decimal,
        time=keys.trace_time,
        unit=keys.trace_unit,
        interval=keys.trace_interval,
    )


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
