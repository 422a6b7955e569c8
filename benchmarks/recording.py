"""What recording costs: whole runs with it on and off, in turns.

python benchmarks/recording.py
"""

import statistics
import subprocess
import sys
import tempfile
import time

CASES = {
    "paper": [],
    "paper, inline": ["--inline"],
    "10,000 users": ["--set", "users.count=10000", "--set", "planner.solver=hold"],
}


def seconds(flags):
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        command = [sys.executable, "-m", "skycell.launch", "run", *flags]
        subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began


for name, flags in CASES.items():
    pairs = [(seconds(flags), seconds([*flags, "--no-record"])) for _ in range(4)]
    on, off = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"{name:16}{on:6.2f} s with, {off:6.2f} s without: {1 - off / on:.0%} of the run, the report included")
