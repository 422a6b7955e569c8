"""Which UAV takes which cell."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from skycell.planning.arrays import Floats, Ints
from skycell.planning.problem import Problem


def least_flying(problem: Problem, cells: Ints) -> Ints:
    """The same cells, dealt out so that the UAVs fly the least in all."""
    dealt: Ints = cells[linear_sum_assignment(problem.distances(cells))[1]]
    return dealt


def complete(problem: Problem, cells: Ints) -> Ints:
    """A flyable plan that holds all of these cells, though UAVs may share some of them.

    There always is one, since `start` shows that every UAV can have a cell: a matching can be enlarged
    without giving up a cell that it has.
    """
    wanted = np.unique(cells)
    pool = np.union1d(wanted, problem.start)
    distances = problem.distances(pool)
    reward = distances[distances < np.inf].sum() + 1
    dealt: Ints = pool[linear_sum_assignment(distances - reward * np.isin(pool, wanted))[1]]
    return dealt


def nearest_own_cells(distances: Floats) -> Ints:
    """A different cell for each row at the least total distance, or -1 for a row that gets none."""
    nearest: Ints = distances.argmin(axis=1)
    possible = np.isfinite(distances)
    if len(np.unique(nearest)) < len(nearest):
        forbidden = distances[possible].sum() + 1
        rows, columns = linear_sum_assignment(np.where(possible, distances, forbidden))
        nearest = np.full(len(distances), -1)
        nearest[rows] = columns
    return np.where(possible[np.arange(len(nearest)), nearest], nearest, -1)
