"""Actual coverage with and without the forecast, on paired seeds of `paper-0dbm`.

python benchmarks/forecast.py [SEEDS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import stats

from skycell.launch import run

FASTEST, FORECAST = {"uavs.pace": "fastest"}, {"planner.forecast": True, "planner.work": 1000}


def coverage(keys, seed):
    summary = run("paper-0dbm", keys | {"planner.compute_time": 1}, seed=seed, inline=True).summary
    return 100 * summary["coverage"]["actual"]


def compare(pool, label, world, snapshot, seeds):
    planners = [snapshot, snapshot | FASTEST, FORECAST, FORECAST | FASTEST]
    even, fastest, forecast_even, forecast = (
        np.array(list(pool.map(coverage, [world | keys] * seeds, range(1, seeds + 1)))) for keys in planners
    )
    gains = [forecast - even, forecast_even - even, forecast - fastest]
    margin = stats.t.ppf(0.975, seeds - 1)
    means = (f"{gain.mean():+5.2f} ± {margin * stats.sem(gain):.2f}" for gain in gains)
    print(f"{label:24}{even.mean():6.2f} {forecast.mean():6.2f}  ", *means, sep="  ", flush=True)


def main(seeds=20):
    print("snapshot (even pace), forecast (fastest); gains: of that, both even, both fastest; 95% intervals")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for uavs, users in ((2, 20), (5, 100), (5, 500)):
            world = {"uavs.count": uavs, "users.count": users}
            compare(pool, f"{uavs}/{users}, scip", world, {"planner.solver": "scip"}, seeds)
        for mobility in ("waypoint", "crowds"):
            compare(pool, f"3/100 {mobility}, online", {"uavs.count": 3, "users.mobility": mobility}, {}, seeds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
