"""Iterated local search on bitsets: kick a few UAVs, then let each take its best cell until none gains."""

from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Floats, Ints, Words
from skycell.planning.board import Board
from skycell.planning.kernel import kernel, popcount

# The entries of Walk.numbers.
VALUE, BEST, ROUNDS, LAST_GAIN, EFFORT, RANDOM = range(6)


class Tables(NamedTuple):
    """The board, turned so that one word of ground is tested against all of a UAV's options at once."""

    rows: Words
    first: Ints
    options: Ints
    distances: Floats
    block: Words  # for each UAV and each word that it can touch, that word of each of its options
    block_at: Ints  # (N, W): where that run begins
    spans: Words  # (N, W): all that each UAV could cover
    rivals: Bools  # (N, N): whether one UAV's move can change another's best cell
    # A term is the columns of one word that share a weight, so that one popcount weighs them all.
    term_first: Ints
    term_masks: Words
    term_weights: Ints


class Walk(NamedTuple):
    """The state of a search."""

    choice: Ints
    best: Ints
    before: Ints
    counts: Words  # how many UAVs cover each column, in binary: a row for each digit
    taken: Bools
    restless: Bools
    gains: Ints
    numbers: Ints


class Search:
    def __init__(self, board: Board, choice: Ints, seed: int) -> None:
        self._tables = tables = _tables(board)
        self._walk = Walk(
            choice=choice.copy(),
            best=choice.copy(),
            before=choice.copy(),
            counts=np.zeros((len(choice).bit_length(), board.rows.shape[1]), np.uint64),
            taken=np.zeros(len(board.rows), bool),
            restless=np.ones(len(choice), bool),
            gains=np.zeros(np.diff(board.first).max(), np.int64),
            numbers=np.array([0, -1, 0, 0, 0, seed]),
        )
        _begin(tables, self._walk)

    @property
    def best(self) -> Ints:
        return self._walk.best

    @property
    def value(self) -> int:
        return int(self._walk.numbers[BEST])

    @property
    def rounds(self) -> int:
        return int(self._walk.numbers[ROUNDS])

    @property
    def last_gain(self) -> int:
        return int(self._walk.numbers[LAST_GAIN])

    def advance(self, until: int, target: int, effort: int) -> None:
        """Search up to this round or this value, or until about `effort` words have been tested."""
        _advance(self._tables, self._walk, until, target, effort)


def _tables(board: Board) -> Tables:
    spans = np.bitwise_or.reduceat(board.rows[board.options], board.first[:-1], axis=0)
    lengths = (spans != 0) * np.diff(board.first)[:, None]
    block_at = (np.cumsum(lengths) - lengths.ravel()).reshape(spans.shape)
    column = np.arange(len(board.weights))
    terms = np.flatnonzero((column % 64 == 0) | (np.diff(board.weights, prepend=0) != 0))
    masks = np.bitwise_or.reduceat(np.uint64(1) << (column % 64).astype(np.uint64), terms)
    tables = Tables(
        board.rows,
        board.first,
        board.options,
        board.distances,
        np.empty(lengths.sum(), np.uint64),
        block_at,
        spans,
        np.zeros((len(spans), len(spans)), bool),
        np.searchsorted(terms, 64 * np.arange(spans.shape[1] + 1)),
        masks,
        board.weights[terms],
    )
    _fill(tables)
    return tables


@kernel
def _fill(tables: Tables) -> None:
    spans, first = tables.spans, tables.first
    for uav in range(len(spans)):
        for word in range(spans.shape[1]):
            if spans[uav, word]:
                for option in range(first[uav], first[uav + 1]):
                    at = tables.block_at[uav, word] + option - first[uav]
                    tables.block[at] = tables.rows[tables.options[option], word]
                for other in range(len(spans)):
                    tables.rivals[uav, other] |= spans[uav, word] & spans[other, word] != 0


@kernel
def _below(walk: Walk, limit: int) -> int:
    """A random number from a linear congruential generator's high bits."""
    walk.numbers[RANDOM] = walk.numbers[RANDOM] * 6364136223846793005 + 1442695040888963407
    return int(((walk.numbers[RANDOM] >> 33) & 0x7FFFFFFF) * limit >> 31)


@kernel
def _count(tables: Tables, walk: Walk, uav: int, sign: int) -> None:
    """Put a UAV down in its chosen cell (+1), or lift it off (-1)."""
    row, counts = tables.options[walk.choice[uav]], walk.counts
    walk.taken[row] = sign > 0
    for word in range(counts.shape[1]):
        carry, before, after = tables.rows[row, word], np.uint64(0), np.uint64(0)
        if carry:
            for digit in range(len(counts)):
                before |= counts[digit, word]
                counts[digit, word] ^= carry
                after |= counts[digit, word]
                carry &= ~counts[digit, word] if sign > 0 else counts[digit, word]
            for term in range(tables.term_first[word], tables.term_first[word + 1]):
                changed = popcount((before ^ after) & tables.term_masks[term])
                walk.numbers[VALUE] += sign * changed * tables.term_weights[term]


@kernel
def _weigh(tables: Tables, walk: Walk, uav: int) -> Ints:
    """What each option of a lifted UAV would add."""
    size = tables.first[uav + 1] - tables.first[uav]
    gains = walk.gains[:size]
    gains[:] = 0
    for word in range(walk.counts.shape[1]):
        uncovered = tables.spans[uav, word]
        for digit in range(len(walk.counts)):
            uncovered &= ~walk.counts[digit, word]
        for term in range(tables.term_first[word], tables.term_first[word + 1] if uncovered else 0):
            mask, weight = uncovered & tables.term_masks[term], tables.term_weights[term]
            if mask:
                run = tables.block[tables.block_at[uav, word] :]
                for option in range(size):
                    gains[option] += weight * popcount(run[option] & mask)
                walk.numbers[EFFORT] += size
    walk.numbers[EFFORT] += size + 500
    return gains


@kernel
def _best_option(tables: Tables, walk: Walk, uav: int) -> int:
    """The nearest free option of a lifted UAV among those that add the most."""
    gains, first = _weigh(tables, walk, uav), tables.first[uav]
    while True:
        most = -1
        for option in range(len(gains)):
            most = max(most, gains[option])
        option = 0
        while gains[option] != most:
            option += 1
        if not walk.taken[tables.options[first + option]]:
            return int(first + option)
        gains[option] = -1


@kernel
def _move(tables: Tables, walk: Walk, uav: int, option: int) -> None:
    """Put a lifted UAV down. If that is a move, its rivals must look again."""
    if option != walk.choice[uav]:
        for other in range(len(walk.choice)):
            walk.restless[other] |= tables.rivals[uav, other]
    walk.choice[uav] = option
    _count(tables, walk, uav, 1)


@kernel
def _settle(tables: Tables, walk: Walk, uav: int) -> None:
    """Starting after this UAV, let each take its best cell until none would move."""
    uavs, quiet = len(walk.choice), 0
    while quiet < uavs:
        uav, quiet = (uav + 1) % uavs, quiet + 1
        if walk.restless[uav]:
            _count(tables, walk, uav, -1)
            _move(tables, walk, uav, _best_option(tables, walk, uav))
            walk.restless[uav], quiet = False, 0


@kernel
def _kick(tables: Tables, walk: Walk, uav: int) -> None:
    option = tables.first[uav] + _below(walk, tables.first[uav + 1] - tables.first[uav])
    if not walk.taken[tables.options[option]]:
        _count(tables, walk, uav, -1)
        _move(tables, walk, uav, option)


@kernel
def _keep_if_best(tables: Tables, walk: Walk) -> None:
    numbers, saved = walk.numbers, 0.0
    for uav in range(len(walk.choice)):
        saved += tables.distances[walk.best[uav]] - tables.distances[walk.choice[uav]]
    if numbers[VALUE] > numbers[BEST]:
        numbers[LAST_GAIN] = numbers[ROUNDS]
    if numbers[VALUE] > numbers[BEST] or (numbers[VALUE] == numbers[BEST] and saved > 0):
        numbers[BEST] = numbers[VALUE]
        for uav in range(len(walk.choice)):
            walk.best[uav] = walk.choice[uav]


@kernel
def _begin(tables: Tables, walk: Walk) -> None:
    for uav in range(len(walk.choice)):
        _count(tables, walk, uav, 1)
    _keep_if_best(tables, walk)


@kernel
def _advance(tables: Tables, walk: Walk, until: int, target: int, effort: int) -> None:
    numbers, uavs = walk.numbers, len(walk.choice)
    numbers[EFFORT] = 0
    while numbers[ROUNDS] < until and numbers[BEST] < target and numbers[EFFORT] < effort:
        numbers[ROUNDS] += 1
        numbers[EFFORT] += 500
        value, uav = numbers[VALUE], 0
        for other in range(uavs):
            walk.before[other] = walk.choice[other]
        for _ in range(1 + _below(walk, 3)):
            uav = _below(walk, uavs)
            _kick(tables, walk, uav)
        _settle(tables, walk, uav)
        _keep_if_best(tables, walk)
        if numbers[VALUE] < value and _below(walk, 10):
            for other in range(uavs):
                _count(tables, walk, other, -1)
            for other in range(uavs):
                walk.choice[other] = walk.before[other]
                _count(tables, walk, other, 1)
