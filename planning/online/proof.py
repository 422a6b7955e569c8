"""Closing the gap that the bound leaves, by branch and bound at its best prices.

An option that falls short of its UAV's dearest by more than the gap is in no better plan. Few are left, and
they can be tried in turn. UAVs may share a cell here: `matching.complete` parts them at no loss.
"""

from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Ints, Words
from skycell.planning.kernel import kernel, lowest_bit, subroutine
from skycell.planning.packed_problem import PackedProblem, undominated

MOST_OPTIONS = 2500  # with more left, the proof would not end in useful time
PRUNED = -1

# The entries of Tree.numbers.
DEPTH, EFFORT = range(2)


class Tree(NamedTuple):
    """The path to the present node. At depth d, d UAVs have been placed."""

    prices: Ints
    options: Ints  # (depth, entry): those still open
    uavs: Ints
    gains: Ints  # the price of what each would add
    sizes: Ints
    uncovered: Words
    values: Ints  # the weight that is covered
    choice: Ints
    tops: Ints
    counts: Ints
    within_reach: Words
    numbers: Ints


class Proof:
    def __init__(self, packed: PackedProblem, prices: Ints, gains: Ints, target: int) -> None:
        """A search for any plan that is worth `target` or more."""
        uavs, words = packed.spans.shape
        tops = np.maximum.reduceat(gains, packed.first[:-1])
        gap = packed.weights.sum() - prices.sum() + tops.sum() - target
        owners = np.arange(uavs).repeat(packed.first[1:] - packed.first[:-1])
        left = (gains >= (tops - max(gap, 0))[owners]).nonzero()[0]
        self.hopeless = len(left) > MOST_OPTIONS
        left = left[:0] if self.hopeless else undominated(packed, left)
        options, owner, gain = np.empty((3, uavs + 1, len(left)), np.int64)
        options[0], owner[0], gain[0] = left, owners[left], gains[left]
        sizes, values, tops, counts = np.zeros((4, uavs + 1), np.int64)
        sizes[0] = len(left)
        uncovered, self.choice = ~np.zeros((uavs + 2, words), np.uint64), packed.start.copy()
        self._packed = packed
        self._tree = Tree(
            prices, options, owner, gain, sizes, uncovered, values, self.choice, tops, counts, uncovered[-1],
            np.zeros(2, np.int64),
        )  # fmt: skip

    @property
    def complete(self) -> bool:
        """Whether every plan has been ruled out."""
        return not self.hopeless and bool(self._tree.numbers[DEPTH] < 0)

    def advance(self, target: int, effort: int) -> bool:
        """Go on for about this effort. True if it stopped because `choice` reaches the target."""
        return _explore(self._packed, self._tree, target, effort)


@subroutine
def _sum(values: Ints, word: int, mask: np.uint64) -> int:
    total = 0
    while mask:
        total += values[64 * word + lowest_bit(mask)]
        mask &= mask - np.uint64(1)
    return total


@subroutine
def _ceiling(packed: PackedProblem, tree: Tree, depth: int) -> int:
    """The bound at this node, or PRUNED if a UAV has no option left. Fills in `tops` and `counts`."""
    options, uavs, gains = tree.options[depth], tree.uavs[depth], tree.gains[depth]
    for uav in range(len(tree.choice)):
        tree.tops[uav] = tree.counts[uav] = 0
    for word in range(len(tree.within_reach)):
        tree.within_reach[word] = 0
    for entry in range(tree.sizes[depth]):
        tree.tops[uavs[entry]] = max(tree.tops[uavs[entry]], gains[entry])
        tree.counts[uavs[entry]] += 1
        for word in range(len(tree.within_reach)):
            tree.within_reach[word] |= packed.rows[packed.options[options[entry]], word]
    ceiling, placed = tree.values[depth], 0
    for uav in range(len(tree.choice)):
        ceiling += tree.tops[uav]
        placed += tree.counts[uav] == 0
    for word in range(len(tree.within_reach)):
        open_columns = tree.within_reach[word] & tree.uncovered[depth, word]
        ceiling += _sum(packed.weights, word, open_columns) - _sum(tree.prices, word, open_columns)
    tree.numbers[EFFORT] += 4 * tree.sizes[depth] * (len(tree.within_reach) + 4) + 8 * len(packed.weights) + 200
    return int(ceiling) if placed == depth else PRUNED


@subroutine
def _narrow(tree: Tree, depth: int, gap: int) -> int:
    """Drop the options that lose more than the gap. Returns the best entry of the UAV with the fewest left."""
    options, uavs, gains, kept = tree.options[depth], tree.uavs[depth], tree.gains[depth], 0
    for entry in range(tree.sizes[depth]):
        if tree.tops[uavs[entry]] - gains[entry] <= gap:
            options[kept], uavs[kept], gains[kept] = options[entry], uavs[entry], gains[entry]
            kept += 1
        else:
            tree.counts[uavs[entry]] -= 1
    tree.sizes[depth], best = kept, -1
    for entry in range(kept):
        fewer = best < 0 or tree.counts[uavs[entry]] < tree.counts[uavs[best]]
        if fewer and gains[entry] == tree.tops[uavs[entry]]:
            best = entry
    return best


@subroutine
def _branch(packed: PackedProblem, tree: Tree, depth: int, taken: int, gap: int) -> None:
    """Make the child that takes this entry, and strike the entry from its parent."""
    options, uavs, gains, child = tree.options[depth], tree.uavs[depth], tree.gains[depth], depth + 1
    uav, row, added = uavs[taken], packed.rows[packed.options[options[taken]]], tree.within_reach
    tree.choice[uav], tree.values[child], size = options[taken], tree.values[depth], 0
    for word in range(len(row)):
        added[word] = row[word] & tree.uncovered[depth, word]
        tree.uncovered[child, word] = tree.uncovered[depth, word] & ~row[word]
        tree.values[child] += _sum(packed.weights, word, added[word])
    for entry in range(tree.sizes[depth]):
        gain, least = gains[entry], tree.tops[uavs[entry]] - gap
        for word in range(len(row) if uavs[entry] != uav else 0):
            if gain >= least:
                gain -= _sum(tree.prices, word, packed.rows[packed.options[options[entry]], word] & added[word])
        if uavs[entry] != uav and gain >= least:
            tree.options[child, size], tree.uavs[child, size] = options[entry], uavs[entry]
            tree.gains[child, size] = gain
            size += 1
    tree.numbers[EFFORT] += 12 * tree.sizes[depth] * (len(row) + 4)
    last = tree.sizes[depth] - 1
    options[taken], uavs[taken], gains[taken] = options[last], uavs[last], gains[last]
    tree.sizes[depth], tree.sizes[child] = last, size


@kernel
def _explore(packed: PackedProblem, tree: Tree, target: int, effort: int) -> bool:
    numbers = tree.numbers
    numbers[EFFORT] = 0
    while numbers[DEPTH] >= 0 and numbers[EFFORT] < effort:
        depth = numbers[DEPTH]
        gap = _ceiling(packed, tree, depth) - target
        if gap < 0 or depth == len(tree.choice):
            numbers[DEPTH] -= 1
            if gap >= 0:
                return True
        else:
            _branch(packed, tree, depth, _narrow(tree, depth, gap), gap)
            numbers[DEPTH] += 1
    return False
