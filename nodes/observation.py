"""What a `PolicyUav` observes unless it is told otherwise. docs/learning.md lists the numbers."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from skycell.nodes.message import Message
from skycell.nodes.uav import Uav
from skycell.protocol.messages import Point
from skycell.protocol.topics import Served
from skycell.sim.world.flight.airframe import Airframe

OWN, SECTORS, OF_ANOTHER = 10, 8, 5
HEIGHT = 300.0  # metres that count as 1
UNHEARD = (0.0, 0.0, 0.0, 1.0, 0.0)


def observation_size(uavs: int) -> int:
    return OWN + 2 * SECTORS + OF_ANOTHER * (uavs - 1)


def observe(uav: Uav, frame: Airframe, served: Served, heard: Iterable[Message], may_fly: bool) -> NDArray[np.float32]:
    keys, (x, y, z), users = uav.scenario, uav.position, served.positions
    width, depth = keys.area.size or (1, 1)
    side, period = max(width, depth), keys.time.flight + keys.time.serving
    speed = frame.stride / frame.step or 1
    velocity: Point = uav.velocity if frame.multirotor else (0, 0, 0)
    own = [2 * x / width - 1, 2 * y / depth - 1, z / HEIGHT, *(it / speed for it in velocity), uav.battery]
    own += may_fly, round(uav.now / period, 9) % 1, len(users) / keys.users.count
    values = [*own, *_sectors(uav, users, side), *_others(uav, heard, side, period)]
    return np.array(values, np.float32).clip(-1, 1)


def _sectors(uav: Uav, users: Iterable[Sequence[float]], side: float) -> list[float]:
    """For each direction, the share of all users that it serves there; and then for each, the farthest of them."""
    (x, y, _), share = uav.position, 1 / uav.scenario.users.count
    shares, farthest = [0.0] * SECTORS, [0.0] * SECTORS
    for east, north in users:
        sector = round(math.atan2(north - y, east - x) * SECTORS / math.tau) % SECTORS
        shares[sector] += share
        farthest[sector] = max(farthest[sector], math.hypot(east - x, north - y) / side)
    return shares + farthest


def _others(uav: Uav, heard: Iterable[Message], side: float, period: float) -> list[float]:
    """For each other UAV, the nearest first: where it is from here, how old that news is, and whether there is any."""
    x, y, z = uav.position
    others = []
    for message in heard:
        (east, north, up), age = message.data.position, uav.now - message.sent
        others.append(((east - x) / side, (north - y) / side, (up - z) / HEIGHT, age / (age + period), 1.0))
    others.sort(key=lambda other: (math.hypot(*other[:2]), other))
    others += [UNHEARD] * (uav.scenario.uavs.count - 1 - len(others))
    return [value for other in others for value in other]
