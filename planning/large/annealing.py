"""Simulated annealing. It draws a cell, and finds in one pass over its ground which UAV would best move there."""

import math
from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Indices, Ints
from skycell.planning.kernel import kernel, subroutine
from skycell.planning.large.listed_problem import ListedProblem

# The entries of Walk.numbers.
VALUE, BEST, RANDOM, WHOLE = range(4)


class Walk(NamedTuple):
    rows: Ints  # of each UAV
    best: Ints
    taken: Bools
    counts: Indices  # how many UAVs cover each column
    numbers_of: Indices  # the sum of their numbers, which names the UAV if it is alone
    holder: Indices  # that UAV; or N for a column that none covers, and N + 1 if several do
    losses: Ints  # what only each holder covers
    regained: Ints
    first_mover: Ints  # where the UAVs that can reach each row begin
    movers: Ints
    numbers: Ints


class Annealing:
    def __init__(self, listed: ListedProblem, seed: int) -> None:
        uavs, columns = len(listed.start), len(listed.weights)
        order = listed.options.argsort(kind="stable")
        self._listed = listed
        self._walk = Walk(
            rows=listed.start.copy(),
            best=listed.start.copy(),
            taken=np.zeros(len(listed.cells), bool),
            counts=np.zeros(columns, np.int32),
            numbers_of=np.zeros(columns, np.int32),
            holder=np.full(columns, uavs, np.int32),
            losses=np.zeros(uavs + 2, np.int64),
            regained=np.zeros(uavs + 2, np.int64),
            first_mover=listed.options[order].searchsorted(np.arange(len(listed.cells) + 1)),
            movers=np.repeat(np.arange(uavs), np.diff(listed.first_option))[order],
            numbers=np.array([0, -1, seed % 2**62, listed.weights.sum()]),
        )
        self._walk.losses[uavs] = listed.weights.sum()
        _place(listed, self._walk, listed.start, True)

    @property
    def rows(self) -> Ints:
        return self._walk.rows

    @property
    def best(self) -> Ints:
        return self._walk.best

    @property
    def value(self) -> int:
        return int(self._walk.numbers[BEST])

    def advance(self, rows: Ints, draws: int, temperature: float) -> None:
        """Try this many of these rows: at random, or with no temperature in turn, taking only gains."""
        _advance(self._listed, self._walk, rows, draws, temperature)

    def go_to(self, rows: Ints) -> None:
        _place(self._listed, self._walk, rows.copy(), False)

    def call_home(self) -> None:
        """Send each UAV back to its start, if that loses nothing."""
        _call_home(self._listed, self._walk)


@subroutine
def _uniform(walk: Walk) -> float:
    """From a linear congruential generator's high bits."""
    walk.numbers[RANDOM] = walk.numbers[RANDOM] * 6364136223846793005 + 1442695040888963407
    return float(((walk.numbers[RANDOM] >> 33) & 0x7FFFFFFF) + 0.5) / 2**31


@subroutine
def _count(listed: ListedProblem, walk: Walk, uav: int, sign: int) -> None:
    """Put a UAV down in its row (+1), or lift it off (-1)."""
    row, none = walk.rows[uav], len(walk.rows)
    walk.taken[row] = sign > 0
    for entry in range(listed.first[row], listed.first[row + 1]):
        column = listed.columns[entry]
        walk.counts[column] += sign
        walk.numbers_of[column] += sign * uav
        walk.losses[walk.holder[column]] -= listed.weights[column]
        walk.holder[column] = walk.numbers_of[column] if walk.counts[column] == 1 else none + (walk.counts[column] > 0)
        walk.losses[walk.holder[column]] += listed.weights[column]
    walk.numbers[VALUE] = walk.numbers[WHOLE] - walk.losses[none]


@subroutine
def _move(listed: ListedProblem, walk: Walk, uav: int, row: int) -> None:
    _count(listed, walk, uav, -1)
    walk.rows[uav] = row
    _count(listed, walk, uav, 1)


@subroutine
def _keep_if_best(walk: Walk) -> None:
    if walk.numbers[VALUE] > walk.numbers[BEST]:
        walk.numbers[BEST] = walk.numbers[VALUE]
        for uav in range(len(walk.rows)):
            walk.best[uav] = walk.rows[uav]


@kernel
def _place(listed: ListedProblem, walk: Walk, rows: Ints, first_time: bool) -> None:
    for uav in range(0 if first_time else len(rows)):
        _count(listed, walk, uav, -1)
    for uav in range(len(rows)):
        walk.rows[uav] = rows[uav]
        _count(listed, walk, uav, 1)
    _keep_if_best(walk)


@kernel
def _call_home(listed: ListedProblem, walk: Walk) -> None:
    for uav in range(len(walk.rows)):
        row, value = walk.rows[uav], walk.numbers[VALUE]
        if not walk.taken[listed.start[uav]]:
            _move(listed, walk, uav, listed.start[uav])
            if walk.numbers[VALUE] < value:
                _move(listed, walk, uav, row)


@kernel
def _advance(listed: ListedProblem, walk: Walk, rows: Ints, draws: int, temperature: float) -> None:
    regained, none = walk.regained, len(walk.rows)
    for draw in range(draws):
        row = rows[int(_uniform(walk) * len(rows)) if temperature else draw]
        if walk.taken[row]:
            continue
        regained[none] = 0
        for place in range(walk.first_mover[row], walk.first_mover[row + 1]):
            regained[walk.movers[place]] = 0
        for entry in range(listed.first[row], listed.first[row + 1]):
            column = np.uint32(listed.columns[np.uint64(entry)])
            regained[np.uint32(walk.holder[column])] += listed.weights[column]
        mover, gain = -1, -(2**62)
        for place in range(walk.first_mover[row], walk.first_mover[row + 1]):
            uav = walk.movers[place]
            if regained[uav] - walk.losses[uav] > gain:
                mover, gain = uav, regained[uav] - walk.losses[uav]
        gain += regained[none]
        if gain > 0 or (gain > -20 * temperature and gain > temperature * math.log(_uniform(walk))):
            _move(listed, walk, mover, row)
            _keep_if_best(walk)
