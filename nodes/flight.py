"""From waypoints to a position for each step."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from skycell.protocol.messages import Point, Setpoint
from skycell.protocol.timing import Timing
from skycell.sim.world.flight.airframe import Airframe, between

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

ROUNDING = 1e-10  # a share of a stride: above the router's slack of 1e-12, and below the referee's of 1e-9
SAME_PLACE = 0.001  # metres
OVERTIME = 0.02  # seconds, which cover the error of the router's table
SPARE = 0.5  # seconds that a multirotor keeps in hand when it flies below its full speed

Leg = tuple[Point, Point]


class Order(NamedTuple):
    """For one step."""

    place: Point  # where to be after it
    rest: Setpoint | None = None  # of a multirotor's route


class FlightRules:
    """How one UAV flies a command. The planner applies the same rules to foresee where it will end."""

    def __init__(self, scenario: "Scenario", uav: str, timing: Timing) -> None:
        self._timing, self._pace = timing, scenario.uavs.pace
        self.airframe = Airframe.of(scenario, uav, timing.step)
        self.near = self.airframe.multirotor.near if self.airframe.multirotor else SAME_PLACE  # it counts as there
        self._grace = timing.flight - timing.step if scenario.planner.late == "apply" else 0

    def too_late(self, period: int, arrival: int) -> bool:
        return arrival > self._timing.deadline(period) + self._grace

    def schedule(self, period: int, waypoints: Sequence[Point], arrival: int) -> dict[int, Point]:
        """The position to ask for at each time, for a route that arrives at this time."""
        return {time: order.place for time, order in self.orders(period, waypoints, arrival).items()}

    def orders(self, period: int, waypoints: Sequence[Point], arrival: int) -> dict[int, Order]:
        if self.too_late(period, arrival):
            return {}
        step, deadline = self._timing.step, self._timing.deadline(period)
        times = range(max(deadline, -(-arrival // step) * step), deadline + self._timing.flight, step)
        if self.airframe.multirotor:
            return dict(zip(times, route_orders(waypoints, self.airframe, len(times), self._pace), strict=False))
        path = flight_path(waypoints, self.airframe, len(times), self._pace)
        return {time: Order(place) for time, place in zip(times, path, strict=False)}


def flight_path(waypoints: Sequence[Point], airframe: Airframe, steps: int, pace: str) -> list[Point]:
    """Where to be after each step, for at most `steps` of them.

    Each leg takes whole steps, since cutting a corner could cut a tower. The pace says what to do with spare ones.
    """
    legs = _legs(waypoints)
    lengths = [airframe.length(*leg) for leg in legs]
    if not legs or math.inf in lengths:
        return []
    shares = [math.ceil(min(length / airframe.pace * (1 - ROUNDING), steps + 1)) for length in lengths]
    evenly = pace != "fastest" and sum(shares) <= steps
    if evenly:
        shares = _with_spare_steps(legs, shares, steps, airframe, pace)
    path = []
    for (start, end), length, share in zip(legs, lengths, shares, strict=True):
        part = 1 / share if evenly else airframe.pace / length
        path += [between(start, end, part * step) for step in range(1, share)] + [end]
    return path[:steps]


def _with_spare_steps(legs: list[Leg], least: list[int], steps: int, airframe: Airframe, pace: str) -> list[int]:
    """Each leg's steps. A spare one goes to the fastest leg, or when economical to the one on which it saves most."""
    shares, lengths = list(least), [airframe.length(*leg) for leg in legs]

    def speed(leg: int) -> float:
        return lengths[leg] / shares[leg]

    def saving(leg: int) -> float:
        """The joules that one more step on this leg saves, against hovering for that step."""
        now, slower = (airframe.energy(*legs[leg], shares[leg] + more) for more in (0, 1))
        return now + airframe.hovering - slower

    for _ in range(steps - sum(least)):
        leg = max(range(len(legs)), key=saving if pace == "economical" else speed)
        if pace == "economical" and saving(leg) <= 0:
            break
        shares[leg] += 1
    return shares


def route_orders(waypoints: Sequence[Point], airframe: Airframe, steps: int, pace: str) -> list[Order]:
    """For a multirotor, whose autopilot flies the route by itself. The places on the way are only roughly right."""
    legs = _within(waypoints, airframe, steps * airframe.step + OVERTIME)
    speed = _route_speed(legs, airframe, steps * airframe.step - SPARE, pace)
    orders: list[Order] = []
    began = 0.0
    for place, (start, end) in enumerate(legs):
        rest = Setpoint(route=tuple(end for _, end in legs[place:]), speed=speed)
        seconds = airframe.seconds(start, end, speed or math.inf)
        while len(orders) < steps and len(orders) * airframe.step < began + seconds:
            share = ((len(orders) + 1) * airframe.step - began) / seconds
            orders.append(Order(between(start, end, min(share, 1)), rest))
        began += seconds
    if orders:
        _, goal = legs[-1]
        orders[-1] = Order(goal, orders[-1].rest)
    return orders


def _legs(waypoints: Sequence[Point]) -> list[Leg]:
    return [(start, end) for start, end in itertools.pairwise(waypoints) if start != end]


def _within(waypoints: Sequence[Point], airframe: Airframe, seconds: float) -> list[Leg]:
    """As much of a route as can be flown in this time."""
    assert airframe.multirotor is not None
    legs: list[Leg] = []
    for start, end in _legs(waypoints):
        if (needed := airframe.seconds(start, end)) > seconds:
            metres = airframe.multirotor.farthest(seconds, airframe.speed_limit(start, end))
            return [*legs, (start, between(start, end, metres / math.dist(start, end)))] if metres > 0 else legs
        legs.append((start, end))
        seconds -= needed
    return legs


def _route_speed(legs: list[Leg], airframe: Airframe, seconds: float, pace: str) -> float | None:
    """None is as fast as it can."""

    def fits(speed: float) -> bool:
        return sum(airframe.seconds(*leg, speed) for leg in legs) <= seconds

    def extra_energy(speed: float) -> float:
        """Against hovering for that time."""
        steps = [(leg, math.dist(*leg) / speed / airframe.step) for leg in legs]
        return sum(airframe.energy(*leg, count) - count * airframe.hovering for leg, count in steps)

    top = max(airframe.max_speed, airframe.climb_speed)
    if pace == "fastest" or not legs or not fits(top):
        return None
    too_slow, enough = 0.0, top
    for _ in range(16):
        middle = (too_slow + enough) / 2
        too_slow, enough = (too_slow, middle) if fits(middle) else (middle, enough)
    if pace != "economical":
        return enough
    speeds = (top * percent / 100 for percent in range(1, 101))
    return min([enough, *(speed for speed in speeds if speed > enough)], key=extra_energy)


def as_point(name: str, values: Sequence[float], z: float) -> Point:
    try:
        x, y, z = map(float, (*values, z) if len(values) == 2 else values)
    except (TypeError, ValueError):
        raise TypeError(f"fly needs (x, y) or (x, y, z) for its {name}, not {values!r:.80}") from None
    return x, y, z
