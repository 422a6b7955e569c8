"""Placement problems for the benchmarks: those that real runs pose, and ones like those in public sets."""

import pickle
import tempfile
from pathlib import Path

import numpy as np

from skycell.launch import run
from skycell.nodes import Planner, param
from skycell.planning import Problem

PAPER_SIZES = [(2, 20), (5, 100), (5, 500)]  # UAVs and users


class Keeping(Planner):
    folder = param("")

    def solve(self, problem):
        Path(self.folder, f"{self.scenario.seed:04}-{self.period:04}").write_bytes(pickle.dumps(problem))
        return super().solve(problem)


def from_runs(scenario, keys, seeds):
    """Every period's problem. The fleet follows `online`, so later ones begin where a real run's would."""
    with tempfile.TemporaryDirectory() as folder:
        keys = keys | {
            "nodes.planner": Keeping,
            "params.folder": folder,
            "planner.compute_time": 1,
            "planner.work": 1000,
        }
        for seed in seeds:
            run(scenario, keys, seed=seed, inline=True)
        return [pickle.loads(file.read_bytes()) for file in sorted(Path(folder).iterdir())]


def clustered(points, sites, radius, seed):
    """Weighted points in clusters over a unit square. A site can go to any, and covers all within the radius."""
    random = np.random.default_rng(seed)
    towns = random.random((60, 2))
    spreads, sizes = random.uniform(0.01, 0.07, len(towns)), random.dirichlet(np.full(len(towns), 1.5))
    town = random.choice(len(towns), points, p=sizes)
    places = towns[town] + spreads[town, None] * random.normal(size=(points, 2))
    covers = np.hypot(*(places[:, None] - places).T) <= radius
    return Problem(covers, np.ceil(random.lognormal(4, 1, points)), np.ones((sites, points), bool), np.arange(sites))
