"""All that follows from a scenario before anything runs. Building it finds the rest of the bad input."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.protocol.records import RULES
from skycell.protocol.timing import Timing
from skycell.protocol.topics import Topic
from skycell.sim.arrays import Ints, Words
from skycell.sim.errors import InputError
from skycell.sim.random_streams import RandomStream
from skycell.sim.scenario import computers, media
from skycell.sim.scenario.keys import Scenario, timing_of
from skycell.sim.scenario.roles import check_names, roles_of, topics_of
from skycell.sim.world.airspace import Airspace
from skycell.sim.world.city import City
from skycell.sim.world.grid import Grid
from skycell.sim.world.inputs import (
    Inputs,
    LinkLogs,
    import_city,
    import_link_logs,
    import_movements,
    import_policy,
    import_radio_map,
)
from skycell.sim.world.movements import Movements
from skycell.sim.world.radio import Channel

MAX_CELLS = 1_000_000
MAX_MAP_BYTES = 2_000_000_000
MAX_UAV_CELL_PAIRS = 50_000_000
MAX_CONNECTED_CELLS = 10_000
FORECAST_REFINEMENT = 4
LEAST_OUTDOORS = 0.001


@dataclass(frozen=True)
class World:
    scenario: Scenario  # with the keys that follow from others filled in
    timing: Timing
    city: City
    airspace: Airspace
    user_grid: Grid
    planning_grid: Grid  # finer than the user grid when the planner forecasts
    radii: tuple[float, float]  # the ground ranges in sight and out of sight
    starts: dict[str, Point]
    movements: Movements | None
    measured_map: Words | None
    link_logs: LinkLogs
    policy: bytes | None
    notices: tuple[str, ...]
    rules: int = RULES  # an older recording is replayed under its own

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
    notices: list[str] = []
    city, uavs = recorded.city if recorded else import_city(scenario, notices), scenario.uavs
    uav_grid, user_grid, planning_grid = _build_grids(scenario, city.size)
    airspace = Airspace(uav_grid, city.towers(uavs.altitude), uavs.clearance)
    places = uav_grid.centres[_start_cells(scenario, airspace)].tolist()
    _check_outdoors(city)
    channel = Channel(scenario.radio, uavs.altitude, scenario.users.height)
    notices += [] if scenario.radio.map else channel.warnings(float(np.hypot(*city.size)))
    imports = recorded or Inputs(
        city,
        policy=import_policy(scenario),
        link_logs=import_link_logs(scenario, notices),
        measured_map=import_radio_map(scenario, uav_grid, user_grid, notices),
        movements=import_movements(scenario, city, notices),
        notices=(*notices, *_oddities(scenario, city)),
    )
    resolved = _resolve(scenario, city, planning_grid, imports.movements)
    media.check_users_on_media(resolved)
    return World(
        scenario=resolved,
        timing=timing_of(scenario.time),
        city=city,
        airspace=airspace,
        user_grid=user_grid,
        planning_grid=planning_grid,
        radii=(channel.radius(True), channel.radius(False)),
        starts={f"uav{n}": (x, y, uavs.altitude) for n, (x, y) in enumerate(places)},
        movements=imports.movements,
        measured_map=None if imports.measured_map is None else imports.measured_map.reshape(uav_grid.count, -1),
        link_logs=imports.link_logs,
        policy=imports.policy,
        notices=imports.notices,
    )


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


def _oddities(scenario: Scenario, city: City) -> Iterator[str]:
    """What is allowed, but may not be meant."""
    if (station := scenario.planner.position) and city.indoors(np.array([station]))[0]:
        yield "planner.position is inside a building, so no UAV is ever in its sight"
    for node, place in (scenario.positions or {}).items():
        if not isinstance(place, str) and not (0 <= place[0] <= city.size[0] and 0 <= place[1] <= city.size[1]):
            yield f"positions.{node} is outside the area, where there are no buildings"
        if not isinstance(place, str) and city.inside(np.array([place[:2]]), place[2])[0]:
            yield f"positions.{node} is inside a building, so nothing is ever in its sight"
    yield from media.idle_keys(scenario)
    yield from computers.idle_keys(scenario)
    for topic, link in scenario.links:
        for key, needs in (("queue", "rate"), ("burst", "loss"), ("retry_after", "retries")):
            tables = [keys for keys in (link, *link.overrides.values()) if key != "queue" or not keys.medium]
            if any(getattr(keys, key) for keys in tables) and not any(getattr(keys, needs) for keys in tables):
                yield f"links.{topic}.{key} does nothing without links.{topic}.{needs}"
    if not scenario.has_planner and scenario.planner.solver != "online":
        yield 'planner.solver does nothing, as nodes.planner = "none"'
    for fault in scenario.faults:
        if fault.at >= scenario.time.duration:
            yield f"the {fault.kind} of {fault.node} at {fault.at:g} s is not within time.duration"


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
    for key, ground in zip(list(cells)[1:], ground_grids, strict=True):
        if (needed := uav_grid.count * ground.count / 8) > MAX_MAP_BYTES:
            raise InputError(
                f"the connectivity map would take {needed / 1e9:,.1f} GB, past the limit of "
                f"{MAX_MAP_BYTES / 1e9:g} GB; raise grid.uav_cell or grid.{key}, or lower area.size"
            )
    if scenario.planner.connected and uav_grid.count > MAX_CONNECTED_CELLS:
        raise InputError(
            f"planner.connected is limited to {MAX_CONNECTED_CELLS:,} UAV cells, not {uav_grid.count:,}; "
            "raise grid.uav_cell"
        )
    if uav_grid.count * scenario.uavs.count > MAX_UAV_CELL_PAIRS:
        raise InputError(
            f"uavs.count times the number of UAV cells is limited to {MAX_UAV_CELL_PAIRS:,}; "
            "lower it, or raise grid.uav_cell"
        )
    return uav_grid, ground_grids[0], ground_grids[-1]


def _start_cells(scenario: Scenario, airspace: Airspace) -> Ints:
    uavs, free = scenario.uavs, np.flatnonzero(airspace.free)
    if uavs.count > len(free):
        raise InputError(
            f"uavs.count = {uavs.count}, but only {len(free)} cells are free at uavs.altitude = "
            f"{uavs.altitude:g}; use fewer UAVs, a smaller grid.uav_cell or a higher altitude"
        )
    if uavs.start is None:
        return free[np.argsort(RandomStream(scenario.seed, "uav starts").uniform(free), kind="stable")[: uavs.count]]
    cells = airspace.nearest_cells(np.array(uavs.start))
    width, depth = airspace.grid.size
    for index, (x, y) in enumerate(uavs.start):
        where = f"uavs.start: uav{index} at [{x:g}, {y:g}]"
        if x > width or y > depth:
            raise InputError(f"{where} is outside the area of {width:g} x {depth:g} m; move it inside")
        if shapely.intersects_xy(airspace.towers, x, y):
            raise InputError(f"{where} is inside a building; move it, or raise uavs.altitude")
        if cells[index] in cells[:index]:
            raise InputError(f"{where} is in another UAV's cell; move it by grid.uav_cell or more")
    return cells


def _check_outdoors(city: City) -> None:
    width, depth = city.size
    if shapely.area(city.outlines).sum() < (1 - LEAST_OUTDOORS) * width * depth:
        return
    if shapely.box(0, 0, width, depth).difference(city.footprint).area < LEAST_OUTDOORS * width * depth:
        raise InputError("buildings fill the area and leave users no room; lower city.blocks or raise area.size")
