"""A user's code gives one answer, however it is run and whatever ran before it."""

import csv
import os
import random
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from support import PATIENCE, SMALL, Folder, arguments, simulate, skycell, world_of

from skycell.launch import CoverageEnv, InputError, run
from skycell.launch.studies.sweep import Sweep

ALONE = {"nodes.planner": "none", "time.duration": 20}
# Each gives a number, from some state that a node would have to itself in its own process.
HABITS = [
    "random.random()",
    "np.random.normal()",
    "next(COUNTER) / 50",
    "helper.draw()",
    "__import__('lazy').count() / 50",
    "len(next(iter({'a', 'bb', 'ccc', 'dddd', self.name, str(self.now)}))) / 4",
    "hash(self.name + str(self.now)) % 100 / 100",
    "(SEEN.append(self.name), len(SEEN) / 50)[1]",
    "AT_LOAD",
    "self.random.gauss(0, 1)",
]
GENERATED = """
import itertools, random
import numpy as np
import helper
from skycell.nodes import Uav
COUNTER, SEEN, AT_LOAD = itertools.count(), [], random.random() + np.random.random()
class Mine(Uav):
    def on_start(self):
        {start}
    def next_position(self):
        return self.step_toward((300 + 20 * ({x}), 250 + 20 * ({y})))
"""


def write(folder, **files):
    for name, source in files.items():
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.py").write_text(textwrap.dedent(source))
    return folder


def rows(path):
    return list(csv.DictReader((path / "results.csv").read_text().splitlines()))


def script(folder, source):
    (folder / "script.py").write_text(
        f"from skycell.launch import *\nKEYS = {SMALL | ALONE}\n" + textwrap.dedent(source)
    )
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("seed", range(2))
def test_generated_plugins_agree_in_processes_inline_in_a_sweep_and_in_a_replay(tmp_path, seed):
    chance, references = random.Random(seed), []
    habits = chance.sample(HABITS, len(HABITS))
    for index, (x, y) in enumerate([(habits[:3], habits[3:5]), (habits[5:8], habits[8:])]):
        start = chance.choice(["pass", "random.seed(5)", "np.random.seed(5)"])
        write(
            tmp_path / f"study{index}",
            mine=GENERATED.format(start=start, x=" + ".join(x), y=" + ".join(y)),
            helper=f"import random\ndraw = random.Random({chance.random()}).random",
            lazy=f"import itertools\ncount = itertools.count({index}).__next__",
        )
        references.append(f"study{index}/mine.py:Mine")
    keys, found = ALONE | {"uavs.count": 3}, {reference: [] for reference in references}

    def command(*words):
        done = skycell(*words, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": str(chance.randrange(1, 99))})
        assert done.returncode == 0, done.stdout + done.stderr

    for number, (reference, flags) in enumerate(
        chance.sample([(it, flags) for it in found for flags in ([], ["--inline"])], 4)
    ):
        command("run", *arguments(keys | {"nodes.uav": reference}), "--seed", 2, *flags, "--out", number)
        found[reference].append(Folder(tmp_path / str(number)).summary["digest"])
    command("replay", chance.randrange(4))
    command("sweep", *arguments(keys), "--vary", f"nodes.uav={','.join(references)}", "--trials", 4, "--out", "sweep")
    for row in rows(tmp_path / "sweep"):
        found[row["nodes.uav"]] += [row["digest"]] * (row["seed"] == "2")
    assert [(len(digests), len(set(digests))) for digests in found.values()] == [(3, 1), (3, 1)]


@pytest.mark.parametrize("inline", [True, False])
def test_a_planner_and_a_solver_each_import_their_own_settings(tmp_path, inline):
    planner = "from skycell.nodes import Planner\nclass Mine(Planner):\n"
    planner += "    def send(self, _): print(__import__('settings').AGE)"
    solver = "def stay(problem, **_):\n    import settings\n    print(settings.AGE)\n    return problem.start"
    write(tmp_path / "old", solver=planner, settings="AGE = 'old'")
    write(tmp_path / "new", solver=solver, settings="AGE = 'new'")
    keys = {"nodes.planner": f"{tmp_path}/old/solver.py:Mine", "planner.solver": f"{tmp_path}/new/solver.py:stay"}
    assert simulate(tmp_path, keys | {"time.duration": 30}, inline).log("planner").split() == ["new", "old"] * 2


@pytest.mark.parametrize("reference", ["pkg/mine.py:Mine", "pkg.mine:Mine"])
def test_the_code_on_disk_is_what_runs_and_the_process_is_left_as_it_was(tmp_path, monkeypatch, reference):
    mine = """
    import os, random, sys
    from skycell.nodes import Uav
    from .helper import VALUE
    class Mine(Uav):
        def on_start(self):
            os.chdir("/")
            random.seed(0)
            sys.path.append("elsewhere")
            self.metric("value", VALUE)
    """
    monkeypatch.chdir(write(tmp_path / "pkg", mine=mine, __init__="").parent)
    before = random.getstate(), np.random.get_state()[1].tolist(), list(sys.path)  # noqa: NPY002
    for value in (1, 2):
        write(tmp_path / "pkg", helper=f"VALUE = {value}")
        result = run("paper", SMALL | ALONE | {"nodes.uav": reference}, inline=True, out=f"out{value}")
        assert result.summary["metrics"]["value"]["mean"] == value
    assert (random.getstate(), np.random.get_state()[1].tolist(), sys.path) == before  # noqa: NPY002
    assert ((result.folder / "report.html").exists(), "pkg" in sys.modules) == (True, False)


@pytest.mark.parametrize("edited", ["lazy.py", "pkg/part.py", "dynamic.py", "gains.txt"])
def test_a_sweep_is_not_resumed_once_a_file_that_its_code_uses_has_changed(tmp_path, monkeypatch, edited):
    mine = """
    import importlib, pathlib
    def stay(problem, **_):
        import lazy, pkg
        importlib.import_module("dyn" + "amic")
        pathlib.Path(__file__).with_name("gains.txt").read_text()
        return problem.start
    """
    write(tmp_path, mine=mine, lazy="", dynamic="", plots="")
    write(tmp_path / "pkg", __init__="from . import part", part="")
    (tmp_path / "gains.txt").write_text("1")
    monkeypatch.chdir(tmp_path)
    keys = {"planner.solver": "mine:stay", "time.duration": 5}
    if edited in ("dynamic.py", "gains.txt"):  # only running it can show that these are used
        assert skycell("sweep", *arguments(keys), "--trials", 1, "--out", "out", cwd=tmp_path).returncode == 0
    else:
        Sweep("paper", [], {(): SMALL | keys}, 1, tmp_path / "out").folder.close()
    (tmp_path / "plots.py").write_text("# unrelated")
    Sweep("paper", [], {(): SMALL | keys}, 2, tmp_path / "out").folder.close()
    (tmp_path / edited).write_text("# edited")
    with pytest.raises(InputError, match=f"different sweep: .*{edited} has changed"):
        Sweep("paper", [], {(): SMALL | keys}, 2, tmp_path / "out")


def test_a_trial_that_hangs_or_dies_costs_only_itself_and_a_pool_works(tmp_path):
    mine = """
    import concurrent.futures, multiprocessing, os, re, signal
    from skycell.nodes import Uav
    def square(number):
        return number * number
    class Mine(Uav):
        def on_start(self):
            print("last words")
            if self.scenario.seed == 2:
                re.match("(a*)*b", "a" * 99)
            if self.scenario.seed == 3:
                os.kill(os.getpid(), signal.SIGSEGV)
            for method in ("fork", "spawn") if self.scenario.seed == 4 else ():
                with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
                    self.metric("pooled", pool.submit(square, 3).result())
    """
    write(tmp_path / "site", mine=mine)
    keys = arguments(ALONE | {"nodes.uav0": "site/mine.py:Mine", "nodes.watchdog": 5})
    done = skycell("sweep", *keys, "--trials", 5, "--out", "out", cwd=tmp_path)
    found = sorted(rows(tmp_path / "out"), key=lambda row: row["seed"])
    assert [row["status"] for row in found] == ["finished", "failed", "failed", "finished", "finished"], done.stdout
    assert (done.returncode, found[3]["metrics.pooled"]) == (0, "9")
    assert "uav0 gave no answer for" in found[1]["error"]
    assert "uav0 was killed (Segmentation fault) (cell 0, seed 3)" in done.stdout
    logs = tmp_path / "out" / "logs"
    assert [(logs / f"cell0-seed{seed}" / "uav0.log").read_text() for seed in (2, 3)] == ["last words\n"] * 2
    assert "in on_start" in (logs / "cell0-seed3" / "trial.log").read_text()


def test_inline_each_node_has_its_own_log_and_a_thread_cannot_hold_up_the_exit(tmp_path):
    mine = """
    import logging, threading
    from skycell.nodes import Uav, param
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    log = logging.getLogger(__name__)
    class Mine(Uav):
        daemon = param(None)
        def on_start(self):
            log.addHandler(logging.StreamHandler())
            threading.Thread(target=threading.Event().wait, daemon=self.daemon).start()
        def on_stop(self):
            log.info(self.name)
    """
    write(tmp_path, mine=mine)
    keys = arguments(ALONE | {"nodes.uav": "mine.py:Mine", "params.daemon": False})
    assert skycell("run", *keys, "--inline", "--out", "out", cwd=tmp_path).returncode == 0
    assert [Folder(tmp_path / "out").log(uav).split() for uav in ("uav0", "uav1")] == [["uav0"] * 2, ["uav1"] * 2]
    assert script(tmp_path, 'run("paper", KEYS | {"nodes.uav": "mine.py:Mine"}, inline=True)').returncode == 0


def test_a_cached_kernel_can_still_be_imported_outside(tmp_path):
    mine = """
    import numba
    @numba.njit(cache=True)
    def same(cells):
        return cells + 0
    def stay(problem, **_):
        return same(problem.start.copy())
    """
    write(tmp_path, mine=mine)
    assert simulate(tmp_path, {"planner.solver": f"{tmp_path}/mine.py:stay"}).summary["deadline"]["on_time"] == 4
    assert list(tmp_path.glob("__pycache__/*.nbi"))
    assert script(tmp_path, "import mine, numpy; print(mine.same(numpy.arange(2)))").stdout == "[0 1]\n"


def test_a_scripts_own_class_works_in_processes_and_inline_says_what_it_shares(tmp_path):
    source = """
    import threading
    from skycell.nodes import Uav
    SEEN, LOCK = [], threading.Lock()
    class Mine(Uav):
        def on_start(self):
            SEEN.append(self.name)
            self.metric("seen", len(set(SEEN)))
    class Locked(Uav):
        def on_start(self):
            LOCK.locked()
    for given, inline in ((Mine, False), ("__main__:Mine", False), (Mine, True)):
        result = run("paper", KEYS | {"nodes": {"planner": "none", "uav": given}}, inline=inline)
        print(result.summary["metrics"]["seen"]["max"])
    run("paper", KEYS | {"nodes.uav": Locked})
    """
    done = script(tmp_path, source)
    assert done.stdout.split() == ["1.0", "1.0", "2.0"]
    assert done.stderr.count("the nodes share the globals and class attributes of __main__:Mine") == 1
    assert ("PYTHONHASHSEED=0" in done.stderr) == (os.environ.get("PYTHONHASHSEED") != "0")
    assert "InputError: nodes.uav: __main__:Locked uses something that cannot be copied" in done.stderr


def test_a_class_from_a_module_is_copied_as_it_is_for_each_node(tmp_path):
    mine = """
    from skycell.nodes import Uav
    GAIN, SEEN = 1, []
    class Mine(Uav):
        def on_start(self):
            SEEN.append(self.name)
            self.metric("gain", GAIN * len(SEEN))
    def stay(problem, **_):
        return problem.start
    """
    source = """
    import mine
    mine.GAIN = 7
    for inline in (True, False):
        keys = KEYS | {"nodes": {"uav": mine.Mine}, "planner.solver": mine.stay}
        summary = run("paper", keys, inline=inline).summary
        print(summary["metrics"]["gain"]["mean"], summary["flown"], len(mine.SEEN))
    """
    assert script(write(tmp_path, mine=mine), source).stdout == "7.0 0.0 0\n" * 2


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("from . import helper", "write `import helper` for a file beside it"),
        ("from select import best", "`import select` gets the installed module, .*select.py; rename"),
        ("import argparse; p = argparse.ArgumentParser(); p.add_argument('x'); p.parse_args()", "no command line"),
    ],
)
def test_a_habit_that_cannot_work_is_told_what_to_write(tmp_path, source, complaint):
    write(tmp_path, mine=source, helper="", select="best = 1")
    with pytest.raises(InputError, match=complaint):
        world_of({"nodes.uav": f"{tmp_path}/mine.py:Mine"})


def test_an_environment_reads_its_scenario_and_its_code_once(tmp_path):
    write(tmp_path, mine="from skycell.nodes import Uav\nclass Mine(Uav): pass")
    (tmp_path / "s.toml").write_text('[nodes]\nuav = "mine.py:Mine"\n[radio]\npower_dbm = 0')
    environment = CoverageEnv(tmp_path / "s.toml", {"users.count": 20})
    first, _ = environment.reset(seed=1)
    (tmp_path / "s.toml").write_text("[city]\nblocks = 3")
    write(tmp_path, mine="def (")
    assert (environment.reset(seed=1)[0] == first).all()
    environment.close()
