"""Waking the nodes: what is due for each, and what its answer sets going."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Protocol

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import (
    MAX_BACKLOG,
    Answer,
    Briefing,
    Errand,
    NodeError,
    Point,
    Publication,
    Setpoint,
    Wake,
)
from skycell.protocol.records import Since, Turn
from skycell.protocol.timing import NEVER, SECOND
from skycell.protocol.topics import FLIGHT_TOPICS, OWN_SETPOINTS, command_in
from skycell.sim.clock.event_loop import EventLoop, Stage
from skycell.sim.clock.faults import Faults
from skycell.sim.clock.horizons import Horizons
from skycell.sim.clock.minutes import Minutes
from skycell.sim.clock.referee import Referee
from skycell.sim.clock.verdicts import Verdicts
from skycell.sim.compute.jobs import Job
from skycell.sim.compute.processor import Host, Processor
from skycell.sim.compute.solver_lane import SolverLane
from skycell.sim.network.network import Network
from skycell.sim.scenario.computers import computer_of, solver_allowance
from skycell.sim.world.flight.vehicles.source import Source
from skycell.sim.world.world import World

# An exchange within one instant is taken for endless past this many rounds, or, for one that
# multiplies, past this many messages after its first rounds.
FIRST_ROUNDS = 10
MAX_ROUNDS = 1000
MAX_ECHOES = 100_000


class Paused(Exception):
    """The clock has met a breakpoint, and goes on from there when it is next advanced."""


class Transport(Protocol):
    """How the clock reaches the nodes: over ZeroMQ, or by direct calls."""

    def join(self, briefings: Mapping[str, Briefing]) -> None: ...
    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]: ...
    def crash(self, name: str) -> None: ...
    def idle(self, seconds: float) -> None: ...


class Dispatcher:
    transport: Transport
    network: Network
    horizons: Horizons
    breakpoint: Callable[[dict[str, Wake]], bool] | None = None  # whether to pause before these deliveries

    def __init__(
        self, world: World, loop: EventLoop, faults: Faults, referee: Referee, verdicts: Verdicts, minutes: Minutes
    ) -> None:
        self._world, self._timing, self._loop, self._faults = world, world.timing, loop, faults
        self._referee, self._verdicts, self._minutes = referee, verdicts, minutes
        self._ranks = {name: rank for rank, name in enumerate(world.roles)}
        self._due: dict[int, set[str]] = {}
        self._held: dict[str, Wake] = {}  # at a breakpoint
        self._allowance = solver_allowance(world.scenario)
        self.stopping: set[str] = set()  # the nodes that want a last wake
        most_messages = max(MAX_BACKLOG, 100 * len(world.starts))
        host = Host(world.timing, world.scenario.seed, most_messages, faults.next_crash, self._await, minutes.add_job)
        self.processors: dict[str, Processor] = {}
        for name, role in world.roles.items():
            computer = computer_of(world.scenario, name, world.roles)
            solves = role == "planner" and world.rules >= Since.SOLVER_LANE
            lane = SolverLane(world.scenario, computer) if solves else None
            self.processors[name] = Processor(name, computer, host, role == "reporter", lane)

    def alarm(self, time: int, name: str) -> None:
        """Something falls due for a node."""
        if time not in self._due:
            self._due[time] = set()
            self._loop.at(time, Stage.DRAIN).callbacks.append(partial(self._drain, time))
        self._due[time].add(name)

    def wake(self, names: Iterable[str], start: bool = False, step: bool = False, stop: bool = False) -> None:
        self._round_trip(self._wakes(names, start, step, stop))

    def resume(self) -> None:
        """From a breakpoint, if it is at one."""
        if self._held:
            wakes, self._held = self._held, {}
            self._round_trip(wakes)
            self._drain(self._loop.now, None)

    def publish_from_outside(self, publication: Publication, sender: str) -> None:
        if sender not in self._referee.crashed:
            data, fates = self.network.publish(sender, publication, self.network.take_numbers(1).start, 0)
            self._verdicts.published(sender, data, fates, self._loop.now)

    def _wakes(self, names: Iterable[str], start: bool, step: bool, stop: bool) -> dict[str, Wake]:
        due = ((name, self._due_for(name, start, step, stop)) for name in names if name not in self._referee.crashed)
        return {name: wake for name, wake in due if wake is not None}

    def _round_trip(self, wakes: dict[str, Wake]) -> None:
        """Answers are taken in the order of the names, whatever order they arrive in."""
        if not wakes:
            return
        answers, turns = self._ask(wakes), []
        try:
            for name, wake in wakes.items():  # first, so that a topic's very first message finds its subscribers
                if answers[name].subscribe or wake.start:
                    afresh = wake.start and self._world.rules >= Since.FRESH_SUBSCRIPTIONS
                    self._subscribe(name, answers[name].subscribe, afresh)
            for name, wake in wakes.items():
                turns.append(self._take(name, wake, answers[name]))
        except ProtocolError as error:
            raise NodeError(f"{name} broke the protocol: {error}") from None
        self._minutes.add_turns(self._loop.now, turns)

    def _ask(self, wakes: dict[str, Wake]) -> dict[str, Answer]:
        answers = {name: answer for name, wake in wakes.items() if (answer := self.horizons.take(name, wake))}
        if len(answers) < len(wakes):
            asked = {name: wake for name, wake in wakes.items() if name not in answers}
            timed = "planner" in asked and self._timing.opens_window(self._loop.now)
            allowance = self._allowance if "planner" in asked else 0.0
            for name, answer in self.transport.exchange(asked, allowance, timed).items():
                answers[name] = answer
                if answer.ahead and wakes[name].horizon:
                    self.horizons.keep(name, wakes[name], answer)
        return answers

    def _drain(self, time: int, _: object) -> None:
        """Deliver and fire all that is due, and all that this causes within the same instant."""
        rounds, echoes, backlog = 0, Counter[str](), 0
        while names := self._due[time]:
            self._due[time] = set()
            wakes = self._wakes(sorted(names, key=self._ranks.__getitem__), False, False, False)
            if self.breakpoint is not None and self.breakpoint(wakes):
                self._held = wakes
                raise Paused
            self._round_trip(wakes)
            if not self._due[time]:
                break
            before, backlog = backlog, sum(self.processors[name].backlog for name in wakes)
            if backlog < before:  # which cannot go on for ever
                continue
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

    def _due_for(self, name: str, start: bool, step: bool, stop: bool) -> Wake | None:
        now, processor = self._loop.now, self.processors[name]
        position, status = self._referee.tell(name)
        if step and self.horizons.is_ahead(name) and not self.network.mailboxes[name].packets:
            return Wake(now, False, True, position, (), False, None, status)
        mail = self.network.mailboxes[name].collect(now - 1 if start or step else now)  # deliveries come later
        if start or stop:
            return Wake(now, start, False, position, mail, stop, processor.slot(now), status)
        for item in mail:
            if command := command_in(item):
                self._verdicts.queued(name, command)
        if (offer := processor.offer(now, mail, step)) is None:
            self._look_again(name)
            return None
        is_free = step and offer.slot is None and not (status and status.away)
        horizon = self.horizons.of(name, position) if is_free else None
        return Wake(now, False, offer.step, position, offer.mail, False, offer.slot, status, offer.timers, horizon)

    def _look_again(self, name: str) -> None:
        if (time := self.processors[name].next_time(self._loop.now)) < NEVER:
            self.alarm(time, name)

    def _subscribe(self, name: str, topics: tuple[str, ...], afresh: bool) -> None:
        self.network.subscribe(name, topics, afresh)
        for topic in topics:
            if not (kind := self._world.topics[topic]).linked and kind.sender != "clock":
                self._minutes.note(f"{name} subscribes to {topic}, which only the clock reads; use a topic of your own")
            if kind is FLIGHT_TOPICS["states"] and not self._world.scenario.uavs.anywhere("state_every"):
                self._minutes.note(f"{name} subscribes to states, on which nothing comes without uavs.state_every")

    def _take(self, name: str, wake: Wake, answer: Answer) -> Turn:
        now, processor = wake.now, self.processors[name]
        if answer.now != now:
            raise ProtocolError(f"Answer.now is {answer.now}, and not that of the Wake, {now}")
        if answer.on_stop:
            self.stopping.add(name)
        for item in wake.mail[: -answer.work.unread] if answer.work and answer.work.unread else wake.mail:
            if command := command_in(item):
                self._verdicts.delivered(name, command, item.arrived)
        if answer.users is not None and name in self._world.users_of:
            self._referee.place_users(name, answer.users)
        numbers = self.network.take_numbers(len(answer.publish))
        prompted = wake.mail and not (wake.step or processor.fires_timer)  # by the mail alone
        generation = self.network.mailboxes[name].generation + 1 if prompted else 0
        job = processor.take(wake, answer)
        if answer.position and name in self._referee.positions and self._timing.is_step(job.due if job else now):
            self._ask_to_move(name, answer.position, wake, job)
        if answer.errand and name in self._referee.positions:
            send = partial(self._send_on_errand, name, answer.errand)
            if job is None:
                send()
            else:
                job.effects.append(send)
        unheld = answer.work.unheld if answer.work else 0
        for place, publication in enumerate(answer.publish):
            self._send(name, publication, numbers[place], generation, job if place >= unheld else None)
        if job is not None:
            processor.start(job, now)
        self._look_again(name)
        return self._minutes.turn(name, answer, numbers, processor.computer)

    def _ask_to_move(self, name: str, position: Point, wake: Wake, job: Job | None) -> None:
        """For a multirotor it is a setpoint. Its own position means to stay, wherever a gust has taken it meanwhile."""
        if self._referee.vehicles_of(name):
            steer = partial(self._steer, name, None if position == wake.position else Setpoint(position), Source.STEP)
            if job is None:
                steer()
            else:
                job.effects.append(steer)
        elif job is None:
            self._referee.request(name, position)
        else:
            job.position = position

    def _send_on_errand(self, name: str, errand: Errand) -> None:
        try:
            self._referee.errands.obey(name, errand, self._loop.now)
        except ProtocolError as error:
            raise NodeError(f"{name} broke the protocol: {error}") from None

    def _steer(self, name: str, setpoint: Setpoint | None, source: Source) -> None:
        if not (vehicles := self._referee.vehicles_of(name)):
            raise NodeError(f"{name} broke the protocol: only a multirotor may publish on {OWN_SETPOINTS}")
        vehicles.steer(name, setpoint, source, self._loop.now)

    def _send(self, name: str, publication: Publication, number: int, generation: int, job: Job | None) -> None:
        """Once this job has ended, if there is one. What only the clock reads does not wait."""
        now, lane, earliest = self._loop.now, self.processors[name].lane, -NEVER
        topic = self.network.check(name, publication)
        if lane is not None and (command := command_in(publication)):
            earliest = lane.earliest(command.period, held=job is not None)
            leaves = max(earliest, now + (job.remaining if job else 0))
            self._verdicts.held(command.period, leaves, lane.other_work, job)
        if job is not None and (topic.linked or topic.payload is Setpoint):
            job.effects.append(partial(self._publish, name, publication, number, generation, earliest))
        else:
            self._publish(name, publication, number, generation, earliest)

    def _publish(self, name: str, publication: Publication, number: int, generation: int, earliest: int) -> None:
        now, lane = self._loop.now, self.processors[name].lane
        if earliest > now:
            if earliest < self._faults.next_crash(name, now):
                self._loop.call_at(earliest, partial(self._publish, name, publication, number, generation, earliest))
            return
        try:
            data, fates = self.network.publish(name, publication, number, generation)
        except ProtocolError as error:
            raise NodeError(f"{name} broke the protocol: {error}") from None
        self._verdicts.published(name, data, fates, now)
        if publication.topic == OWN_SETPOINTS:
            self._steer(name, None if data == Setpoint() else data, Source.NODE)
        if lane is not None and publication.topic == "plans":
            lane.unaccounted.discard(data.period)

    def _await(self, name: str, job: Job) -> None:
        """A job has the processor. Its effects apply at its end, unless it has lost the processor by then."""
        if job.end <= self._loop.now:
            self._move(name, job)
            self._complete(job)
            return
        if job.position is not None:
            self._loop.at(job.end, Stage.ASK).callbacks.append(lambda _: self._move(name, job))
        if job.effects:
            self._loop.call_at(job.end, partial(self._complete, job))

    def _move(self, name: str, job: Job) -> None:
        if job.position is not None and job.end == self._loop.now:
            self._referee.request(name, job.position)

    def _complete(self, job: Job) -> None:
        if job.end == self._loop.now:
            effects, job.effects = job.effects, []
            for effect in effects:
                effect()
