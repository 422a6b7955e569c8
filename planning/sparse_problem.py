"""A problem on a large site, held in memory that grows with the area. Its matrices are made only if they are read."""

from functools import cached_property
from typing import Any

import numpy as np

from skycell.planning import bits
from skycell.planning.arrays import Bools, Floats, Indices, Ints, Words, read_only
from skycell.planning.links import Links
from skycell.planning.problem import Geometry, Problem, is_large
from skycell.planning.sparse_rows import SparseRows

ROWS_AT_ONCE = 4096


class Flights:
    """Each UAV's cells in reach, in rising order, and the metres to each."""

    def __init__(self, cells: list[Ints], lengths: list[Floats], count: int) -> None:
        self.first, self.shape = np.cumsum([0, *map(len, cells)]), (len(cells), count)
        self.cells, self.lengths = np.concatenate(cells), np.concatenate(lengths)
        self.uavs = np.repeat(np.arange(len(cells)), np.diff(self.first))

    def matrix(self, cells: Ints | None = None) -> Floats:
        """(N, len(cells)), or for all cells: infinite out of reach."""
        wanted, order = np.unique(np.arange(self.shape[1]) if cells is None else cells, return_inverse=True)
        columns = np.minimum(wanted.searchsorted(self.cells), len(wanted) - 1)
        listed = wanted[columns] == self.cells
        matrix = np.full((self.shape[0], len(wanted)), np.inf)
        matrix[self.uavs[listed], columns[listed]] = self.lengths[listed]
        return matrix if (order[1:] > order[:-1]).all() else matrix[:, order]


class SparseGeometry(Geometry):
    def __init__(self, cells: Floats, ground: Floats, heights: Floats, flights: Flights) -> None:
        vars(self).update(cells=cells, ground=ground, heights=heights, _flights=flights)

    @cached_property
    def distance(self) -> Floats:
        flights: Flights = vars(self)["_flights"]
        return flights.matrix()


class SparseProblem(Problem):
    def __init__(
        self,
        rows: SparseRows,
        ground: Ints,
        weights: Floats,
        flights: Flights,
        start: Ints,
        geometry: Geometry,
        links: Links | None,
    ) -> None:
        """`rows` is the whole map, and `ground` its columns that have these weights."""
        self._rows, self._ground, self._flights = rows, ground, flights
        words = max(int(rows.places.max(initial=0)), int(ground.max(initial=0)) // 64) + 1
        self._target = np.full(64 * words, -1, np.int32)  # for each column of the map, its place in `weights`
        self._target[ground] = np.arange(len(ground))
        self.weights, self.start, self.geometry, self.links = weights, start, geometry, links
        weights.flags.writeable = start.flags.writeable = False

    @cached_property
    def packed(self) -> Words:  # type: ignore[override]
        count = self._flights.shape[1]
        parts = [self._select(np.arange(at, min(at + ROWS_AT_ONCE, count))) for at in range(0, count, ROWS_AT_ONCE)]
        return read_only(np.vstack(parts))

    @cached_property
    def reach(self) -> Bools:  # type: ignore[override]
        reach = np.zeros(self._flights.shape, bool)
        reach[self._flights.uavs, self._flights.cells] = True
        return read_only(reach)

    @property
    def is_large(self) -> bool:
        return is_large(len(self.start), len(self._flights.cells))

    def distances(self, cells: Ints) -> Floats:
        return self._flights.matrix(cells)

    def reach_lists(self) -> tuple[Ints, Ints]:
        return self._flights.first, self._flights.cells

    def column_lists(self, cells: Ints) -> tuple[Ints, Indices]:
        return self._rows.columns(cells, self._target)

    def _shape(self) -> tuple[int, ...]:
        return self._flights.shape

    def _reaches(self, uav: int, cell: int) -> Any:
        return cell in self._flights.cells[self._flights.first[uav] : self._flights.first[uav + 1]]

    def _select(self, cells: Ints) -> Words:
        return bits.select(self._rows.dense(len(self._target), cells), np.arange(len(cells)), self._ground)
