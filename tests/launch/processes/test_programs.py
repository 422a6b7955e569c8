"""Any program as a node."""

import csv
import gc
import os
import shutil
import signal
import sys

import psutil
import pytest
from support import ROOT, SMALL, Folder, alive, arguments, simulate, skycell, wait_for

from skycell.launch import FleetEnv, RunFailed, run
from skycell.launch.running.job import prepare

PROGRAM = """
import os, subprocess, sys, time, msgpack, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.plain_username, socket.plain_password = (os.environb[b"SKYCELL_" + key] for key in (b"NAME", b"SECRET"))
socket.connect(os.environ["SKYCELL_ADDRESS"])
def ask(kind, **fields):
    socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))
    return msgpack.unpackb(socket.recv())
params = ask("Hello", name=os.environ["SKYCELL_NAME"])["params"]
site = msgpack.unpackb(ask("Fetch", asset="site")["data"])
socket.recv()
print("in", os.path.basename(os.getcwd()), "with", sys.argv[1:])
wake = ask("Ready")
while wake["type"] == "Wake":
    metrics = [{"name": "gain", "value": params.get("gain", 0)}, {"name": "blocks", "value": len(site["heights"])}]
    answer = {"now": wake["now"], "on_stop": True, "metrics": metrics * wake["stop"]}
    if wake["now"] == 5e9:
        exec(params.get("at_five", ""))
    wake = ask("Answer", **answer)
"""
JAVASCRIPT = ROOT / "examples" / "javascript"


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "client.py").write_text(PROGRAM)
    (tmp_path / "site" / "s.toml").write_text(f'[nodes]\nuav1 = ["{sys.executable}", "client.py", "a b; $x"]')
    return tmp_path / "site" / "s.toml"


def test_a_program_works_in_processes_inline_in_a_sweep_and_in_a_replay(tmp_path, scenario):
    keys = {"params.gain": 3, "time.duration": 20, "faults": [{"node": "uav1", "kind": "crash", "at": 3, "until": 8}]}
    first = Folder(run(scenario, SMALL | keys, out=tmp_path / "first").folder)
    assert first.log("uav1") == "in site with ['a b; $x']\n" * 2
    assert [first.summary["metrics"][name]["mean"] for name in ("gain", "blocks")] == [3, 80]
    again = run(first.path / "scenario.toml", inline=True).summary
    assert (again["digest"], again["metrics"]) == (first.summary["digest"], first.summary["metrics"])
    assert not alive(again["processes"]["uav1"])
    replay = skycell("replay", "first", "--out", "replayed", cwd=tmp_path)
    assert (replay.returncode, Folder(tmp_path / "replayed").log("uav1")) == (0, first.log("uav1"))
    sweep = ["sweep", scenario, *arguments(keys), "--trials", 1, "--out", "sweep"]
    assert skycell(*sweep, cwd=tmp_path).returncode == 0
    (row,) = csv.DictReader((tmp_path / "sweep/results.csv").read_text().splitlines())
    assert (row["digest"], row["metrics.gain"]) == (again["digest"], "3")
    (scenario.parent / "client.py").write_text(PROGRAM + "# edited")
    assert "client.py has changed" in skycell(*sweep, cwd=tmp_path).stderr
    assert prepare(scenario, SMALL).code.checksums["client.py"] != first.summary["code"]["client.py"]


@pytest.mark.parametrize(
    ("inline", "mischief", "complaint"),
    [
        (False, "sys.exit('gave up')", "(?s)uav1 exited with code 1.*gave up"),
        (True, "sys.exit('gave up')", "(?s)uav1 exited with code 1.*gave up"),
        (True, "answer['timer'] = 1.5", "uav1 broke the protocol: Answer.timer: expected int \\| null, got float"),
        (True, "answer['timer'] = 10**9", "Answer.timer is 1000000000, before now"),
        (True, "answer['publish'] = [{'topic': 'telemetry'}]", r"Answer.publish\[0\].payload is missing"),
        (
            True,
            "answer['publish'] = [{'topic': 'receipts', 'payload': msgpack.packb({'period': '1'})}]",
            "Receipt.period",
        ),
    ],
)
def test_a_program_that_fails_is_named_with_the_cause(scenario, inline, mischief, complaint):
    with pytest.raises(RunFailed, match=complaint):
        run(scenario, SMALL | {"params.at_five": mischief, "planner.solver": "hold"}, inline=inline)


def test_a_fleet_environment_runs_a_program_beside_its_agents(scenario):
    """The program hovers, as do the agents."""
    keys, before = SMALL | {"time.duration": 20, "planner.solver": "hold"}, psutil.Process().children()
    hovering = run("paper", keys, seed=1, inline=True).summary["coverage"]["actual"]
    env = FleetEnv(scenario, keys)
    env.reset(seed=1)
    assert (env.agents, len(psutil.Process().children())) == (["uav0"], len(before) + 1)
    assert sum(env.step({"uav0": [0, 0]})[1]["uav0"] for _ in range(20)) / 20 == pytest.approx(hovering, abs=1e-12)
    env.close()
    assert psutil.Process().children() == before


def test_agents_take_the_place_of_a_program_that_is_for_all_uavs(scenario):
    program = [sys.executable, str(scenario.parent / "client.py")]
    env = FleetEnv("paper", SMALL | {"nodes.uav": program, "city.blocks": 0}, observe=lambda uav: uav.position)
    start = env.reset(seed=1)[0]["uav0"]
    assert env.step({"uav0": [0.1, 0], "uav1": [0, 0]})[0]["uav0"] - start == pytest.approx([3, 0, 0], abs=1e-3)


def test_a_planner_that_is_a_program_gets_the_whole_map_in_a_fleet_environment(tmp_path):
    naming_its_assets = """sys.exit(str(sorted(ask("Hello", name="planner")["assets"])))"""
    (tmp_path / "planner.py").write_text(PROGRAM.partition("params = ")[0] + naming_its_assets)
    env = FleetEnv("paper", SMALL | {"nodes.planner": [sys.executable, str(tmp_path / "planner.py")]})
    with pytest.raises(RuntimeError, match=r"\['map', 'towers'\]"):
        env.reset(seed=1)


def test_a_reset_that_fails_leaves_no_program_running(scenario):
    def observe(uav):
        raise ValueError("blind")

    before = psutil.Process().children()
    with pytest.raises(ValueError, match="blind"):
        FleetEnv(scenario, SMALL | {"planner.solver": "hold"}, observe=observe)
    assert psutil.Process().children() == before


def test_a_fleet_environment_that_is_dropped_stops_its_programs(scenario):
    before = psutil.Process().children()
    FleetEnv(scenario, SMALL | {"planner.solver": "hold"}).reset(seed=1)
    gc.collect()
    assert psutil.Process().children() == before


def test_a_program_and_its_children_do_not_outlive_a_killed_launcher(tmp_path, scenario, launch):
    stall = "print(subprocess.Popen(['sleep', '999']).pid); time.sleep(999)"
    launcher = launch({"nodes.uav1": [sys.executable, "site/client.py"], "params.at_five": stall})
    folder = Folder(tmp_path / "out")
    wait_for(lambda: (folder.path / "summary.json").exists() and len(folder.log("uav1").splitlines()) == 2)
    pids = folder.summary["processes"]["uav1"], int(folder.log("uav1").split()[-1])
    assert all(map(alive, pids))
    launcher.send_signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, pids)))


@pytest.mark.parametrize(
    "keys", [{}, {"uavs.pace": "fastest", "planner.late": "apply", "planner.compute_time": [1, 8, 17]}]
)
def test_the_javascript_uav_flies_as_the_built_in_one_does(tmp_path, keys):
    if not (shutil.which("node") and (JAVASCRIPT / "node_modules").is_dir()) and "CI" not in os.environ:
        pytest.skip("needs node, and npm install in examples/javascript")
    keys = keys | {"users.speed": 10}
    theirs = simulate(tmp_path, keys | {"nodes.uav": ["node", str(JAVASCRIPT / "uav.js")]}, inline=False)
    ours = simulate(tmp_path, keys)
    assert (theirs.summary["violations"], theirs.summary["flown"] > 100) == (0, True)
    assert theirs.track("uavs") == pytest.approx(ours.track("uavs"), abs=1e-6)
    assert theirs.table("plans") == ours.table("plans")
