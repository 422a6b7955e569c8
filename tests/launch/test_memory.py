from contextlib import closing

import psutil
import pytest
from support import SMALL

from skycell.launch import InputError, run
from skycell.launch.running import memory
from skycell.launch.studies import packing
from skycell.launch.studies.job_bundle import Unpacked
from skycell.launch.studies.margin import find_margin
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
        row = run_trial(bundle.trial(1, 0, False), lambda *_: None)
    assert (row["status"], "lower users.count" in row["error"]) == ("failed", True)


def test_without_a_containers_limit_the_host_has_its_memory_and_swap(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "memory.max", tmp_path / "absent"])
    assert memory.memory_limit() == psutil.virtual_memory().total + psutil.swap_memory().total


def test_memory_is_checked_for_all_workers_of_a_sweep_or_a_margin(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e9)
    monkeypatch.setattr(packing, "cores", lambda: list("01234567"))
    cells = [SMALL, SMALL | {"users.count": 200_000}]
    with pytest.raises(InputError, match=r"3 workers need about 1\.4 GB.* use --workers 2"):
        pack_bundle("paper", cells, workers=3)
    bundle = pack_bundle("paper", cells)
    assert (bundle.workers, "holds only 2 of these runs" in bundle.notices[0]) == (2, True)
    for between, workers, advice in (("1,1000000", 1, "lower users.count"), ("1,200000", 3, "use --workers 2")):
        with pytest.raises(InputError, match=advice):
            find_margin("paper", SMALL | {"expect.met": 1}, "users.count", between, 1, print, workers)


def test_a_sweep_with_mavlink_blames_its_ports_and_not_memory_for_idle_cores(monkeypatch):
    monkeypatch.setattr(packing, "cores", lambda: list("01"))
    bundle = pack_bundle("mavlink-survey", [{}])
    idle = [notice for notice in bundle.notices if "idle" in notice]
    assert (bundle.workers, idle) == (1, ["MAVLink's ports serve one run at a time, so some cores stay idle"])
