"""The UAV: it flies the plans that reach it in time, and hovers otherwise. It imports no numpy."""

import copy
import math
from collections.abc import Iterator

from skycell.nodes.flight import ROUNDING, SAME_PLACE, FlightRules, between
from skycell.nodes.node import Assets, Node
from skycell.protocol.messages import Answer, Point, Setup, Wake
from skycell.protocol.topics import Command, Receipt, Telemetry


class Uav(Node):
    position: Point  # where the referee says that it is
    _newest_plan: int

    def next_position(self) -> Point:
        """Where to be one step from now. Asked at every step, in every phase, and again after each message."""
        target = self._path.get(self._now, self.position)
        distance = math.dist(self.position, target)
        too_far = distance > self._rules.stride * (1 + 2 * ROUNDING)  # only after a subclass has left the path
        return between(self.position, target, self._rules.stride / distance) if too_far else target

    def on_command(self, command: Command) -> None:
        """Called with each plan that arrives. Flies its own if it is the newest, in time and starts from here."""
        if command.period == self._newest_plan or command.uav not in (None, self.name):
            return
        declined = None
        if command.period < self._newest_plan:
            declined = "superseded"
        elif self._rules.too_late(command.period, self._now):
            declined = "late"
        elif math.dist(self.destination, command.waypoints[0]) > SAME_PLACE:
            declined = "elsewhere"
        else:
            self._path |= self._rules.schedule(command.period, (self.destination, *command.waypoints[1:]), self._now)
        self._newest_plan = max(self._newest_plan, command.period)
        self.publish("receipts", Receipt(command.period, declined))
        if declined:
            print(f"{self.now:g} s: declined the plan for period {command.period}: {declined}")

    @property
    def destination(self) -> Point:
        """Where the plans that it has accepted end."""
        return next(reversed(self._path.values()), self.position)

    def _prepare(self, setup: Setup, assets: Assets) -> None:
        super()._prepare(setup, assets)
        self._rules = FlightRules(self.scenario, setup.timing)
        self._path: dict[int, Point] = {}  # the position to ask for at each time
        self._newest_plan = 0
        self.subscribe("commands", lambda message: self.on_command(message.data))

    def _handle(self, wake: Wake) -> Answer:
        self.position = wake.position or self.position
        while self._path and (oldest := next(iter(self._path))) <= wake.now - self._timing.step:
            del self._path[oldest]
        if wake.step and self._timing.is_every(self.scenario.uavs.telemetry_every, wake.now):
            self.publish("telemetry", Telemetry(self.position, self.destination, self._newest_plan))
        return super()._handle(wake)

    def _foresee(self) -> Iterator[Answer]:
        """A twin flies on, up to when the next plan may come."""
        steps = self._timing.steps_after(self._now, self._timing.opening(self._newest_plan + 1))
        twin = copy.copy(self)
        twin._path, twin._outbox = self._path.copy(), []
        twin._now = steps.start - steps.step  # when it last asked for a position
        for now in steps:
            yield twin._handle(Wake(now, step=True, position=twin.next_position()))

    def _ground_truth(self, wake: Wake) -> tuple[Point | None, None]:
        if wake.start or wake.now % self._timing.step:
            return None, None
        wanted = self.next_position()
        try:
            x, y, z = map(float, wanted)
        except (TypeError, ValueError):
            raise TypeError(f"next_position must return (x, y, z), not {wanted!r:.80}") from None
        return (x, y, z), None
