"""A problem laid out for the kernels: only the cells in reach, and only the ground that has weight."""

import math
from typing import NamedTuple

import numpy as np

from skycell.planning import bits
from skycell.planning.arrays import Bools, Floats, Ints, Words
from skycell.planning.kernel import kernel
from skycell.planning.problem import Problem


class PackedProblem(NamedTuple):
    """Here a placement is a `choice`: an option for each UAV."""

    cells: Ints  # the problem's cell for each row
    rows: Words  # what each covers; columns are sorted by weight
    weights: Ints  # of each column, scaled and rounded up to whole numbers so that equal sums compare equal
    scale: float
    # An option is a UAV and a row in its reach. Each UAV's options lie together, nearest first.
    first: Ints
    options: Ints
    distances: Floats
    start: Ints
    # The same bits turned round, so that one word of ground meets all of a UAV's options in a vector loop.
    spans: Words  # (N, W): all that each UAV could cover
    block: Words  # for each UAV and each word of its span, that word of each of its options
    block_at: Ints  # (N, W): where that run begins


def pack_problem(problem: Problem) -> PackedProblem:
    cells = np.flatnonzero(problem.reach.any(axis=0))
    weights, scale = scaled_weights(problem)
    columns = weights.argsort(kind="stable")[len(weights) - np.count_nonzero(weights) :]
    rows = bits.select(problem.packed, cells, columns)
    uavs, count = len(problem.start), np.count_nonzero(problem.reach)
    first, options, distances = np.zeros(uavs + 1, np.int64), np.empty(count, np.int64), np.empty(count)
    spans = np.zeros((uavs, rows.shape[1]), np.uint64)
    own = cells.searchsorted(problem.start)
    _list_options(rows, np.ascontiguousarray(problem.distances(cells)), own, first, options, distances, spans)
    start = first[:-1].copy()
    if problem.geometry is not None:
        for uav in range(uavs):
            mine = slice(first[uav], first[uav + 1])
            order = distances[mine].argsort(kind="stable")
            options[mine], distances[mine] = options[mine][order], distances[mine][order]
            start[uav] += order.argmin()
    lengths = (spans != 0) * (first[1:] - first[:-1])[:, None]
    block, block_at = np.empty(lengths.sum(), np.uint64), lengths.cumsum().reshape(spans.shape) - lengths
    packed = PackedProblem(
        cells, rows, weights[columns], scale, first, options, distances, start, spans, block, block_at
    )
    _turn(packed)
    return packed


def scaled_weights(problem: Problem) -> tuple[Ints, float]:
    scale = 2.0 ** min(50 - math.frexp(problem.weights.sum())[1], 1000)  # a power of two: counts stay exact
    return np.ceil(problem.weights * scale).astype(np.int64), scale


def grain_of(weights: Ints) -> int:
    """Every plan's value is a multiple of this."""
    return int(np.gcd.reduce(weights)) or 1


def choice_of(packed: PackedProblem, cells: Ints) -> Ints:
    """The options that stand for these cells."""
    rows = packed.cells.searchsorted(cells).repeat(packed.first[1:] - packed.first[:-1])
    choice: Ints = (packed.options == rows).nonzero()[0]
    return choice


def cells_of(packed: PackedProblem, choice: Ints) -> Ints:
    return packed.cells[packed.options[choice]]


@kernel
def _list_options(
    rows: Words, flights: Floats, own: Ints, first: Ints, options: Ints, distances: Floats, spans: Words
) -> None:
    """Each UAV's own row comes first."""
    for uav in range(len(own)):
        option = first[uav] + 1
        for row in range(len(rows)):
            if flights[uav, row] < np.inf:
                at = first[uav] if row == own[uav] else option
                options[at], distances[at] = row, flights[uav, row]
                option += row != own[uav]
                for word in range(rows.shape[1]):
                    spans[uav, word] |= rows[row, word]
        first[uav + 1] = option


@kernel
def _turn(packed: PackedProblem) -> None:
    for uav in range(len(packed.spans)):
        mine = packed.options[packed.first[uav] : packed.first[uav + 1]]
        for word in range(packed.spans.shape[1]):
            if packed.spans[uav, word]:
                run = packed.block[packed.block_at[uav, word] :]
                for option in range(len(mine)):
                    run[option] = packed.rows[mine[option], word]


def undominated(packed: PackedProblem, options: Ints) -> Ints:
    """Of these options, in rising order, those whose ground is not all covered by another of their UAV's."""
    rows, owners = packed.options[options], packed.first.searchsorted(options, "right")
    order = np.lexsort((-np.bitwise_count(packed.rows[rows]).sum(axis=1, dtype=np.int64), owners))
    keep = np.ones(len(options), bool)
    _drop_subsets(packed.rows, rows[order], owners, keep)
    return np.sort(options[order[keep]])


@kernel
def _drop_subsets(rows: Words, listed: Ints, owners: Ints, keep: Bools) -> None:
    """Each owner's rows are listed together, fullest first."""
    first = 0
    for this in range(len(listed)):
        first = first if owners[this] == owners[first] else this
        for other in range(first, this):
            if keep[other]:
                word = 0
                while word < rows.shape[1] and not rows[listed[this], word] & ~rows[listed[other], word]:
                    word += 1
                if word == rows.shape[1]:
                    keep[this] = False
                    break
