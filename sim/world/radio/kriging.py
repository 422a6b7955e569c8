"""Kriging over both ends of a link. A link is a row of the station's x, y and z, and the user's x and y.

The correlation of two links is a product over their ends of (1 - d / range)². That is near an exponential, but is 0
past the range, so the equations are sparse and all measurements are used at once.

`high` is the range at the station's end, and `low` that at the user's. `above` and `below` are the distances there.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from skycell.sim.basics.arrays import Floats, Ints
from skycell.sim.basics.kernel import kernel

RANGES = (20.0, 35.0, 60.0, 100.0, 160.0, 250.0, 400.0, 650.0)  # metres
NOISES = (0.02, 0.1, 0.3, 1.0, 3.0, 10.0)  # the variance of one measurement, over that of the field
SAME_PLACE = 4.0  # metres within which links are averaged
MOST_NEIGHBOURS, MOST_PAIRS = 600, 30_000_000  # these limit the ranges, and so the time and the memory
GROUPS, GROUP = 16, 120  # the ranges are fitted to this many groups of neighbours


class Field:
    """With a mean of 0. Far from every measurement, that is what it gives."""

    def __init__(self, links: Floats, values: Floats) -> None:
        links, values = _merge(links, values)
        high, low, self.noise = _fit(links, values)
        self._links, self.ranges = links, (high, low)
        first, columns, terms = _correlations(links, *self.ranges, MOST_PAIRS * 2)
        matrix = csr_array((terms, columns, first), shape=(len(links), len(links)))
        self._weights = _solve(matrix, self.noise, values)

    def at(self, stations: Floats, users: Floats, station: Ints, user: Ints) -> Floats:
        order = np.argsort(station, kind="stable")
        return _predict(self._links, self._weights, *self.ranges, stations, users, station, user, order)


def _merge(links: Floats, values: Floats) -> tuple[Floats, Floats]:
    """In rising order of the user's x."""
    groups = np.unique(links // SAME_PLACE, axis=0, return_inverse=True)[1].ravel()
    means = np.column_stack([np.bincount(groups, it) / np.bincount(groups) for it in (*links.T, values)])
    means = means[means[:, 3].argsort(kind="stable")]
    return np.ascontiguousarray(means[:, :5]), means[:, 5].copy()


def _fit(links: Floats, values: Floats) -> tuple[float, float, float]:
    """The likeliest of a few values each, so that no library's last bits can change the choice."""
    samples, size = links[np.linspace(0, len(links) - 1, 200).astype(int)], min(GROUP, len(links))
    groups = KDTree(links).query(samples[:: -(-200 // min(GROUPS, 2 * len(links) // size))], [*range(1, size + 1)])[1]
    apart = [_distances(links[group], links[group]) for group in groups]
    most, counts = min(MOST_NEIGHBOURS, MOST_PAIRS / len(links)), np.zeros((len(RANGES) + 1,) * 2)
    for sample in samples:
        np.add.at(counts, tuple(np.searchsorted(RANGES, it[0]) for it in _distances(sample[None], links)), 1)
    counts = counts.cumsum(0).cumsum(1) / len(samples)

    def cost(choice: tuple[int, int, float]) -> float:
        high, low, noise = choice
        squares = volume = 0.0
        for group, (above, below) in zip(groups, apart, strict=True):
            matrix = ((1 - above / RANGES[high]).clip(0) * (1 - below / RANGES[low]).clip(0)) ** 2
            factor = cho_factor(matrix + noise * np.eye(size), check_finite=False)
            squares += values[group] @ cho_solve(factor, values[group], check_finite=False)
            volume += 2 * np.log(factor[0].diagonal()).sum()
        return round(float(groups.size * math.log(squares + 1e-9) + volume), 3)

    pairs = [pair for pair in product(range(len(RANGES)), repeat=2) if counts[pair] <= most] or [(0, 0)]
    high, low, noise = min(((high, low, noise) for high, low in pairs for noise in NOISES[1::2]), key=cost)
    high, low, noise = min(((high, low, noise) for noise in NOISES), key=cost)
    return RANGES[high], RANGES[low], noise


def _distances(some: Floats, others: Floats) -> tuple[Floats, Floats]:
    squares = (some[:, None] - others) ** 2
    return np.sqrt(squares[..., :3].sum(axis=2)), np.sqrt(squares[..., 3:].sum(axis=2))


def _solve(matrix: csr_array, noise: float, values: Floats) -> Floats:
    """Conjugate gradients. SciPy's own take their sums from BLAS, whose last bits vary with the number of threads."""
    weights, rest, direction = np.zeros(len(values)), values.copy(), values.copy()
    size = first = (rest * rest).sum()
    for _ in range(2000):
        if size <= 1e-8 * first:
            break
        image = matrix @ direction + noise * direction
        step = size / (direction * image).sum()
        weights, rest, before = weights + step * direction, rest - step * image, size
        size = (rest * rest).sum()
        direction = rest + size / before * direction
    return weights


@kernel
def _correlations(links: Floats, high: float, low: float, room: int) -> tuple[Any, Any, Floats]:
    """As the rows of a sparse matrix. Only the pages that it fills take memory."""
    room, count, begin = min(room, len(links) ** 2), 0, 0
    first, columns, terms = np.zeros(len(links) + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    for one in range(len(links)):
        x, y, z, east, north = links[one]
        while links[begin, 3] <= east - low:
            begin += 1
        if count + len(links) > len(terms) < len(links) ** 2:
            columns, terms = np.concatenate((columns, columns)), np.concatenate((terms, terms))
        for other in range(begin, len(links)):
            if links[other, 3] >= east + low:
                break
            above = (links[other, 0] - x) ** 2 + (links[other, 1] - y) ** 2 + (links[other, 2] - z) ** 2
            below = (links[other, 3] - east) ** 2 + (links[other, 4] - north) ** 2
            if max(above / high**2, below / low**2) < 1:
                columns[count], terms[count] = other, ((1 - above**0.5 / high) * (1 - below**0.5 / low)) ** 2
                count += 1
        first[one + 1] = count
    return first, columns[:count], terms[:count]


@kernel
def _predict(
    links: Floats,
    weights: Floats,
    high: float,
    low: float,
    stations: Floats,
    users: Floats,
    station: Ints,
    user: Ints,
    order: Ints,
) -> Floats:
    values, near, count, last = np.zeros(len(user)), np.empty((3, len(links))), 0, -1
    for link in order:
        if station[link] != last:  # the measurements near this station, with their weights from there
            last, count = station[link], 0
            x, y, z = stations[last]
            for other in range(len(links)):
                above = (links[other, 0] - x) ** 2 + (links[other, 1] - y) ** 2 + (links[other, 2] - z) ** 2
                if above < high**2:
                    near[0, count], near[1, count] = links[other, 3], links[other, 4]
                    near[2, count] = weights[other] * (1 - math.sqrt(above) / high) ** 2
                    count += 1
        east, north, total = users[user[link], 0], users[user[link], 1], 0.0
        for other in range(np.searchsorted(near[0, :count], east - low), np.searchsorted(near[0, :count], east + low)):
            below = (near[0, other] - east) ** 2 + (near[1, other] - north) ** 2
            if below < low**2:
                total += near[2, other] * (1 - math.sqrt(below) / low) ** 2
        values[link] = total
    return values
