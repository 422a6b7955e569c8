"""Choose a cell for each UAV, within its reach and all different, so as to cover the most weight."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skycell.planning import bits
from skycell.planning.arrays import Bools, Floats, Indices, Ints, Words, read_only
from skycell.planning.links import Links
from skycell.planning.sparse_rows import SparseRows

if TYPE_CHECKING:
    from skycell.planning.service.service import Service

LARGE_FLEET, LARGE_OPTIONS = 24, 25_000  # UAVs; and pairs of a UAV and a cell in its reach


class UnflyablePlan(ValueError):
    """An answer that does not give each UAV a cell of its own within its reach."""


@dataclass(frozen=True)
class Geometry:
    """Where things are, in metres."""

    cells: Floats  # (U, 2) the centres of the UAV cells
    ground: Floats  # (V, 2) the centres of the ground cells
    distance: Floats  # (N, U) each UAV's flight to each cell in its reach
    heights: Floats | None = None  # (U,) the heights of the UAV cells, which repeat for each altitude of a mixed fleet


@dataclass(frozen=True)
class Plan:
    """A solver's answer."""

    cells: Ints  # the cell of each UAV
    covered: float  # its `value`, which is the weight that it covers unless the problem has a `service`
    bound: float | None = None  # no plan covers more than this; None if the solver cannot tell
    stopped: str = "done"  # why the solver stopped


class Problem:
    """Choose a different cell for each of N UAVs, out of U, so as to cover the most weight on V ground cells."""

    weights: Floats  # (V,) the users in each ground cell: any finite numbers from 0 up
    reach: Bools  # (N, U) whether each UAV can fly to each cell
    start: Ints  # (N,) a flyable answer: the cell that each UAV is in, or nearest to
    packed: Words  # `covers` as rows of 64-bit words
    geometry: Geometry | None  # a `Geometry`, or None
    links: Links | None  # the `Links` that a plan must keep, or None
    service: "Service | None" = None  # a `Service` if interference, room, rates or stations on the ground matter

    def __init__(
        self,
        covers: ArrayLike,
        weights: ArrayLike,
        reach: ArrayLike,
        start: ArrayLike,
        geometry: Geometry | None = None,
        links: Links | None = None,
    ) -> None:
        """Raises a ValueError for a wrong shape, a bad weight, or a `reach` that allows no plan."""
        matrix = _matrix(covers, "covers")
        if np.shape(weights) != matrix.shape[1:]:
            raise ValueError(f"covers has {matrix.shape[1]} columns, but weights has shape {np.shape(weights)}")
        self._fill(bits.pack(matrix), weights, reach, start, geometry, links)

    @classmethod
    def from_packed(
        cls,
        packed: Words,
        weights: ArrayLike,
        reach: ArrayLike,
        start: ArrayLike,
        geometry: Geometry | None = None,
        links: Links | None = None,
    ) -> Self:
        """From (U, ceil(V / 64)) uint64 rows, in which ground cell v is bit v % 64 of word v // 64."""
        packed, words = np.ascontiguousarray(packed), bits.words_for(np.size(weights))
        if packed.dtype != np.uint64 or packed.shape[1:] != (words,):
            raise ValueError(f"{np.size(weights)} weights need packed rows of {words} uint64 words")
        problem = cls.__new__(cls)
        problem._fill(packed, weights, reach, start, geometry, links)
        return problem

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling makes arrays writeable again."""
        vars(self).update({name: read_only(it) if isinstance(it, np.ndarray) else it for name, it in state.items()})

    @cached_property
    def covers(self) -> Bools:
        """(U, V) whether a UAV in each cell covers each ground cell. It is unpacked when it is first read."""
        return read_only(bits.unpack(self.packed, len(self.weights)))

    @property
    def is_large(self) -> bool:
        """Whether it is better handled as lists than as bits."""
        return is_large(len(self.start), int(np.count_nonzero(self.reach)))

    def covered(self, cells: ArrayLike) -> float:
        """The weight that UAVs in these cells cover."""
        union = np.bitwise_or.reduce(self._select(np.asarray(cells, np.int64)), axis=0)
        return math.fsum(self.weights[bits.unpack(union, len(self.weights))].tolist())

    def value(self, cells: ArrayLike) -> float:
        """The objective with the UAVs in these cells, in their order. Without a `service`, it is `covered`."""
        return self.covered(cells) if self.service is None else self.service.value(cells)

    def check(self, answer: Any) -> Ints:
        """The answer as an array of cells, or else it raises `UnflyablePlan`."""
        uavs, count = self._shape()
        try:
            cells = np.array(answer)
        except (ValueError, TypeError):
            cells = np.array(None)
        if cells.shape != (uavs,) or cells.dtype.kind not in "iuf" or (cells != np.round(cells)).any():
            raise UnflyablePlan(f"it must be {uavs} cell numbers, one for each UAV, not {answer!r:.80}")
        owners: dict[int, int] = {}
        for uav, cell in enumerate(cells.tolist()):
            if not 0 <= cell < count or not self._reaches(uav, int(cell)):
                raise UnflyablePlan(f"cell {cell} is out of uav{uav}'s reach")
            if owners.setdefault(cell, uav) != uav:
                raise UnflyablePlan(f"uav{owners[cell]} and uav{uav} share cell {cell}")
        return cells.astype(np.int64)

    def distances(self, cells: Ints) -> Floats:
        """(N, len(cells)) each UAV's flight to these cells, infinite out of reach. Without geometry, a move is 1."""
        flight = cells != self.start[:, None] if self.geometry is None else self.geometry.distance.take(cells, 1)
        return np.where(self.reach.take(cells, 1), flight, np.inf)

    def reach_lists(self) -> tuple[Ints, Ints]:
        """`reach` for a large site: where each UAV's cells begin, and the cells in rising order."""
        uavs, cells = self.reach.nonzero()
        return uavs.searchsorted(np.arange(len(self.reach) + 1)), cells

    def column_lists(self, cells: Ints) -> tuple[Ints, Indices]:
        """`covers` for a large site: where the ground of each of these cells begins, and the ground cells."""
        return SparseRows.of(self.packed[cells]).columns(
            np.arange(len(cells)), np.arange(len(self.weights), dtype=np.int32)
        )

    def _shape(self) -> tuple[int, ...]:
        return self.reach.shape

    def _reaches(self, uav: int, cell: int) -> Any:
        return self.reach[uav, cell]

    def _select(self, cells: Ints) -> Words:
        """These rows of `packed`."""
        return self.packed[cells]

    def _fill(
        self,
        packed: Words,
        weights: ArrayLike,
        reach: ArrayLike,
        start: ArrayLike,
        geometry: Geometry | None,
        links: Links | None,
    ) -> None:
        """The arrays are read-only, so that a solver cannot change what its answer is checked against."""
        self.packed = read_only(packed)
        self.weights = read_only(_weights(weights))
        self.reach = read_only(_matrix(reach, "reach"))
        self.geometry, self.links = geometry, links
        if self.reach.shape[1] != len(packed) or not len(self.reach):
            raise ValueError(
                f"reach must have a row for each UAV and a column for each of the {len(packed)} rows of covers, "
                f"but has shape {self.reach.shape}"
            )
        try:
            self.start = read_only(self.check(start))
        except UnflyablePlan as error:
            raise ValueError(_why_no_plan(self.reach) or f"start is not flyable: {error}") from None
        if links is not None and (
            len(links.hears) != len(packed) + len(links.fixed) or (links.carrier or 0) not in range(len(self.start))
        ):
            raise ValueError(
                "links need a row for each cell and each fixed node, and a carrier that is one of the UAVs"
            )
        if geometry is not None:
            _check_geometry(geometry, self.reach, len(self.weights))


def is_large(uavs: int, options: int) -> bool:
    return uavs > LARGE_FLEET or options > LARGE_OPTIONS


def toy_problem(geometry: Geometry | None = None, links: Links | None = None) -> Problem:
    """Two UAVs and four cells. Solving it compiles a solver's kernels."""
    return Problem(np.eye(4), [1, 2, 3, 4], np.ones((2, 4)), [0, 1], geometry, links)


def _matrix(values: ArrayLike, name: str) -> Bools:
    matrix = np.asarray(values)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {matrix.shape}")
    if matrix.dtype != bool and not np.isin(matrix, (0, 1)).all():
        raise ValueError(f"{name} must hold only true and false")
    return matrix.astype(bool, copy=False)


def _weights(values: ArrayLike) -> Floats:
    weights = np.array(values, np.float64)
    if weights.ndim != 1:
        raise ValueError(f"weights must have one dimension, but has shape {weights.shape}")
    bad = np.flatnonzero(~((weights >= 0) & (weights < 1e290)))
    if len(bad):
        raise ValueError(f"weights must be finite and not negative or NaN; weights[{bad[0]}] is {weights[bad[0]]}")
    return weights


def _check_geometry(geometry: Geometry, reach: Bools, ground: int) -> None:
    for name, shape in {"cells": (reach.shape[1], 2), "ground": (ground, 2), "distance": reach.shape}.items():
        if getattr(geometry, name).shape != shape:
            raise ValueError(f"geometry.{name} must have shape {shape}, not {getattr(geometry, name).shape}")
    flights = geometry.distance[reach]
    if not (np.isfinite(flights) & (flights >= 0)).all():
        raise ValueError("geometry.distance must be finite and not negative within reach")


def _why_no_plan(reach: Bools) -> str | None:
    from scipy.sparse import csgraph, csr_array

    matched = csgraph.maximum_bipartite_matching(csr_array(reach), perm_type="column")
    if (matched >= 0).all():
        return None
    return f"reach allows no plan: no cell of its own is left for uav{np.argmin(matched)}"
