import json

import numpy as np
import pyproj
import pytest
from support import SMALL, skycell

from skycell.launch import InputError, run
from skycell.launch.running.job import prepare
from skycell.sim.world.radio.coverage import Coverage
from skycell.sim.world.radio.kriging import Field

OPEN = SMALL | {"city.blocks": 0, "grid.uav_cell": 50, "grid.user_cell": 50, "time.duration": 20}
HEADER = "uav_x,uav_y,uav_z,x,y,gain_db"
POWER_COLUMN = {"radio.measurements_columns": {"power_dbm": "p_mw"}}


def uma(links):
    return -28 - 22 * np.log10(np.hypot(np.linalg.norm(links[:, :2] - links[:, 3:5], axis=1), 89)) - 20 * np.log10(2)


def error(links):
    return -8 + 5 * np.sin(links[:, 3] / 90) + 3 * np.cos(links[:, 1] / 120)


def links_of(count, seed=0):
    links = np.insert(np.random.default_rng(seed).uniform(0, 500, (count, 4)), 2, 90, axis=1)
    return np.column_stack([links, uma(links) + error(links)])


def saved(tmp_path, rows, header=HEADER):
    np.savetxt(tmp_path / "links.csv", rows, "%.9f", ",", header=header, comments="")
    return str(tmp_path / "links.csv")


def read(path, keys=None):
    return prepare("paper", OPEN | {"radio.measurements": path} | (keys or {})).world


def test_the_field_is_that_of_dense_kriging():
    links, others = links_of(300)[:, :5], links_of(50, 1)[:, :5]
    field = Field(links, values := error(links) + 8)

    def correlation(some):
        apart = [np.linalg.norm(some[:, None, end] - links[:, end], axis=2) for end in (slice(3), slice(3, 5))]
        return np.prod([(1 - it / most).clip(0) ** 2 for it, most in zip(apart, field.ranges, strict=True)], axis=0)

    dense = correlation(others) @ np.linalg.solve(correlation(links) + field.noise * np.eye(300), values)
    assert field.at(others[:, :3].copy(), others[:, 3:].copy(), *[np.arange(50)] * 2) == pytest.approx(dense, abs=0.01)


def test_the_error_on_other_links_falls_as_measurements_are_added(tmp_path):
    others = links_of(200, 1)
    radios = (Coverage(read(saved(tmp_path, links_of(count)))).propagation() for count in (20, 200, 2000))
    errors = [np.std(radio.gains_of(others) - others[:, 5]) for radio in radios]
    assert errors[0] > errors[1] > 1.5 * errors[2] < 1


def test_inspect_holds_links_out(tmp_path):
    rows = links_of(500)
    rows[:, 5] = uma(rows) + np.random.default_rng(1).normal(-6, 3, 500)  # noise, which nothing can foretell
    done = skycell("inspect", "measurements", saved(tmp_path, rows), "--set", "city.blocks=0", "--json", cwd=tmp_path)
    facts = json.loads(done.stdout)
    assert (facts["links"], facts["rmse_db"]) == (500, pytest.approx({"model": 45**0.5, "kriged": 3}, abs=0.6))


def test_they_serve_as_the_truth_or_as_the_belief_and_need_no_file_to_replay(tmp_path):
    path = saved(tmp_path, links_of(300))
    plain, truth, belief = (
        run("paper", OPEN | keys, inline=True).summary
        for keys in ({}, {"radio.measurements": path}, {"planner.radio.measurements": path})
    )
    assert truth["coverage"]["actual"] < belief["coverage"]["actual"] - 0.1
    assert belief["digest"] != plain["digest"]
    assert run("paper", OPEN | {"radio.measurements": path}, out=tmp_path / "out").summary["digest"] == truth["digest"]
    (tmp_path / "links.csv").unlink()
    assert (done := skycell("replay", "out", cwd=tmp_path)).returncode == 0, done.stdout + done.stderr


def test_a_drive_test_in_degrees_and_dbm_reads_like_the_plain_table(tmp_path):
    rows = links_of(40)
    rows[:, :3] = 100, 200, 90
    longitudes, latitudes = pyproj.Proj(proj="aeqd", lon_0=24.9, lat_0=60.2, datum="WGS84")(*rows.T[3:5], inverse=True)
    lines = (
        f"{n};{b:.9f};{a:.9f};{c - 10:.4f}"
        for n, (a, b, c) in enumerate(zip(longitudes, latitudes, rows[:, 5], strict=True))
    )
    (path := tmp_path / "drive.csv").write_text("Time;Lat;Lon;RSSI (dBm)\n" + "\n".join(lines).replace(".", ","))
    world = read(str(path), {"area.origin": [24.9, 60.2], "radio.measurements_from": [100, 200, 90]})
    assert world.radio_arrays["radio.measurements"] == pytest.approx(rows.ravel(), abs=0.002)


def test_a_flight_past_one_receiver_and_a_column_of_losses(tmp_path):
    rows = links_of(40)
    rows[:, 3:5] = 30, 40
    path = saved(tmp_path, rows[:, [0, 1, 2, 5]] * (1, 1, 1 / 0.3048, -1), "x,y,Altitude (ft),Path loss (dB)")
    world = read(path, {"radio.measurements_to": [30, 40]})
    assert world.radio_arrays["radio.measurements"] == pytest.approx(rows.ravel(), abs=0.002)


def test_the_surveys_own_power_and_a_plain_altitude_are_used(tmp_path):
    rows = links_of(40)
    table = np.column_stack([rows + np.array([0, 0, 0, 0, 0, 20]), np.full((40, 2), 20)])
    header = "drone_x,drone_y,alt,ue_x,ue_y,rssi,agc_gain,"
    for last, keys in (
        ("tx_power_dbm", {}),
        ("TX power (dBm)", {}),
        ("tx_power", {}),
        ("other", {"radio.measurements_power_dbm": 20}),
    ):
        world = read(saved(tmp_path, table, header + last), keys | {"uavs.altitude": 95})
        assert world.radio_arrays["radio.measurements"] == pytest.approx(rows.ravel(), abs=0.002)


@pytest.mark.parametrize(
    ("columns", "header", "keys", "words"),
    [
        ([0, 1, 2, 5], "uav_x,uav_y,uav_z,rssi", {"radio.measurements_from": [1, 2, 60]}, "measurements_to instead"),
        ([3, 4, 5], "user_x,user_y,rssi", {"radio.measurements_to": [1, 2]}, "measurements_from instead"),
        ([3, 4, 5], "x,y,rssi", {"radio.measurements_from": [24.91, 60.2, 60], "area.origin": [24.9, 60.2]}, "degrees"),
        (range(6), "uav_x,uav_y,uav_z,x,y,rss_dbw", {}, "neither dB nor dBm"),
        ([*range(6), 2], "uav_x,uav_y,uav_z,x,y,rssi,tx_power (W)", {}, r"tx_power \(W\)' has an unknown unit"),
        ([*range(6), 2], "uav_x,uav_y,uav_z,x,y,rssi,p_mw", POWER_COLUMN, "'p_mw' is in neither dB nor dBm"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, columns, header, keys, words):
    with pytest.raises(InputError, match=words):
        read(saved(tmp_path, links_of(40)[:, list(columns)], header), keys)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows * (1, 1, 1, 1, 1, -1), "path losses"),
        (lambda rows: np.column_stack([rows[:, :5], 10 ** (rows[:, 5] / 10)]), "linear"),
        (lambda rows: rows + np.array([0, 0, 0, 5000, 0, 0]), "40 of the 40 links .* are off the site"),
        (lambda rows: rows + np.array([0, 0, 0, 0, 0, 60]), "beat free space"),
        (lambda rows: rows * (1, 1, 0, 1, 1, 1), "as low as the users"),
        (lambda rows: rows * (1, 1, 1, 1e-4, 1e-4, 1), "degrees"),
        (lambda rows: rows[:4], "at least 10"),
        (lambda rows: np.tile(rows, (5001, 1)), "limit of 200,000"),
    ],
)
def test_bad_measurements_are_refused_with_the_cause(tmp_path, change, words):
    with pytest.raises(InputError, match=f"radio.measurements: .*{words}"):
        read(saved(tmp_path, change(links_of(40))))


def test_a_few_bad_rows_are_counted_and_a_missing_end_is_named(tmp_path):
    rows = links_of(40)
    rows[0, 5], rows[1, 5], rows[2, 0] = 0, np.nan, -70
    assert sum(it.startswith("skipped 1 links") for it in read(saved(tmp_path, rows)).notices) == 3
    with pytest.raises(InputError, match="measurements_from"):
        read(saved(tmp_path, rows[:, 3:], "x,y,gain_db"))
