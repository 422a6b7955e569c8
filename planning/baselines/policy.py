"""A learned policy as plain arrays: what it sees, the network, and how its action becomes cells."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from typing import BinaryIO, Self

import numpy as np

from skycell.planning import bits
from skycell.planning.arrays import Floats, Ints
from skycell.planning.matching import nearest_own_cells
from skycell.planning.problem import Geometry, Problem

FORMAT = 1
MAX_BYTES = 200_000_000
SECTORS, RINGS = 8, (0.2, 0.4, 0.6)  # ring edges, as shares of the area's longer side
BINS = SECTORS * (len(RINGS) + 1)


def observation_size(uavs: int) -> int:
    return uavs * (2 + 2 * BINS)


def observe(problem: Problem) -> Floats:
    """For each UAV: its place, and by direction and distance the share of all users, and of those the others miss."""
    geometry = _geometry(problem)
    side, shares = max(geometry.cells.max(), 1), problem.weights / (problem.weights.sum() or 1)
    covered = bits.unpack(problem.packed[problem.start], len(problem.weights))
    parts = []
    for uav, place in enumerate(geometry.cells[problem.start]):
        east, north = (geometry.ground - place).T / side
        sector = np.round(np.arctan2(north, east) / (2 * np.pi) * SECTORS).astype(int) % SECTORS
        bins = np.searchsorted(RINGS, np.hypot(east, north)) * SECTORS + sector
        missed = ~np.delete(covered, uav, axis=0).any(axis=0)
        parts += [2 * place / side - 1, *(np.sqrt(np.bincount(bins, part, BINS)) for part in (shares, shares * missed))]
    seen: Floats = np.clip(np.concatenate(parts), -1, 1)
    return seen


def act(problem: Problem, action: Floats) -> Ints:
    """Two numbers from -1 to 1 for each UAV are its move, as a share of its range. It takes the nearest cell."""
    geometry = _geometry(problem)
    ranges = np.where(problem.reach, geometry.distance, 0).max(axis=1, keepdims=True)
    goals = geometry.cells[problem.start] + ranges * np.clip(action, -1, 1).reshape(-1, 2)
    return nearest_own_cells(np.where(problem.reach, np.linalg.norm(geometry.cells - goals[:, None], axis=2), np.inf))


@dataclass(frozen=True)
class Policy:
    """Dense layers with ReLU between them and tanh at the end. It is a solver."""

    uavs: int
    users: int
    layers: tuple[tuple[Floats, Floats], ...]  # weights and biases

    def __call__(self, problem: Problem, *, time_limit: float = 0, seed: int = 0) -> Ints:
        if len(problem.start) != self.uavs:  # the planner has given one up, and the network knows no smaller fleet
            return problem.start
        return act(problem, self.forward(observe(problem)))

    def forward(self, values: Floats) -> Floats:
        for index, (weights, biases) in enumerate(self.layers):
            values = (weights * (np.maximum(values, 0) if index else values)).sum(axis=1) + biases
        return np.tanh(values)

    def save(self, file: BinaryIO) -> None:
        arrays = {
            f"{name}{n}": array
            for n, layer in enumerate(self.layers)
            for name, array in zip(("weights", "biases"), layer, strict=True)
        }
        np.savez(file, allow_pickle=False, format=FORMAT, uavs=self.uavs, users=self.users, **arrays)

    @classmethod
    def load(cls, data: bytes) -> Self:
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as arrays:
                if arrays.zip is None or sum(entry.file_size for entry in arrays.zip.infolist()) > MAX_BYTES:
                    raise ValueError(f"it unpacks past {MAX_BYTES / 1e6:g} MB")
                if int(arrays["format"]) != FORMAT:
                    raise ValueError(f"its format {arrays['format']} is from a newer skycell")
                count = sum(name.startswith("weights") for name in arrays)
                layers = tuple(
                    (arrays[f"weights{n}"].astype(float), arrays[f"biases{n}"].astype(float)) for n in range(count)
                )
                policy = cls(int(arrays["uavs"]), int(arrays["users"]), layers)
            trial = policy.forward(np.ones(observation_size(policy.uavs)))
        except (ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"not a policy from skycell train: {error}") from None
        if trial.shape != (2 * policy.uavs,) or not np.isfinite(trial).all():
            raise ValueError("not a policy from skycell train: its network gives no move for each UAV")
        return policy


def _geometry(problem: Problem) -> Geometry:
    if problem.geometry is None:
        raise ValueError("a policy needs a problem with geometry")
    return problem.geometry
