import importlib.metadata
import json
import re
import tomllib

import pytest
import shapely
from support import ROOT, SMALL, arguments, simulate, skycell, world_of, write_city

from skycell.launch import InputError, run
from skycell.launch.running.job import prepare
from skycell.sim.scenario.key_errors import scenario_keys
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.toml_file import load_scenario

TEXT = "# Höhe\nseed = 7\n[uavs]\ncount = 3\n"


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"uavs.cuont": 3}, "unknown key uavs.cuont; did you mean uavs.count"),
        ({"uav.count": 3}, "did you mean uavs.count"),
        ({"altitude": 3}, "did you mean uavs.altitude"),
        ({"links.comands.loss": 0.1}, "did you mean links.commands"),
        ({"links.commands.los": 0.1}, "did you mean links.commands.loss"),
        ({"uavs.count": "five"}, "uavs.count = 'five': should be a valid integer"),
        ({"uavs.count": True}, "uavs.count = True"),
        ({"uavs.count": 2.5}, "uavs.count = 2.5"),
        ({"uavs": 3}, "uavs = 3: should be a table"),
        ({"seed.x": 3}, "seed is not a table"),
        ({"area.size": 100}, "area.size = 100: should be a list"),
        ({"area.size": [100]}, "area.size = .100.: should be a list of two"),
        ({"uavs.max_speed": -1}, "uavs.max_speed = -1: should be greater than or equal to 0"),
        ({"radio.power_dbm": float("nan")}, "radio.power_dbm = nan: should be a finite number"),
        ({"time.duration": float("inf")}, "time.duration = inf"),
        ({"planner.time_limit": float("nan")}, "planner.time_limit = nan"),
        ({"planner.compute_time": [1, -2]}, "planner.compute_time = -2"),
        ({"planner.compute_time": []}, "planner.compute_time"),
        ({"planner.late": "drop"}, "planner.late = 'drop': should be 'hold' or 'apply'"),
        ({"planner.solver": "onlin"}, "planner.solver.*did you mean online"),
        ({"planner.solver": "absent.py:f"}, "planner.solver: there is no file"),
        ({"links.reports.loss": 10}, "links.reports.loss = 10: should be less than or equal to 1"),
        ({"time.planning": 21}, "time.planning = 21 is longer than the period"),
        ({"time.flight": 2.5}, "time.flight = 2.5 is no multiple of time.step"),
        ({"grid.uav_cell": 300, "uavs.count": 5}, "uavs.count = 5, but only 4 cells are free"),
        ({"uavs.start": [[1, 1]]}, "uavs.start has 1 positions"),
        ({"uavs.start": [[1, 1], [700, 1]]}, "uavs.start: uav1 .* outside the area"),
        ({"uavs.start": [[1, 1], [2, 2]]}, "uavs.start: uav1 .* another UAV's cell"),
        ({"uavs.altitude": 1}, "uavs.altitude must be above"),
        ({"city.file": "absent.geojson"}, "city.file: cannot read .*absent.geojson"),
        ({"city.blocks": 1000}, "city.blocks = 1,000, but the area has room for 304"),
        ({"area.size": [250, 250], "city.blocks": 64}, "no room"),
        ({"users.count": 10**9}, "users.count"),
        ({"grid.user_cell": 1e-300}, "grid.user_cell"),
        ({"city.block_width": 1e-300}, "city.block_width"),
        ({"area.size": [20_000, 20_000], "radio.power_dbm": 30}, r"connectivity map would take \d+\.\d GB"),
        ({"time.duration": 1e7}, "time.duration"),
        ({"format": 2}, "format"),
        ({"record": "small"}, r"record = .small.: should be true, false or .compact."),
    ],
)
def test_a_bad_value_is_named_before_anything_is_written(tmp_path, keys, complaint):
    base = {} if "uavs" in keys else SMALL
    with pytest.raises(InputError, match=complaint):
        run("paper", base | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_start_inside_a_building_is_refused_and_one_above_it_is_not(tmp_path):
    city = write_city(tmp_path / "city.geojson", [(shapely.box(0, 0, 60, 60), {"height": 100})])
    keys = {"city.file": city, "city.crs": "local", "uavs.start": [[30, 30], [210, 210]]}
    with pytest.raises(InputError, match=r"uavs\.start: uav0 at \[30, 30\] is inside a building"):
        world_of(keys)
    assert world_of(keys | {"uavs.altitude": 101}).starts["uav0"] == (37.5, 37.5, 101)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["run", "--set", "uavs.cuont=3"], "did you mean uavs.count"),
        (["run", "--set", "uavs.count"], "KEY=VALUE"),
        (["run", "--set", "links.reports.loss=-.3"], "loss = -0.3"),
        (["run", "--set", "uavs.count=0x" + "f" * 5000], "uavs.count"),
        (["run", "x" * 300], "neither a file nor"),
        (["run", "papr"], "did you mean paper"),
        (["run", "absent.toml"], "cannot read absent.toml"),
        (["run", "broken.toml"], "broken.toml is not valid TOML.*line 2"),
        (["run", "--speed", "0"], "speed"),
        (["run", "--out", "."], "overwrites nothing"),
        (["new", "broken.toml"], "File exists"),
    ],
)
def test_the_command_line_exits_2_with_no_traceback(tmp_path, words, complaint):
    (tmp_path / "broken.toml").write_text("seed = 1\n[uavs\n")
    done = skycell(*words, cwd=tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert re.search(complaint, done.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["broken.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_scenario(tmp_path / "s.toml", {}) == Scenario.model_validate({"seed": 7, "uavs": {"count": 3}})


def test_a_new_scenario_holds_the_defaults_and_its_commented_keys_exist(tmp_path):
    assert skycell("new", "s.toml", cwd=tmp_path).returncode == 0
    assert load_scenario(tmp_path / "s.toml", {}) == Scenario()
    uncommented = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", (tmp_path / "s.toml").read_text())
    assert Scenario.model_validate(tomllib.loads(uncommented)).city.file


def test_the_docs_name_every_key():
    page = (ROOT / "docs" / "reference" / "keys.md").read_text()
    keys = {re.sub(r"^links\.\w+", "links.NAME", key) for key in scenario_keys()}
    assert [key for key in sorted(keys) if f"`{key}`" not in page and f"## {key}\n" not in page] == []


def test_a_run_folders_scenario_repeats_the_run_from_anywhere(tmp_path):
    write_city(tmp_path / "city.geojson", [(shapely.box(0, 0, 60, 60), {"height": 100})])
    keys = {"city.file": "city.geojson", "city.crs": "local", "links.commands.loss": 0.3}
    assert skycell("run", "--inline", "--seed", 5, *arguments(keys), cwd=tmp_path).returncode == 0
    first = tmp_path / "runs" / "paper-001"
    summary = json.loads((first / "summary.json").read_text())
    assert run(first / "scenario.toml", inline=True).summary["digest"] == summary["digest"]
    assert (summary["seed"], summary["status"], summary["steps"]) == (5, "finished", 80)
    assert (first / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert simulate(tmp_path).summary["digest"] != summary["digest"]


def test_a_radio_that_covers_no_one_gets_a_notice():
    assert [len(world_of({"radio.noise_dbm": noise}).notices) for noise in (-112, 112)] == [0, 1]


def test_the_suggested_ground_station_is_outdoors():
    template = (ROOT / "launch/scenarios/paper.toml").read_text()
    position = json.loads(re.search(r"# position = (\[.*?\])", template)[1])
    assert prepare("paper", {"planner.position": position}).world.notices == ()


def test_version_is_that_of_the_package(tmp_path):
    version = importlib.metadata.version("skycell")
    assert skycell("--version", cwd=tmp_path).stdout == f"skycell {version}\n"


def test_a_number_picks_a_zone_or_a_fault_and_the_callers_lists_stay_as_they_are():
    faults = [{"node": "uav0", "kind": "cut", "at": 1}]
    scenario = prepare("mixed-fleet", {"no_fly.1.at": 5, "faults": faults, "faults.0.at": 7}).world.scenario
    assert ([zone.at for zone in scenario.no_fly], scenario.faults[0].at, faults[0]["at"]) == ([0, 5], 7, 1)
    for key in ("no_fly.at", "no_fly.2.at"):
        with pytest.raises(InputError, match="no_fly is a list of 2; pick an item by its number"):
            prepare("mixed-fleet", {key: 5})
