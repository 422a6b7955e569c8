"""Depots: where exactly UAVs come down there, what a trip to one takes, and the checks on them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.uav_tables import uav_names, value_for
from skycell.sim.world.city.city import City
from skycell.sim.world.flight.airframe import JOULES_IN_A_WH, Airframe
from skycell.sim.world.flight.airspace import STANDOFF, Airspace
from skycell.sim.world.flight.vehicles.navigation import Navigator

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

RESERVE = 0.1
PAD_RADIUS = 10.0  # metres within which a UAV that lands is at the depot
LEVEL_RADIUS, MOST_SHIFT = 1.0, 40  # metres: of level ground round a spot, and from the depot's position to it
UNEVEN = 1.15  # a multirotor's energy on a leg, over that at its mean speed


class Depot(NamedTuple):
    spot: Point
    pads: int
    swap_time: float | None
    charge_w: float | None

    def seconds(self, joules: float) -> float:
        """On a pad, for a battery that lacks this much."""
        return joules / self.charge_w if self.charge_w else self.swap_time or 0.0


class Cost(NamedTuple):
    seconds: float
    joules: float


class Trip(NamedTuple):
    """To a depot, and down."""

    depot: int
    way: tuple[Point, ...]  # up to the point above it
    seconds: float
    joules: float


class Depots:
    def __init__(self, scenario: "Scenario", city: City, airspace: Airspace, step: int) -> None:
        self._airspace, self.navigator = airspace, Navigator(airspace, step)
        self.reserve = _reserve(scenario)
        self.all = depots_of(scenario, city, airspace)
        self._trips = lru_cache(4096)(self._find_trips)

    def trips(self, origin: Point, airframe: Airframe, now: int) -> tuple[Trip, ...]:
        """To each that it can reach, the cheapest first."""
        timed = any(zone.at > 0 or zone.until < NEVER for zone in self._airspace.zones)
        return self._trips(origin, airframe, now if timed else 0)

    def straight(self, origin: Point, airframe: Airframe) -> float:
        """The joules to the nearest, if nothing were in the way."""
        return min(cost_of([origin, (*it.spot[:2], origin[2]), it.spot], airframe).joules for it in self.all)

    def _find_trips(self, origin: Point, airframe: Airframe, now: int) -> tuple[Trip, ...]:
        trips = []
        for number, depot in enumerate(self.all):
            way = self.navigator.way_to(origin, (*depot.spot[:2], airframe.altitude), airframe, now)
            seconds, joules = cost_of([*way, depot.spot], airframe)
            end = now + nanoseconds(seconds + 2 * airframe.step)
            if way and seconds < math.inf and not self._airspace.closes_column(depot.spot, airframe.altitude, now, end):
                trips.append(Trip(number, tuple(way), seconds, joules))
        return tuple(sorted(trips, key=lambda trip: trip.joules))


def cost_of(way: list[Point], airframe: Airframe) -> Cost:
    legs = [(leg, seconds) for leg in itertools.pairwise(way) if (seconds := airframe.seconds(*leg))]
    if (total := sum(seconds for _, seconds in legs)) == math.inf:
        return Cost(math.inf, math.inf)
    joules = sum(airframe.energy(*leg, seconds / airframe.step) for leg, seconds in legs)
    return Cost(total, joules * (UNEVEN if airframe.multirotor else 1))


def depots_of(scenario: "Scenario", city: City, airspace: Airspace) -> list[Depot]:
    if not scenario.depots:
        return []
    ceiling = min(value_for(scenario.uavs, name, "altitude") for name in uav_names(scenario.uavs))
    return [
        Depot(
            level_spot(f"depots: depot{number}", *keys.position, city, airspace, ceiling),
            keys.pads,
            keys.swap_time,
            keys.charge_w,
        )
        for number, keys in enumerate(scenario.depots)
    ]


def level_spot(name: str, x: float, y: float, city: City, airspace: Airspace, ceiling: float) -> Point:
    """The nearest level place, on the ground or a roof, above which a UAV may hover."""
    where, level = f"{name} at [{x:g}, {y:g}]", airspace.level(ceiling)
    if x > city.size[0] or y > city.size[1]:
        raise InputError(f"{where} is outside the area of {city.size[0]:g} x {city.size[1]:g} m; move it inside")
    if shapely.contains_xy(level.towers, x, y):
        roof = airspace.ground_under(x, y) - STANDOFF
        raise InputError(f"{where} is inside a building of {roof:g} m, and UAVs fly at {ceiling:g} m; move it")
    shifts = np.indices((2 * MOST_SHIFT + 1,) * 2).reshape(2, -1).T - MOST_SHIFT
    for east, north in (shifts[(shifts**2).sum(axis=1).argsort(kind="stable")] + np.array([x, y])).tolist():
        disc = shapely.Point(east, north).buffer(LEVEL_RADIUS + airspace.stray)
        near = city.tree.query(disc, "intersects")
        is_level = not len(near) or city.outlines[near[city.heights[near].argmax()]].contains(disc)
        inside = 0 <= east <= city.size[0] and 0 <= north <= city.size[1]
        if is_level and inside and not shapely.intersects_xy(level.keep_out, east, north):
            return east, north, airspace.ground_under(east, north)
    raise InputError(f"{where} has no level place to land within {MOST_SHIFT} m; move it")


def check_depots(
    scenario: "Scenario", city: City, airspace: Airspace, airframes: Mapping[str, Airframe]
) -> Iterator[str]:
    """Yields notices."""
    if not (depots := depots_of(scenario, city, airspace)):
        if scenario.uavs.reserve is not None:
            yield "uavs.reserve does nothing without [[depots]]"
        return
    highest = max(airframe.altitude for airframe in airframes.values())  # from which any comes down
    for number, (depot, keys) in enumerate(zip(depots, scenario.depots or (), strict=True)):
        x, y, z = depot.spot
        if z or math.dist((x, y), keys.position) > 2 * LEVEL_RADIUS + 2 * airspace.stray:
            roof = f", on a roof {z - STANDOFF:.1f} m up" if z else ""
            yield f"depots: UAVs land at depot{number} at [{x:g}, {y:g}]{roof}"
        for zone in (it for it in airspace.zones if it.floor <= highest and z <= it.ceiling):
            if shapely.intersects_xy(zone.outline, x, y):
                if zone.at <= 0 and zone.until >= scenario.time.duration * SECOND:
                    raise InputError(f"depots: depot{number} at [{x:g}, {y:g}] is inside a no_fly zone; move it")
                yield f"depots: depot{number} is inside a no_fly zone that closes at {zone.at / SECOND:g} s"
    charged = {airframe: name for name, airframe in reversed(list(airframes.items())) if airframe.has_battery}
    if not charged:
        yield "[[depots]] does nothing without uavs.battery_wh"
    for airframe, name in charged.items():
        yield from _check_battery(scenario, name, airframe, depots, city.size)


def _check_battery(
    scenario: "Scenario", name: str, airframe: Airframe, depots: list[Depot], size: tuple[float, float]
) -> Iterator[str]:
    def there_and_back(x: float, y: float) -> float:
        ways = [[it.spot, (*it.spot[:2], airframe.altitude), (x, y, airframe.altitude)] for it in depots]
        return min(cost_of([*way, *way[::-1]], airframe).joules for way in ways) / JOULES_IN_A_WH

    usable = airframe.capacity / JOULES_IN_A_WH * (1 - _reserve(scenario))
    least = min(there_and_back(*depot.spot[:2]) for depot in depots)
    most = max(itertools.starmap(there_and_back, itertools.product((0, size[0]), (0, size[1]))))
    has = f"{name} can use {usable:.3g} Wh above its reserve"
    if usable <= least:
        raise InputError(f"uavs.battery_wh: {has}, but taking off and landing take {least:.3g} Wh; raise it")
    if usable <= most:
        yield f"uavs.battery_wh: {has}, and a trip from a depot to the farthest corner and back takes {most:.3g} Wh"


def _reserve(scenario: "Scenario") -> float:
    return RESERVE if scenario.uavs.reserve is None else scenario.uavs.reserve
