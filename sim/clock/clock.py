"""The clock owns time: it runs the steps, the phases and the faults, and has the nodes woken for each."""

import itertools
import time
from collections.abc import Callable, Collection, Mapping

import numpy as np
from simpy.events import ProcessGenerator

from skycell.protocol.messages import Compiling, Delivery, Horizon, Publication, Wake
from skycell.protocol.records import ClientEnded, Goal, Input, MapProgress, Record, Scored, Since, Started, Totals
from skycell.protocol.topics import SERVED, Phase
from skycell.sim.basics.kernel import on_compile
from skycell.sim.clock.beacons import Beacons
from skycell.sim.clock.briefing import brief_nodes
from skycell.sim.clock.controls import Controls
from skycell.sim.clock.dispatcher import Dispatcher, Transport
from skycell.sim.clock.event_loop import EventLoop, Stage
from skycell.sim.clock.faults import Faults
from skycell.sim.clock.flight_watch import FlightWatch
from skycell.sim.clock.ground_station import Gateway, GroundStation
from skycell.sim.clock.horizons import Horizons
from skycell.sim.clock.minutes import Minutes
from skycell.sim.clock.referee import Referee
from skycell.sim.clock.verdicts import Verdicts
from skycell.sim.network.journal import Journal
from skycell.sim.network.network import Network
from skycell.sim.network.recorded_fates import RecordedFates
from skycell.sim.scenario.positions import faults_of
from skycell.sim.world.radio.coverage import Coverage
from skycell.sim.world.world import World

MAX_WAITING = 1 << 22  # packets for one node


class Clock:
    def __init__(
        self,
        world: World,
        record: Callable[[Record], None],
        recorded: bool = False,
        fates: RecordedFates | None = None,
        cache_maps: bool = True,
        scores_the_grid: bool = True,
    ) -> None:
        """With `recorded`, `record` also gets every message and every node's turn. `fates` is for a replay.

        Without `scores_the_grid`, the coverage on the grid is 0, and no map is built for it.
        """
        self._world, self._timing, self._record = world, world.timing, record
        self._loop = loop = EventLoop(initial_time=-world.timing.period)
        self._faults, self._verdicts = Faults(faults_of(world.scenario)), Verdicts(world.timing)
        self._minutes = Minutes(world, record, recorded)
        self._journal = Journal(record) if recorded else None
        coverage = Coverage(world, cache_maps)
        with on_compile(lambda: record(Compiling())):
            coverage.actual([world.starts["uav0"]], np.empty((0, 2)))
            maps = [(world.user_grid, False)] if scores_the_grid and not world.uses_service else []
            maps += [(world.planning_grid, True)] if world.scenario.has_planner else []
            for (grid, believed), altitude in itertools.product(maps, world.altitudes):
                coverage.connectivity(grid, altitude, lambda done: record(MapProgress(done)), believed)
            self._referee = referee = Referee(world, coverage, loop, record, self._minutes.note, scores_the_grid)
            self._watch = FlightWatch(world, referee)
            self._nodes = nodes = Dispatcher(world, loop, self._faults, referee, self._verdicts, self._minutes)
            self._network = nodes.network = Network(
                world, loop, self._faults, referee, nodes.alarm, self._journal, fates
            )
        self._media, self._processors = self._network.media, nodes.processors
        self._ground = GroundStation(loop, self._network, self.enter) if world.scenario.mavlink else None
        self._lane = nodes.processors["planner"].lane if world.scenario.has_planner else None
        # Reports and telemetry wake no one, but these nodes take them in after each step.
        extras = [name for name, role in world.roles.items() if role == "extra"]
        extras = extras if world.rules >= Since.ATTENTIVE_EXTRAS else []
        self._attentive = extras + [name for name, it in nodes.processors.items() if it.computer.charged]

    @property
    def now(self) -> int:
        return self._loop.now

    def start(
        self,
        transport: Transport,
        speed: float | None = None,
        whole_map: bool = False,
        controls: Controls | None = None,
        topics: Mapping[str, Collection[str] | None] | None = None,
        outside: Callable[[Delivery], None] | None = None,
        gateway: Gateway | None = None,
    ) -> None:
        """Have the nodes join. `whole_map` is for a planner that may know only the dense `map` asset.

        `topics` is as for `Horizons`. `outside` gets the broadcasts, and what is sent to the outside.
        """
        self._transport = self._nodes.transport = transport
        self._speed, self._controls, self._outside = speed, controls, outside
        self._nodes.horizons = Horizons(self._world, self._loop, self._network, topics or {})
        if outside is not None:
            self._network.eavesdrop()
        self._briefings = brief_nodes(self._world, self._referee.coverage, speed is not None, whole_map)
        with on_compile(lambda: self._record(Compiling())):  # by a node in this process
            transport.join(self._briefings)
        self._close_periods()  # so that the first summary has every link
        self._record(Started())
        for process in (self._steps(), self._period(1), self._fault_changes()):
            self._loop.process(process)
        if self._ground is not None and gateway is not None:
            self._ground.open(gateway)
        Beacons(self._world, self._loop, self._referee, self._network)

    def advance(self, until: int, before: Stage = Stage.END) -> None:
        """Up to this stage of that instant. At the run's end, the nodes get their last wake."""
        self._until = until
        self._nodes.resume()
        media = self._media.advance if self._media else None
        if self._ground is not None and self.now < 0 <= until:  # a client should not have to wait for time 0
            self._loop.play(0, Stage.ASK, None, self._transport.idle, media)
        self._loop.play(until, before, self._speed, self._transport.idle, media)
        if (until, before) == (self._timing.duration, Stage.END):
            self._nodes.wake([name for name in self._world.roles if name in self._nodes.stopping], stop=True)
            for processor in self._processors.values():
                processor.close(until)
        self._pass_outside()

    def pause_before(self, breakpoint: Callable[[dict[str, Wake]], bool]) -> None:
        """Have `advance` raise `Paused` before each round of deliveries and timers for which this is true."""
        self._nodes.breakpoint = breakpoint

    def close(self) -> None:
        """Record what is left, however far the run has come."""
        if self._journal is not None:
            self._journal.flush()
        self._close_periods()

    def enter(self, order: Goal | Input | ClientEnded) -> None:
        """From outside the run, at the order's own time. It is recorded, so that a replay can enter it again."""
        stage = Stage.ASK if isinstance(order, Goal) else Stage.OUTSIDE
        self._loop.at(order.time, stage).callbacks.append(lambda _: self._obey(order))

    def truth(self) -> Scored:
        """As of the last step."""
        return self._referee.score(self.now // self._timing.step)

    def is_crashed(self, node: str) -> bool:
        return node in self._referee.crashed

    def is_lost(self, uav: str) -> bool:
        """Whether its battery is flat, or it is a wreck."""
        referee = self._referee
        return uav in referee.batteries.flat or (uav in referee.grounded and referee.state(uav).mode == "wrecked")

    def _hand_over(self, name: str) -> None:
        """Wake a node for the reports and the telemetry that wait for it, if there are any."""
        if self._network.mailboxes[name].take_arrivals(self.now):
            self._nodes.alarm(self.now, name)

    def _steps(self) -> ProcessGenerator:
        timing, stepping = self._timing, [*self._world.starts, *self._world.users_of]
        self._nodes.wake(self._world.roles, start=True)
        for step in range(-timing.period // timing.step, timing.steps + 1):
            yield self._loop.at(step * timing.step, Stage.MOVE)
            if self._controls is not None:
                self._take_orders(self._controls)
            self._referee.move(step * timing.step)
            if step >= 0 and (flown := self._watch.look(step)):
                self._record(flown)
            yield self._loop.at(step * timing.step, Stage.STEP)
            self._nodes.horizons.look(self._until, self._attentive + self._laden(within=Horizon.most_steps(0)))
            self._nodes.wake(stepping, step=True)
            if self._media is not None:
                self._media.listen()
            self._tell_served()
            for name in self._attentive + self._laden(within=0):
                self._hand_over(name)
            self._pass_outside()
            self._minutes.record_jobs()
            if step >= 0:
                self._record(self._referee.score(step))

    def _take_orders(self, controls: Controls) -> None:
        def wait(seconds: float) -> None:
            began = time.monotonic()
            self._transport.idle(seconds)
            self._loop.paused += time.monotonic() - began

        for order in controls.take(self._loop.now, wait):
            if isinstance(order, Goal):
                self._obey(order)
            else:
                self.enter(order)

    def _obey(self, order: Goal | Input | ClientEnded) -> None:
        self._record(order)
        if isinstance(order, Goal):
            self._referee.goals[order.uav] = order.point
        elif isinstance(order, Input):
            self._nodes.publish_from_outside(Publication(order.topic, order.payload, order.to), order.sender)
        elif self._ground is not None:
            self._ground.client_ended = order.time

    def _pass_outside(self) -> None:
        for item in self._network.collect_outside():
            if self._outside is not None:
                self._outside(item)

    def _period(self, period: int) -> ProcessGenerator:
        deadline = self._timing.deadline(period)
        yield self._loop.at(self._timing.opening(period), Stage.PLANNING)
        planned = self._world.scenario.has_planner
        if planned:
            self._verdicts.open(period, planner_down="planner" in self._referee.crashed)
        if self._lane is not None:
            self._lane.unaccounted.add(period)
        self._announce("planning", period)
        if period < self._timing.periods:
            self._loop.process(self._period(period + 1))
        yield self._loop.at(deadline, Stage.FLIGHT)
        if planned:
            away = (uav for uav in self._referee.errands.absent if uav not in self._referee.crashed)
            planned_for = [uav for uav in self._referee.live_uavs() or away if not self._world.airframes[uav].piloted]
            self._verdicts.judge(period, planned_for)
        self._announce("flight", period)
        yield self._loop.at(deadline + self._timing.flight, Stage.SERVING)
        self._close_periods()
        if self._lane is not None:
            self._lane.unaccounted.discard(period)
        self._announce("serving", period)

    def _fault_changes(self) -> ProcessGenerator:
        for change in self._faults.changes():
            yield self._loop.at(change.time, Stage.FAULT)
            self._record(change)  # the launcher kills or starts the process
            if self._media is not None:
                self._media.apply_faults()
            if change.kind == "cut":
                self._referee.cuts[change.node] += 1 if change.begins else -1
            elif change.begins:
                self._transport.crash(change.node)
                self._referee.crash(change.node)
                self._nodes.stopping.discard(change.node)
                self._verdicts.crashed(change.node, change.time)
                self._processors[change.node].crash(change.time)
                self._network.crash(change.node)
            else:
                self._transport.join({change.node: self._briefings[change.node]})
                self._referee.crashed.remove(change.node)
                self._nodes.wake([change.node], start=True)

    def _announce(self, phase: str, period: int) -> None:
        self._network.announce("phases", Phase(phase, period), self._network.listeners("phases"))
        if phase == "planning":  # once a period, so that mail cannot pile up for a node that never wakes
            for name in self._world.roles:
                self._hand_over(name)

    def _tell_served(self) -> None:
        if self._world.topics["served"] == SERVED:
            for uav, served in self._referee.served_by(list(self._network.listeners("served"))):
                self._network.announce("served", served, [uav])

    def _laden(self, within: int) -> list[str]:
        """The nodes that must take their reports in, now or within this many steps, lest those fill the memory."""
        room = MAX_WAITING - within * self._world.scenario.users.count
        listeners = self._network.listeners("reports") if self._world.rules >= Since.REPORTS_CAPPED else ()
        return [name for name in listeners if self._network.mailboxes[name].packets > room]

    def _close_periods(self) -> None:
        for verdict in self._verdicts.close(self._loop.now):
            self._record(verdict)
        self._minutes.record_jobs()
        accounts = {name: processor.counts for name, processor in self._processors.items()}
        busy = [name for name, it in self._processors.items() if it.computer.charged or len(it.counts.responses)]
        self._record(
            Totals(
                links=self._network.counts(),
                violations=dict(self._referee.violations),
                lag=self._loop.lag,
                media=self._media.counts() if self._media else {},
                compute={name: accounts[name].count(self._loop.now) for name in busy},
                tasks={f"{name}.{task}": it.count() for name in accounts for task, it in accounts[name].tasks.items()},
                energy=dict(self._referee.batteries.used),
                wall=dict(self._minutes.wall),
                notices=tuple(self._minutes.notices),
                calls={service: dict(counts) for service, counts in self._minutes.calls.items()},
                flight=self._watch.count(),
                mavlink=self._ground.count() if self._ground else None,
            )
        )
