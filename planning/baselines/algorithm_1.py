"""Algorithm 1 of the paper: passes of projected stochastic subgradient descent on the duals.

The variables are one for each ground column, then one for each row of the packed problem. The duals are

    fleet       at most N cells are picked
    reach[n]    a cell is picked in UAV n's reach
    ground[v]   column v counts only if a picked cell covers it
    pair[u, v]  column v counts if the picked cell u covers it

The last kind is never stored, for there is one for each u and v. It rises by a step when u is picked and
falls by one, to no less than zero, when v is, so it can be worked out from the times of the picks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Floats, Ints, Words
from skycell.planning.kernel import kernel, lowest_bit, subroutine
from skycell.planning.packed_problem import PackedProblem

UNPICKED = -1
SLICE_BITS = 1_000_000  # bits of the packed problem to visit between two looks at the time


class Duals(NamedTuple):
    """Whole numbers, so that a tie is a tie: `ground` in steps, the others in steps over the variables."""

    fleet: Ints
    reach: Ints
    ground: Ints
    picked_at: Ints  # (passes, variables): the turn at which each was picked


class DualPasses:
    def __init__(self, packed: PackedProblem, passes: int, random: np.random.Generator) -> None:
        columns, rows, uavs = len(packed.weights), len(packed.rows), len(packed.start)
        self._packed, self._random = packed, random
        step = 1 / math.sqrt(passes * (columns + rows))
        self._rewards = packed.weights / (packed.weights.sum() / columns if columns else 1) / step
        self._in_reach = np.zeros((rows, uavs), bool)
        self._in_reach[packed.options, np.repeat(np.arange(uavs), packed.first[1:] - packed.first[:-1])] = True
        fleet, reach, ground = (np.zeros(size, np.int64) for size in (1, uavs, columns))
        self.duals = Duals(fleet, reach, ground, np.full((passes, columns + rows), UNPICKED))

    def run(self) -> Iterator[tuple[Ints, int] | None]:
        """Yields each pass's repaired placement with its value, and None in between so that it can be stopped."""
        packed, (passes, variables) = self._packed, self.duals.picked_at.shape
        turns = max(SLICE_BITS // variables, 1)
        for this in range(passes):
            order = self._random.permutation(variables)
            for turn in range(0, variables, turns):
                part = order[turn : turn + turns]
                _visit(packed.rows, self._rewards, self._in_reach, self.duals, this, turn, part)
                yield None
            yield self._repair(self.duals.picked_at[this, len(packed.weights) :] != UNPICKED)

    def _repair(self, picked: Bools) -> tuple[Ints, int]:
        choice, uncovered = self._packed.start.copy(), ~np.zeros(self._packed.rows.shape[1], np.uint64)
        return choice, _take_in_turn(self._packed, picked, choice, uncovered)

    def start(self) -> tuple[Ints, int]:
        """The placement that the UAVs are in, and its value."""
        return self._repair(np.zeros(len(self._packed.rows), bool))


@kernel
def _take_in_turn(packed: PackedProblem, picked: Bools, choice: Ints, uncovered: Words) -> int:
    """The repair. A pass picks far more than N cells: each UAV in turn takes the picked one that adds the most."""
    value, options = 0, packed.options
    for option in choice:
        picked[options[option]] = False
    for uav in range(len(choice)):
        own, most = choice[uav], -1
        for option in range(packed.first[uav], packed.first[uav + 1]):
            if picked[options[option]] or option == own:
                gain = _weight(packed.rows[options[option]], uncovered, packed.weights)
                if gain > most:
                    choice[uav], most = option, gain
        picked[options[choice[uav]]] = False
        for word in range(len(uncovered)):
            uncovered[word] &= ~packed.rows[options[choice[uav]], word]
        value += most
    return value


@subroutine
def _weight(row: Words, mask: Words, weights: Ints) -> int:
    total = 0
    for word in range(len(row)):
        left = row[word] & mask[word]
        while left:
            total += weights[64 * word + lowest_bit(left)]
            left &= left - np.uint64(1)
    return total


@subroutine
def _pair_steps(picked_at: Ints, passes: int, cell: int, column: int) -> int:
    level = 0
    for this in range(passes):
        up, down = picked_at[this, cell], picked_at[this, column]
        if down > up:
            level = max(level + (up != UNPICKED) - 1, 0)
        elif up != UNPICKED:
            level = max(level - (down != UNPICKED), 0) + 1
    return level


@subroutine
def _pick_column(rows: Words, reward: float, duals: Duals, passes: int, column: int) -> bool:
    price, columns = duals.ground[column], len(duals.ground)
    for row in range(len(rows) if price >= reward else 0):  # the pairs can only lower the price
        if rows[row, column // 64] >> np.uint64(column % 64) & np.uint64(1):
            price -= _pair_steps(duals.picked_at, passes, columns + row, column)
    picked: bool = reward > price
    duals.ground[column] += picked
    return picked


@subroutine
def _pick_row(rows: Words, in_reach: Bools, duals: Duals, passes: int, row: int) -> bool:
    fleet, reach, ground, picked_at = duals
    variable, picked_before, steps = len(ground) + row, False, 0
    for earlier in range(passes):
        picked_before |= picked_at[earlier, variable] != UNPICKED
    for word in range(rows.shape[1]):
        left = rows[row, word]
        while left:
            column = 64 * word + lowest_bit(left)
            steps -= ground[column]
            if picked_before:
                steps += _pair_steps(picked_at, passes, variable, column)
            left &= left - np.uint64(1)
    price = fleet[0] + steps * picked_at.shape[1]
    for uav in range(len(reach)):
        price -= reach[uav] * in_reach[row, uav]
    for word in range(rows.shape[1] if price < 0 else 0):
        left = rows[row, word]
        while left:
            column = 64 * word + lowest_bit(left)
            ground[column] = max(ground[column] - 1, 0)
            left &= left - np.uint64(1)
    return bool(price < 0)


@kernel
def _visit(rows: Words, rewards: Floats, in_reach: Bools, duals: Duals, this: int, turn: int, part: Ints) -> None:
    """Lines 4 and 5 for these variables. On a tie, a variable is not picked."""
    fleet, reach, ground, picked_at = duals
    variables = picked_at.shape[1]
    for variable in part:
        row = variable - len(ground)
        if row < 0:
            picked = _pick_column(rows, rewards[variable], duals, this + 1, variable)
        else:
            picked = _pick_row(rows, in_reach, duals, this + 1, row)
        if picked:
            picked_at[this, variable] = turn
        cell_picked = picked and row >= 0
        fleet[0] = max(fleet[0] + variables * cell_picked - len(reach), 0)
        for uav in range(len(reach)):
            reach[uav] = max(reach[uav] + 1 - variables * (cell_picked and in_reach[row, uav]), 0)
        turn += 1
