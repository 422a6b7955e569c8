"""One run of a fleet that stops as its UAVs are about to act, until it is given their actions."""

import weakref
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from skycell.launch.processes.programs import inline_transport
from skycell.launch.running.job import Job
from skycell.nodes.policy_uav import PolicyUav
from skycell.nodes.runtime import Runtime
from skycell.protocol.messages import Answer, Briefing, Point, Wake
from skycell.protocol.records import Record, Scored
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.sim.clock.clock import Clock
from skycell.sim.clock.dispatcher import Paused
from skycell.sim.clock.event_loop import Stage
from skycell.sim.scenario.positions import faults_of


class Agent:
    """It runs one UAV's node. The turn in which that decides is held half-way, between observing and acting."""

    def __init__(self, observe: Callable[[PolicyUav], Any]) -> None:
        self._observe, self.action = observe, (0.0, 0.0, 0.0)
        self._held: Answer | None = None
        self.runtime: Runtime | None = None
        self.seen: Any = None
        self.is_waiting = False  # it has observed, and its turn is held until it has an action
        self._is_holding = False

    def start(self, briefing: Briefing) -> "Agent":
        self.runtime = Runtime(PolicyUav, briefing)
        self.runtime.node._decide = self._decide
        return self

    def look(self) -> None:
        assert self.runtime is not None
        self.seen = self._observe(self.runtime.node)

    def hold(self, wake: Wake) -> None:
        """Take this turn up to its action."""
        assert self.runtime is not None
        self._is_holding = True
        self._held = self.runtime.handle(wake)
        self._is_holding = False

    def handle(self, wake: Wake) -> Answer:
        assert self.runtime is not None
        if (held := self._held) is None:
            return self.runtime.handle(wake)
        self._held = None
        if not self.is_waiting:  # it was busy with other mail
            return held
        self.is_waiting = False
        self._decide()
        rest = self.runtime.handle(replace(wake, mail=(), timers=()))
        return replace(held, position=rest.position, publish=held.publish + rest.publish)

    def _decide(self) -> None:
        """In place of the node's own. One that is late for the pause acts on what it was shown then."""
        assert self.runtime is not None
        if self._is_holding and not self.is_waiting:
            self.is_waiting = True
            self.look()
        else:
            self.runtime.node._obey(self.action)


class FleetEpisode:
    def __init__(self, job: Job, agents: Mapping[str, Agent]) -> None:
        self._agents, self._timing, self.step = agents, job.world.timing, 0
        final = (it for it in faults_of(job.world.scenario) if it.kind == "crash" and it.until is None)
        self._crashes = {it.node: nanoseconds(it.at) for it in final}
        self._clock = Clock(job.world, self._keep, scores_the_grid=False)
        nodes, watchdog = {**job.classes, **agents}, job.world.scenario.nodes.watchdog
        with ExitStack() as cleanup:
            transport = inline_transport(nodes, None, watchdog, lambda record: None, cleanup)
            self._clock.start(transport, whole_map=job.needs_whole_map, topics=job.topics | dict.fromkeys(agents))
            self._clock.pause_before(self._is_deciding)
            self._advance()
            self._stop_programs = weakref.finalize(self, cleanup.pop_all().close)  # even if it is never closed

    @property
    def over(self) -> bool:
        return self.step == self._timing.steps

    def act(self, actions: Mapping[str, Point]) -> None:
        for name, action in actions.items():
            self._agents[name].action = action
        self.step += 1
        self._advance()

    def is_down_for_good(self, uav: str) -> bool:
        return self._clock.is_lost(uav) or self._crashes.get(uav, NEVER) <= self._clock.now

    def is_crashed(self, uav: str) -> bool:
        return self._clock.is_crashed(uav)

    def close(self) -> None:
        self._stop_programs()

    def _advance(self) -> None:
        """To the step's first decision. If no UAV gets to one, then to the step's end."""
        try:
            if self.over:
                self._clock.advance(self._timing.duration)
            else:
                self._clock.advance((self.step + 1) * self._timing.step, Stage.ASK)
        except Paused:
            pass
        for agent in self._agents.values():
            if not agent.is_waiting:
                agent.look()

    def _is_deciding(self, wakes: dict[str, Wake]) -> bool:
        """Holds the turn of each agent that is told whom it serves in this step."""
        if self.over:
            return False
        due, told = self.step * self._timing.step, []
        for name, wake in wakes.items():
            if name in self._agents and any(item.topic == "served" and item.sent >= due for item in wake.mail):
                self._agents[name].hold(wake)
                told.append(self._agents[name])
        return any(agent.is_waiting for agent in told)

    def _keep(self, record: Record) -> None:
        if isinstance(record, Scored):
            self.truth = record
