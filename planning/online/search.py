"""Iterated local search on bitsets: kick a few UAVs, then let each take its best cell until none gains."""

from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Ints, Words
from skycell.planning.kernel import kernel, popcount, subroutine
from skycell.planning.packed_problem import PackedProblem

# The entries of Walk.numbers.
VALUE, BEST, ROUNDS, LAST_GAIN, EFFORT, RANDOM = range(6)

NO_UAV = -1
MOST_KICKS = 3
DOWNHILL_ONE_IN = 10  # how rarely a round's worse result is kept


class Walk(NamedTuple):
    """The state of a search."""

    choice: Ints
    best: Ints
    before: Ints
    counts: Words  # how many UAVs cover each column, in binary: a row for each digit
    taken: Bools
    restless: Bools  # whose best cell may have changed
    rivals: Bools  # (N, N): whether one UAV's move can change another's best cell
    # A term is the columns of one word that share a weight, so that one popcount weighs them all.
    term_first: Ints
    term_masks: Words
    term_weights: Ints
    gains: Ints
    numbers: Ints


class Search:
    def __init__(self, packed: PackedProblem, choice: Ints, seed: int) -> None:
        uavs, words = packed.spans.shape
        self._packed = packed
        self.walk = Walk(
            choice=choice.copy(),
            best=choice.copy(),
            before=choice.copy(),
            counts=np.zeros((uavs.bit_length(), words), np.uint64),
            taken=np.zeros(len(packed.rows), bool),
            restless=np.ones(uavs, bool),
            rivals=np.eye(uavs, dtype=bool),
            term_first=np.zeros(words + 1, np.int64),
            term_masks=np.zeros(len(packed.weights), np.uint64),
            term_weights=np.empty(len(packed.weights), np.int64),
            gains=np.empty(len(packed.rows), np.int64),
            numbers=np.array([0, -1, 0, 0, 0, seed % 2**62]),
        )
        _begin(packed, self.walk)
        self.try_from(choice)

    @property
    def best(self) -> Ints:
        return self.walk.best

    @property
    def value(self) -> int:
        return int(self.walk.numbers[BEST])

    @property
    def rounds(self) -> int:
        return int(self.walk.numbers[ROUNDS])

    @property
    def last_gain(self) -> int:
        return int(self.walk.numbers[LAST_GAIN])

    def advance(self, until: int, target: int, effort: int) -> int:
        """Search up to this round or this value, or until about `effort` words are tested. Returns how many were."""
        _advance(self._packed, self.walk, until, target, effort)
        return int(self.walk.numbers[EFFORT])

    def try_from(self, choice: Ints) -> None:
        """Go on from this flyable placement."""
        _go_on_from(self._packed, self.walk, np.array(choice, np.int64), NO_UAV)

    def call_home(self, uav: int) -> None:
        """See whether the others can make up for this UAV's staying where it is."""
        _go_on_from(self._packed, self.walk, self.best, uav)


@subroutine
def random_below(walk: Walk, limit: int) -> int:
    """A random number from a linear congruential generator's high bits."""
    walk.numbers[RANDOM] = walk.numbers[RANDOM] * 6364136223846793005 + 1442695040888963407
    return int(((walk.numbers[RANDOM] >> 33) & 0x7FFFFFFF) * limit >> 31)


@subroutine
def count_in(packed: PackedProblem, walk: Walk, uav: int, sign: int) -> None:
    """Put a UAV down in its chosen cell (+1), or lift it off (-1)."""
    row, counts = packed.options[walk.choice[uav]], walk.counts
    walk.taken[row] = sign > 0
    for word in range(counts.shape[1]):
        carry, before, after = packed.rows[row, word], np.uint64(0), np.uint64(0)
        if carry:
            for digit in range(len(counts)):
                before |= counts[digit, word]
                counts[digit, word] ^= carry
                after |= counts[digit, word]
                carry &= ~counts[digit, word] if sign > 0 else counts[digit, word]
            for term in range(walk.term_first[word], walk.term_first[word + 1]):
                changed = popcount((before ^ after) & walk.term_masks[term])
                walk.numbers[VALUE] += sign * changed * walk.term_weights[term]


@subroutine
def weigh_options(packed: PackedProblem, walk: Walk, uav: int, gains: Ints) -> None:
    """What each option of a lifted UAV would add."""
    for option in range(len(gains)):
        gains[option] = 0
    for word in range(walk.counts.shape[1]):
        uncovered = packed.spans[uav, word]
        for digit in range(len(walk.counts)):
            uncovered &= ~walk.counts[digit, word]
        for term in range(walk.term_first[word], walk.term_first[word + 1] if uncovered else 0):
            mask, weight = uncovered & walk.term_masks[term], walk.term_weights[term]
            if mask:
                run = packed.block[packed.block_at[uav, word] :]
                for option in range(len(gains)):
                    gains[option] += weight * popcount(run[option] & mask)
                walk.numbers[EFFORT] += len(gains)
    walk.numbers[EFFORT] += len(gains) + 500


@subroutine
def _best_option(packed: PackedProblem, walk: Walk, uav: int) -> int:
    """The nearest free option of a lifted UAV among those that add the most."""
    first = packed.first[uav]
    gains = walk.gains[: packed.first[uav + 1] - first]
    weigh_options(packed, walk, uav, gains)
    while True:
        most, nearest = -1, len(gains)
        for option in range(len(gains)):
            most = max(most, gains[option])
        for option in range(len(gains)):  # no early exit, so that it is a vector loop
            nearest = min(nearest, option if gains[option] == most else len(gains))
        if not walk.taken[packed.options[first + nearest]]:
            return int(first + nearest)
        gains[nearest] = -1


@subroutine
def _move(packed: PackedProblem, walk: Walk, uav: int, option: int) -> None:
    """Put a lifted UAV down. If that is a move, its rivals must look again."""
    if option != walk.choice[uav]:
        for other in range(len(walk.choice)):
            walk.restless[other] |= walk.rivals[uav, other]
    walk.choice[uav] = option
    count_in(packed, walk, uav, 1)


@subroutine
def _force(packed: PackedProblem, walk: Walk, uav: int, option: int) -> None:
    if not walk.taken[packed.options[option]]:
        count_in(packed, walk, uav, -1)
        _move(packed, walk, uav, option)


@subroutine
def _settle(packed: PackedProblem, walk: Walk, uav: int) -> None:
    """Starting after this UAV, let each take its best cell until none would move. Keep the result if it is best."""
    uavs, numbers, quiet = len(walk.choice), walk.numbers, 0
    while quiet < uavs:
        uav, quiet = (uav + 1) % uavs, quiet + 1
        if walk.restless[uav]:
            count_in(packed, walk, uav, -1)
            _move(packed, walk, uav, _best_option(packed, walk, uav))
            walk.restless[uav], quiet = False, 0
    saved = 0.0
    for uav in range(uavs):
        saved += packed.distances[walk.best[uav]] - packed.distances[walk.choice[uav]]
    if numbers[VALUE] > numbers[BEST]:
        numbers[LAST_GAIN] = numbers[ROUNDS]
    if numbers[VALUE] > numbers[BEST] or (numbers[VALUE] == numbers[BEST] and saved > 0):
        numbers[BEST] = numbers[VALUE]
        for uav in range(uavs):
            walk.best[uav] = walk.choice[uav]


@subroutine
def restore(packed: PackedProblem, walk: Walk, choice: Ints) -> None:
    for uav in range(len(choice)):
        if walk.choice[uav] != choice[uav]:
            count_in(packed, walk, uav, -1)
    for uav in range(len(choice)):
        if walk.choice[uav] != choice[uav]:
            walk.choice[uav] = choice[uav]
            count_in(packed, walk, uav, 1)


@kernel
def _begin(packed: PackedProblem, walk: Walk) -> None:
    term = -1
    for column in range(len(packed.weights)):
        term += column % 64 == 0 or packed.weights[column] != packed.weights[column - 1]
        walk.term_masks[term] |= np.uint64(1) << np.uint64(column % 64)
        walk.term_weights[term] = packed.weights[column]
        walk.term_first[column // 64 + 1] = term + 1
    for uav in range(len(walk.choice)):
        count_in(packed, walk, uav, 1)
        for other in range(len(walk.choice)):
            for word in range(packed.spans.shape[1]):
                walk.rivals[uav, other] |= packed.spans[uav, word] & packed.spans[other, word] != 0


@kernel
def _advance(packed: PackedProblem, walk: Walk, until: int, target: int, effort: int) -> None:
    numbers, uavs = walk.numbers, len(walk.choice)
    numbers[EFFORT] = 0
    while numbers[ROUNDS] < until and numbers[BEST] < target and numbers[EFFORT] < effort:
        numbers[ROUNDS] += 1
        numbers[EFFORT] += 500
        value, uav = numbers[VALUE], random_below(walk, uavs)
        for other in range(uavs):
            walk.before[other] = walk.choice[other]
        for _ in range(1 + random_below(walk, MOST_KICKS)):
            last = uav
            uav = random_below(walk, uavs)
            while not walk.rivals[last, uav]:
                uav = random_below(walk, uavs)
            _force(packed, walk, uav, packed.first[uav] + random_below(walk, packed.first[uav + 1] - packed.first[uav]))
        _settle(packed, walk, uav)
        if numbers[VALUE] < value and random_below(walk, DOWNHILL_ONE_IN):
            restore(packed, walk, walk.before)


@kernel
def _go_on_from(packed: PackedProblem, walk: Walk, choice: Ints, called_home: int) -> None:
    restore(packed, walk, choice)
    if called_home == NO_UAV:
        for uav in range(len(choice)):
            walk.restless[uav] = True
    else:
        _force(packed, walk, called_home, packed.start[called_home])
    _settle(packed, walk, called_home)
