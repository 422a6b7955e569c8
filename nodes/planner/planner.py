"""The planner: when a window opens it solves from what it has heard, and pays for that in simulated time."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skycell.nodes.flight import FlightRules
from skycell.nodes.node import Assets, Message, Node
from skycell.nodes.planner.beliefs import FleetBeliefs, UserBeliefs
from skycell.nodes.planner.forecast import Forecast
from skycell.nodes.planner.problem_builder import ProblemBuilder
from skycell.nodes.runners.plugins import load_object
from skycell.planning import bits, solvers
from skycell.planning.baselines.policy import Policy
from skycell.planning.names import LEARNED, SOLVERS
from skycell.planning.problem import Plan, Problem, UnflyablePlan
from skycell.protocol.messages import Setup
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.protocol.topics import Command, PlanResult
from skycell.sim.random_streams import RandomStream

# The share of a flight phase after which a new plan matters more than the one before it.
TAKES_HOLD = {"even": 0.5, "fastest": 0.2}


class Planner(Node):
    period: int  # the one that is being planned for

    def __init__(self) -> None:
        # numba starts up on its first call. Making one now lets that overlap with the building of the map.
        bits.select(np.zeros((1, 1), np.uint64), np.arange(1), np.arange(1))

    def solve(self, problem: Problem) -> Plan | ArrayLike:
        """A plan, or a cell for each UAV. The time that this takes is charged."""
        keys = self.scenario.planner
        limit = keys.time_limit
        if limit is None:
            limit = self._timing.solver_limit(keys.slowdown) if keys.compute_time == "measured" else math.inf
        seed = int(RandomStream(self.scenario.seed, "solver").uniform(self.period)[0] * 2**31)
        return solvers.solve(
            problem, self._solver, time_limit=limit, seed=seed, work=keys.work, duplication=keys.duplication
        )

    def send(self, commands: Mapping[str, Command]) -> None:
        """Called with each UAV's command once the charged time has passed."""
        for uav, command in commands.items():
            self.publish("commands", command, to=uav)

    def _prepare(self, setup: Setup, assets: Assets) -> None:
        super()._prepare(setup, assets)
        self._builder = ProblemBuilder(self.scenario, setup.timing, assets)
        count = self.scenario.users.count
        self._users = UserBeliefs(count)
        if self.scenario.planner.forecast:
            outdoors = np.frombuffer(assets["outdoors"], bool)
            self._users = Forecast(count, setup.timing.period / SECOND, self._builder.user_grid, outdoors)
        self._fleet = FleetBeliefs(setup.starts, FlightRules(self.scenario, setup.timing))
        self._busy = False
        self._solver = self._find_solver(assets)
        self._builder.build(self._fleet.origins(), np.empty((0, 2)), 1)  # compiles its kernels
        self.subscribe("reports", self._users.hear)
        self.subscribe("telemetry", self._fleet.hear)
        self.subscribe("phases", self._on_phase)

    def _find_solver(self, assets: Assets) -> Any:
        name = self.scenario.planner.solver  # it came over the wire, so it may choose code but never load any
        if name == LEARNED:
            return Policy.load(bytes(assets["policy"]))
        if name in SOLVERS:
            solvers.load(name)
            return name
        if self._own_solver is None:
            raise ValueError("the scenario names a solver of its own; give it to skycell node with --solver")
        return load_object(self._own_solver)

    def _on_phase(self, message: Message) -> None:
        if message.data.name == "planning":
            self._plan(message.data.period)

    def _plan(self, period: int) -> None:
        if self._busy:
            print(f"{self.now:g} s: still busy, so period {period} gets no plan")
            return
        began, self.period = time.perf_counter(), period
        self._users.forget(self.now - (self.scenario.planner.forget_after or math.inf))
        silent, refused = self._fleet.silent(self.scenario.planner.silence), None
        try:
            plan, commands = self._make_commands(silent)
        except UnflyablePlan as error:
            print(f"{self.now:g} s: {error}")
            plan, commands, refused = None, {}, str(error)
        charged = self._charge(time.perf_counter() - began)
        report_age, oldest_report = self._users.ages(self.now)
        result = PlanResult(
            period,
            charged,
            met=nanoseconds(charged) <= self._timing.planning,
            refused=refused,
            report_age=report_age,
            oldest_report=oldest_report,
            silent=silent,
            users_known=self._users.count(),
        )
        if plan is not None:
            result = replace(result, covered=plan.covered, bound=plan.bound, stopped=plan.stopped)
        self.publish("plans", result)
        self._busy = True
        self.after(charged, partial(self._release, commands))

    def _make_commands(self, silent: tuple[str, ...]) -> tuple[Plan | None, dict[str, Command]]:
        """A silent UAV is not counted on, and is told to hold in case it still listens."""
        origins, timing = self._fleet.origins(), self._timing
        begin = (timing.deadline(self.period) + timing.flight * TAKES_HOLD[self.scenario.uavs.pace]) / SECOND
        users = self._users.futures(begin, begin + timing.period / SECOND, RandomStream(self.scenario.seed, "forecast"))
        planning_round = self._builder.build(
            {uav: origin for uav, origin in origins.items() if uav not in silent}, *users
        )
        plan, routes = None, {}
        if planning_round.problem is not None:
            plan = solvers.accept(planning_round.problem, self.solve(planning_round.problem), type(self).__name__)
            routes = planning_round.routes(plan.cells)
        return plan, {uav: Command(self.period, routes.get(uav, (origin,)), uav) for uav, origin in origins.items()}

    def _charge(self, measured: float) -> float:
        keys = self.scenario.planner
        if isinstance(keys.compute_time, str):
            return measured * keys.slowdown
        times = keys.compute_time if isinstance(keys.compute_time, tuple) else (keys.compute_time,)
        return times[(self.period - 1) % len(times)] * keys.slowdown

    def _release(self, commands: dict[str, Command]) -> None:
        self._busy = False
        for uav, command in commands.items():
            self._fleet.commanded(uav, command, self._now)
        if commands:
            self.send(commands)
