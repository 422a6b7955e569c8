"""From waypoints to a position for each step."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from skycell.protocol.messages import Point
from skycell.protocol.timing import Timing

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

ROUNDING = 1e-10  # between the planner's allowance for it and the referee's
SAME_PLACE = 0.001  # metres


class FlightRules:
    """How a UAV flies a command. The planner applies the same rules to foresee where it will end."""

    def __init__(self, scenario: "Scenario", timing: Timing) -> None:
        self.timing = timing
        self.stride = timing.stride(scenario.uavs.max_speed)
        self._even = scenario.uavs.pace == "even"
        self._grace = timing.flight - timing.step if scenario.planner.late == "apply" else 0

    def too_late(self, period: int, arrival: int) -> bool:
        return arrival > self.timing.deadline(period) + self._grace

    def schedule(self, period: int, waypoints: Sequence[Point], arrival: int) -> dict[int, Point]:
        """The position to ask for at each time, for a route that arrives at this time."""
        if self.too_late(period, arrival):
            return {}
        step, deadline = self.timing.step, self.timing.deadline(period)
        times = range(max(deadline, -(-arrival // step) * step), deadline + self.timing.flight, step)
        return dict(zip(times, flight_path(waypoints, self.stride, len(times), self._even), strict=False))


def flight_path(waypoints: Sequence[Point], stride: float, steps: int, even: bool) -> list[Point]:
    """Where to be after each step, for at most `steps` of them and at most `stride` metres in each.

    Each leg takes whole steps, since cutting a corner could cut a tower. An even pace spends the spare steps.
    """
    legs = [(start, end) for start, end in itertools.pairwise(waypoints) if start != end]
    if not legs or stride <= 0:
        return []
    lengths = [math.dist(*leg) for leg in legs]
    shares = [math.ceil(min(length / stride * (1 - ROUNDING), steps + 1)) for length in lengths]
    even = even and sum(shares) <= steps
    for _ in range(steps - sum(shares) if even else 0):
        shares[max(range(len(legs)), key=lambda leg: lengths[leg] / shares[leg])] += 1
    path = []
    for (start, end), length, share in zip(legs, lengths, shares, strict=True):
        pace = 1 / share if even else stride / length
        path += [between(start, end, pace * step) for step in range(1, share)] + [end]
    return path[:steps]


def between(start: Point, end: Point, share: float) -> Point:
    x, y, z = (a + share * (b - a) for a, b in zip(start, end, strict=True))
    return x, y, z
