"""A sweep's rate against two bare processes on the same trials, and the client's memory.

python benchmarks/sweeps.py [RUNS]
"""

import io
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from rich.console import Console

from skycell.launch.studies.cluster import connect
from skycell.launch.studies.sweep import Sweep
from skycell.launch.studies.trial import run_trial

TINY = {
    "area.size": [100, 100],
    "city.blocks": 0,
    "time.duration": 1,
    "time.flight": 1,
    "time.serving": 0,
    "time.planning": 1,
}


def timed_sweep(client, folder, runs, keys):
    sweep, began = Sweep("paper", [], {(): keys}, runs, folder), time.perf_counter()
    sweep.run(client, Console(file=io.StringIO()))
    sweep.folder.close()
    return sweep.bundle, time.perf_counter() - began


def main(runs=200):
    os.environ["XDG_CACHE_HOME"] = os.devnull  # or the second side would find the first one's maps
    with tempfile.TemporaryDirectory() as scratch, connect(None, workers=2) as client:
        timed_sweep(client, Path(scratch, "warm"), 4, {})
        bundle, swept = timed_sweep(client, Path(scratch, "timed"), runs, {"seed": 1000})
        for count in (200, 2000) if runs >= 200 else ():
            timed_sweep(client, Path(scratch, str(count)), count, TINY)
            print(f"the client's peak after {count} short runs: {resource.getrusage(0).ru_maxrss / 1000:.0f} MB")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(partial(run_trial, bundle, 0), range(-4, 0)))
        began = time.perf_counter()
        list(pool.map(partial(run_trial, bundle, 0), range(runs)))
        bare = time.perf_counter() - began
    print(f"{runs} runs: {swept:.1f} s on Dask, {bare:.1f} s bare, so {bare / swept:.0%} of the bare rate")
    print(f"a paper trial in a warm worker: {2 * swept / runs:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
