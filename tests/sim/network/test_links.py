import numpy as np
import pytest
from support import simulate

from skycell.nodes import Message
from skycell.nodes.planner.beliefs import UserBeliefs
from skycell.protocol.topics import Reports

COUNTER = """
def count(problem, *, time_limit, seed):
    print(int(problem.weights.sum()))
    return problem.start
"""


def test_every_packet_is_counted(tmp_path):
    link = {"delay": 3, "jitter": 2, "loss": 0.25}
    links = simulate(tmp_path, {f"links.{name}": link for name in ("reports", "telemetry", "commands")}).summary[
        "links"
    ]
    assert [links[name]["sent"] for name in ("reports", "telemetry", "commands")] == [
        101 * 40,
        101 * 2,
        4 * 2,
    ]
    assert all(count["sent"] == count["delivered"] + count["lost"] + count["in_flight"] for count in links.values())
    assert links["reports"]["lost"] == pytest.approx(1010, abs=90)
    assert links["reports"]["in_flight"] == pytest.approx(40 * 0.75 * 3.55, abs=25)


@pytest.mark.parametrize(
    ("keys", "known"),
    [
        ({}, [40, 40, 40, 40]),
        ({"links.reports.loss": 1}, [0, 0, 0, 0]),
        ({"links.reports.delay": 35}, [0, 40, 40, 40]),
        ({"links.reports.delay": 35.5}, [0, 0, 40, 40]),
        ({"users.report_every": 30}, [40, 40, 40, 40]),
    ],
)
def test_the_planner_knows_only_what_was_delivered(tmp_path, plugin, keys, known):
    log = simulate(tmp_path, keys | {"planner.solver": plugin("count", COUNTER)}).log("planner")
    assert list(map(int, log.split())) == known


def test_with_no_reports_the_uavs_stay_put(tmp_path):
    summary = simulate(tmp_path, {"links.reports.loss": 1}).summary
    assert (summary["flown"], summary["deadline"]["on_time"]) == (0, 4)


@pytest.mark.parametrize("lateness", [{}, {"planner.compute_time": 11.5, "planner.late": "apply"}])
@pytest.mark.parametrize("telemetry", [{"loss": 1}, {"delay": 15}])
def test_without_fresh_telemetry_the_planner_reckons_from_its_commands(tmp_path, lateness, telemetry):
    keys = {"users.speed": 15} | lateness
    informed = simulate(tmp_path, keys).summary
    assert informed["flown"] > 300
    assert simulate(tmp_path, keys | {"links.telemetry": telemetry}).summary["digest"] == informed["digest"]


def test_a_uav_that_is_elsewhere_holds_and_telemetry_brings_it_back(tmp_path, plugin):
    deaf_once = """
    class DeafOnce(Uav):
        def on_command(self, command):
            if command.period > 1:
                super().on_command(command)
    """
    keys = {"nodes.uav": plugin("DeafOnce", deaf_once), "uavs.start": [[0, 0], [30, 0]]}
    folder = simulate(tmp_path, keys | {"links.telemetry.delay": 25})
    assert "declined the plan for period 2: elsewhere" in folder.log("uav0")
    assert not folder.strides()[:40].any()
    assert folder.strides()[40:50].any()


def test_an_older_report_never_replaces_a_newer_one():
    crowd = UserBeliefs(3)
    crowd.hear(Message("reports", "reporter0", Reports.of(np.array([0]), np.array([[5, 5]])), 2, 2))
    crowd.hear(Message("reports", "reporter0", Reports.of(np.array([0, 2]), np.array([[1, 1], [7, 7]])), 1, 3))
    assert crowd.futures(0, 0, None)[0].tolist() == [[5, 5], [7, 7]]
