"""Each UAV's airframe and starting place, and the checks on them."""

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.sim.airframe import Airframe
from skycell.sim.arrays import Ints
from skycell.sim.errors import InputError
from skycell.sim.random_streams import RandomStream
from skycell.sim.scenario.keys import Scenario, timing_of
from skycell.sim.world.airspace import Airspace, Level


def airframes_of(scenario: Scenario) -> dict[str, Airframe]:
    uavs, step = scenario.uavs, timing_of(scenario.time).step
    names, usual = [f"uav{n}" for n in range(uavs.count)], Airframe.of(scenario, "none", step)
    for name in uavs.singled_out.keys() - set(names):
        raise InputError(f"uavs.{name} names no UAV; they count from 0, and uavs.count is {uavs.count}")
    airframes = {name: Airframe.of(scenario, name, step) if name in uavs.singled_out else usual for name in names}
    for name, airframe in airframes.items():
        _check_heights(scenario, name, airframe)
    return airframes


def _check_heights(scenario: Scenario, name: str, airframe: Airframe) -> None:
    own = scenario.uavs.singled_out.get(name)
    altitude, limits = (
        f"uavs.{name}.{key}" if getattr(own, key, None) else f"uavs.{key}" for key in ("altitude", "altitude_range")
    )
    if airframe.lowest > airframe.highest:
        raise InputError(f"{limits} is [lowest, highest]; swap the two")
    if not airframe.lowest <= airframe.altitude <= airframe.highest:
        raise InputError(
            f"{altitude} = {airframe.altitude:g} is outside {limits} = [{airframe.lowest:g}, {airframe.highest:g}]; "
            "change one of them"
        )
    key = limits if airframe.climbs else altitude
    if airframe.lowest <= scenario.users.height:
        raise InputError(f"{key} must be above users.height = {scenario.users.height:g}; raise it")
    if scenario.radio.map and (airframe.climbs or airframe.altitude != scenario.uavs.altitude):
        raise InputError(
            f"radio.map was measured at one height, uavs.altitude = {scenario.uavs.altitude:g}, and says nothing of "
            f"the others that {key} allows; remove one of the two"
        )


def starts_of(scenario: Scenario, airframes: dict[str, Airframe], airspace: Airspace) -> dict[str, Point]:
    """Each is at the centre of a free cell, which no other UAV at its altitude has."""
    starts: dict[str, Point] = {}
    for altitude in dict.fromkeys(airframe.altitude for airframe in airframes.values()):
        level, names = (
            airspace.level(altitude, 0, 1),
            [name for name, it in airframes.items() if it.altitude == altitude],
        )
        free = np.flatnonzero(level.free)
        if len(names) > len(free):
            raise InputError(
                f"uavs.count = {len(airframes)}, but only {len(free)} cells are free at uavs.altitude = "
                f"{altitude:g}; use fewer UAVs, a smaller grid.uav_cell or a higher altitude"
                + ", or smaller no_fly zones"
                * bool(airspace.zones)
            )
        if scenario.uavs.start is None:
            shuffled = free[np.argsort(RandomStream(scenario.seed, "uav starts").uniform(free), kind="stable")]
            places = [int(name[3:]) for name in names] if len(free) >= len(airframes) else range(len(names))
            cells = shuffled[places]
        else:
            cells = _chosen_cells({name: scenario.uavs.start[int(name[3:])] for name in names}, level)
        starts |= {
            name: (x, y, altitude) for name, (x, y) in zip(names, level.grid.centres[cells].tolist(), strict=True)
        }
    return {name: starts[name] for name in airframes}


def _chosen_cells(points: dict[str, tuple[float, float]], level: Level) -> Ints:
    cells, (width, depth) = level.nearest_cells(np.array(list(points.values()))), level.grid.size
    for index, (name, (x, y)) in enumerate(points.items()):
        where = f"uavs.start: {name} at [{x:g}, {y:g}]"
        if x > width or y > depth:
            raise InputError(f"{where} is outside the area of {width:g} x {depth:g} m; move it inside")
        if shapely.intersects_xy(level.towers, x, y):
            raise InputError(f"{where} is inside a building; move it, or raise uavs.altitude")
        if shapely.intersects_xy(level.zones, x, y):
            raise InputError(f"{where} is inside a no_fly zone that is in force at time 0; move it")
        if cells[index] in cells[:index]:
            raise InputError(f"{where} is in another UAV's cell; move it by grid.uav_cell or more")
    return cells
