"""Real processes and sockets."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from support import PATIENCE, SMALL, Folder, alive, arguments, simulate, skycell, wait_for

from skycell.launch import RunFailed, run

ROUGH = {f"links.{name}": {"delay": 1, "jitter": 2, "loss": 0.3} for name in ("reports", "telemetry", "commands")}
SPIN = """
import numba, subprocess
@numba.njit("float64(float64)")
def forever(x):
    while x > 0:
        x = x * 0.5 + 1
    return x
def spin(problem, *, time_limit, seed):
    subprocess.Popen(["sleep", "1000"])
    print("spinning")
    forever(1.0)
"""


def underway(folder):
    wait_for(lambda: (folder.path / "summary.json").exists() and len(folder.table("steps")) > 20)
    return folder.summary["processes"]


def test_the_digest_is_the_same_for_any_transport_and_number_of_reporters(tmp_path):
    separate = simulate(tmp_path, ROUGH | {"users.reporters": 4}, inline=False).summary
    inline = simulate(tmp_path, ROUGH | {"users.reporters": 1}).summary
    assert (separate["digest"], separate["links"]) == (inline["digest"], inline["links"])
    assert separate["flown"] > 0
    pids = separate["processes"]
    assert list(pids) == ["clock", "planner", "uav0", "uav1", *(f"reporter{n}" for n in range(4))]
    assert len({os.getpid(), *pids.values()}) == 9
    assert not any(map(psutil.pid_exists, pids.values()))


def test_two_runs_at_once_do_not_meet_even_with_a_long_tmpdir(tmp_path):
    deep = tmp_path / ("x" * 200)
    deep.mkdir()
    environment = os.environ | {"TMPDIR": str(deep)}
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: skycell("run", *arguments(), cwd=tmp_path, env=environment), range(2)))
    assert [done.returncode for done in runs] == [0, 0]
    digests = [Folder(path).summary["digest"] for path in (tmp_path / "runs").iterdir()]
    assert digests == [run("paper", SMALL, inline=True).summary["digest"]] * 2


@pytest.mark.parametrize("inline", [False, True])
def test_a_node_that_raises_gives_exit_3_and_the_results_so_far(tmp_path, plugin, inline):
    faulty = """
    class Faulty(Uav):
        def next_position(self):
            if self.name == "uav1" and self.now == 45:
                raise RuntimeError("rotor fell off")
            return super().next_position()
    """
    flags = ["--out", "out", *(["--inline"] if inline else [])]
    done = skycell("run", *arguments({"nodes.uav": plugin("Faulty", faulty)}), *flags, cwd=tmp_path)
    folder = Folder(tmp_path / "out")
    assert done.returncode == 3
    assert "uav1" in done.stderr
    assert "RuntimeError: rotor fell off" in done.stderr
    assert "rotor fell off" in folder.log("uav1")
    assert (folder.summary["status"], folder.summary["steps"]) == ("failed", 44)
    assert (len(folder.table("steps")), len(folder.table("plans")), len(folder.track("uavs"))) == (44, 3, 45)
    assert not any(map(alive, folder.summary["processes"].values()))


@pytest.mark.parametrize("name", ["uav1", "planner", "clock"])
def test_a_killed_process_is_named(tmp_path, launch, name):
    launcher, folder = launch({"time.duration": 100_000}), Folder(tmp_path / "out")
    pids = underway(folder)
    assert folder.summary["status"] == "running"
    os.kill(pids[name], signal.SIGKILL)
    assert name in launcher.communicate(timeout=PATIENCE)[1]
    assert (launcher.returncode, folder.summary["status"]) == (3, "failed")
    assert len(folder.track("users")) == len(folder.table("steps")) + 1
    assert not any(map(psutil.pid_exists, pids.values()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
@pytest.mark.parametrize("moment", ["start-up", "compiled code"])
def test_no_process_outlives_the_launcher(tmp_path, launch, plugin, number, moment):
    launcher, folder = launch({"planner.solver": plugin("spin", SPIN)}), Folder(tmp_path / "out")
    wait_for(lambda: len(psutil.Process(launcher.pid).children()) >= 6)
    if moment == "compiled code":
        wait_for(lambda: "spinning" in folder.log("planner"))
    children = psutil.Process(launcher.pid).children(recursive=True)
    launcher.send_signal(number)
    launcher.communicate(timeout=PATIENCE)
    wait_for(lambda: not any(alive(child.pid) for child in children))
    if number != signal.SIGKILL:
        assert (launcher.returncode, folder.summary["status"]) == (130, "interrupted")


def test_the_clock_is_forked_from_a_process_with_one_thread_which_then_ends(tmp_path, launch):
    code = "import sys, psutil; from skycell.launch.processes.fork_server import ForkServer as Server\n"
    code += "server = Server(); server.wait_until_ready(); print(psutil.Process().children()[0].num_threads())"
    assert subprocess.check_output([sys.executable, "-P", "-c", code + "; server.close()"], text=True) == "1\n"
    launcher = launch({"time.duration": 100_000})
    pids = underway(Folder(tmp_path / "out"))
    assert {child.pid for child in psutil.Process(launcher.pid).children()} == set(pids.values())
    assert psutil.Process(pids["clock"]).cmdline() == ["skycell", "clock"]


def test_processes_start_afresh_if_the_one_to_fork_them_from_dies_first(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'skycell.launch.processes.fork_server' in sys.orig_argv:\n"
        "    open('died', 'w').close()\n    os.kill(os.getpid(), 9)"
    )
    done = skycell("run", *arguments(), "--out", "out", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, (tmp_path / "died").exists()) == (0, True)
    assert Folder(tmp_path / "out").summary["digest"] == run("paper", SMALL, inline=True).summary["digest"]


def test_no_thread_outlives_a_failed_run(tmp_path, plugin, monkeypatch):
    """Python may abort if it exits while a thread is loading matplotlib."""
    summary = tmp_path / "out" / "summary.json"
    (tmp_path / "slow_to_load.py").write_text(
        f"import pathlib, time, support\nsummary = pathlib.Path({str(summary)!r})\n"
        "support.wait_for(lambda: summary.exists() and 'failed' in summary.read_text())\ntime.sleep(1)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("skycell.launch.running.execution.OVERVIEW", "slow_to_load")
    faulty = plugin("Faulty", "class Faulty(Uav):\n    def on_start(self):\n        raise RuntimeError")
    before = set(threading.enumerate())
    with pytest.raises(RunFailed):
        run("paper", SMALL | {"nodes.uav": faulty}, out=summary.parent)
    assert "slow_to_load" in sys.modules
    assert set(threading.enumerate()) <= before


def test_ctrl_c_ends_an_inline_run_with_whole_results(tmp_path, launch):
    launcher, folder = launch({"time.duration": 100_000}, "--inline"), Folder(tmp_path / "out")
    underway(folder)
    launcher.send_signal(signal.SIGINT)
    launcher.communicate(timeout=PATIENCE)
    assert (launcher.returncode, folder.summary["status"]) == (130, "interrupted")
    assert folder.summary["steps"] == len(folder.table("steps")) == len(folder.track("uavs")) - 1


def test_a_hung_node_is_named_by_the_watchdog(tmp_path, plugin):
    hung = """
    import time
    class Hung(Uav):
        def on_start(self):
            if self.name == "uav1":
                time.sleep(1000)
    """
    with pytest.raises(RunFailed, match=r"uav1 gave no answer .* raise nodes\.watchdog"):
        simulate(
            tmp_path,
            {"nodes.uav": plugin("Hung", hung), "nodes.watchdog": 0.5, "planner.time_limit": 0},
            False,
        )


def test_a_busy_solver_is_late_and_not_dead(tmp_path, plugin):
    slow = "import time\ndef slow(problem, **_):\n    time.sleep(6)\n    return problem.start"
    keys = {"planner.solver": plugin("slow", slow), "planner.compute_time": "measured", "time.duration": 20}
    summary = simulate(tmp_path, keys | {"nodes.watchdog": 5, "planner.time_limit": 300}, inline=False).summary
    assert (summary["status"], summary["deadline"]["met"]) == ("finished", 0)


def test_a_hung_clock_is_named(tmp_path, launch):
    launcher, folder = launch({"time.duration": 100_000, "nodes.watchdog": 4}), Folder(tmp_path / "out")
    os.kill(underway(folder)["clock"], signal.SIGSTOP)
    assert "clock gave no sign of life" in launcher.communicate(timeout=PATIENCE)[1]
    assert launcher.returncode == 3
    assert not any(map(psutil.pid_exists, folder.summary["processes"].values()))


def test_a_reader_that_goes_away_does_not_end_the_run(tmp_path, launch):
    launcher = launch({}, "--inline")
    launcher.stdout.close()
    assert launcher.wait(PATIENCE) == 0
    assert Folder(tmp_path / "out").summary["steps"] == 80


def test_a_debugger_talks_to_the_terminal_inline(tmp_path, plugin):
    node = plugin("Stop", "class Stop(Planner):\n    def on_start(self):\n        breakpoint()\n        pass")
    done = skycell("run", "--inline", *arguments({"nodes.planner": node}), cwd=tmp_path, input="p self.name\nc\n")
    assert "(Pdb) 'planner'" in done.stdout


@pytest.mark.parametrize("solver", ["online", "scip", "ea"])
def test_ctrl_c_stops_a_built_in_solver_that_would_run_for_hours(background, solver):
    code = f"""
import numpy as np
from skycell.planning import Problem
from skycell.planning.online import anytime as online
from skycell.planning import solve
online.PATIENCE = 10**9
problem = Problem(np.random.default_rng(0).random((400, 600)) < 0.1, np.ones(600), np.ones((9, 400)), range(9))
solve(problem, "{solver}", time_limit=0)
print("solving", flush=True)
solve(problem, "{solver}", work=10**12)
"""
    process = background(sys.executable, "-c", code)
    process.stdout.readline()
    spent = psutil.Process(process.pid).cpu_times().user
    wait_for(lambda: psutil.Process(process.pid).cpu_times().user > spent + 1)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=PATIENCE)[1]


@pytest.mark.parametrize("flags", [[], ["--inline"]])
def test_a_run_says_once_that_it_compiles_even_if_only_its_planner_does(tmp_path, plugin, flags):
    source = """
    import numba
    class Fresh(Planner):
        @hook("setup")
        def compile(self, briefing):
            numba.njit(lambda: 1)(), numba.njit(lambda: 2)()
    """
    keys = {"planner.solver": "hold", "time.duration": 20, "record": False}
    fresh = skycell("run", *arguments(keys | {"nodes.planner": plugin("Fresh", source)}), *flags, cwd=tmp_path)
    warm = skycell("run", *arguments(keys), *flags, cwd=tmp_path)
    assert [(done.returncode, done.stdout.count("note: compiling")) for done in (fresh, warm)] == [(0, 1), (0, 0)]
