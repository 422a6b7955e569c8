"""What an open live page costs a run, and how long a million packets take to load. It needs Chromium.

python benchmarks/live.py
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from skycell.launch import load, run

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import browser

ROUNDS = 7


def seconds(driver, *options):
    live = "--live" in options
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "skycell.launch", "run", "--set", "time.duration=3000", "--out", "run"]
        with subprocess.Popen([*command, *options], cwd=scratch, stdout=subprocess.PIPE, text=True) as launcher:
            if live:
                driver.get(next(line for line in launcher.stdout if "live page" in line).split()[-1])
            launcher.communicate()
        assert not live or driver.execute_script("return summary.steps") > 0
        driver.get("about:blank")
        return json.loads(Path(scratch, "run", "summary.json").read_text())["wall"]["run"]


with browser.start() as driver:
    cases = (["--live"], [], ["--set", "nodes.run_ahead=false"])  # a live run may pause at any step, so none runs ahead
    rounds = [[seconds(driver, *options) for options in cases] for _ in range(ROUNDS)]
for column, label in ((1, "a plain run"), (2, "one whose nodes do not run ahead")):
    extra = [times[0] / times[column] - 1 for times in rounds]
    print(
        f"with a page open, against {label}: {statistics.median(extra):+.1%} ({min(extra):+.1%} to {max(extra):+.1%})"
    )

with tempfile.TemporaryDirectory() as scratch:
    for label, keys in {
        "reports": {"users.count": 4600},
        "telemetry": {"uavs.count": 200, "time.duration": 5000},
    }.items():
        folder = Path(scratch, label)
        run("paper", {"users.count": 1, "planner.solver": "hold", "uavs.max_speed": 0} | keys, inline=True, out=folder)
        began = time.perf_counter()
        rows = len(load(folder).table("packets"))
        print(f"{rows:,} packets, mostly {label}: {time.perf_counter() - began:.1f} s")
