"""How time and memory grow, from a small run to one with ten times the users, UAVs, area or duration.

python benchmarks/scale.py [metropolis | city | million]

Memory is the peak of all processes together, with shared pages counted once. Processor time and loopback traffic
leave out the start-up.
"""

import collections
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from skycell.launch import load

BASE = {"users.count": 2000, "time.duration": 60, "planner.work": 200, "radio.power_dbm": 0}
CASES = {
    "one time": {},
    "users": {"users.count": 20_000},
    "UAVs": {"uavs.count": 50},
    "area": {"area.size": [3162, 3162], "city.blocks": 3000},
    "duration": {"time.duration": 600},
}
SHARED = {"uavs.per_process": 25, "record": "false"}
WIDENED = {"area.size": [15_500, 15_500], "city.blocks": 72_000, "uavs.count": 1000, "users.count": 1_000_000}


def loopback_bytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def print_shares(samples, processes):
    """Each role's processor time, and the traffic. A short run has too few samples."""
    if len(samples) < 20:
        return
    (_, before, sent_before), (_, after, sent_after) = samples[0], samples[-1]
    seconds = collections.Counter()
    for pid, role in {pid: name.rstrip("0123456789") for name, pid in processes.items()}.items():
        seconds[role] += after.get(pid, 0) - before.get(pid, 0)
    shares = ", ".join(f"{role} {used:.0f} s" for role, used in seconds.most_common())
    print(f"{'':12}{shares}, {(sent_after - sent_before) / 1e6:.0f} MB sent", flush=True)


def loading_of(folder):
    """The time and the bytes that it takes to load each of the small tables."""
    load(folder).table("plans")  # which imports pandas
    for name in ("steps", "tracks"):
        began, before = time.perf_counter(), psutil.Process().io_counters().read_chars
        load(folder).table(name)
        read = psutil.Process().io_counters().read_chars - before
        yield f"{name} loads in {time.perf_counter() - began:.2f} s, from {read / 1e6:.1f} MB"


def measure(label, scenario, keys):
    settings = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "skycell.launch", "run", scenario, *settings, "--out", "run"]
        launcher, peak = psutil.Popen(command, cwd=scratch, stdout=subprocess.DEVNULL), 0
        samples = []
        while launcher.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [launcher, *launcher.children()]
                peak = max(peak, sum(process.memory_full_info().pss for process in family))
                used = {process.pid: sum(process.cpu_times()[:2]) for process in family}
                samples.append((time.time() - launcher.create_time(), used, loopback_bytes()))
            time.sleep(0.3 + 0.1 * len(family))  # reading the memory takes a core from the run
        summary = json.loads(Path(scratch, "run", "summary.json").read_text())
        stored = sum(file.stat().st_size for file in Path(scratch, "run").rglob("*"))
        loading = "; ".join(loading_of(Path(scratch, "run")))
    wall, deadline = summary["wall"], summary["deadline"]
    print(
        f"{label:12}{wall['startup']:5.1f} s to start {wall['run']:6.1f} s to run {peak / 1e6:6.0f} MB, "
        f"{deadline['met']} of {deadline['periods']} met, worst {deadline['worst']:.2f} s, "
        f"coverage {summary['coverage']['actual']:.3f}, folder {stored / 1e6:.0f} MB\n{'':12}{loading}",
        flush=True,
    )
    print_shares([sample for sample in samples if 0 < sample[0] - wall["startup"] < wall["run"]], summary["processes"])


if sys.argv[1:] == ["city"]:
    measure("metropolis", "metropolis", SHARED)
elif sys.argv[1:] == ["million"]:
    measure("15.5 km", "metropolis", SHARED | WIDENED | {"uavs.per_process": 100, "planner.time_limit": 2})
elif sys.argv[1:]:
    measure(sys.argv[1], sys.argv[1], {})
else:
    for label, changes in CASES.items():
        measure(label, "paper", BASE | changes)
