"""The Lagrangian bound of `online/bound.py`, lowered by smoothed steps with momentum, of which far fewer are needed.

Each UAV spreads itself over its dearest cells, as by a softmax. Ground that is then covered less than once gets dearer,
and other ground cheaper. Most steps look only at the cells that were nearly the dearest; a bound is taken from a step
that looks at all.
"""

import math
from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Floats, Ints
from skycell.planning.kernel import kernel
from skycell.planning.large.listed_problem import ListedProblem

WARMEST, COLDEST = 0.08, 0.003  # the softmax's temperature, as a share of a UAV's usual gain
MOMENTUM = 0.9
LONGER, SHORTER = 1.06, 0.7  # the stride, after a step that lowered the smoothed bound, and one that did not
NEGLIGIBLE = 7  # temperatures below the dearest, at which a cell gets no share
WATCHED = 10  # likewise, at which it is left out until the next full step
ROUNDING = 1e-9  # of the whole weight


class Pricing(NamedTuple):
    """UAVs with the same reach are one group."""

    first: Ints  # where each group's rows begin
    rows: Ints
    sizes: Floats
    watched: Bools  # for each row
    gains: Floats
    shares: Floats
    tops: Floats  # for each group
    prices: Floats
    ahead: Floats  # the prices, and their momentum
    cover: Floats


class SmoothBound:
    def __init__(self, listed: ListedProblem) -> None:
        groups: dict[bytes, list[Ints]] = {}
        for rows in np.split(listed.options, listed.first_option[1:-1]):
            groups.setdefault(rows.tobytes(), []).append(rows)
        lists, count = [alike[0] for alike in groups.values()], len(listed.cells)
        self._listed, self._weights = listed, listed.weights.astype(float)
        self._pricing = Pricing(
            first=np.cumsum([0, *map(len, lists)]),
            rows=np.concatenate(lists),
            sizes=np.array([len(alike) for alike in groups.values()], float),
            watched=np.ones(count, bool),
            gains=np.zeros(count),
            shares=np.zeros(count),
            tops=np.zeros(len(lists)),
            prices=self._weights / 2,
            ahead=self._weights / 2,
            cover=np.zeros(len(self._weights)),
        )
        self._stride = 0.5
        self.value = int(listed.weights.sum())
        self.shortfalls = np.zeros(count)  # of each row, below the dearest of a UAV that can reach it

    def advance(self, progress: float, steps: int) -> None:
        """One full step, and then this many others. `progress`, from 0 to 1, cools the softmax."""
        pricing, warmth = self._pricing, WARMEST * (COLDEST / WARMEST) ** progress
        pricing.watched[:] = True
        _price(self._listed, pricing)
        dearest = float(pricing.sizes @ pricing.tops)
        bound = math.ceil(float((self._weights - pricing.ahead).sum()) + dearest + ROUNDING * self._weights.sum())
        self.value = min(self.value, bound)
        self.shortfalls = np.full(len(pricing.gains), np.inf)
        below = np.repeat(pricing.tops, np.diff(pricing.first)) - pricing.gains[pricing.rows]
        np.minimum.at(self.shortfalls, pricing.rows, below)
        temperature = max(warmth * dearest / pricing.sizes.sum(), 1)
        pricing.watched[:] = self.shortfalls <= WATCHED * temperature
        before = math.inf
        for step in range(steps + 1):
            if step:
                _price(self._listed, pricing)
            smoothed = _step(self._listed, pricing, temperature, self._stride * warmth)
            self._stride, before = self._stride * (LONGER if smoothed <= before else SHORTER), smoothed


@kernel
def _price(listed: ListedProblem, pricing: Pricing) -> None:
    """The price of what each watched row covers, and each group's dearest."""
    for row in range(len(pricing.gains)):
        gain = 0.0
        for entry in range(listed.first[row], listed.first[row + 1] if pricing.watched[row] else 0):
            gain += pricing.ahead[np.uint32(listed.columns[np.uint64(entry)])]
        pricing.gains[row] = gain
    for group in range(len(pricing.tops)):
        pricing.tops[group] = 0
        for option in range(pricing.first[group], pricing.first[group + 1]):
            pricing.tops[group] = max(pricing.tops[group], pricing.gains[pricing.rows[option]])


@kernel
def _step(listed: ListedProblem, pricing: Pricing, temperature: float, stride: float) -> float:
    """Returns the smoothed bound before the step."""
    smoothed = 0.0
    for group in range(len(pricing.tops)):
        total, top = 0.0, pricing.tops[group]
        for spreading in range(2):
            for option in range(pricing.first[group], pricing.first[group + 1]):
                below = (top - pricing.gains[pricing.rows[option]]) / temperature
                if below < NEGLIGIBLE and spreading:
                    pricing.shares[pricing.rows[option]] += math.exp(-below) * pricing.sizes[group] / total
                elif below < NEGLIGIBLE:
                    total += math.exp(-below)
        smoothed += pricing.sizes[group] * (top + temperature * math.log(total))
    for row in range(len(pricing.shares)):
        share, pricing.shares[row] = pricing.shares[row], 0
        for entry in range(listed.first[row], listed.first[row + 1] if share else 0):
            pricing.cover[np.uint32(listed.columns[np.uint64(entry)])] += share
    for column in range(len(pricing.cover)):
        cover, weight = pricing.cover[column], float(listed.weights[column])
        smoothed += weight - pricing.ahead[column]
        price = min(max(pricing.ahead[column] + stride * weight * (1 - cover) / max(cover, 1), 0), weight)
        pricing.ahead[column] = min(max(price + MOMENTUM * (price - pricing.prices[column]), 0), weight)
        pricing.prices[column], pricing.cover[column] = price, 0
    return smoothed
