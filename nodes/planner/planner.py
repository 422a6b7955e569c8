"""The planner: when a window opens it solves from what it has heard, and pays for that in simulated time."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skycell.nodes.callbacks import check_seconds
from skycell.nodes.hooks import hook
from skycell.nodes.message import Message
from skycell.nodes.node import Node
from skycell.nodes.overridable import overridable
from skycell.nodes.planner.beliefs import UserBeliefs
from skycell.nodes.planner.fleet_beliefs import FleetBeliefs
from skycell.nodes.planner.forecast import Forecast
from skycell.nodes.planner.problem_builder import PlanningRound, ProblemBuilder
from skycell.nodes.planner.rota import Leave
from skycell.nodes.planner.solving import Solution, Solving
from skycell.planning import bits
from skycell.planning.names import DISCONNECTED
from skycell.planning.problem import Plan, Problem
from skycell.planning.solvers import load
from skycell.protocol.messages import Answer, Briefing, Point, Wake, Work
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.protocol.topics import Command, PlanResult
from skycell.sim.basics.random_streams import RandomStream

# The share of a flight phase after which a new plan matters more than the one before it.
TAKES_HOLD = {"even": 0.5, "fastest": 0.2, "economical": 0.5}
# After a cut, other measured work is not charged if it is below these wall seconds plus this share of the window.
LITTLE_SECONDS, LITTLE_SHARE = 0.01, 0.02
REPEATS = 5  # of a command to recharge, within one period
STILL_MEASURED = (
    'the solver gives its own times, but planner.compute_time is "measured", so no plan leaves before the problem has '
    "really been built and any fallback has run; set it to 0 for a run that repeats exactly"
)


def warm_up(solver: str | None) -> None:
    """Start numba, and load a built-in solver, while the clock is still compiling and building the map."""
    if solver == "online":
        load(solver)
    bits.select(np.zeros((1, 1), np.uint64), np.arange(1), np.arange(1))


class Outlook(NamedTuple):
    """What a round starts from."""

    planning_round: PlanningRound
    origins: dict[str, Point]
    silent: tuple[str, ...]
    leaves: dict[str, Leave]


class Charge(NamedTuple):
    """For one round."""

    seconds: float
    wall: float  # the seconds of its wake that those stand for


class Planner(Node):
    """A `Node` that solves a `Problem` in each planning window, and sends each UAV its route."""

    period: int  # the period that is being planned for
    __in_round = False

    @overridable
    def time_limit(self) -> float:
        """The wall seconds that `solve` may take, or infinity."""
        return self.__solving.time_limit

    def solve(self, problem: Problem) -> Plan | ArrayLike:
        """A plan, or a cell for each UAV. It may also yield better and better ones, as a solver may."""
        return self.__solving.solve(problem)

    def send(self, commands: Mapping[str, Command]) -> None:
        """Called with each UAV's command once the charged time has passed."""
        for uav, command in commands.items():
            self.publish("commands", command, to=uav)

    def spend(self, seconds: float) -> None:
        """Within `solve`, it adds to the solver's time."""
        if self.__in_round:
            self.__solving.spent += check_seconds("spend", seconds)
        else:
            super().spend(seconds)

    @hook("setup")
    def __prepare(self, briefing: Briefing) -> None:
        self.__scenario, self.__timing, assets = self.scenario, briefing.setup.timing, briefing.assets
        self.__slowdown = briefing.setup.slowdown
        computer = (briefing.setup.scenario.get("compute") or {}).get("planner")
        self.__blocks = computer is not None  # nothing runs beside the solver
        self.__measured = "measured" in (self.__scenario.planner.compute_time, computer and computer["time"])
        self.__builder = ProblemBuilder(self.__scenario, briefing)
        count = self.__scenario.users.count
        self.__users = UserBeliefs(count)
        if self.__scenario.planner.forecast:
            outdoors = np.frombuffer(assets["outdoors"], bool)
            self.__users = Forecast(count, self.__timing.period / SECOND, self.__builder.user_grid, outdoors)
        self.__fleet = FleetBeliefs(briefing.setup.starts, self.__scenario, self.__timing)
        self.__busy_until = -NEVER
        self.__exact = False  # whether the last round's end was set by a cut, or by the solver's own times
        self.__notices: tuple[str, ...] = ()
        self.__outlooks: dict[int, Outlook] = {}
        self.__solving = Solving(briefing, self.__scenario)
        self.__solving.warm_up(self.__builder.build(1, self.__fleet.origins(), (), np.empty((0, 2)), 1).problem)
        self.subscribe("reports", self.__users.hear)
        self.subscribe("telemetry", self.__fleet.hear)
        self.subscribe("phases", self.__on_phase)

    @hook("wake")
    def __catch_up(self, wake: Wake) -> None:
        self.__time, self.__woken = wake.now, time.perf_counter()
        self.__charge: Charge | None = None

    @hook("answer")
    def __give_account(self, answer: Answer) -> Answer:
        """A round that is cut off, or whose solver gives its own times, is forgiven a little other measured work."""
        took, work = answer.took or 0, answer.work or Work()
        if self.__charge is not None:
            work, took = replace(work, solving=self.__charge.seconds, callback="solve"), took - self.__charge.wall
        little = LITTLE_SECONDS + LITTLE_SHARE * self.__scenario.time.planning / self.__slowdown
        if self.__exact and self.__time <= self.__busy_until and took < little:
            took = 0
        work = replace(work, measured=max(took, 0.0)) if self.__measured else work
        return replace(answer, work=work, notices=(*answer.notices, *self.__notices)) if answer.work else answer

    def __on_phase(self, message: Message) -> None:
        if message.data.name != "planning":
            return
        if self.__timing.opening(message.data.period) < self.__busy_until:
            print(f"{message.sent:g} s: still busy, so period {message.data.period} gets no plan")
            return
        self.period = self.__period = message.data.period
        result, commands = self.__plan()
        self.publish("plans", result)
        self.__busy_until = self.__time + nanoseconds(result.compute_time)
        if self.__blocks:
            self.__release(commands)
        else:
            self.after(result.compute_time, partial(self.__release, commands))

    def __plan(self) -> tuple[PlanResult, dict[str, Command]]:
        keys, heard = self.__scenario.planner, time.perf_counter() - self.__woken
        self.__solving.prepare()
        began = time.perf_counter() - heard  # the mail of this wake is part of the round
        outlook = self.__outlook(self.__period)
        self.__outlooks.clear()
        problem = outlook.planning_round.problem
        solution, solved = self.__run_solver(problem, began), time.perf_counter()
        sends = solution.plan is not None or problem is None
        commands = self.__flights(outlook, solution.plan) if sends else {}
        for uav, leave in outlook.leaves.items():  # which matter even if there is no plan
            commands[uav] = Command(self.__period, (outlook.origins[uav],), uav, None, *leave)
        charged = solution.seconds(time.perf_counter() - solved) * self.__slowdown
        gives_times = solution.ending.stamp is not None
        self.__notices = (STILL_MEASURED,) if gives_times and keys.compute_time == "measured" else ()
        self.__charge = Charge(charged, time.perf_counter() - self.__woken)
        self.__exact = keys.overrun == "cut" or gives_times
        return self.__describe(solution, charged, outlook.silent, sends), commands

    def __run_solver(self, problem: Problem | None, began: float) -> Solution:
        own = None if getattr(self.solve, "__func__", None) is Planner.solve else self.solve
        self.__in_round = True
        solution = self.__solving.run(problem, self.__period, began, self.__cut(), own)
        self.__in_round = False
        if self.__scenario.planner.connected and solution.plan and problem and problem.links is None:
            return replace(solution, plan=replace(solution.plan, stopped=DISCONNECTED))  # its carrier is landing
        return solution

    def __flights(self, outlook: Outlook, plan: Plan | None) -> dict[str, Command]:
        """A silent UAV is not counted on, and is told to hold in case it still listens."""
        routes, commands = outlook.planning_round.routes(plan.cells if plan else None), {}
        for uav, origin in outlook.origins.items():
            guessed = uav not in outlook.silent and self.__fleet.long_unheard(uav, self.__time)
            commands[uav] = Command(self.__period, routes.get(uav, (origin,)), uav, guessed or None)
        return commands

    def __build(self, period: int, now: float) -> Outlook:
        keys, timing = self.__scenario.planner, self.__timing
        self.__users.forget(now - (keys.forget_after or math.inf))
        silent, origins = self.__fleet.silent(keys.silence), self.__fleet.origins()
        flat = self.__fleet.flat_by(timing.deadline(period) + timing.flight)
        begin = (timing.deadline(period) + timing.flight * TAKES_HOLD[self.__scenario.uavs.pace]) / SECOND
        users = self.__users.futures(
            begin, begin + timing.period / SECOND, RandomStream(self.__scenario.seed, "forecast")
        )
        rota, newest = self.__builder.rota, self.__fleet.newest
        leaves = rota.decide(nanoseconds(now), newest) if rota else {}
        out = flat | leaves.keys() | {uav for uav, (_, telemetry) in newest.items() if telemetry.away}
        flying = {uav: origin for uav, origin in origins.items() if uav not in out}
        return Outlook(self.__builder.build(period, flying, silent, *users), origins, silent, leaves)

    def __foresee(self, period: int) -> Problem | None:
        """For `CoverageEnv`: the problem of the round that it is about to take up. None if it will solve none."""
        if self.__timing.opening(period) < self.__busy_until:
            return None
        return self.__outlook(period).planning_round.problem

    def __outlook(self, period: int) -> Outlook:
        if period not in self.__outlooks:
            self.__outlooks[period] = self.__build(period, self.now)
        return self.__outlooks[period]

    def __cut(self) -> float:
        """The seconds of its own computer until the solver is cut off."""
        keys = self.__scenario.planner
        if keys.overrun != "cut":
            return math.inf
        left = self.__timing.deadline(self.__period) - nanoseconds(keys.reserve or 0) - self.__time
        return max(left, 0) / SECOND / self.__slowdown

    def __describe(self, solution: Solution, charged: float, silent: tuple[str, ...], sends: bool) -> PlanResult:
        plan, refused, error = solution.plan, solution.ending.refusal, solution.ending.error
        if trouble := refused or error:
            print(f"{self.now:g} s: {trouble}")
        if plan is None:
            stopped, also = None if sends or refused else "no plan in time", None
        elif plan.stopped == DISCONNECTED:  # which matters more than how the plan came about
            stopped, also = DISCONNECTED, solution.how
        else:
            stopped, also = solution.how or plan.stopped, None
        report_age, oldest_report = self.__users.ages(self.now)
        return PlanResult(
            self.__period,
            charged,
            met=nanoseconds(charged) <= self.__timing.planning and (sends or refused is not None),
            covered=plan.covered if plan else None,
            bound=plan.bound if plan else None,
            refused=refused,
            stopped=stopped,
            report_age=report_age,
            oldest_report=oldest_report,
            silent=silent,
            users_known=self.__users.count(),
            error=error,
            also=also,
        )

    def __release(self, commands: dict[str, Command]) -> None:
        for uav, command in commands.items():
            self.__fleet.commanded(uav, command, self.__busy_until)
        if commands:
            self.send(commands)
        self.__insist(commands, REPEATS)

    def __insist(self, commands: dict[str, Command], repeats: int) -> None:
        """A UAV that is told to leave, and does not, would upset the rota."""

        def repeat() -> None:
            if unheeded := {uav: it for uav, it in leaving.items() if not self.__fleet.newest[uav].telemetry.away}:
                self.send(unheeded)
                self.__insist(unheeded, repeats - 1)

        if repeats and (leaving := {uav: it for uav, it in commands.items() if it.errand == "recharge"}):
            self.after(self.__timing.period / SECOND / (REPEATS + 2), repeat)
