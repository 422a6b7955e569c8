"""The connectivity map's build time, a whole `paper` run, and a UAV process's memory.

python benchmarks/core.py
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from skycell.launch.job import prepare
from skycell.sim.coverage import Coverage

SKYCELL = [sys.executable, "-P", "-m", "skycell.launch"]


def seconds(function, repeats):
    function()  # compiles and warms the caches
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return f"median {statistics.median(times):.3f} s, worst {max(times):.3f} s of {repeats}"


def uav_megabytes(scratch):
    summary = Path(scratch) / "long" / "summary.json"
    command = [*SKYCELL, "run", "--set", "time.duration=2000", "--out", summary.parent]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as launcher:
        while not summary.exists() and launcher.poll() is None:
            time.sleep(0.05)
        uav = psutil.Process(json.loads(summary.read_text())["processes"]["uav0"])
        time.sleep(1)
        return uav.memory_info().rss / 1e6


def main():
    world = prepare("paper", {}, None, None).world
    print("1600 x 1600 map:", seconds(lambda: Coverage(world).build_map(world.user_grid, lambda done: None), 9))
    with tempfile.TemporaryDirectory() as scratch:
        quiet = {"cwd": scratch, "check": True, "stdout": subprocess.DEVNULL}
        print("skycell run:    ", seconds(lambda: subprocess.run([*SKYCELL, "run"], **quiet), 5))
        print(f"UAV process:     {uav_megabytes(scratch):.1f} MB resident")


if __name__ == "__main__":
    main()
