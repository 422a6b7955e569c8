"""All of the planner's work counts, and a solver can be cut off, with a fallback."""

import numpy as np
import pytest
from scipy import stats
from support import arguments, simulate, skycell

from skycell.launch import RunFailed, run
from skycell.planning import Problem, solve
from skycell.results.recording.recording import Recording

TWO = {"time.duration": 40}
CUT = TWO | {"planner.overrun": "cut"}
MEASURED = {"planner.compute_time": "measured"}
BEST = """import time
from skycell.planning import solve
def mine(problem, *, time_limit, seed):
 best = solve(problem).cells
 """


def column(folder, name):
    return [row[name] for row in folder.table("plans")]


@pytest.mark.parametrize("work", ["time.sleep(0.1)", "self.spend(0.1)"])
@pytest.mark.parametrize(
    "code",
    [
        "class Mine(Planner):\n def send(self, commands): {work}, super().send(commands)",
        "class Mine(Planner):\n def on_message(self, it): getattr(it.data, 'name', '') == 'planning' and {work}",
        "class Mine(Planner):\n def solve(self, problem): return ({work}, problem.start)[1]",
        """class Mine(Node):
 def on_start(self): self.subscribe('phases')
 def on_message(self, message):
  if message.data.name == 'planning':
   {work}
   self.publish('commands', Command(message.data.period, ((0, 0, 90),)), 'uav0')""",
    ],
)
def test_ten_seconds_of_work_in_any_method_miss_the_deadline(tmp_path, plugin, code, work):
    planner = plugin("Mine", "import time\nfrom skycell.nodes import Command\n" + code.format(work=work))
    keys = {"nodes.planner": planner, "planner.slowdown": 100, "planner.compute_time": 0, "time.duration": 20}
    folder = simulate(tmp_path, keys | (MEASURED if "sleep" in work else {}))
    assert (folder.verdicts("met"), folder.verdicts("on_time")) == ([0], [0])
    assert folder.summary["deadline"]["worst"] >= 10


def test_a_bare_planner_is_charged_its_modelled_time(tmp_path, plugin):
    bare = """
    from skycell.nodes import Command
    class Bare(Node):
        def on_start(self):
            self.subscribe("phases")
        def on_message(self, message):
            if message.data.name == "planning":
                self.publish("commands", Command(message.data.period, ((0, 0, 90),)))
    """
    folder = simulate(tmp_path, {"nodes.planner": plugin("Bare", bare), "planner.compute_time": [2, 18]})
    assert (column(folder, "compute_time"), folder.verdicts("met")) == (["2", "18"] * 2, [1, 0] * 2)


@pytest.mark.parametrize(("keys", "ticks"), [({}, "-4.0 -3.0 -2.0"), ({"compute.planner.time": 0}, "-2.0 -2.0 -1.0")])
def test_timers_wait_for_the_solver_only_on_a_charged_planner(tmp_path, plugin, keys, ticks):
    ticking = "class Ticking(Planner):\n def on_start(self): self.every(1, lambda: print(self.now), first=16)"
    log = simulate(tmp_path, TWO | keys | {"nodes.planner": plugin("Ticking", ticking), "planner.compute_time": 3}).log(
        "planner"
    )
    assert log.split()[:3] == ticks.split()


def test_the_share_of_drawn_times_that_meet_the_deadline(tmp_path):
    keys = {"time": {"duration": 5000, "step": 5, "flight": 5, "serving": 5}, "planner.solver": "hold", "record": False}
    keys |= {"planner.compute_time": {"lognormal": [4, 0.3]}, "expect.misses_in_a_row": 1}
    folder = simulate(tmp_path, keys)
    deadline, runs = folder.summary["deadline"], "".join(column(folder, "on_time")).split("1")
    assert deadline["met"] / 500 == pytest.approx(stats.lognorm.cdf(5, 0.3, scale=4), abs=0.04)
    assert deadline["misses_in_a_row"] == max(map(len, runs)) > 1
    assert not folder.summary["expect"]["misses_in_a_row"]["held"]


@pytest.mark.parametrize(
    ("body", "keys", "stopped", "seconds", "flies"),
    [
        ("yield problem.start; yield best, 3.5", {}, "done", 3.5, True),
        ("yield problem.start; yield best, 3.5", MEASURED | {"time.planning": 20}, "done", 3.5, True),
        ("yield problem.start; yield best, 3.5", {"planner.reserve": 2}, "cut", 3, False),
        ("yield problem.start; yield best, 3.5", {"planner.slowdown": 2}, "cut", 5, False),
        ("yield best, 1; yield problem.start, 2; yield best, 9", {}, "cut", 5, True),
        ("yield problem.start; yield best, 6", {"planner.fallback": "online"}, "fallback", 5, True),
        ("yield best, 6", {"planner.fallback": "hold"}, "fallback", 5, False),
        ("yield problem.start; yield best", {"planner.compute_time": 8}, "cut", 5, True),
        ("yield problem.start; yield best", {"planner.compute_time": 12}, "cut", 5, False),
        ("return best", {"planner.compute_time": 8, "planner.fallback": "hold"}, "fallback", 5, False),
        ("return best", {"planner.fallback": "hold"}, "done", 1, True),
    ],
)
def test_the_best_plan_before_the_cut_is_sent(tmp_path, plugin, body, keys, stopped, seconds, flies):
    folder = simulate(tmp_path, CUT | keys | {"planner.solver": plugin("mine", BEST + body), "time.duration": 20})
    deadline = folder.summary["deadline"]
    assert (column(folder, "stopped"), deadline["on_time"], folder.summary["flown"] > 0) == ([stopped], 1, flies)
    assert (deadline["met"], deadline["cut"], deadline["fallback"]) == (1, stopped == "cut", stopped == "fallback")
    assert deadline["worst"] == pytest.approx(seconds, abs=0.5 if MEASURED.items() <= keys.items() else 0)


def test_with_no_plan_at_the_cut_the_deadline_is_missed(tmp_path, plugin):
    folder = simulate(tmp_path, CUT | {"planner.solver": plugin("mine", BEST + "yield best, 6")})
    assert (column(folder, "stopped"), folder.verdicts("met")) == (["no plan in time"] * 2, [0, 0])


@pytest.mark.parametrize("solver", ["online", "ea", "scip", "online-paper"])
def test_a_built_in_solver_is_cut_too(tmp_path, solver):
    folder = simulate(tmp_path, CUT | {"planner.solver": solver, "planner.compute_time": [8, 2], "planner.reserve": 1})
    assert (column(folder, "stopped")[0], column(folder, "compute_time"), folder.verdicts("on_time")) == (
        "cut",
        ["4", "2"],
        [1, 1],
    )


@pytest.mark.parametrize(
    ("body", "inline"),
    [
        ("while True: pass", True),
        ("time.sleep(1e6)", True),
        ("while True:\n  try: time.sleep(1)\n  except Exception: pass", True),
        ("while True: yield problem.start", True),
        ("yield problem.start; sum(range(10**15))", False),
    ],
)
@pytest.mark.parametrize("keys", [MEASURED | {"planner.slowdown": 5}, {"planner.time_limit": 0.1, "nodes.watchdog": 1}])
def test_a_solver_that_never_ends_is_not_waited_for(tmp_path, plugin, body, inline, keys):
    keys = keys | {"planner.solver": plugin("mine", BEST + body), "planner.fallback": "online", "time.duration": 20}
    folder = simulate(tmp_path, CUT | keys | ({} if inline else {"nodes.watchdog": 60}), inline)
    assert (column(folder, "stopped"), folder.summary["status"]) == (["fallback"], "finished")
    assert "planner.slowdown" in keys or (folder.verdicts("on_time"), folder.summary["flown"] > 0) == ([1], True)


@pytest.mark.parametrize("inline", [True, False])
def test_a_solver_that_raises_falls_back_and_the_run_says_so(tmp_path, plugin, inline):
    keys = TWO | {"planner.solver": plugin("mine", BEST + "return 1 / 0"), "planner.fallback": "online"}
    folder = simulate(tmp_path, keys, inline)
    assert folder.summary["digest"] == simulate(tmp_path, TWO).summary["digest"]
    assert (folder.summary["deadline"]["fallback"], folder.summary["deadline"]["errors"]) == (2, 2)
    assert all(text in folder.summary["notices"][-1] for text in ("Traceback", "return 1 / 0", "ZeroDivisionError"))
    with pytest.raises(RunFailed, match="ZeroDivisionError"):
        simulate(tmp_path, CUT | {"planner.solver": keys["planner.solver"]}, inline)


def test_a_fallback_of_your_own_flies_for_an_unflyable_answer_which_still_fails_a_gate(tmp_path, plugin):
    keys = {"planner.solver": plugin("bad", "def bad(problem, **_): return [0, 0]"), "expect.on_time": 1}
    summary = simulate(tmp_path, TWO | keys | {"planner.fallback": plugin("mine", BEST + "return best")}).summary
    assert (summary["expect"]["on_time"]["held"], summary["expect"]["refused"]["held"]) == (True, False)


def test_a_gate_can_count_the_errors_that_a_fallback_hides(tmp_path, plugin):
    keys = {"planner.solver": plugin("bad", "def bad(problem, **_): 1 / 0"), "planner.fallback": "hold"}
    checks = simulate(tmp_path, keys | {"expect": {"on_time": 1, "errors": 3}}).summary["expect"]
    assert (checks["on_time"]["held"], checks["errors"]["held"], checks["errors"]["reached"]) == (True, False, 4)


def test_a_yielded_time_that_cannot_be_is_refused_by_name(tmp_path, plugin):
    with pytest.raises(RunFailed, match="solver mine yielded the time -1"):
        simulate(
            tmp_path, CUT | {"planner.solver": plugin("mine", BEST + "yield best, -1"), "planner.fallback": "hold"}
        )


def test_solve_takes_what_a_generator_returns():
    def solver(problem, **_):
        yield problem.start
        return [2]

    assert solve(Problem(np.eye(3), [1, 2, 3], np.ones((1, 3)), [0]), solver).covered == 3


def test_solve_takes_a_generators_best():
    def two(problem, *, time_limit, seed):
        yield [1], 0.5
        yield [0]

    assert solve(Problem(np.eye(2), [1, 2], [[1, 1]], [0]), two).cells.tolist() == [1]


def test_a_late_plans_chain_adds_up(tmp_path, plugin):
    busy = plugin("Busy", "class Busy(Planner):\n def on_start(self): self.after(14, lambda: self.spend(2))")
    keys = {"nodes.planner": busy, "compute.planner.time": 0, "planner.compute_time": 2, "time.duration": 20}
    folder = simulate(tmp_path, keys | {"links.commands": {"rate": 800, "delay": 3}})
    (verdict,) = Recording(folder.path).records({"/skycell/verdicts"})
    size = max(len(message.payload) for message in Recording(folder.path).records({"/commands"}))
    assert verdict.chain == pytest.approx({"waiting": 1, "computing": 2, "queue": size / 100, "link": 3})


def test_the_bundled_scenario_holds_its_gates_however_it_is_run():
    inline, apart = (run("onboard-computer", {"time.duration": 40}, inline=inline).summary for inline in (True, False))
    assert (inline["digest"], inline["deadline"]["cut"] > 0) == (apart["digest"], True)
    assert [check["held"] for check in apart["expect"].values()] == [True] * 3


@pytest.mark.parametrize(
    ("key", "between", "edge"), [("planner.reserve", "0,3", 1), ("planner.compute_time.uniform.1", "1,2", None)]
)
def test_margin_searches_the_new_keys(tmp_path, key, between, edge):
    keys = CUT | {
        "planner.compute_time": {"uniform": [1, 9]},
        "links.commands.delay": 1,
        "expect.on_time": 1,
        "planner.solver": "hold",
    }
    keys |= {"planner.slowdown": 10} if edge else {}
    done = skycell("margin", *arguments(keys), "--key", key, "--between", between, "--trials", 1, cwd=tmp_path)
    assert done.returncode == (0 if edge else 1), done.stderr
    assert not edge or float(done.stdout.split("holds at planner.reserve = ")[1].split(",")[0]) == pytest.approx(
        edge, abs=0.02
    )


def test_with_no_work_a_generator_still_gives_its_first_plan():
    def rising(problem, *, time_limit, seed):
        yield [1]
        yield [2]

    plan = solve(Problem(np.eye(3), [1, 2, 3], np.ones((1, 3)), [0]), rising, work=0)
    assert (plan.cells.tolist(), plan.covered) == ([1], 2)
