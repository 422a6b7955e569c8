"""Each UAV's airframe and starting place, and the checks on them."""

from collections.abc import Mapping

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.sim.basics.errors import InputError
from skycell.sim.basics.random_streams import RandomStream
from skycell.sim.scenario.keys import Scenario, timing_of
from skycell.sim.scenario.uav_tables import own_value, uav_names, value_for
from skycell.sim.world.flight.airframe import Airframe, planning_altitudes
from skycell.sim.world.flight.airspace import Airspace, Level


def airframes_of(scenario: Scenario) -> dict[str, Airframe]:
    uavs, step = scenario.uavs, timing_of(scenario.time).step
    names, usual = uav_names(uavs), Airframe.of(scenario, "none", step)
    for name in uavs.singled_out:
        if name not in names:
            raise InputError(f"uavs.{name} names no UAV; they count from 0, and uavs.count is {uavs.count}")
    airframes = {name: Airframe.of(scenario, name, step) if name in uavs.singled_out else usual for name in names}
    for name, airframe in airframes.items():
        _check_heights(scenario, name, airframe)
    return airframes


def height_keys(scenario: Scenario, airframes: Mapping[str, Airframe]) -> dict[float, str]:
    """Each altitude and each end of a range, with the first setting that gives it."""
    keys: dict[float, str] = {}
    for name, airframe in airframes.items():
        keys.setdefault(airframe.altitude, f"{_key(scenario, name, 'altitude')} = {airframe.altitude:g}")
        for end in () if airframe.piloted else (airframe.lowest, airframe.highest):
            keys.setdefault(end, f"{_range_key(scenario, name)} reaches {end:g}")
    for height in planning_altitudes(scenario, airframes.values()):
        keys.setdefault(height, f"planner.altitudes has {height:g}")
    return keys


def _key(scenario: Scenario, uav: str, key: str) -> str:
    return f"uavs.{uav}.{key}" if own_value(scenario.uavs, uav, key) else f"uavs.{key}"


def _range_key(scenario: Scenario, uav: str) -> str:
    given = value_for(scenario.uavs, uav, "altitude_range")
    return "planner.altitudes" if scenario.planner.altitudes and not given else _key(scenario, uav, "altitude_range")


def _check_heights(scenario: Scenario, name: str, airframe: Airframe) -> None:
    altitude, limits = _key(scenario, name, "altitude"), _range_key(scenario, name)
    if airframe.lowest > airframe.highest:
        raise InputError(f"{limits} is [lowest, highest]; swap the two")
    if not airframe.lowest <= airframe.altitude <= airframe.highest:
        raise InputError(
            f"{altitude} = {airframe.altitude:g} is outside {limits} = [{airframe.lowest:g}, {airframe.highest:g}]; "
            "change one of them"
        )
    key = limits if airframe.climbs else altitude
    if airframe.lowest <= scenario.users.height and not airframe.piloted:
        raise InputError(f"{key} must be above users.height = {scenario.users.height:g}; raise it")
    measured = scenario.radio.map or getattr(scenario.planner.radio, "map", None)
    if measured and (airframe.climbs or airframe.altitude != scenario.uavs.altitude):
        raise InputError(
            f"radio.map was measured at one height, uavs.altitude = {scenario.uavs.altitude:g}, and says nothing of "
            f"the others that {key} allows; remove one of the two"
        )


def starts_of(
    scenario: Scenario, airframes: dict[str, Airframe], airspace: Airspace, notices: list[str]
) -> dict[str, Point]:
    """At the centre of a free cell of its own, unless exact. With no planner all are exact if two would share one."""
    given = {name: (*xy, it.altitude) for (name, it), xy in zip(airframes.items(), scenario.uavs.start or ())}  # noqa: B905
    for name, point in given.items():
        _check_start(name, point, airspace.level(point[2], 0, 1))
    starts: dict[str, Point] = {}
    for altitude in dict.fromkeys(airframe.altitude for airframe in airframes.values()):
        level = airspace.level(altitude, 0, 1)
        names, free = [name for name, it in airframes.items() if it.altitude == altitude], np.flatnonzero(level.free)
        if len(names) > len(free) and (scenario.has_planner or not given):
            zones = ", or smaller no_fly zones" if airspace.zones else ""
            raise InputError(
                f"uavs.count = {len(airframes)}, but only {len(free)} cells are free at uavs.altitude = "
                f"{altitude:g}; use fewer UAVs, a smaller grid.uav_cell or a higher altitude{zones}"
            )
        if given:
            cells = level.nearest_cells(np.array([given[name][:2] for name in names]))
        else:
            shuffled = free[np.argsort(RandomStream(scenario.seed, "uav starts").uniform(free), kind="stable")]
            cells = shuffled[[int(name[3:]) for name in names] if len(free) >= len(airframes) else range(len(names))]
        taken: set[int] = set()
        for name, cell in zip(names, cells.tolist(), strict=True):
            if given and airframes[name].exact_start:
                starts[name] = given[name]
            elif cell not in taken:
                taken.add(cell)
                x, y = level.grid.centres[cell].tolist()
                starts[name] = x, y, altitude
            elif scenario.has_planner:
                raise InputError(
                    f"{_where(name, given[name])} is in another UAV's cell; move it by grid.uav_cell or more"
                )
            else:
                notices.append(
                    f"uavs.start: {name} shares a cell with another UAV, so none is moved to a cell's centre"
                )
                return given
    return {name: starts[name] for name in airframes}


def _check_start(name: str, point: Point, level: Level) -> None:
    (x, y, _), (width, depth), where = point, level.grid.size, _where(name, point)
    if x > width or y > depth:
        raise InputError(f"{where} is outside the area of {width:g} x {depth:g} m; move it inside")
    if shapely.intersects_xy(level.towers, x, y):
        raise InputError(f"{where} is inside a building; move it, or raise uavs.altitude")
    if shapely.intersects_xy(level.zones, x, y):
        raise InputError(f"{where} is inside a no_fly zone that is in force at time 0; move it")


def _where(name: str, point: Point) -> str:
    return f"uavs.start: {name} at [{point[0]:g}, {point[1]:g}]"
