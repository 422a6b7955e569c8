"""What took a node out of the planner's hands, and when: a crash, a cut, a flat battery, a goal or a mode."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skycell.protocol.records import Duty, FaultChange, Goal, ModeChange, Scored
from skycell.protocol.timing import NEVER, SECOND
from skycell.protocol.topics import DOWN
from skycell.sim.basics.arrays import Bools
from skycell.sim.world.world import World

MOST_MODES = 6000  # failsafes, and the states of errands


@dataclass
class Incident:
    node: str
    kind: str
    start: int
    end: int = NEVER
    change: ModeChange | None = None
    duty: Duty | None = None


class Incidents:
    def __init__(self, world: World) -> None:
        self._uavs, self._step = list(world.starts), world.timing.step
        self._all: list[Incident] = []
        self._newest: dict[tuple[str, str], Incident] = {}
        self._crashes: list[Incident] = []  # of UAVs, for as long as they bear on a step
        self._modes: dict[str, Incident] = {}  # of the multirotors that are not just flying
        self._duties: dict[str, Incident] = {}  # of the UAVs that are off station
        self._room = MOST_MODES
        self.modes_until = NEVER  # when the first was left out

    def add_mode(self, change: ModeChange) -> None:
        if last := self._modes.pop(change.uav, None):
            last.end = change.time
        if change.asked:
            return
        if change.mode == "failsafe" and not self._room:
            self.modes_until = min(self.modes_until, change.time)
        elif change.mode != "flying":
            self._room -= change.mode == "failsafe"
            self._modes[change.uav] = Incident(change.uav, change.mode, change.time, change=change)
            self._all.append(self._modes[change.uav])

    def add_duty(self, duty: Duty) -> None:
        if last := self._duties.pop(duty.uav, None):
            last.end = duty.time
        if duty.state is not None:
            self._duties[duty.uav] = Incident(duty.uav, duty.state, duty.time, duty=duty)
            if self._room:
                self._room -= 1
                self._all.append(self._duties[duty.uav])
            else:
                self.modes_until = min(self.modes_until, duty.time)

    def add_fault(self, change: FaultChange) -> None:
        self._change(change.node, change.kind, change.time, change.begins)
        if change.begins and change.kind == "crash" and change.node in self._uavs:
            self._crashes.append(self._newest[change.node, "crash"])

    def add_goal(self, goal: Goal) -> None:
        self._change(goal.uav, "goal", goal.time, goal.point is not None)

    def add_step(self, step: Scored) -> Bools:
        """Returns which UAVs do not serve in it. A fault takes effect after its instant's step is scored."""
        time = step.step * self._step
        down = np.frombuffer(step.charge) <= 0 if step.charge else np.zeros(len(self._uavs), bool)
        for flat in np.flatnonzero(down):
            self._change(self._uavs[flat], "flat", time, begins=True)
        self._crashes = [crash for crash in self._crashes if time <= crash.end]
        down[[self._uavs.index(crash.node) for crash in self._crashes if crash.start < time]] = True
        down[[int(uav[3:]) for uav, it in self._modes.items() if it.kind in DOWN]] = True
        down[[int(uav[3:]) for uav in self._duties]] = True
        return down

    def as_list(self) -> list[dict[str, Any]]:
        return [
            {"node": it.node, "kind": it.kind, "from": it.start / SECOND, "to": end_in_seconds(it.end)}
            | ({"why": it.change.why, "place": [round(value, 2) for value in it.change.position]} if it.change else {})
            | ({"why": it.duty.why, "depot": it.duty.depot, "pad": it.duty.pad} if it.duty else {})
            for it in self._all
        ]

    def _change(self, node: str, kind: str, time: int, begins: bool) -> None:
        newest = self._newest.get((node, kind))
        if newest is not None and newest.end == NEVER:
            newest.end = NEVER if begins else time
        elif begins:
            self._newest[node, kind] = Incident(node, kind, time)
            self._all.append(self._newest[node, kind])


def end_in_seconds(time: int) -> float | None:
    return time / SECOND if time < NEVER else None
