"""`uavs.per_process`."""

import pytest
from support import SMALL, simulate

from skycell.launch import RunFailed, run

WANDERER = """
import random
CALLS = []
class Wanderer(Uav):
    def on_start(self):
        print("I am", self.name)
        self.every(7, lambda: CALLS.append(self.site.size[0] * random.random()))
    def next_position(self):
        return self.step_toward((sum(CALLS) % 500, 10 * len(CALLS)))
"""


def test_sharing_changes_no_result_and_a_crash_hits_one_uav(tmp_path, plugin):
    faults = [{"node": "uav1", "kind": "crash", "at": 15, "until": 33}]
    keys = {"uavs.count": 6, "nodes.uav": plugin("Wanderer", WANDERER), "faults": faults, "links.commands.loss": 0.3}
    shared, inline = simulate(tmp_path, keys | {"uavs.per_process": 3}, inline=False), simulate(tmp_path, keys)
    for figure in ("digest", "links", "energy"):
        assert shared.summary[figure] == inline.summary[figure]
    pids = [shared.summary["processes"][f"uav{index}"] for index in range(6)]
    assert [pids.index(pid) for pid in pids] == [0, 1, 0, 0, 4, 4]
    assert [shared.log(uav).count("I am") for uav in ("uav0", "uav1", "uav2")] == [1, 2, 1]
    assert "I am uav2" in shared.log("uav2")


@pytest.mark.parametrize("method", ["__init__", "next_position"])
def test_the_one_that_raises_is_named(plugin, method):
    faulty = plugin("Faulty", f"class Faulty(Uav):\n def {method}(self): raise KeyError('mine')")
    with pytest.raises(RunFailed, match=r"(?s)^uav1 failed:\nTraceback.*KeyError: 'mine'"):
        run("paper", SMALL | {"uavs.count": 3, "uavs.per_process": 3, "nodes.uav1": faulty})
