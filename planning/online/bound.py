"""An upper bound from Lagrangian duals.

Put a price between 0 and its weight on each ground column. Then no plan covers more than

    the sum of (weight - price)  +  for each UAV, the most price that one of its cells covers.

Any prices give a true bound. Subgradient steps look for those that give the lowest.
"""

from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Floats, Ints, Words
from skycell.planning.kernel import kernel, lowest_bit, popcount, subroutine
from skycell.planning.packed_problem import PackedProblem, grain_of

DIGITS = 10  # a price is a whole number of units with this many binary digits, so that popcounts can add prices
MOMENTUM = 0.7
PATIENCE = 8  # steps without a lower bound before the steps are shortened
SHRINK = 0.7
SHORTEST = 0.01

# The entries of Descent.numbers.
STRIDE, IDLE = range(2)


class Descent(NamedTuple):
    unit: int
    caps: Ints  # each column's highest price, in units
    prices: Floats
    direction: Floats
    rounded: Ints
    best: Ints  # the rounded prices of the lowest bound
    bound: Ints
    digits: Words  # (W, DIGITS): the columns whose price has each digit
    gains: Ints  # the price that each option covers
    uses: Ints  # how many UAVs' best options cover each column
    numbers: Floats


class Bound:
    def __init__(self, packed: PackedProblem, shares: Floats) -> None:
        """`shares` are the first prices, as shares of the weights."""
        columns = len(packed.weights)
        unit = 1 << max(int(packed.weights[-1] if columns else 0).bit_length() - DIGITS, 0)
        caps = packed.weights // unit
        self._packed = packed
        self.grain = grain_of(packed.weights)
        self._descent = Descent(
            unit=unit,
            caps=caps,
            prices=caps * shares,
            direction=np.zeros(columns),
            rounded=np.zeros(columns, np.int64),
            best=np.zeros(columns, np.int64),
            bound=np.array([packed.weights.sum()]),
            digits=np.zeros((packed.rows.shape[1], DIGITS), np.uint64),
            gains=np.zeros(len(packed.options), np.int64),
            uses=np.zeros(columns, np.int64),
            numbers=np.array([1.0, 0]),
        )
        self.step_effort = 4 * len(packed.block) + 30 * columns + 500

    @property
    def value(self) -> int:
        """Rounded down to what a plan can be worth."""
        return int(self._descent.bound[0]) // self.grain * self.grain

    @property
    def settled(self) -> bool:
        return bool(self._descent.numbers[STRIDE] < SHORTEST)

    def advance(self, steps: int, reached: int) -> None:
        """Take up to this many steps, or stop once no plan can beat `reached`."""
        _descend(self._packed, self._descent, steps, reached, reached + self.grain)

    def prices(self) -> tuple[Ints, Ints]:
        """The best prices so far, and the price that each option covers."""
        descent = self._descent
        _price_options(self._packed, descent, descent.best)
        return descent.best * descent.unit, descent.gains * descent.unit


@kernel
def _price_options(packed: PackedProblem, descent: Descent, prices: Ints) -> None:
    for word in range(len(descent.digits)):
        these = prices[64 * word : 64 * word + 64]
        for digit in range(DIGITS):
            mask = 0
            for column in range(len(these)):
                mask |= (these[column] >> digit & 1) << column
            descent.digits[word, digit] = mask
    for uav in range(len(packed.spans)):
        gains = descent.gains[packed.first[uav] : packed.first[uav + 1]]
        for option in range(len(gains)):
            gains[option] = 0
        for word in range(len(descent.digits)):
            if packed.spans[uav, word]:
                run, digits = packed.block[packed.block_at[uav, word] :], descent.digits[word]
                for option in range(len(gains)):
                    gain = 0
                    for digit in range(DIGITS):
                        gain += popcount(run[option] & digits[digit]) << digit
                    gains[option] += gain


@subroutine
def _evaluate(packed: PackedProblem, descent: Descent) -> int:
    """The bound at the present prices. Fills in `uses`."""
    bound = 0
    for column in range(len(packed.weights)):
        descent.rounded[column] = int(descent.prices[column] + 0.5)
        descent.uses[column] = 0
        bound += packed.weights[column] - descent.rounded[column] * descent.unit
    _price_options(packed, descent, descent.rounded)
    for uav in range(len(packed.spans)):
        gains, top = descent.gains[packed.first[uav] : packed.first[uav + 1]], 0
        for option in range(len(gains)):
            top = max(top, gains[option] << 32 | option)
        bound += (top >> 32) * descent.unit
        row = packed.rows[packed.options[packed.first[uav] + (top & 0xFFFFFFFF)]]
        for word in range(len(row)):
            left = row[word]
            while left:
                descent.uses[64 * word + lowest_bit(left)] += 1
                left &= left - np.uint64(1)
    return bound


@kernel
def _descend(packed: PackedProblem, descent: Descent, steps: int, reached: int, target: int) -> None:
    prices, direction, numbers = descent.prices, descent.direction, descent.numbers
    for _ in range(steps):
        bound = _evaluate(packed, descent)
        numbers[IDLE] += 1
        if bound < descent.bound[0]:
            descent.bound[0], numbers[IDLE] = bound, 0
            for column in range(len(prices)):
                descent.best[column] = descent.rounded[column]
        elif numbers[IDLE] >= PATIENCE:
            numbers[STRIDE], numbers[IDLE] = numbers[STRIDE] * SHRINK, 0
        if descent.bound[0] < target or numbers[STRIDE] < SHORTEST:
            return
        length = 1e-9
        for column in range(len(prices)):
            pull = MOMENTUM * direction[column] + 1 - descent.uses[column]
            stuck = ((pull < 0) & (prices[column] <= 0)) | ((pull > 0) & (prices[column] >= descent.caps[column]))
            direction[column] = 0.0 if stuck else pull
            length += descent.caps[column] * direction[column] ** 2
        stride = numbers[STRIDE] * (bound - reached) / descent.unit / length  # Polyak's rule
        for column in range(len(prices)):
            cap = descent.caps[column]
            prices[column] = min(max(prices[column] + stride * cap * direction[column], 0.0), cap)
