"""All that follows from a scenario before anything runs. Building it finds the rest of the bad input."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.protocol.timing import Timing
from skycell.protocol.topics import Topic
from skycell.sim.airspace import Airspace
from skycell.sim.arrays import Ints
from skycell.sim.cast import check_names, roles_of, topics_of
from skycell.sim.city import City, generate_city
from skycell.sim.errors import InputError
from skycell.sim.grid import Grid
from skycell.sim.keyed import Dice
from skycell.sim.radio import Channel
from skycell.sim.scenario import Area, Scenario, timing_of

PAPER_AREA = (1000.0, 1000.0)
MAX_CELLS = 1_000_000
MAX_MAP_BYTES = 2_000_000_000
MAX_UAV_CELL_PAIRS = 50_000_000
FORECAST_REFINEMENT = 4
LEAST_OUTDOORS = 0.001


@dataclass(frozen=True)
class World:
    scenario: Scenario  # with the area's size and the forecast's cell filled in
    timing: Timing
    city: City
    airspace: Airspace
    user_grid: Grid
    planning_grid: Grid  # finer than the user grid when the planner forecasts
    radii: tuple[float, float]  # the ground ranges in sight and out of sight
    starts: dict[str, Point]
    notices: tuple[str, ...]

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


def build_world(scenario: Scenario) -> World:
    check_names(scenario)
    city, notices = _build_city(scenario)
    notices += _oddities(scenario, city)
    uavs, users = scenario.uavs, scenario.users
    uav_grid, user_grid, planning_grid = _build_grids(scenario, city.size)
    airspace = Airspace(uav_grid, city.towers(uavs.altitude), uavs.clearance)
    cells = _start_cells(scenario, airspace)
    starts = {f"uav{n}": (x, y, uavs.altitude) for n, (x, y) in enumerate(uav_grid.centres[cells].tolist())}
    _check_outdoors(city)
    channel = Channel(scenario.radio, uavs.altitude, users.height)
    radii = channel.radius(True), channel.radius(False)
    notices += channel.warnings(float(np.hypot(*city.size)))
    scenario = scenario.model_copy(update={"area": Area(size=city.size)})
    if scenario.planner.forecast:
        grid = scenario.grid.model_copy(update={"forecast_cell": planning_grid.cell})
        scenario = scenario.model_copy(update={"grid": grid})
    timing = timing_of(scenario.time)
    return World(scenario, timing, city, airspace, user_grid, planning_grid, radii, starts, tuple(notices))


def _build_city(scenario: Scenario) -> tuple[City, list[str]]:
    keys = scenario.city
    if keys.file is None:
        size = scenario.area.size or PAPER_AREA
        return generate_city(size, keys.blocks, keys.block_width, keys.heights, scenario.seed), []
    from skycell.sim.files.buildings import read_city

    try:
        survey = read_city(Path(keys.file), keys, scenario.area)
    except InputError as error:
        raise InputError(f"city.file: {error}") from None
    return survey.city, [str(survey), *survey.warnings]


def _oddities(scenario: Scenario, city: City) -> Iterator[str]:
    """What is allowed, but may not be meant."""
    if (station := scenario.planner.position) and city.indoors(np.array([station]))[0]:
        yield "planner.position is inside a building, so no UAV is ever in its sight"
    for fault in scenario.faults:
        if fault.at >= scenario.time.duration:
            yield f"the {fault.kind} of {fault.node} at {fault.at:g} s is not within time.duration"


def _build_grids(scenario: Scenario, size: tuple[float, float]) -> tuple[Grid, Grid, Grid]:
    """For UAVs, for scoring users, and for planning."""
    keys = scenario.grid
    cells = {"uav_cell": keys.uav_cell, "user_cell": keys.user_cell}
    if scenario.planner.forecast:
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
        return free[np.argsort(Dice(scenario.seed, "uav starts").uniform(free), kind="stable")[: uavs.count]]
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
