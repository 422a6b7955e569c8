"""What the planner believes, from what was delivered to it. Never ground truth."""

import math
from collections.abc import Mapping

import numpy as np

from skycell.nodes.node import Message
from skycell.nodes.uav import SAME_PLACE
from skycell.protocol.messages import Point
from skycell.protocol.timing import Timing, nanoseconds
from skycell.protocol.topics import Command, Telemetry
from skycell.sim.arrays import Floats


class Crowd:
    """Each user's newest reported position, however old. Someone never heard of does not count."""

    def __init__(self, count: int) -> None:
        self._sent = np.full(count, -np.inf)
        self._positions = np.full((count, 2), np.nan)

    def hear(self, message: Message) -> None:
        users = message.data.users
        newer = message.sent >= self._sent[users]
        self._sent[users[newer]] = message.sent
        self._positions[users[newer]] = message.data.positions[newer]

    def positions(self) -> Floats:
        known: Floats = self._positions[np.isfinite(self._positions).all(axis=1)]
        return known


class Fleet:
    """Where each UAV will be when the next flight phase begins."""

    def __init__(self, starts: Mapping[str, Point], timing: Timing) -> None:
        self._timing = timing
        self._newest = {uav: (-timing.period, Telemetry(start, start, 0)) for uav, start in starts.items()}
        self._unconfirmed: dict[str, list[Command]] = {uav: [] for uav in starts}

    def hear(self, message: Message) -> None:
        uav, sent = message.sender, nanoseconds(message.sent)
        if sent >= self._newest[uav][0]:
            self._newest[uav] = sent, message.data
            self._unconfirmed[uav] = [
                command
                for command in self._unconfirmed[uav]
                if command.period > message.data.period and sent <= self._timing.deadline(command.period)
            ]

    def commanded(self, uav: str, command: Command, now: int) -> None:
        """A command that left in time is taken as flown, until telemetry says otherwise."""
        if now <= self._timing.deadline(command.period):
            self._unconfirmed[uav].append(command)

    def origins(self) -> dict[str, Point]:
        origins = {}
        for uav, (_, telemetry) in self._newest.items():
            origins[uav] = telemetry.destination
            for command in self._unconfirmed[uav]:
                if math.dist(origins[uav], command.waypoints[0]) <= SAME_PLACE:
                    origins[uav] = command.waypoints[-1]
        return origins
