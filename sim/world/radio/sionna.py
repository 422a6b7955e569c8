"""A radio map of Sionna RT, moved onto a scenario's grids."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.radio_maps import open_arrays
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.world import World

NAMES = "path_gain", "cell_centers", "tx_positions"
TOLERANCE = 1.0  # metres, of heights and of a transmitter from its cell's centre


def gains_from_sionna(path: Path, world: World, corner: tuple[float, float]) -> tuple[NDArray[np.float32], list[str]]:
    """As a map's `gain_db`, and any notices. `corner` is where the area's south-west corner lies in the scene."""
    gains, centres, transmitters = _read(path)
    centres, transmitters = centres - (*corner, 0), transmitters - (*corner, 0)
    uav_grid, ground, keys, notices = world.airspace.grid, world.user_grid, world.scenario, list[str]()
    if (off := ~_on(uav_grid, transmitters)).any():
        west, south = centres.reshape(-1, 3).min(axis=0)[:2] + corner - _spacing(centres) / 2
        raise InputError(
            f"{off.sum()} of the {len(off)} transmitters in {path} are off the site; check area.size, and give the "
            f"site's south-west corner in the scene, as in --corner {west:g} {south:g}"
        )
    for key, wanted, heights in (
        ("uavs.altitude", world.altitudes[0], transmitters[:, 2]),
        ("users.height", keys.users.height, centres[..., 2].ravel()),
    ):
        if np.abs(heights - wanted).max() > TOLERANCE:
            raise InputError(
                f"{path} is for heights of {heights.min():g} to {heights.max():g} m, but {key} = {wanted:g}"
            )
    cells = uav_grid.index(transmitters[:, :2])
    misses = np.linalg.norm(transmitters[:, :2] - uav_grid.centres[cells], axis=1)
    order = misses.argsort(kind="stable")
    chosen = order[np.unique(cells[order], return_index=True)[1]]
    result = np.full((uav_grid.count, ground.count), np.nan, np.float32)
    sources, targets = _pair(centres, ground)
    counts = np.bincount(targets, minlength=ground.count)
    for transmitter in chosen:
        sums = np.bincount(targets, gains[transmitter].ravel()[sources], ground.count)
        result[cells[transmitter], sums > 0] = 10 * np.log10(sums[sums > 0] / counts[sums > 0])
    if np.isnan(result).all():
        raise InputError(f"{path} has no gain on the site; check --corner and area.size")
    for count, what in (
        (len(cells) - len(chosen), "transmitters were left out, as another is nearer the centre of their UAV cell"),
        ((misses[chosen] > TOLERANCE).sum(), "transmitters are not at their UAV cell's centre, but stand for it"),
        (uav_grid.count - len(chosen), "UAV cells have no transmitter, and cover no one"),
        ((counts == 0).sum(), "ground cells are outside Sionna's map, and are never covered"),
    ):  # fmt: skip
        notices += [f"{count:,} {what}"] * bool(count)
    return result, notices


def _read(path: Path) -> list[Any]:
    with open_arrays(path) as arrays:
        for name in NAMES:
            if name not in arrays or arrays[name].dtype.kind not in "fiu":
                raise InputError(f"{path} needs an array of numbers `{name}`, from Sionna RT's radio map")
        gains, centres, transmitters = (arrays[name] for name in NAMES)
    if gains.ndim != 3 or not gains.size or centres.shape != (*gains.shape[1:], 3):
        raise InputError(
            f"{path} has path_gain of shape {gains.shape} and cell_centers of {centres.shape}, "
            "which should be (transmitters, y, x) and (y, x, 3)"
        )
    if transmitters.shape == (3, len(gains)) and (len(gains) != 3 or _is_by_axis(transmitters)):
        transmitters = transmitters.T  # as Dr.Jit's arrays come
    if transmitters.shape != (len(gains), 3):
        raise InputError(f"tx_positions in {path} has the shape {transmitters.shape}, and not ({len(gains)}, 3)")
    if not (np.isfinite(centres).all() and np.isfinite(transmitters).all()):
        raise InputError(f"{path} has positions that are not finite")
    if (gains < 0).any() or (gains > 1).any():
        raise InputError(f"path_gain in {path} must be linear, from 0 to 1, as Sionna gives it, and not in dB")
    return [np.nan_to_num(gains), centres.astype(float), transmitters.astype(float)]


def _is_by_axis(positions: Floats) -> bool:
    """Three transmitters: all are at one height."""
    return bool(np.ptp(positions[2]) < np.ptp(positions[:, 2]))


def _on(grid: Grid, points: Floats) -> Any:
    return ((points[:, :2] >= 0) & (points[:, :2] <= grid.size)).all(axis=1)


def _spacing(centres: Floats) -> float:
    steps = (np.linalg.norm(np.diff(centres, axis=axis), axis=2) for axis in (0, 1))
    return max(float(step.max(initial=0)) for step in steps)


def _pair(centres: Floats, ground: Grid) -> tuple[Any, Any]:
    """Sionna's cells and the ground cell that each counts for. One that holds no centre takes the one it lies in."""
    points = centres.reshape(-1, 3)[:, :2]
    sources = np.flatnonzero(_on(ground, points))
    targets = ground.index(points[sources])
    empty = np.setdiff1d(np.arange(ground.count), targets)
    distances, nearest = KDTree(points).query(ground.centres[empty], p=np.inf)
    within = distances <= _spacing(centres) / 2 + 1e-3
    return np.append(sources, nearest[within]), np.append(targets, empty[within])
