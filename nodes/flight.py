"""From waypoints to a position for each step."""

import itertools
import math
from collections.abc import Sequence

from skycell.protocol.messages import Point

ROUNDING = 1e-10  # between the planner's allowance for it and the referee's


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
