from contextlib import closing

import psutil
import pytest
from support import SMALL

from skycell.launch import InputError, memory, run
from skycell.launch.studies.job_bundle import Unpacked
from skycell.launch.studies.packing import pack_bundle
from skycell.launch.studies.trial import run_trial


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"uavs.count": 150}, "uavs.per_process"),
        ({"users.count": 1_000_000}, "users.count"),
        ({"area.size": [3000, 3000], "grid.uav_cell": 7, "grid.user_cell": 7, "radio.power_dbm": -5}, "grid.uav_cell"),
    ],
)
def test_a_run_too_large_for_its_container_is_refused_with_the_key(tmp_path, monkeypatch, keys, key):
    (tmp_path / "memory.max").write_text("1000000000\n")
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "memory.max"])
    with pytest.raises(InputError, match=f"this host has 1.0 GB.* {key}"):
        run("paper", SMALL | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_with_a_cell_too_large_is_refused_here_and_fails_on_a_cluster(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("1000000000\n")
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "memory.max"])
    cells = [SMALL, SMALL | {"users.count": 1_000_000}]
    with pytest.raises(InputError, match=r"this host has 1\.0 GB.* users\.count"):
        pack_bundle("paper", cells)
    with closing(Unpacked(pack_bundle("paper", cells, local=False))) as bundle:
        row = run_trial(bundle.trial(1, 0, tmp_path, False), lambda *_: None)
    assert (row["status"], "lower users.count" in row["error"]) == ("failed", True)


def test_without_a_containers_limit_the_host_has_its_memory_and_swap(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "memory.max", tmp_path / "absent"])
    assert memory.memory_limit() == psutil.virtual_memory().total + psutil.swap_memory().total
