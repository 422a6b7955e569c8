"""What each further UAV and user adds to the wall time of a step, with recording on and no search.

python benchmarks/barrier.py
"""

import statistics
import tempfile
from pathlib import Path

from skycell.launch import run

STEPS, ROUNDS = 200, 3
BASE = {"planner.solver": "hold", "radio.power_dbm": 0, "time.duration": STEPS - 20}
PLUGGED_IN = {"nodes.uav": f"{Path(__file__).with_name('own_nodes.py').resolve()}:OwnUav"}
CASES = {  # how many are added, to what, and the change
    "a UAV": (100, PLUGGED_IN, {"uavs.count": 105}),
    "a user, under 5 UAVs": (100_000, {}, {"users.count": 100_100}),
    "a user, under 105 UAVs": (100_000, {"uavs.count": 105}, {"users.count": 100_100}),
}


def step_seconds(keys):
    with tempfile.TemporaryDirectory() as scratch:
        return run("paper", BASE | keys, out=Path(scratch) / "run").summary["wall"]["run"] / STEPS


for label, (added, before, change) in CASES.items():
    extra = statistics.median(step_seconds(before | change) - step_seconds(before) for _ in range(ROUNDS))
    print(f"{label:30}{1e6 * extra / added:8.2f} microseconds", flush=True)
