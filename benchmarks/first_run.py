"""How much longer a first run takes than the next, beside another install of skycell.

python benchmarks/first_run.py [OTHER_PYTHON]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

ROUNDS = 3


def first_and_next(python):
    with tempfile.TemporaryDirectory() as scratch:
        times, environment = [], os.environ | {"NUMBA_CACHE_DIR": scratch}
        for _ in range(2):
            began = time.perf_counter()
            subprocess.check_output([python, "-m", "skycell.launch", "run"], cwd=scratch, env=environment)
            times.append(time.perf_counter() - began)
    return times


seen = {python: [] for python in (sys.executable, *sys.argv[1:])}
for _ in range(ROUNDS):
    for python, pairs in seen.items():
        pairs.append(first_and_next(python))
for python, pairs in seen.items():
    compiling, warm = [first - later for first, later in pairs], statistics.median(later for _, later in pairs)
    spread = f"{min(compiling):.1f} to {max(compiling):.1f}"
    print(f"compiling {statistics.median(compiling):.1f} s ({spread}), warm run {warm:.1f} s, {python}")
