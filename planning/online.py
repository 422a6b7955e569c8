"""The paper's online algorithm, and the search that goes on from it."""

import numpy as np

from skycell.planning.arrays import Ints
from skycell.planning.board import Board, lay_out
from skycell.planning.budget import Budget
from skycell.planning.matching import least_flying
from skycell.planning.paper import DualPasses, value_of
from skycell.planning.problem import Plan, Problem
from skycell.planning.search import Search

DEFAULT_WORK = 20_000
SLICE_EFFORT = 1_000_000  # about 0.3 ms between two looks at the time


def online_paper(problem: Problem, budget: Budget) -> Plan:
    board = lay_out(problem)
    return _plan(problem, board, _best_pass(board, budget), "done" if budget.left > 0 else "time")


def online(problem: Problem, budget: Budget) -> Plan:
    board = lay_out(problem)
    search = Search(board, _best_pass(board, budget), budget.seed % 2**62)
    work = DEFAULT_WORK if budget.work is None else budget.work
    patience, everything = 100 * len(board.start) ** 2, int(board.weights.sum())
    while True:
        limits = {
            "optimal": search.value >= everything,
            "work": search.rounds >= work,
            "stalled": search.rounds >= search.last_gain + patience,
            "time": budget.left <= 0,
        }
        if stopped := next((reason for reason, reached in limits.items() if reached), None):
            return _plan(problem, board, search.best, stopped)
        search.advance(min(work, search.last_gain + patience), everything, SLICE_EFFORT)


def _best_pass(board: Board, budget: Budget) -> Ints:
    """Lines 7 to 9 of Algorithm 1: the best placement of any pass, or the start if none beats it."""
    best = board.start
    for choice in DualPasses(board, budget.duplication, np.random.default_rng(budget.seed)).run():
        if choice is not None and value_of(board, choice) > value_of(board, best):
            best = choice
        if budget.left <= 0:
            break
    return best


def _plan(problem: Problem, board: Board, choice: Ints, stopped: str) -> Plan:
    cells = least_flying(problem, board.cells[board.options[choice]])
    return Plan(cells, problem.covered(cells), None, stopped)
