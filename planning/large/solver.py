"""Prices first, which bound the plan and show the promising cells; then annealing among those cells."""

import numpy as np

from skycell.planning.arrays import Ints
from skycell.planning.budget import Budget
from skycell.planning.large.annealing import Annealing
from skycell.planning.large.listed_problem import list_problem
from skycell.planning.large.smooth_bound import SmoothBound
from skycell.planning.matching import least_flying
from skycell.planning.packed_problem import grain_of
from skycell.planning.problem import Plan, Problem

DEFAULT_WORK, DRAWS_A_ROUND = 100_000, 100
MOST_PRICINGS, STEPS_BETWEEN = 100, 7
PRICING_ENTRIES = 150_000_000  # with no time limit, the full pricings read about this many of the lists' entries
PRICING_SHARE = 0.5  # of the time
WARMEST, COLDEST = 0.035, 0.003  # as shares of what a UAV covers
CORES = (4, 10, 25, 100)  # the cells for each UAV that an annealing draws from; short annealings take each in turn
SHORT_ANNEALINGS, LEAST_DRAWS = 8, 6000  # for each UAV, below which one long annealing does better
SLICE = 1_000_000  # entries, about a millisecond: the most between two looks at the time


def solve_large(problem: Problem, budget: Budget) -> Plan:
    return LargeSolver(problem, budget).solve()


class LargeSolver:
    """Each stage has a share of the work, and of the time if there is a limit. It ends when either is used up."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._listed = listed = list_problem(problem)
        self._search, self._bound = Annealing(listed, budget.seed), SmoothBound(listed)
        self._grain = grain_of(listed.weights)
        self._slice = max(SLICE // (len(listed.columns) // len(listed.cells) + 20), 1)  # draws
        self._draws = DRAWS_A_ROUND * (DEFAULT_WORK if budget.work is None else budget.work)
        self._drawn, self._hurried = 0, False

    def solve(self) -> Plan:
        began = self._budget.left
        sweeps = self._descend(2)
        speed = sweeps * len(self._listed.cells) / max(began - self._budget.left, 1e-9) if began < np.inf else np.inf
        self._lower_bound()
        self._search_on(min(self._draws, speed * max(self._budget.left, 1e-9)))
        self._descend(100)
        cells = least_flying(self._problem, self._listed.cells[self._call_home()])
        stopped = "optimal" if self._proven() else "time" if self._hurried or self._budget.left <= 0 else "work"
        return Plan(cells, self._problem.covered(cells), self._ceiling() / self._listed.scale, stopped)

    def _ceiling(self) -> int:
        return self._bound.value // self._grain * self._grain

    def _proven(self) -> bool:
        return self._search.value >= self._ceiling()

    def _descend(self, most_sweeps: int) -> int:
        """From the best plan, take every move that gains. Returns the sweeps over all cells that this took."""
        rows = np.arange(len(self._listed.cells))
        self._search.go_to(self._search.best)
        sweeps, before = 0, -1
        while sweeps < most_sweeps and self._search.value > before:
            sweeps, before = sweeps + 1, self._search.value
            for first in range(0, len(rows), self._slice):
                if self._budget.left > 0:
                    part = rows[first : first + self._slice]
                    self._search.advance(part, len(part), 0.0)
        self._note_progress()
        return sweeps

    def _lower_bound(self) -> None:
        pricings = min(max(PRICING_ENTRIES // (len(self._listed.columns) + 1), 12), MOST_PRICINGS)
        left = self._budget.left
        for done in range(pricings if self._draws else 0):
            progress = max(done / pricings, self._share_used(left, PRICING_SHARE))
            if progress >= 1 or self._proven():
                self._hurried |= progress >= 1
                break
            self._bound.advance(progress, STEPS_BETWEEN)

    def _search_on(self, draws_possible: float) -> None:
        """Short annealings find different good cells, and a last one picks among just those."""
        uavs, ranked = len(self._listed.start), self._bound.shortfalls.argsort(kind="stable")
        if draws_possible < (SHORT_ANNEALINGS + 1) * LEAST_DRAWS * uavs:
            self._anneal(ranked[: 2 * CORES[-1] * uavs], 1, 0.7 * WARMEST)
            return
        found = []
        for turn in range(SHORT_ANNEALINGS):
            found.append(self._anneal(ranked[: CORES[turn % len(CORES)] * uavs], SHORT_ANNEALINGS + 1 - turn, WARMEST))
        self._search.go_to(self._search.best)
        self._anneal(np.unique([*found, self._search.best]), 1, 0.7 * WARMEST)

    def _anneal(self, rows: Ints, stages_left: int, warmest: float) -> Ints:
        """Returns where it ends."""
        rows, left, first = np.sort(rows), self._budget.left, self._drawn
        draws, usual = (self._draws - first) // stages_left, self._search.value / len(self._listed.start)
        while not self._proven() and self._drawn < first + draws:
            by_time = self._share_used(left, 0.94 / stages_left)
            if by_time >= 1:
                self._hurried = True
                break
            warmth = warmest * (COLDEST / warmest) ** max((self._drawn - first) / draws, by_time)
            now = min(self._slice, max(draws // 50, 1))
            self._search.advance(rows, now, max(warmth * usual, 1.0))
            self._drawn += now
        self._note_progress()
        return self._search.rows.copy()

    def _share_used(self, left_at_first: float, share: float) -> float:
        """Of a stage's share of the time."""
        if left_at_first == np.inf or left_at_first <= 0:
            return float(left_at_first <= 0)
        return (1 - self._budget.left / left_at_first) / share

    def _call_home(self) -> Ints:
        """A UAV whose flight gains nothing stays where it is."""
        self._search.go_to(self._search.best)
        self._search.call_home()
        return self._search.rows

    def _note_progress(self) -> None:
        self._budget.progress.append((self._drawn // DRAWS_A_ROUND, self._listed.cells[self._search.best]))
