"""What a sweep stores of its settings, sends to a cluster and listens on, and what it says of its keys."""

import json
import shutil
from contextlib import closing

import psutil
import pytest
from matplotlib.figure import Figure
from support import ROOT, SMALL, skycell

from skycell.launch import load, run
from skycell.launch.studies import data_files
from skycell.launch.studies.cluster import connect
from skycell.launch.studies.job_bundle import Unpacked
from skycell.launch.studies.packing import pack_bundle
from skycell.launch.studies.rows import row_of
from skycell.launch.studies.sweep import Sweep, make_grid
from skycell.launch.studies.trial_process import TrialProcess
from skycell.results.comparison.comparison import compare
from skycell.results.sweeps.sweep_plots import draw_sweep
from skycell.results.sweeps.sweeps import SweepFolder

TINY = SMALL | {"nodes.planner": "none", "time.duration": 2, "users.count": 2, "city.blocks": 1}
ROW = {"status": "finished", "periods": 0, "skycell": "1"}


def sweep_of(out, varied, keys):
    sweep = Sweep("paper", *make_grid(varied, TINY | keys), 1, out)
    sweep.folder.close()
    return load(out)


def test_two_sweeps_differ_in_their_settings_code_and_inputs(tmp_path, plugin):
    sweeps, log = [], tmp_path / "link.csv"
    for number in (1, 2):
        log.write_text(f"delay_ms\n{number}\n30\n")
        keys = {"links.commands.trace": log, "nodes.uav": plugin("Mine", f"class Mine(Uav): n = {number}")}
        keys |= {"users.speed": number, "expect.metrics.x": [0, float("inf")]}
        sweeps.append(sweep_of(tmp_path / str(number), [f"uavs.max_speed=1,{number + 1}"], keys))
    found = compare(*sweeps)
    assert (found["settings"], found["unknown"]) == ({"users.speed": [1, 2]}, [])
    assert (list(found["code"]), list(found["inputs"])) == (["0/mine.py"], ["link.csv"])
    stored = json.loads((tmp_path / "1/sweep.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format"], stored["settings"]["uavs"]["max_speed"]) == (3, "(varied)")


@pytest.mark.parametrize(("release", "name", "unknown"), [("0.1.0", "plugins", ["code"]), ("0.2.0", "computing", [])])
def test_a_released_sweep_is_compared_and_gains_its_settings_when_it_is_resumed(tmp_path, release, name, unknown):
    released = ROOT / "tests/released" / release
    study = shutil.copytree(released, tmp_path / "study")
    old, other = load(released / "stored/sweep"), sweep_of(tmp_path / "other", [], {})
    assert {"settings", "inputs"} <= set(compare(old, other)["unknown"])
    grid = make_grid(["radio.power_dbm=-15,-12"], {})
    Sweep(str(study / f"programs/{name}.toml"), *grid, 2, study / "stored/sweep").folder.close()
    resumed = load(study / "stored/sweep")
    assert (resumed.summary["format"], resumed.summary["settings"]["radio"]["power_dbm"]) == (3, "(varied)")
    found = compare(old, resumed)
    assert (found["unknown"], sum(cell["pairs"] for cell in found["cells"])) == (unknown, 2)
    assert not any(cell["only"] or cell["digests"] for cell in found["cells"])


def test_a_plug_ins_data_files_travel_and_no_others(tmp_path, monkeypatch):
    site = tmp_path / "site"
    wanted = ["gains.txt", "data/deep/a.bin", "table3.npy", "mine.json", "named.dat", "../common/up.txt"]
    for name in (*wanted, "private.txt", "data/.secret"):
        (site / name).parent.mkdir(parents=True, exist_ok=True)
        (site / name).write_text("1")
    (site / "mine.py").write_text(
        """
from pathlib import Path
from skycell.nodes import Uav, param
HERE = Path(__file__).parent
GAIN = int((HERE / "gains.txt").read_text())
class Mine(Uav):
    file = param("")
    def on_start(self):
        files = [*(HERE / 'data').glob("*/*"), f"{HERE}/table{1 + 2}.npy", Path(__file__).with_suffix(".json")]
        self.metric("sum", GAIN + sum(int(Path(it).read_text()) for it in [*files, self.file, "../common/up.txt"]))
"""
    )
    monkeypatch.chdir(site)
    cells = [TINY | {"nodes.uav": "mine.py:Mine", "params.file": "named.dat"}]
    bundle = pack_bundle("paper", cells, local=False)
    assert set(bundle.data) == {str((site / name).resolve()) for name in wanted}
    assert not pack_bundle("paper", cells).data
    monkeypatch.setattr(data_files, "MOST_BYTES", 5)
    assert "do not go to the cluster" in pack_bundle("paper", cells, local=False).notices[1]
    monkeypatch.chdir(tmp_path)
    for folder in (site, tmp_path / "common"):
        shutil.rmtree(folder)
    with closing(Unpacked(bundle)) as unpacked, closing(TrialProcess()) as process:
        row = process.run(unpacked.trial(0, 0, False))
    assert (row["error"], row["metrics.sum"]) == (None, 6)
    assert "0/gains.txt" in row["files"]  # so the sweep is not resumed once it has changed


def test_a_local_cluster_has_its_workers_and_listens_on_loopback_only():
    def doors():
        processes = psutil.Process(), *psutil.Process().children(recursive=True)
        running = [process for process in processes if process.status() != psutil.STATUS_ZOMBIE]
        return {door.laddr for process in running for door in process.net_connections() if door.status == "LISTEN"}

    before = doors()
    with connect(None, 1) as client:
        assert len(client.nthreads()) == 1
        assert {door.ip for door in doors() - before} == {"127.0.0.1"}


def test_workers_are_not_for_another_cluster(tmp_path):
    done = skycell("sweep", "--out", "out", "--workers", 2, "--scheduler", "nonsense://", cwd=tmp_path)
    assert (done.returncode, "give one of the two" in done.stderr) == (2, True)


def test_a_hidden_key_an_idle_key_and_a_rare_failure_are_named(tmp_path):
    grid = make_grid(["uavs.max_speed=10,20", "users.speed=1,2"], TINY | {"uavs.uav1.max_speed": 5})
    sweep = Sweep("paper", *grid, 1, tmp_path)
    assert any("uavs.max_speed does not apply to uav1" in notice for notice in sweep.bundle.notices)
    with closing(sweep.folder) as folder:
        for labels in sweep.labels:
            for seed in range(300):
                folder.add(labels, seed, ROW | {"seed": seed, "digest": labels[1], "expect_held": seed > 0})
        folder.add(sweep.labels[0], 300, {"seed": 300, "status": "failed"})
    assert [note.split()[1] for note in sweep.findings().idle_keys()] == ["uavs.max_speed"]
    assert [line.partition("hold in ")[2] for line in sweep.findings().unmet()[:2]] == [
        "2 of 301 runs",
        "1 of 300 runs",
    ]


def test_a_sweep_has_and_plots_the_figures_from_time_0(tmp_path, plugin, monkeypatch):
    code = """
    class Mine(Uav):
        def on_start(self):
            self.metric("early", 7)
            self.every(1, self.tick, deadline=0.1)
        def tick(self):
            self.metric("load", 5.0 * (self.now >= 0))
            self.spend(0.2 * (self.now >= 0))
    """
    keys = SMALL | {"nodes.uav0": plugin("Mine", code), "planner.solver": "hold", "time.duration": 4}
    row = row_of(run("paper", keys, inline=True).summary)
    assert (row["scored.load"], row["scored_tasks.uav0.tick"], "scored.early" in row) == (5, 0, False)
    assert (0 < row["metrics.load"] < 5, 0 < row["tasks.uav0.tick"] < 1) == (True, True)
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    with closing(SweepFolder(tmp_path / "out", [], "fingerprint")) as folder:
        for trial, added in enumerate((row, {key: it for key, it in row.items() if not key.startswith("scored")})):
            folder.add((), trial, added)
            draw_sweep(tmp_path / "sweep.png", [], folder.cells())
    new, mixed = (
        {axes.get_ylabel().split(",")[0]: axes.lines[0].get_ydata()[0] for axes in figure.axes[2:]}
        for figure in figures
    )
    assert new == {"metrics.early": 7, "scored.load": 5}
    assert mixed == new | {"metrics.load": row["metrics.load"]}
