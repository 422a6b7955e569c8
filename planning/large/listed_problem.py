"""A problem as lists: each cell in reach with the ground that it covers, and each UAV with its cells."""

from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Indices, Ints
from skycell.planning.packed_problem import scaled_weights
from skycell.planning.problem import Problem


class ListedProblem(NamedTuple):
    cells: Ints  # the problem's cell for each row
    first: Ints  # where each row's columns begin
    columns: Indices
    weights: Ints  # scaled to whole numbers
    scale: float
    first_option: Ints  # where each UAV's rows begin
    options: Ints
    start: Ints  # each UAV's row


def list_problem(problem: Problem) -> ListedProblem:
    first_option, reached = problem.reach_lists()
    in_reach = np.bincount(reached) > 0
    cells, row_of = np.flatnonzero(in_reach), in_reach.cumsum() - 1
    weights, scale = scaled_weights(problem)
    first, columns = problem.column_lists(cells)
    return ListedProblem(cells, first, columns, weights, scale, first_option, row_of[reached], row_of[problem.start])
