"""A round's solving: first the fallback, and then the solver until it ends or is cut off."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from skycell.nodes.planner.attempt import Attempt, Ending, Limits, Offer
from skycell.nodes.planner.choice import RoundTime, choose, seconds_taken
from skycell.nodes.planner.solver_process import SolverProcess
from skycell.planning import solvers
from skycell.planning.baselines.policy import Policy
from skycell.planning.budget import Budget
from skycell.planning.names import LEARNED, SOLVERS
from skycell.planning.problem import Plan, Problem
from skycell.protocol.messages import Briefing
from skycell.sim.basics.errors import MissingCode
from skycell.sim.basics.random_streams import RandomStream
from skycell.sim.compute.costs import solving_time

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

# Shares of the measured time that is left before the cut.
FALLBACK_SHARE = 0.25
SOLVER_SHARE = 0.9  # the limit that the solver is told, so that it can end by itself


@dataclass(frozen=True)
class Solution:
    plan: Plan | None
    ending: Ending
    time: RoundTime
    was_cut: bool
    how: str | None  # why it is not the finished solver's plan

    def seconds(self, afterwards: float) -> float:
        return seconds_taken(self.ending, replace(self.time, afterwards=afterwards), self.was_cut)


class Solving:
    """Its times are those of the planner's own computer, before the slowdown."""

    def __init__(self, briefing: Briefing, scenario: "Scenario") -> None:
        self._scenario, self._keys = scenario, scenario.planner
        self._model = briefing.setup.scenario["planner"]["compute_time"]
        self._solver = _find(self._keys.solver, briefing.solver, briefing, "--solver")
        self._fallback = self._keys.fallback and _find(self._keys.fallback, briefing.fallback, briefing, "--fallback")
        measured_limit = briefing.setup.timing.solver_limit(briefing.setup.slowdown)
        usual = measured_limit if self._model == "measured" else math.inf
        self.time_limit = self._usual_limit = usual if self._keys.time_limit is None else self._keys.time_limit
        self.spent = 0.0
        self._seed = 0
        self.prepare()

    def warm_up(self, problem: Problem | None) -> None:
        """Compile what only problems like this one need."""
        if problem is not None and "online" in (self._keys.solver, self._keys.fallback):
            solvers.compile_for(problem)

    def prepare(self) -> None:
        """Start the solver's process, if it has one. This time is not charged."""
        if isinstance(self._solver, SolverProcess):
            self._solver.prepare()

    def solve(self, problem: Problem) -> Plan:
        """The scenario's solver, on its own."""
        return self._call(self._solver, problem, self.time_limit)

    def run(
        self, problem: Problem | None, period: int, began: float, cut: float, own: Callable[..., Any] | None
    ) -> Solution:
        """`began` is the wall time at which the round did. `own` is a planner's own `solve`, if it has one."""
        modelled, self.spent = solving_time(self._model, self._scenario.seed, period), 0.0
        self._seed = int(RandomStream(self._scenario.seed, "solver").uniform(period)[0] * 2**31)

        def wall_left() -> float:
            return max(cut - (time.perf_counter() - began), 0) if modelled is None else math.inf

        fallback, offers, ending = None, list[Offer](), Ending("done", 0, None, 0)
        if problem is not None and self._fallback:
            fallback = self._call(self._fallback, problem, min(FALLBACK_SHARE * wall_left(), self._usual_limit))
        round_time = RoundTime(cut, modelled, prepared=time.perf_counter() - began, spent=0)
        by_the_wall = modelled is None and cut < math.inf
        if by_the_wall:
            given = math.inf if self._keys.time_limit is None else self._keys.time_limit
            self.time_limit = min(SOLVER_SHARE * wall_left(), given)
        trusted = own is None and isinstance(self._solver, str | Policy)
        if problem is not None:
            limits = self._limits(wall_left() if by_the_wall else cut, modelled, trusted)
            ending = self._attempt(problem, limits, own, offers.append, round_time.overrun)
        stopped = offers[-1].plan.stopped if offers and ending.how == "done" else ending.how
        if stopped == "time" and by_the_wall and self.time_limit != self._keys.time_limit:  # the cut set that limit
            ending = replace(ending, how="cut")
        round_time = replace(round_time, spent=self.spent)
        choice = choose(offers, ending, fallback, round_time, trusted and modelled is None)
        return Solution(choice.plan, ending, round_time, choice.was_cut, choice.how)

    def _limits(self, cut: float, modelled: float | None, trusted: bool) -> Limits:
        """With a cut or a fallback, a user's solver is given up before the watchdog would end the run."""
        keys, patience = self._keys, math.inf
        if not trusted and (keys.fallback or keys.overrun == "cut"):
            patience = self._scenario.nodes.watchdog / 2
            if keys.time_limit is not None and keys.time_limit < math.inf:
                patience = keys.time_limit + min(patience, 1)
            patience = max(patience, cut) if modelled is None and cut < math.inf else patience
        most_yields = solvers.most_yields(None if trusted else keys.work)
        return Limits(
            cut=cut,
            measured=modelled is None and not trusted,
            patience=patience,
            most_yields=most_yields,
            forgiving=bool(keys.fallback),
            time_limit=self.time_limit,
        )

    def _attempt(
        self,
        problem: Problem,
        limits: Limits,
        own: Callable[..., Any] | None,
        offer: Callable[[Offer], None],
        overrun: float | None,
    ) -> Ending:
        solver, keywords = self._solver, {"time_limit": self.time_limit, "seed": self._seed}
        author = solvers.author_of(solver)
        if own is not None:
            author = type(own.__self__).__name__ if hasattr(own, "__self__") else "solve"
            call = partial(own, problem)
        elif isinstance(solver, SolverProcess):
            return solver.attempt(problem, limits, f"solver {self._keys.solver.rpartition(':')[2]}", keywords, offer)
        elif isinstance(solver, str) and overrun:
            budget = Budget(self.time_limit, self._keys.work, self._seed, self._keys.duplication)
            call = partial(solvers.in_stages, problem, solver, overrun, budget)
        else:
            call = partial(self.solve, problem) if isinstance(solver, str) else partial(solver, problem, **keywords)
        return Attempt(problem, limits, author, offer).run(call, lambda: self.spent)

    def _call(self, solver: Any, problem: Problem, time_limit: float) -> Plan:
        keys = self._keys
        return solvers.solve(
            problem, solver, time_limit=time_limit, seed=self._seed, work=keys.work, duplication=keys.duplication
        )


def _find(name: str, loaded: Callable[..., Any] | None, briefing: Briefing, flag: str) -> Any:
    """The name came over the wire, so it may choose code but never load any."""
    if name == LEARNED:
        return Policy.load(bytes(briefing.assets["policy"]))
    if name in SOLVERS:
        solvers.load(name)
        return name
    if loaded is None:
        raise MissingCode(f"the scenario names a solver of its own; give it to skycell node with {flag}")
    return loaded
