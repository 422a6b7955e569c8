"""Trials a second of `skycell sweep` with built-in nodes and with plug-ins, and the client's memory.

python benchmarks/sweeps.py [OTHER_PYTHON]

Given another install's Python, the two take turns. A sweep's start-up is taken out by timing a short one too.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

TRIALS, FEW, ROUNDS = 104, 4, 3
OWN = Path(__file__).with_name("own_nodes.py").resolve()
NODES = {"built-in": [], "plug-ins": [f"nodes.uav={OWN}:OwnUav", f"nodes.reporter={OWN}:OwnReporter"]}


def sweep(python, trials, settings):
    """Its seconds, and the client's peak megabytes. No sweep finds another's maps."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [python, "-m", "skycell.launch", "sweep", "paper", "--trials", str(trials), "--out", "sweep"]
        command += [word for setting in settings for word in ("--set", setting)]
        began, peak = time.perf_counter(), 0
        environment = os.environ | {"XDG_CACHE_HOME": os.devnull, "MPLCONFIGDIR": tempfile.gettempdir()}
        with psutil.Popen(command, cwd=scratch, env=environment, stdout=subprocess.DEVNULL) as client:
            while client.poll() is None:
                peak = max(peak, client.memory_info().rss)
                time.sleep(0.05)
        if client.returncode:
            sys.exit(f"the sweep failed with {python}")
        return time.perf_counter() - began, peak / 1e6


def main(*others):
    rates = {(nodes, python): [] for nodes in NODES for python in (sys.executable, *others)}
    peaks = {}
    for _ in range(ROUNDS):
        for (nodes, python), seen in rates.items():
            start_up, _ = sweep(python, FEW, NODES[nodes])
            took, peaks[nodes, python] = sweep(python, TRIALS, NODES[nodes])
            seen.append((TRIALS - FEW) / (took - start_up))
    for (nodes, python), seen in rates.items():
        spread = f"({min(seen):.1f} to {max(seen):.1f})"
        print(
            f"{nodes}: {statistics.median(seen):.1f} trials a second {spread}, {peaks[nodes, python]:.0f} MB, {python}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
