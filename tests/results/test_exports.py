import csv
import json

import numpy as np
import pyproj
import pytest
from rosbags.highlevel import AnyReader
from support import simulate, skycell

FORMULA = "=1+1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports")
    (path / "walks.csv").write_text(f"time,id,x,y\n0,{FORMULA},5,5\n80,{FORMULA},405,305\n10,b,5,490\n12,b,7,490\n")
    return simulate(
        path, {"users.trace": path / "walks.csv", "area.origin": [24.94, 60.17], "planner.compute_time": [1, 6]}
    )


def export(folder, kind, tmp_path):
    words = "export", folder.path, "--format", kind, "--out", "exported"
    assert [skycell(*words, cwd=tmp_path).returncode for _ in range(2)] == [0, 2]  # it overwrites nothing
    return tmp_path / "exported"


def test_the_bag_reads_back_with_standard_types(folder, tmp_path):
    topics = {}
    with AnyReader([export(folder, "ros2", tmp_path)]) as reader:
        packages = {connection.msgtype.split("/")[0] for connection in reader.connections}
        for connection, time, raw in reader.messages():
            topics.setdefault(connection.topic, []).append((time, reader.deserialize(raw, connection.msgtype)))
    assert packages == {
        f"{name}_msgs" for name in ("rosgraph", "tf2", "geometry", "visualization", "diagnostic", "std")
    }
    assert [(time, clock.clock.sec) for time, clock in topics["/clock"]] == [(n * 10**9, n) for n in range(81)]
    poses = [message.pose.position for _, message in topics["/uav1/pose"]]
    assert [[pose.x, pose.y, pose.z] for pose in poses] == folder.track("uavs")[:, 1].tolist()
    assert topics["/tf"][80][1].transforms[1].transform.translation.x == poses[80].x
    assert len(topics["/buildings"][0][1].markers[0].points) == 80 * (4 + 1) * 6
    assert sum(len(marker.points) for marker in topics["/users"][11][1].markers) == 2
    assert all(marker.points for _, message in topics["/users"] for marker in message.markers)
    assert [time for time, _ in topics["/buildings"]] == [n * 10**9 for n in range(0, 81, 2)]
    assert [message.status[0].level for _, message in topics["/diagnostics"]] == [0, 2, 0, 2]


def test_geojson_is_in_longitude_and_latitude(folder, tmp_path):
    features = json.loads(export(folder, "geojson", tmp_path).read_text())["features"]
    assert [feature["properties"]["id"] for feature in features] == ["uav0", "uav1", FORMULA, "b"]
    expected = pyproj.Geod(ellps="WGS84").fwd(24.94, 60.17, np.degrees(np.arctan2(405, 305)), np.hypot(405, 305))[:2]
    assert features[2]["geometry"]["coordinates"][-1] == pytest.approx(expected, abs=1e-7)
    assert features[3]["properties"]["times"] == [10, 11, 12]


def test_the_table_is_tidy_and_holds_no_formula(folder, tmp_path):
    rows = list(csv.DictReader(export(folder, "csv", tmp_path).read_text().splitlines()))
    assert len(rows) == 81 * 3 + 3
    walker = [row for row in rows if row["id"] == f"'{FORMULA}"]
    assert [[float(row["x"]), float(row["y"])] for row in walker] == folder.track("users")[:, 0].tolist()
    assert [int(row["covered"]) for row in walker] == folder.track("covered")[:, 0].tolist()
