"""What the planner believes of the UAVs, from their telemetry and its own commands. Never ground truth."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from skycell.nodes.flight import FlightRules
from skycell.nodes.message import Message
from skycell.protocol.messages import Point
from skycell.protocol.timing import SECOND, Timing, nanoseconds
from skycell.protocol.topics import Command, Telemetry

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

UNHEARD_PERIODS = 2
SILENT_GAPS = 8  # mean gaps between telemetry: under independent loss, a live UAV is that quiet once in 3,000


class Heard(NamedTuple):
    sent: int
    telemetry: Telemetry


class FleetBeliefs:
    """Where each UAV will be when the next flight phase begins."""

    def __init__(self, starts: Mapping[str, Point], scenario: "Scenario", timing: Timing) -> None:
        self._rules, self._period = {uav: FlightRules(scenario, uav, timing) for uav in starts}, timing.period
        starts = {uav: start for uav, start in starts.items() if not self._rules[uav].airframe.piloted}
        self.newest = {uav: Heard(-timing.period, Telemetry(start, start, 0)) for uav, start in starts.items()}
        self._unconfirmed: dict[str, list[tuple[Command, Point]]] = {uav: [] for uav in starts}
        self._heard: dict[str, float] = {}  # when each UAV's telemetry last arrived
        self._first_heard = self._gap_sum = 0.0
        self._gaps = 0

    def hear(self, message: Message) -> None:
        uav, sent = message.sender, nanoseconds(message.sent)
        if uav not in self.newest:
            return
        if uav in self._heard:
            self._gaps, self._gap_sum = self._gaps + 1, self._gap_sum + message.arrived - self._heard[uav]
        elif not self._heard:
            self._first_heard = message.arrived
        self._heard[uav] = message.arrived
        if sent >= self.newest[uav].sent:
            self.newest[uav] = Heard(sent, message.data)
            self._unconfirmed[uav] = [
                (command, end)
                for command, end in self._unconfirmed[uav]
                if command.period > message.data.period and not self._rules[uav].too_late(command.period, sent)
            ]

    def commanded(self, uav: str, command: Command, now: int) -> None:
        """A command is taken to arrive at once and be flown, until telemetry says otherwise."""
        if path := self._rules[uav].schedule(command.period, command.waypoints, now):
            self._unconfirmed[uav].append((command, path[max(path)]))

    def silent(self, limit: float | None) -> tuple[str, ...]:
        """UAVs that have been quiet for too long while others were heard. If all are quiet, the link is to blame."""
        if limit is None:
            usual = self._gap_sum / self._gaps if self._gaps else math.inf
            limit = max(self._period / SECOND / 2, SILENT_GAPS * usual)
        latest = max(self._heard.values(), default=self._first_heard)
        return tuple(uav for uav in self.newest if latest - self._heard.get(uav, self._first_heard) >= limit)

    def long_unheard(self, uav: str, now: int) -> bool:
        """Whether its origin is reckoned from commands alone, any of which may have been lost."""
        return now - self.newest[uav].sent > UNHEARD_PERIODS * self._period

    def flat_by(self, time: int) -> set[str]:
        """The UAVs whose last known charge would not keep them hovering until then."""
        flat = set()
        for uav, (sent, telemetry) in self.newest.items():
            airframe, charge = self._rules[uav].airframe, 1 if telemetry.battery is None else telemetry.battery
            if (
                airframe.capacity < math.inf
                and charge * airframe.capacity <= airframe.hovering * (time - max(sent, 0)) / SECOND / airframe.step
            ):
                flat.add(uav)
        return flat

    def origins(self) -> dict[str, Point]:
        origins = {}
        for uav, (_, telemetry) in self.newest.items():
            origins[uav] = telemetry.destination
            for command, end in self._unconfirmed[uav]:
                if math.dist(origins[uav], command.waypoints[0]) <= self._rules[uav].near:
                    origins[uav] = end
        return origins
