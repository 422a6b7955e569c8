"""Many runs, each with a signal or a kill at a random moment, start-up included.

python benchmarks/chaos.py [RUNS]

A run fails the check if it hangs, leaves a process, exits with the wrong code or leaves an unreadable folder.
"""

import contextlib
import csv
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

BLOWS = [("launcher", number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)]
BLOWS += [("child", signal.SIGKILL), ("child", signal.SIGTERM)]


def survivors(folder):
    """Every process of a run has its folder as the working one."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            found += [process] if process.cwd() == str(folder) and process.status() != psutil.STATUS_ZOMBIE else []
    return found


def check_folder(out, orderly):
    if (out / "scenario.toml").exists():
        tomllib.loads((out / "scenario.toml").read_text())
    for table in out.glob("*.csv"):
        assert len({len(row) for row in csv.reader(table.read_text().splitlines())}) <= 1, f"{table.name} is torn"
    summary = json.loads((out / "summary.json").read_text()) if (out / "summary.json").exists() else None
    if orderly and (out / "steps.csv").exists():
        assert summary["status"] in ("interrupted", "failed"), summary["status"]
        assert len((out / "steps.csv").read_text().splitlines()) == summary["steps"] + 1
        with np.load(out / "tracks.npz") as tracks:
            assert len(tracks["users"]) in (summary["steps"] + 1, 0)


def goes_on(launcher, steps):
    """Whether the run takes steps, rather than ending."""
    deadline = time.monotonic() + 10
    while launcher.poll() is None:
        if steps.exists() and steps.read_text().count("\n") > 100:
            return True
        assert time.monotonic() < deadline, "it neither ends nor goes on"
        time.sleep(0.05)
    return False


def one_run(folder, target, number, delay, chance):
    """Returns the seconds that the launcher took to exit."""
    command = [sys.executable, "-m", "skycell.launch", "run", "--set", "time.duration=100000", "--out", "out"]
    launcher = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        time.sleep(delay)
        while target == "child" and not launcher.children():
            time.sleep(0.001)
        victim = launcher if target == "launcher" else chance.choice(launcher.children())
        is_fork_server = "skycell.launch.processes.fork_server" in victim.cmdline()
        victim.send_signal(number)
        struck = time.monotonic()
        if is_fork_server and goes_on(launcher, folder / "out" / "steps.csv"):  # its processes started afresh
            target, number = "launcher", signal.SIGINT
            launcher.send_signal(number)
            struck = time.monotonic()
        code = launcher.wait(10)
        took = time.monotonic() - struck
        while survivors(folder):
            assert time.monotonic() < struck + 5, "a process is left"
            time.sleep(0.05)
        assert code in ((3,) if target == "child" else (130, -number)), f"exit code {code}"
        check_folder(folder / "out", orderly=code > 0)
        return took
    finally:
        if launcher.poll() is None:
            launcher.kill()


def main(runs=100):
    chance, outcomes, slowest = random.Random(0), Counter(), 0
    for _ in range(runs):
        (target, number), delay = chance.choice(BLOWS), chance.uniform(0, 3.5)
        with tempfile.TemporaryDirectory() as folder:
            try:
                slowest = max(slowest, one_run(Path(folder).resolve(), target, number, delay, chance))
                outcomes["clean"] += 1
            except (AssertionError, ValueError, psutil.TimeoutExpired) as error:
                outcomes["FAILED"] += 1
                print(f"{number.name} to a {target} after {delay:.2f} s: {error!r}")
    print(f"{dict(outcomes)}; the slowest exit took {slowest:.2f} s")
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
