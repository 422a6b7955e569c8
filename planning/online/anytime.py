"""The paper's online algorithm, and the anytime solver that goes on from it."""

import functools
import math
from dataclasses import replace

import numpy as np

from skycell.planning.arrays import Floats, Ints
from skycell.planning.baselines.algorithm_1 import DualPasses
from skycell.planning.budget import Budget
from skycell.planning.large.solver import solve_large
from skycell.planning.links import Links
from skycell.planning.matching import complete, least_flying
from skycell.planning.online.bound import Bound
from skycell.planning.online.connected import keep_links
from skycell.planning.online.proof import Proof
from skycell.planning.online.search import Search
from skycell.planning.packed_problem import PackedProblem, cells_of, choice_of, pack_problem
from skycell.planning.problem import Plan, Problem, toy_problem

DEFAULT_WORK = 100_000
PATIENCE = 200  # rounds without a gain, for each pair of UAVs

# Effort is counted in words tested, never in seconds, so that only a time limit can make two runs differ.
SLICE = 1_500_000  # about 0.3 ms: the most between two looks at the time
FIRST_ROUNDS = 4  # for each UAV
FIRST_STEPS = 80
# Once the search has stalled, a small fleet's proof gets one long turn. A larger one's would not end.
PROVABLE_FLEET, LAST_PROOF = 6, 4000 * SLICE


def online_paper(problem: Problem, budget: Budget) -> Plan:
    packed = pack_problem(problem)
    cells = least_flying(problem, cells_of(packed, _algorithm_1(packed, budget)[0]))
    return Plan(cells, problem.covered(cells), None, "done" if budget.left > 0 else "time")


def online(problem: Problem, budget: Budget) -> Plan:
    if problem.service is not None:
        from skycell.planning.service.solver import solve_service

        return solve_service(problem, budget, online)
    if problem.links is None:
        return _ignoring_links(problem, budget)
    first_half = replace(budget, time_limit=budget.time_limit / 2, progress=[])
    free, last = _ignoring_links(problem, first_half), None
    for rounds, cells in first_half.progress:  # those that happen to be connected can be sent at a cut
        if last is None or not np.array_equal(cells, last):
            last, whole = cells, complete(problem, cells)
            if not problem.links.cut_off(whole).any():
                budget.progress.append((rounds, whole))
    return keep_links(problem, free, budget)


def _ignoring_links(problem: Problem, budget: Budget) -> Plan:
    return solve_large(problem, budget) if problem.is_large else Anytime(problem, budget).solve()


@functools.cache
def compile_for(large: bool, links: bool) -> None:
    """The kernels for a large site, and those for links. Most runs need neither."""
    toy = toy_problem(links=Links(np.zeros((4, 4), bool), np.zeros((0, 2)), 0))
    budget = Budget(math.inf, 10, 0, 1)
    if large:
        solve_large(toy, budget)
    if links:
        keep_links(toy, Plan(toy.start, 3, 10), budget)


def _algorithm_1(packed: PackedProblem, budget: Budget) -> tuple[Ints, Floats]:
    """The best placement of any pass, or the start if none beats it; and the ground's duals, from 0 to 1."""
    passes = DualPasses(packed, budget.duplication, np.random.default_rng(budget.seed))
    best, most = passes.start()
    for placement in passes.run():
        if placement is not None and placement[1] > most:
            best, most = placement
        if budget.left <= 0:
            break
    return best, passes.duals.ground / budget.duplication


class Anytime:
    """Search, bound and proof take ever longer turns, until the plan is proven best or something runs out."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._packed = packed = pack_problem(problem)
        choice, duals = _algorithm_1(packed, budget)
        self._search = Search(packed, choice, budget.seed)
        self._bound = Bound(packed, (1 + duals) / 2)
        self._proven = False
        self._work = DEFAULT_WORK if budget.work is None else budget.work
        self._patience = PATIENCE * len(packed.start) ** 2
        self._note_progress()

    def solve(self) -> Plan:
        length = 1
        while not (stopped := self._why_stop()):
            effort = self._search_on(length * FIRST_ROUNDS * len(self._packed.start))
            effort += self._lower_bound(length * FIRST_STEPS)
            self._prove(effort)
            length *= 2
        if stopped == "stalled" and len(self._packed.start) <= PROVABLE_FLEET:
            self._prove(LAST_PROOF)
            stopped = "optimal" if self._proven else stopped if self._budget.left > 0 else "time"
        bound = self._search.value if self._proven else self._bound.value
        cells = self._fly_less()
        return Plan(cells, self._problem.covered(cells), bound / self._packed.scale, stopped)

    def _why_stop(self) -> str | None:
        search = self._search
        if self._proven or search.value >= self._bound.value:
            return "optimal"
        if self._budget.left <= 0:
            return "time"
        if search.rounds >= self._work:
            return "work"
        return "stalled" if search.rounds >= search.last_gain + self._patience else None

    def _note_progress(self) -> None:
        self._budget.progress.append((self._search.rounds, cells_of(self._packed, self._search.best)))

    def _open(self) -> bool:
        return self._search.value < self._bound.value and self._budget.left > 0

    def _search_on(self, rounds: int) -> int:
        until, effort = min(self._search.rounds + rounds, self._work), 0
        while self._open() and self._search.rounds < until:
            effort += self._search.advance(until, self._bound.value, SLICE)
            self._note_progress()
        return effort

    def _lower_bound(self, steps: int) -> int:
        bound, taken = self._bound, 0
        while self._open() and not bound.settled and taken < steps:
            now = min(max(SLICE // bound.step_effort, 1), steps - taken)
            bound.advance(now, self._search.value)
            taken += now
        return taken * bound.step_effort

    def _prove(self, effort: int) -> None:
        if not self._open():
            return
        packed, search, grain = self._packed, self._search, self._bound.grain
        proof = Proof(packed, *self._bound.prices(), search.value + grain)
        while self._open() and effort > 0 and not (proof.hopeless or proof.complete):
            if proof.advance(search.value + grain, min(effort, SLICE)):
                search.try_from(choice_of(packed, complete(self._problem, cells_of(packed, proof.choice))))
            effort -= SLICE
        self._proven = proof.complete

    def _fly_less(self) -> Ints:
        """Among plans of this value, look for one with less flying."""
        packed, search = self._packed, self._search
        for uav in range(len(packed.start)):
            if search.best[uav] != packed.start[uav] and self._budget.left > 0:
                search.call_home(uav)
        while True:
            cells = cells_of(packed, search.best)
            dealt, before = least_flying(self._problem, cells), packed.distances[search.best].sum()
            if (dealt == cells).all() or self._budget.left <= 0:
                return dealt
            search.try_from(choice_of(packed, dealt))
            if packed.distances[search.best].sum() >= before:
                return cells_of(packed, search.best)
