"""The planner: when a window opens it solves from what it has heard, and pays for that in simulated time."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skycell.nodes.flight import FlightRules
from skycell.nodes.hooks import hook
from skycell.nodes.node import Message, Node
from skycell.nodes.planner.beliefs import FleetBeliefs, UserBeliefs
from skycell.nodes.planner.forecast import Forecast
from skycell.nodes.planner.problem_builder import ProblemBuilder
from skycell.planning import bits, solvers
from skycell.planning.baselines.policy import Policy
from skycell.planning.names import LEARNED, SOLVERS
from skycell.planning.problem import Plan, Problem, UnflyablePlan
from skycell.protocol.messages import Briefing, Wake
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.protocol.topics import Command, PlanResult
from skycell.sim.random_streams import RandomStream

# The share of a flight phase after which a new plan matters more than the one before it.
TAKES_HOLD = {"even": 0.5, "fastest": 0.2}


def warm_up() -> None:
    """numba starts up on its first call. Making one early lets that overlap with the building of the map."""
    bits.select(np.zeros((1, 1), np.uint64), np.arange(1), np.arange(1))


class Planner(Node):
    period: int  # the one that is being planned for

    @cached_property
    def time_limit(self) -> float:
        """The wall seconds that `solve` may take, or infinity."""
        return self.__time_limit

    def solve(self, problem: Problem) -> Plan | ArrayLike:
        """A plan, or a cell for each UAV. The time that this takes is charged."""
        keys = self.__scenario.planner
        seed = int(RandomStream(self.__scenario.seed, "solver").uniform(self.__period)[0] * 2**31)
        return solvers.solve(
            problem,
            self.__solver,
            time_limit=self.__time_limit,
            seed=seed,
            work=keys.work,
            duplication=keys.duplication,
        )

    def send(self, commands: Mapping[str, Command]) -> None:
        """Called with each UAV's command once the charged time has passed."""
        for uav, command in commands.items():
            self.publish("commands", command, to=uav)

    @hook("setup")
    def __prepare(self, briefing: Briefing) -> None:
        self.__scenario, self.__timing, assets = self.scenario, briefing.setup.timing, briefing.assets
        self.__time_limit = self.__find_time_limit()
        self.__builder = ProblemBuilder(self.__scenario, self.__timing, assets)
        count = self.__scenario.users.count
        self.__users = UserBeliefs(count)
        if self.__scenario.planner.forecast:
            outdoors = np.frombuffer(assets["outdoors"], bool)
            self.__users = Forecast(count, self.__timing.period / SECOND, self.__builder.user_grid, outdoors)
        self.__fleet = FleetBeliefs(briefing.setup.starts, FlightRules(self.__scenario, self.__timing))
        self.__busy = False
        self.__solver = self.__find_solver(briefing)
        self.__builder.build(self.__fleet.origins(), np.empty((0, 2)), 1)  # compiles its kernels
        self.subscribe("reports", self.__users.hear)
        self.subscribe("telemetry", self.__fleet.hear)
        self.subscribe("phases", self.__on_phase)

    @hook("wake")
    def __catch_up(self, wake: Wake) -> None:
        self.__time = wake.now

    def __find_time_limit(self) -> float:
        keys = self.__scenario.planner
        if keys.time_limit is not None:
            return keys.time_limit
        return self.__timing.solver_limit(keys.slowdown) if keys.compute_time == "measured" else math.inf

    def __find_solver(self, briefing: Briefing) -> Any:
        name = self.__scenario.planner.solver  # it came over the wire, so it may choose code but never load any
        if name == LEARNED:
            return Policy.load(bytes(briefing.assets["policy"]))
        if name in SOLVERS:
            solvers.load(name)
            return name
        if briefing.solver is None:
            raise ValueError("the scenario names a solver of its own; give it to skycell node with --solver")
        return briefing.solver

    def __on_phase(self, message: Message) -> None:
        if message.data.name == "planning":
            self.__plan(message.data.period)

    def __plan(self, period: int) -> None:
        if self.__busy:
            print(f"{self.now:g} s: still busy, so period {period} gets no plan")
            return
        began = time.perf_counter()
        self.period = self.__period = period
        self.__users.forget(self.now - (self.__scenario.planner.forget_after or math.inf))
        silent, refused = self.__fleet.silent(self.__scenario.planner.silence), None
        try:
            plan, commands = self.__make_commands(silent)
        except UnflyablePlan as error:
            print(f"{self.now:g} s: {error}")
            plan, commands, refused = None, {}, str(error)
        charged = self.__charge(time.perf_counter() - began)
        report_age, oldest_report = self.__users.ages(self.now)
        result = PlanResult(
            period,
            charged,
            met=nanoseconds(charged) <= self.__timing.planning,
            refused=refused,
            report_age=report_age,
            oldest_report=oldest_report,
            silent=silent,
            users_known=self.__users.count(),
        )
        if plan is not None:
            result = replace(result, covered=plan.covered, bound=plan.bound, stopped=plan.stopped)
        self.publish("plans", result)
        self.__busy = True
        self.after(charged, partial(self.__release, commands))

    def __make_commands(self, silent: tuple[str, ...]) -> tuple[Plan | None, dict[str, Command]]:
        """A silent UAV is not counted on, and is told to hold in case it still listens."""
        origins, timing = self.__fleet.origins(), self.__timing
        begin = (timing.deadline(self.__period) + timing.flight * TAKES_HOLD[self.__scenario.uavs.pace]) / SECOND
        users = self.__users.futures(
            begin, begin + timing.period / SECOND, RandomStream(self.__scenario.seed, "forecast")
        )
        planning_round = self.__builder.build(
            {uav: origin for uav, origin in origins.items() if uav not in silent}, *users
        )
        plan, routes = None, {}
        if planning_round.problem is not None:
            plan = solvers.accept(planning_round.problem, self.solve(planning_round.problem), type(self).__name__)
            routes = planning_round.routes(plan.cells)
        guessed = {uav: True for uav in origins if uav not in silent and self.__fleet.long_unheard(uav, self.__time)}
        return plan, {
            uav: Command(self.__period, routes.get(uav, (origin,)), uav, guessed.get(uav))
            for uav, origin in origins.items()
        }

    def __charge(self, measured: float) -> float:
        keys = self.__scenario.planner
        if isinstance(keys.compute_time, str):
            return measured * keys.slowdown
        times = keys.compute_time if isinstance(keys.compute_time, tuple) else (keys.compute_time,)
        return times[(self.__period - 1) % len(times)] * keys.slowdown

    def __release(self, commands: dict[str, Command]) -> None:
        self.__busy = False
        for uav, command in commands.items():
            self.__fleet.commanded(uav, command, self.__time)
        if commands:
            self.send(commands)
