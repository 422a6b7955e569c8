"""Placement problems for the benchmarks: read from a folder of .npz files, or made in the paper's city."""

from pathlib import Path

import numpy as np

from skycell.launch.job import prepare
from skycell.planning import bits
from skycell.sim.random_streams import RandomStream
from skycell.sim.world.coverage import Coverage
from skycell.sim.world.mobility import Streets

# UAVs, users and dBm. The power falls as the fleet grows, so that it cannot cover everyone.
SMALL = [(2, 20, 0), (5, 100, 0), (5, 500, 0)]
LARGE = [(8, 300, -3), (10, 1000, -3), (20, 2000, -7)]


def make(uavs, users, power, seed):
    world = prepare("paper", {"uavs.count": uavs, "radio.power_dbm": power}, seed, None).world
    connectivity = Coverage(world).build_map(world.user_grid, lambda done: None)
    places = Streets(world.city.size, world.city.footprint).scatter(RandomStream(seed, "users"), np.arange(users))
    ground, weights = np.unique(world.user_grid.index(places), return_counts=True)
    centres, origins = world.airspace.grid.centres, np.array(list(world.starts.values()))[:, :2]
    return {
        "covers": np.ascontiguousarray(bits.unpack(connectivity.bits, world.user_grid.count)[:, ground]),
        "weights": weights,
        "reach": np.linalg.norm(centres - origins[:, None], axis=2) <= 300,
        "start": world.airspace.grid.index(origins),
    }


def load(folder, each=3):
    """Name to arrays: covers, weights, reach, start and perhaps `best`, the best value known."""
    if folder:
        return {path.stem: dict(np.load(path)) for path in sorted(Path(folder).glob("*.npz"))}
    return {f"n{size[0]:02}-m{size[1]:04}-{seed}": make(*size, seed) for size in SMALL + LARGE for seed in range(each)}
