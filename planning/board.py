"""A problem laid out for the kernels: only the cells in reach, and only the ground that has weight."""

import math
from typing import NamedTuple

import numpy as np

from skycell.planning import bits
from skycell.planning.arrays import Floats, Ints, Words
from skycell.planning.problem import Problem


class Board(NamedTuple):
    cells: Ints  # the problem's cell for each row
    rows: Words  # what each covers; columns are sorted by weight
    weights: Ints  # of each column, scaled to whole numbers so that equal sums compare equal
    scale: float
    # An option is a UAV and a row in its reach. Each UAV's options lie together, nearest first.
    first: Ints
    options: Ints
    distances: Floats
    start: Ints  # each UAV's option at the start


def lay_out(problem: Problem) -> Board:
    cells = np.flatnonzero(problem.reach.any(axis=0))
    scale = 2.0 ** min(50 - math.frexp(problem.weights.sum())[1], 1000)  # a power of two: counts stay exact
    weights = np.ceil(problem.weights * scale).astype(np.int64)
    columns = np.argsort(weights, kind="stable")[np.count_nonzero(weights == 0) :]
    distances = problem.distances(cells)
    uavs, options = np.nonzero(distances < np.inf)
    moved = cells[options] != problem.start[uavs]
    order = np.lexsort((moved, distances[uavs, options], uavs))
    return Board(
        cells=cells,
        rows=bits.select(problem.packed, cells, columns),
        weights=weights[columns],
        scale=scale,
        first=np.searchsorted(uavs, np.arange(len(distances) + 1)),
        options=options[order],
        distances=distances[uavs, options][order],
        start=np.flatnonzero(~moved[order]),
    )
