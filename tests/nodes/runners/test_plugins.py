import pytest
from support import ROOT, SMALL, arguments, simulate, skycell

from skycell.launch import InputError, RunFailed, run


def example(reference):
    return str(ROOT / "examples" / reference)


def test_the_greedy_solver_beats_holding(tmp_path):
    greedy = simulate(tmp_path, {"planner.solver": example("greedy_solver.py:greedy")}).summary
    assert greedy["deadline"]["on_time"] == 4
    assert greedy["coverage"]["actual"] > simulate(tmp_path, {"planner.solver": "hold"}).summary["coverage"]["actual"]


def test_the_battery_uav_keeps_to_its_range(tmp_path):
    keys = {"users.speed": 20, "time.duration": 200}
    folder = simulate(tmp_path, keys | {"nodes.uav": example("battery_uav.py:BatteryUav")})
    assert 100 < folder.strides().sum(axis=0).max() <= 200 < simulate(tmp_path, keys).strides().sum(axis=0).max()
    assert folder.summary["violations"] == 0


def test_the_noisy_reporter_changes_plans_and_not_the_truth(tmp_path):
    keys = {"nodes.reporter": example("noisy_reporter.py:NoisyReporter")}
    noisy, clean = simulate(tmp_path, keys), simulate(tmp_path)
    assert (noisy.track("users") == clean.track("users")).all()
    assert (noisy.track("uavs") != clean.track("uavs")).any()
    assert noisy.summary["digest"] == simulate(tmp_path, keys | {"users.reporters": 3}).summary["digest"]


def test_the_thrifty_planner_flies_less(tmp_path):
    keys = {"users.count": 200, "users.speed": 5}
    folder = simulate(tmp_path, keys | {"nodes.planner": example("thrifty_planner.py:ThriftyPlanner")})
    assert 0 < folder.summary["flown"] < simulate(tmp_path, keys).summary["flown"]
    assert "period 4: moving would gain" in folder.log("planner")


def test_a_module_and_a_file_beside_the_scenario_work_in_processes(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "helper.py").write_text("WORD = 'from a file'")
    (tmp_path / "site" / "mine.py").write_text(
        "import helper\ndef stay(problem, **_):\n    print(helper.WORD)\n    return problem.start"
    )
    (tmp_path / "site" / "s.toml").write_text('[planner]\nsolver = "mine.py:stay"')
    (tmp_path / "fleet.py").write_text(
        "from skycell.nodes import Uav\nclass Mine(Uav):\n    def on_start(self):\n        print('from a module')"
    )
    done = skycell("run", "site/s.toml", *arguments({"nodes.uav": "fleet:Mine"}), "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "from a file" in (tmp_path / "out/logs/planner.log").read_text()
    assert "from a module" in (tmp_path / "out/logs/uav1.log").read_text()


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("[problem.start[0]] * 2", "uav0 and uav1 share cell 0"),
        ("[problem.start[0], 479]", "cell 479 is out of uav1's reach"),
        ("[-1, 5]", "cell -1 is out of uav0's reach"),
        ("[0.5, 5]", "must be 2 cell numbers"),
        ("None", "must be 2 cell numbers"),
    ],
)
def test_an_unflyable_answer_is_refused_by_name(plugin, answer, complaint):
    solver = plugin("careless", f"def careless(problem, *, time_limit, seed): return {answer}")
    with pytest.warns(UserWarning, match=f"solver careless gave an unflyable answer: .*{complaint}"):
        summary = run("paper", SMALL | {"planner.solver": solver, "uavs.start": [[0, 0], [30, 0]]}, inline=True).summary
    assert (summary["flown"], summary["deadline"]["on_time"], summary["deadline"]["refused"]) == (0, 0, 4)


def test_a_planner_can_be_a_bare_node(tmp_path, plugin):
    bare = """
    class Bare(Node):
        def on_start(self):
            self.subscribe("phases")
        def on_message(self, message):
            if (message.data.name, message.data.period) == ("planning", 1):
                command = Command(1, ((12.5, 12.5, 90), (112.5, 12.5, 90)))
                self.after(2, lambda: self.publish("commands", command, to="uav0"))
    """
    folder = simulate(tmp_path, {"nodes.planner": plugin("Bare", bare), "uavs.count": 1, "uavs.start": [[0, 0]]})
    assert folder.summary["flown"] == pytest.approx(100)
    assert (folder.verdicts("met"), folder.table("plans")[0]["compute_time"]) == ([1, 0, 0, 0], "2")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("self.subscribe('telemetri')", "did you mean telemetry"),
        ("self.publish('commands', {})", "carries a Command"),
        ("self.publish('commands', Command(1, ((0, 0, 0),)), to='uav7')", "unknown node 'uav7'"),
        ("self.after(-1, print)", "zero or more seconds"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_a_misused_node_fails_with_the_cause(tmp_path, plugin, line, complaint):
    node = plugin("Wrong", f"class Wrong(Uav):\n    def on_start(self):\n        {line}")
    with pytest.raises(RunFailed, match=f"(?s)uav0 failed.*{complaint}"):
        simulate(tmp_path, {"nodes.uav": node})


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("class Mine: pass", "must be a subclass of skycell.nodes.Uav"),
        ("class mine(Uav): pass", "defines no Mine; did you mean mine"),
        ("def (", "SyntaxError"),
        ("import no_such_module", "no_such_module"),
    ],
)
def test_a_plugin_that_cannot_be_loaded_is_bad_input(plugin, source, complaint):
    with pytest.raises(InputError, match=f"nodes.uav.*{complaint}"):
        run("paper", {"nodes.uav": plugin("Mine", source)})
