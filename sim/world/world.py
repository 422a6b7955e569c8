"""All that follows from a scenario before anything runs. Building it finds the rest of the bad input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.protocol.records import RULES
from skycell.protocol.timing import Timing
from skycell.protocol.topics import Topic
from skycell.sim.basics.arrays import Words
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario import computers, media
from skycell.sim.scenario.keys import Scenario, timing_of
from skycell.sim.scenario.roles import check_names, roles_of, topics_of
from skycell.sim.scenario.uav_tables import is_set
from skycell.sim.world.city.city import City
from skycell.sim.world.city.georeference import Georeference
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.flight.airframe import Airframe, planning_altitudes, stray_of
from skycell.sim.world.flight.airspace import Airspace
from skycell.sim.world.flight.depots import check_depots, level_spot
from skycell.sim.world.flight.fleet import airframes_of, height_keys, starts_of
from skycell.sim.world.flight.vehicles.checks import check_vehicles
from skycell.sim.world.flight.zone_files import read_zones
from skycell.sim.world.inputs import (
    Inputs,
    LinkLogs,
    import_city,
    import_link_logs,
    import_movements,
    import_policy,
    import_radio_arrays,
    import_radio_map,
)
from skycell.sim.world.oddities import find_oddities
from skycell.sim.world.radio.channel import Channel
from skycell.sim.world.radio.stations import check_stations, is_uma_av, uses_service
from skycell.sim.world.sizes import MAX_CONNECTED_CELLS, check_sizes
from skycell.sim.world.users.movements import Movements

MAX_CELLS = 1_000_000
FORECAST_REFINEMENT = 4
LEAST_OUTDOORS = 0.001
PX4_HOME = 8.545594, 47.397742  # where its own simulator starts


@dataclass(frozen=True)
class World:
    scenario: Scenario  # with the keys that follow from others filled in
    timing: Timing
    city: City
    airspace: Airspace
    user_grid: Grid
    planning_grid: Grid  # finer than the user grid when the planner forecasts
    airframes: dict[str, Airframe]
    radii: dict[float, tuple[float, float]]  # at each of the `altitudes`, the ground ranges in sight and out of sight
    starts: dict[str, Point]
    movements: Movements | None
    measured_map: Words | None
    link_logs: LinkLogs
    policy: bytes | None
    notices: tuple[str, ...]
    radio_arrays: dict[str, Any]
    rules: int = RULES  # an older recording is replayed under its own
    models: Mapping[str, Callable[..., Any]] = field(default_factory=dict)  # a user's channel models, by reference

    @cached_property
    def uses_service(self) -> bool:
        return uses_service(self.scenario)

    @property
    def altitudes(self) -> list[float]:
        """Those at which the planner places UAVs, in the order of the first UAV at each."""
        return list(self.radii)

    @property
    def has_batteries(self) -> bool:
        return any(airframe.has_battery for airframe in self.airframes.values())

    @cached_property
    def multirotors(self) -> list[str]:
        return [name for name, airframe in self.airframes.items() if airframe.multirotor]

    @cached_property
    def users_of(self) -> dict[str, range]:
        """Each reporter's share of the users."""
        count, reporters = self.scenario.users.count, self.scenario.users.reporters
        return {f"reporter{n}": range(n * count // reporters, (n + 1) * count // reporters) for n in range(reporters)}

    @cached_property
    def roles(self) -> dict[str, str]:
        return roles_of(self.scenario)

    @cached_property
    def topics(self) -> dict[str, Topic]:
        return topics_of(self.scenario)


def build_world(scenario: Scenario, recorded: Inputs | None = None) -> World:
    """The quick checks come before the long reads. With `recorded`, no file is read."""
    check_names(scenario)
    media.check_media(scenario)
    computers.check_computers(scenario)
    airframes = airframes_of(scenario)
    notices = [*check_vehicles(scenario, airframes), *check_stations(scenario)]
    city = recorded.city if recorded else import_city(scenario, notices)
    uav_grid, user_grid, planning_grid = _build_grids(scenario, city.size)
    radii = _find_radii(scenario, airframes, city, notices)
    check_sizes(scenario, airframes, uav_grid, {user_grid, planning_grid}, radii)
    zones = recorded.zones if recorded else read_zones(scenario.no_fly or (), city, notices)
    airspace = Airspace(uav_grid, city, zones, scenario.uavs.clearance, stray_of(scenario))
    starts = starts_of(scenario, airframes, airspace, notices)
    if scenario.mavlink:
        starts |= {
            name: level_spot(f"uavs.start: {name}", *starts[name][:2], city, airspace, it.altitude)
            for name, it in airframes.items()
            if it.piloted
        }
        city = _place_on_earth(scenario, city, starts, notices)
    _check_outdoors(city)
    notices += check_depots(scenario, city, airspace, airframes)
    notices += (
        f"planner.altitudes: {it:g} is in no UAV's range" for it in scenario.planner.altitudes or () if it not in radii
    )
    inputs = recorded or Inputs(
        city,
        zones,
        policy=import_policy(scenario),
        link_logs=import_link_logs(scenario, notices),
        measured_map=import_radio_map(scenario, uav_grid, user_grid, notices),
        radio_arrays=import_radio_arrays(scenario, city, uav_grid, user_grid, notices),
        movements=import_movements(scenario, city, notices),
        notices=(*notices, *find_oddities(scenario, city)),
    )
    resolved = _keep_backhaul(_resolve(scenario, city, planning_grid, inputs.movements), len(radii) * uav_grid.count)
    media.check_users_on_media(resolved)
    return World(
        scenario=resolved,
        timing=timing_of(scenario.time),
        city=city,
        airspace=airspace,
        user_grid=user_grid,
        planning_grid=planning_grid,
        airframes=airframes,
        radii=radii,
        starts=starts,
        movements=inputs.movements,
        measured_map=None if inputs.measured_map is None else inputs.measured_map.reshape(uav_grid.count, -1),
        link_logs=inputs.link_logs,
        policy=inputs.policy,
        notices=inputs.notices,
        radio_arrays=inputs.radio_arrays,
    )


def _find_radii(
    scenario: Scenario, airframes: Mapping[str, Airframe], city: City, notices: list[str]
) -> dict[float, tuple[float, float]]:
    keys = height_keys(scenario, airframes)
    own_powers = is_set(scenario.uavs, "power_dbm") or scenario.stations or scenario.radio.beamwidth
    channels = {height: Channel(scenario.radio, height, scenario.users.height) for height in keys}
    radii = {height: (channel.radius(True), channel.radius(False)) for height, channel in channels.items()}
    if not scenario.radio.map and is_uma_av(scenario.radio):
        longest, warnings = float(np.hypot(*city.size)), list[str]()
        for height, key in keys.items():
            radius = max(*radii[height], 1.0 if own_powers else 0.0)  # those may reach what the usual power does not
            warnings += channels[height].warnings(longest, radius, key)
        notices += dict.fromkeys(warnings)
    return {height: radii[height] for height in planning_altitudes(scenario, airframes.values())}


def _resolve(scenario: Scenario, city: City, planning_grid: Grid, movements: Movements | None) -> Scenario:
    """Fill in the keys that follow from others, or from a file."""
    changes: dict[str, dict[str, object]] = {"area": {"size": city.size}}
    if scenario.planner.forecast:
        changes["grid"] = {"forecast_cell": planning_grid.cell}
    if movements is not None:
        changes["users"] = {"count": len(movements.names)}
        if not movements.trace.always_present and scenario.planner.forget_after is None:
            longest = max(
                scenario.time.flight + scenario.time.serving, scenario.users.report_every * scenario.time.step
            )
            changes["planner"] = {"forget_after": 3 * longest}
    sections = {name: getattr(scenario, name).model_copy(update=keys) for name, keys in changes.items()}
    return scenario.model_copy(update=sections)


def _place_on_earth(scenario: Scenario, city: City, starts: Mapping[str, Point], notices: list[str]) -> City:
    """A MAVLink client needs latitudes. It is also told where to find the vehicles."""
    keys = scenario.mavlink
    assert keys is not None and keys.uavs
    first, number = keys.uavs[0], int(keys.uavs[0][3:])
    notices.append(
        f"MAVLink: {first} is system {number + 1}, and sends to UDP port {keys.port + number} of {keys.host}"
    )
    if not keys.host.startswith("127."):
        notices.append(f"mavlink.host = {keys.host}: anyone who can reach this host's UDP ports can fly these UAVs")
    if city.georeference is not None:
        return city
    notices.append(
        "MAVLink: the site has no place on Earth, so {} starts at longitude {} and latitude {}".format(first, *PX4_HOME)
    )
    return replace(city, georeference=Georeference(PX4_HOME, starts[first][:2]))


def _keep_backhaul(scenario: Scenario, cells: int) -> Scenario:
    """The solver "online" keeps the fleet connected over its backhaul, unless it is told of another medium."""
    keys = scenario.planner
    able = keys.solver == "online" and keys.fallback in (None, "online", "hold") and cells <= MAX_CONNECTED_CELLS
    if not (scenario.uavs.backhaul and able) or keys.connected or keys.objective == "in-range":
        return scenario
    return scenario.model_copy(update={"planner": keys.model_copy(update={"connected": scenario.uavs.backhaul})})


def _build_grids(scenario: Scenario, size: tuple[float, float]) -> tuple[Grid, Grid, Grid]:
    """For UAVs, for scoring users, and for planning."""
    keys = scenario.grid
    cells = {"uav_cell": keys.uav_cell, "user_cell": keys.user_cell}
    if scenario.planner.forecast and scenario.radio.map is None:  # a measured map has no finer grid
        cells["forecast_cell"] = keys.forecast_cell or keys.user_cell / FORECAST_REFINEMENT
    for key, cell in cells.items():
        if max(size) > cell * MAX_CELLS or Grid(size, cell).count > MAX_CELLS:
            raise InputError(
                f"grid.{key} = {cell:g} makes more cells than the limit of {MAX_CELLS:,}; raise it, or lower area.size"
            )
    uav_grid, *ground_grids = (Grid(size, cell) for cell in cells.values())
    return uav_grid, ground_grids[0], ground_grids[-1]


def _check_outdoors(city: City) -> None:
    width, depth = city.size
    if shapely.area(city.outlines).sum() < (1 - LEAST_OUTDOORS) * width * depth:
        return
    if shapely.box(0, 0, width, depth).difference(city.footprint).area < LEAST_OUTDOORS * width * depth:
        raise InputError("buildings fill the area and leave users no room; lower city.blocks or raise area.size")
