"""The clock owns time. It hands each node what is due, and goes on when all of them have answered."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Protocol

import numpy as np
from simpy.events import ProcessGenerator

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Answer, Briefing, Compiling, NodeError, Wake
from skycell.protocol.records import NETWORK_RULES, MapProgress, Metrics, Record, Started, Totals, Turn, Turns
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import SERVED, Phase, unpack_payload
from skycell.sim.clock.briefing import brief_nodes
from skycell.sim.clock.event_loop import EventLoop, Stage
from skycell.sim.clock.faults import Faults
from skycell.sim.clock.referee import Referee
from skycell.sim.clock.verdicts import Verdicts
from skycell.sim.kernel import on_first_compile
from skycell.sim.network.journal import Journal
from skycell.sim.network.network import Network
from skycell.sim.network.recorded_fates import RecordedFates
from skycell.sim.scenario.media import faults_of
from skycell.sim.world.coverage import Coverage
from skycell.sim.world.world import World

# An exchange within one instant is taken for endless past this many rounds, or, for one that
# multiplies, past this many messages after its first rounds.
FIRST_ROUNDS = 10
MAX_ROUNDS = 1000
MAX_ECHOES = 100_000
MAX_METRICS = 1000  # names
MAX_WAITING = 1 << 22  # packets for one node


class Transport(Protocol):
    """How the clock reaches the nodes: over ZeroMQ, or by direct calls."""

    def join(self, briefings: Mapping[str, Briefing]) -> None: ...
    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]: ...
    def crash(self, name: str) -> None: ...
    def idle(self, seconds: float) -> None: ...


class Clock:
    def __init__(
        self, world: World, record: Callable[[Record], None], recorded: bool = False, fates: RecordedFates | None = None
    ) -> None:
        """With `recorded`, `record` also gets every message and every node's turn. `fates` is for a replay."""
        self._world, self._timing = world, world.timing
        self._record = record
        self._loop = EventLoop(initial_time=-world.timing.period)
        self._faults = Faults(faults_of(world.scenario))
        self._verdicts = Verdicts(world.timing)
        self._due: dict[int, set[str]] = {}
        self._timers: dict[str, int | None] = {}  # each node's next
        self._stopping: set[str] = set()  # the nodes that want a last wake
        self._metric_names: set[str] = set()
        coverage = Coverage(world)
        with on_first_compile(lambda: record(Compiling())):
            coverage.actual(np.empty((0, 2)), np.empty((0, 2)))
            maps = {
                grid: coverage.connectivity(grid, lambda done: record(MapProgress(done)))
                for grid in {world.user_grid, world.planning_grid}
            }
            self._referee = Referee(world, coverage, maps[world.user_grid])
            self._journal = Journal(record) if recorded else None
            self._network = Network(world, self._loop, self._faults, self._referee, self._alarm, self._journal, fates)
        self._media = self._network.media
        self._planning_map = maps[world.planning_grid]

    def run(self, transport: Transport, speed: float | None = None, until: int | None = None) -> None:
        self._transport = transport
        self._briefings = brief_nodes(self._world, self._planning_map, paced=speed is not None)
        with on_first_compile(lambda: self._record(Compiling())):  # by a node in this process
            self._transport.join(self._briefings)
        self._close_periods()  # so that the first summary has every link
        self._record(Started())
        try:
            self._wake(self._world.roles, start=True)
            self._loop.process(self._steps())
            self._loop.process(self._period(1))
            self._loop.process(self._fault_changes())
            self._loop.play(
                until or self._timing.duration,
                speed,
                self._transport.idle,
                self._media.advance if self._media else None,
            )
            if self._stopping and self._loop.now == self._timing.duration:
                self._wake((name for name in self._world.roles if name in self._stopping), stop=True)
        finally:
            if self._journal is not None:
                self._journal.flush()
            self._close_periods()

    def _steps(self) -> ProcessGenerator:
        timing, stepping = self._timing, [*self._world.starts, *self._world.users_of]
        for step in range(-timing.period // timing.step, timing.steps + 1):
            yield self._loop.at(step * timing.step, Stage.MOVE)
            self._referee.move(timing.flying((step - 1) * timing.step))
            yield self._loop.at(step * timing.step, Stage.STEP)
            self._wake(stepping, step=True)
            if self._media is not None:
                self._media.listen()
            self._tell_served()
            self._relieve_mailboxes()
            if step >= 0:
                self._record(self._referee.score(step))

    def _period(self, period: int) -> ProcessGenerator:
        deadline = self._timing.deadline(period)
        yield self._loop.at(self._timing.opening(period), Stage.PLANNING)
        planned = self._world.scenario.has_planner
        if planned:
            self._verdicts.open(period, planner_down="planner" in self._referee.crashed)
        self._announce("planning", period)
        if period < self._timing.periods:
            self._loop.process(self._period(period + 1))
        yield self._loop.at(deadline, Stage.FLIGHT)
        if planned:
            self._verdicts.judge(period, self._referee.live_uavs())
        self._announce("flight", period)
        yield self._loop.at(deadline + self._timing.flight, Stage.SERVING)
        self._close_periods()
        self._announce("serving", period)

    def _fault_changes(self) -> ProcessGenerator:
        for change in self._faults.changes():
            yield self._loop.at(change.time, Stage.FAULT)
            self._record(change)  # the launcher kills or starts the process
            if self._media is not None:
                self._media.apply_faults()
            if change.kind == "crash" and change.begins:
                self._transport.crash(change.node)
                self._referee.crash(change.node)
                self._stopping.discard(change.node)
                self._verdicts.crashed(change.node, change.time)
                self._network.crash(change.node)
            elif change.kind == "crash":
                self._transport.join({change.node: self._briefings[change.node]})
                self._referee.crashed.remove(change.node)
                self._wake([change.node], start=True)

    def _announce(self, phase: str, period: int) -> None:
        now = self._loop.now
        self._network.announce("phases", Phase(phase, period), self._network.listeners("phases"))
        if phase == "planning":  # once a period, so that mail cannot pile up for a node that never wakes
            for name, mailbox in self._network.mailboxes.items():
                if mailbox.take_arrivals(now):
                    self._alarm(now, name)

    def _tell_served(self) -> None:
        if self._world.topics["served"] == SERVED:
            for uav in self._network.listeners("served"):
                self._network.announce("served", self._referee.served_by(uav), [uav])

    def _relieve_mailboxes(self) -> None:
        """Reports wait until their receiver wakes, so it is woken before they can fill the memory."""
        if self._world.network_rules == NETWORK_RULES:
            for name in self._network.listeners("reports"):
                mailbox = self._network.mailboxes[name]
                if mailbox.packets > MAX_WAITING and mailbox.take_arrivals(self._loop.now):
                    self._alarm(self._loop.now, name)

    def _close_periods(self) -> None:
        for verdict in self._verdicts.close():
            self._record(verdict)
        counts, media = self._network.counts(), self._media.counts() if self._media else {}
        self._record(Totals(counts, dict(self._referee.violations), self._loop.lag, media))

    def _alarm(self, time: int, name: str) -> None:
        if time not in self._due:
            self._due[time] = set()
            self._loop.at(time, Stage.DRAIN).callbacks.append(partial(self._drain, time))
        self._due[time].add(name)

    def _drain(self, time: int, _: object) -> None:
        """Deliver and fire all that is due, and all that this causes within the same instant."""
        rounds, echoes = 0, Counter[str]()
        while names := self._due[time]:
            self._due[time] = set()
            wakes = self._wake(name for name in self._world.roles if name in names)
            rounds += 1
            if rounds > FIRST_ROUNDS:
                for name, wake in wakes.items():
                    echoes.update([f"topic {item.topic}" for item in wake.mail] or [f"a timer of {name}"])
            if rounds > MAX_ROUNDS or echoes.total() > MAX_ECHOES:
                raise NodeError(
                    f"{', '.join(wakes)}: endless exchange on {echoes.most_common(1)[0][0]} at "
                    f"{time / SECOND:g} s; give it a link with a delay, or answer after a timer"
                )
        del self._due[time]

    def _wake(
        self, names: Iterable[str], start: bool = False, step: bool = False, stop: bool = False
    ) -> dict[str, Wake]:
        """One round trip. Answers are taken in name order, whatever order they arrive in."""
        wakes = {name: self._due_for(name, start, step, stop) for name in names if name not in self._referee.crashed}
        allowance = self._solver_allowance() if "planner" in wakes else 0
        timed = "planner" in wakes and self._timing.opens_window(self._loop.now)
        answers = self._transport.exchange(wakes, allowance, timed)
        turns = []
        try:
            for name in wakes:  # first, so that a topic's very first message finds its subscribers
                for topic in answers[name].subscribe:
                    self._network.subscribe(name, topic)
            for name in wakes:
                turns.append(self._take(name, answers[name], by_mail=not (start or step)))
        except ProtocolError as error:
            raise NodeError(f"{name} broke the protocol: {error}") from None
        if self._journal is not None:
            self._record(Turns(self._loop.now, tuple(turns)))
        if measured := [(turn.node, it.name, it.value) for turn in turns for it in turn.metrics]:
            self._record_metrics(*zip(*measured, strict=True))
        return wakes

    def _record_metrics(self, nodes: tuple[str, ...], names: tuple[str, ...], values: tuple[float, ...]) -> None:
        self._metric_names.update(names)
        if len(self._metric_names) > MAX_METRICS:
            raise NodeError(
                f"{nodes[-1]} made the metrics' names more than {MAX_METRICS:,}, with {names[-1]}; "
                "keep times and other values out of a name"
            )
        self._record(Metrics(self._loop.now, nodes, names, values))

    def _due_for(self, name: str, start: bool, step: bool, stop: bool) -> Wake:
        now = self._loop.now
        mail = self._network.mailboxes[name].collect(now - 1 if start or step else now)  # deliveries come later
        for item in mail:
            if item.topic == "commands":
                self._verdicts.delivered(name, unpack_payload(item.topic, item.payload))
        return Wake(now, start, step, self._referee.positions.get(name), mail, stop)

    def _take(self, name: str, answer: Answer, by_mail: bool) -> Turn:
        now, role, first = self._loop.now, self._world.roles[name], self._network.published
        if answer.now != now:
            raise ProtocolError(f"Answer.now is {answer.now}, and not that of the Wake, {now}")
        if answer.timer is not None and answer.timer < now:
            raise ProtocolError(f"Answer.timer is {answer.timer}, before now, {now}; it is a time, and not a delay")
        if answer.on_stop:
            self._stopping.add(name)
        if role == "uav" and answer.position is not None and now % self._timing.step == 0:
            self._referee.request(name, answer.position)
        if role == "reporter" and answer.users is not None:
            self._referee.place_users(name, answer.users)
        prompted = by_mail and self._timers.get(name) != now  # or else a timer may have published, and not the mail
        generation = self._network.mailboxes[name].generation + 1 if prompted else 0
        for publication in answer.publish:
            self._verdicts.published(name, *self._network.publish(name, publication, generation), now)
        self._timers[name] = answer.timer
        if answer.timer is not None:
            self._alarm(answer.timer, name)
        published = first, self._network.published
        return Turn(name, published, answer.subscribe, answer.timer, answer.position, answer.metrics, answer.on_stop)

    def _solver_allowance(self) -> float:
        """The wall seconds that the planner gets on top of the watchdog."""
        keys = self._world.scenario.planner
        return self._timing.solver_limit(keys.slowdown) if keys.time_limit is None else keys.time_limit
