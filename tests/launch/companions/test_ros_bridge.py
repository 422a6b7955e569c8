"""`--ros` against a separate DDS process, in a network namespace where one can be made."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import PATIENCE, SKYCELL, Folder, arguments, skycell, wait_for


@pytest.fixture
def alone():
    """The prefix of a command that sees only a loopback of its own."""
    name = f"skycell-{os.getpid()}-ros"
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
        yield []
        return
    try:
        subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
        yield ["ip", "netns", "exec", name]
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


def test_a_ros_node_hears_the_run_and_sends_a_goal_that_replays(tmp_path, background, alone):
    words = "run", *arguments({"time.duration": 100_000, "users.count": 5}), "--ros", "--ros-domain", 77, "--speed", 40
    launcher = background(*alone, *SKYCELL, *words, "--out", "out")
    assert "domain 77, on loopback" in next(line for line in launcher.stdout if "ROS 2" in line)
    node = [*alone, sys.executable, Path(__file__).with_name("ros_node.py"), "77", "[33.0, 444.0]"]
    seconds, *facts = json.loads(subprocess.run(node, capture_output=True, check=True, timeout=PATIENCE).stdout)
    assert (seconds > 0, facts) == (True, ["map", "uav1", 90])
    folder = Folder(tmp_path / "out")
    wait_for(lambda: any("has a goal" in row["declined"] for row in folder.table("plans")))
    launcher.send_signal(signal.SIGINT)
    launcher.communicate(timeout=PATIENCE)
    assert (folder.track("uavs")[-1, 1].tolist(), folder.strides().max() <= 30 + 1e-9) == ([33, 444, 90], True)
    assert skycell("replay", "out", cwd=tmp_path).returncode == 0
