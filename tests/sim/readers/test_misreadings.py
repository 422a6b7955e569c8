"""Files that are easily misread. Each is read rightly, or refused with the key that settles it."""

import json
import re

import numpy as np
import pytest
import shapely
from support import ROOT, arguments, skycell, world_of, write_city

from skycell.launch import InputError
from skycell.launch.cli.inspecting import city_facts, link_facts, trace_facts

FILES = ROOT / "tests" / "files"
CP1251 = {"users.trace_encoding": "cp1251"}
RUSSIAN = {"time": "время", "id": "абонент", "longitude": "долгота", "latitude": "широта"}
MAP_KEYS = {"area.size": [1000, 1000], "grid.uav_cell": 250, "grid.user_cell": 250, "city.blocks": 0}


@pytest.mark.parametrize(
    ("name", "keys", "users", "duration"),
    [
        ("frame_id_x_y.txt", {"users.trace_columns": {"time": 1, "id": 2, "x": 3, "y": 4}}, 2, 40),
        (
            "frame_id_x_y.txt",
            {"users.trace_columns": {"time": 1, "id": 2, "x": 3, "y": 4}, "users.trace_time": 0.04},
            2,
            1.6,
        ),
        ("rownumber_taxi_id.csv", {}, 2, 40),
        ("taxi_id.csv", {}, 2, 10),
        ("one_phone.csv", {}, 1, 10),
        ("one_track.gpx", {}, 1, 10),
        ("no_header_gps.txt", {"users.trace_columns": {"id": 1, "time": 2, "longitude": 3, "latitude": 4}}, 1, 10),
        ("xy_degrees_wide.csv", {"users.trace_crs": 4326}, 2, 60),
        ("hhmmss.csv", {"users.trace_time": "hhmmss"}, 1, 3),
        ("spreadsheet_days.csv", {"users.trace_time": "days"}, 1, 59.96),
        ("day_first.csv", {}, 1, 20),
        ("sumo_xml2csv_people.csv", {}, 2, 1),
        ("headings_cp1251.csv", CP1251 | {"users.trace_columns": RUSSIAN}, 1, 10),
    ],
)
def test_a_trace_is_read_rightly(name, keys, users, duration):
    facts = trace_facts(FILES / name, keys, None)
    assert (facts["users"], facts["duration"]) == (users, pytest.approx(duration, abs=0.01))


@pytest.mark.parametrize(
    ("name", "packets", "loss", "median", "duration"),
    [
        ("ping_dated_two_runs.log", 8, 0.25, 0.02, 6.62),
        ("ping_tail.log", 5, 0, 0.02, 4),
        ("ping_dated_5hz.log", 11, 0, 0.02, 2),
        ("ping_windows_dated_outage.log", 8, 0.5, 0.02, 23),
        ("ping_windows_de_unreachable.log", 5, 0.4, 0.03, 4),
        ("ping_windows_ru_cp866.log", 5, 0.4, 0.03, 4),
        ("ping_windows_ru_utf-8.log", 5, 0.4, 0.03, 4),
        ("ping_windows_zh_gbk.log", 5, 0.4, 0.03, 4),
        ("other_time_name.csv", 5, 0.4, 0.02, 40),
        ("other_delay_name.csv", 3, 0, 0.03, 2),
        ("unit_in_cell.csv", 2, 0, 0.025, 1),
        ("units_row_dash.csv", 2, 0, 0.025, 1),
    ],
)
def test_a_link_log_is_read_rightly(name, packets, loss, median, duration):
    facts = link_facts(FILES / name, {})
    assert (facts["packets"], facts["loss"], facts["median_delay"]) == (packets, loss, pytest.approx(median))
    assert facts["duration"] == pytest.approx(duration)


@pytest.mark.parametrize(
    ("name", "keys", "buildings", "tallest"),
    [
        ("field_cp1251.geojson", {"city.encoding": "cp1251", "city.height_field": "высота"}, 3, 30),
        ("heightroof_feet.geojson", {"city.height_unit": "ft"}, 3, 60.96),
        ("floor_column.geojson", {}, 3, 99),
        ("floor_column.geojson", {"city.height_field": "Floor"}, 3, 99),
        ("floor_column.geojson", {"city.levels_field": "Floor"}, 3, 99),
        ("underground.osm", {}, 1, 12),
        ("overpass.json", {}, 1, 20),
        ("one_feature_a_line.geojsonl", {}, 3, 30),
    ],
)
def test_a_city_is_read_rightly(name, keys, buildings, tallest):
    facts = city_facts(FILES / name, keys)
    assert (facts["buildings"], facts["tallest"]) == (buildings, pytest.approx(tallest))


@pytest.mark.parametrize(
    ("key", "name", "keys", "complaint"),
    [
        ("users.trace", "frame_id_x_y.txt", {}, "users.trace_columns"),
        ("users.trace", "no_header_gps.txt", {}, "no header that names its columns.*users.trace_columns"),
        ("users.trace", "xy_degrees_wide.csv", {}, "look like degrees"),
        ("users.trace", "hhmmss.csv", {}, "look like hhmmss; set users.trace_time"),
        ("users.trace", "spreadsheet_days.csv", {}, "spreadsheet's days; set users.trace_time"),
        ("users.trace", "headings_cp1251.csv", {"users.trace_columns": RUSSIAN}, "users.trace_encoding"),
        ("users.trace", "headings_cp1251.csv", {"users.trace_encoding": "utf-8"}, "not in the encoding utf-8"),
        ("users.trace", "leaves_the_site.csv", {"area.origin": [12, 48]}, "5 of 5 positions.*far outside"),
        ("users.trace", "taxi_id.csv", {"users.trace_window": [10, 20]}, "no user .* is present in users.trace_window"),
        ("users.trace", "ping_tail.log", {}, "is ping's output.*links.NAME.trace"),
        ("links.reports.trace", "loss_percent.csv", {}, 'links.reports.trace_columns.lost = "none".*loss = 0.005'),
        ("links.reports.trace", "capacity_trace.down", {}, "Mahimahi"),
        ("city.file", "field_cp1251.geojson", {}, "city.encoding"),
        ("city.file", "field_cp1251.geojson", {"city.height_field": "высота"}, "city.encoding"),
        ("city.file", "one_track.gpx", {}, "is GPX.*users.trace"),
        ("radio.map", "map_linear.npz", MAP_KEYS, "linear"),
        ("radio.map", "map_linear_negated.npz", MAP_KEYS, "linear"),
        ("radio.map", "map_zero_for_no_path.npz", MAP_KEYS, "no gain beats free space"),
        ("radio.map", "drive_test.csv", MAP_KEYS, "a drive test"),
    ],
)
def test_a_refusal_names_the_cause(key, name, keys, complaint):
    with pytest.raises(InputError, match=f"{key}: .*{complaint}"):
        world_of({key: FILES / name} | keys)


def test_a_map_in_decibels_is_read_and_heights_that_are_known_to_be_feet_get_a_warning():
    world = world_of(MAP_KEYS | {"radio.map": FILES / "map_right.npz"})
    assert 0 < np.bitwise_count(world.measured_map).sum() < 16 * 16
    assert not any("free space" in notice for notice in world.notices)
    assert "feet" in city_facts(FILES / "heightroof_feet.geojson", {})["warnings"][0]


def test_a_sumo_trace_is_placed_by_its_network():
    keys = {"city.file": FILES / "sumo_site.osm"}
    assert "users.trace_network" in trace_facts(FILES / "sumo_site_fcd.xml", keys, 0)["warnings"][0]
    placed = trace_facts(FILES / "sumo_site_fcd.xml", keys | {"users.trace_network": FILES / "sumo_site.net.xml"}, 0)
    assert (placed["positions"]["a"], placed["warnings"]) == (pytest.approx([200, 150], abs=1), [])


def test_a_user_who_leaves_the_site_is_absent_while_outside():
    present = [
        list(trace_facts(FILES / "leaves_the_site.csv", {"area.origin": [11, 48]}, at)["positions"])
        for at in (0, 80, 81, 120)  # a crosses x = 1000 at 80.2 s
    ]
    assert present == [["a", "b"], ["a", "b"], ["b"], ["b"]]


@pytest.mark.parametrize("seed", range(5))
def test_a_trace_cut_to_the_site_and_a_window_agrees_with_plain_interpolation(tmp_path, seed):
    random = np.random.default_rng(seed)
    tracks = {f"u{n}": (np.sort(random.uniform(0, 900, 6)), random.uniform(-900, 1500, (6, 2))) for n in range(40)}
    tracks["first"] = np.array([0.0, 900]), np.array([[5.0, 5], [900, 5]])
    rows = [f"{t},{name},{x},{y}" for name, track in tracks.items() for t, (x, y) in zip(*track, strict=True)]
    (tmp_path / "walks.csv").write_text("\n".join(["time (s),id,x,y", *rows]))
    movements = world_of({"users.trace": tmp_path / "walks.csv", "users.trace_window": [300, 500]}).movements
    assert movements.trace.duration == 200
    assert len(movements.names) < len(tracks)
    for time in np.linspace(0, 200, 41):
        places = movements.trace.positions(np.arange(len(movements.names)), time)
        found = {name: list(place) for name, place in zip(movements.names, places, strict=True) if place[0] >= 0}
        truth = {
            name: [np.interp(300 + time, t, axis, np.nan, np.nan) for axis in xy.T] for name, (t, xy) in tracks.items()
        }
        inside = {name: (x, y) for name, (x, y) in truth.items() if 0 <= x <= 600 and 0 <= y <= 500}
        assert found == {name: pytest.approx(place, abs=0.01) for name, place in inside.items()}


def walk(heading, row, count=12):
    return heading + "\n" + "".join(row(step, user) + "\n" for step in range(count) for user in (1, 2))


@pytest.mark.parametrize(
    ("content", "keys", "users", "duration"),
    [
        (walk("Rider ID;GPS Time;Pos X [km];Pos Y [km]", lambda t, u: f"r{u};{t};0,{u}0{t:02};0,5"), {}, 2, 11),
        (
            walk("trackId,frame,xCenter,yCenter,xVelocity", lambda t, u: f"{u},{t},{t / 20},{u},1"),
            {"users.trace_time": 0.04},
            2,
            0.44,
        ),
        (walk("Zeit,id,x,y", lambda t, u: f"{t + 1} May 2024 10:00:00,{u},{t * 9e4},{u}"), {}, 2, 11 * 86400),
        (walk("time,id,x,y", lambda t, u: f'"Wed May  1 10:00:{t:02} CEST 2024",{u},{t},{u}'), {}, 2, 11),
        (walk("time,id,x,y", lambda t, u: f"5/{t + 2}/24 1:05 PM,{u},{t},{u}"), {}, 2, 11 * 86400),
        (
            walk("time,id,x,y", lambda t, u: f"1/{t + 1}/24 1:05,{u},{t},{u}"),
            {"users.trace_time": "month-first"},
            2,
            11 * 86400,
        ),
        (
            walk("time,id,x,y", lambda t, u: f"202405011000{t:02},{u},{t},{u}"),
            {"users.trace_time": "%Y%m%d%H%M%S"},
            2,
            11,
        ),
        (walk("time id x y", lambda t, u: f"2024-05-01 10:00:{t:02} {u} {t} {u}"), {}, 2, 11),
        (walk("Positions: time, id, x and y\n\nTIME\tID\tX\tY", lambda t, u: f"{t}\t{u}\t{t}\t{u}"), {}, 2, 11),
        (walk("time,cell_id,lat,lon", lambda t, u: f"{2 * t + u},{t // 5},48.{2 * t + u:05}N,11.0E"), {}, 1, 23),
        (walk("id,time,lat,lon", lambda t, u: f"{2 * t + u},{2 * t + u},48.{2 * t + u:05},11"), {}, 1, 23),
        (
            walk(
                "A title\n0,2,255,My Track,0,0", lambda t, u: f"48.{2 * t + u:05},11,0,2024-05-01,10:00:{2 * t + u:02}"
            ),
            {"users.trace_columns": {"latitude": 1, "longitude": 2, "date": 4, "time": 5}},
            1,
            23,
        ),
        (
            walk("a b c d", lambda t, u: f"{t} {u} {t} {u}"),
            {"users.trace_columns": {"time": 1, "id": "b", "x": 3, "y": 4}},
            2,
            11,
        ),
    ],
)
def test_other_tables_are_read_by_their_evidence(tmp_path, content, keys, users, duration):
    (tmp_path / "walks").write_text(content)
    facts = trace_facts(tmp_path / "walks", keys, None)
    assert (facts["users"], facts["duration"]) == (users, pytest.approx(duration))
    assert not any("skipped" in warning for warning in facts["warnings"])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (
            walk("time,id,x,y", lambda t, u: f"{1000 * t},{u},{200 + 1.4 * t},{u}"),
            "only 0.0014 m/s; set users.trace_time",
        ),
        (walk("time,id,x,y", lambda t, u: f"{t / 3600},{u},{1.4 * t},{u}"), r"5,0\d\d m/s; set users.trace_time"),
        (walk("frame,id,x,y", lambda t, u: f"{t},{u},{t},{u}"), "counts time in frame; set users.trace_time"),
        (walk("time,id,x,y", lambda t, u: f"{5e13 + t * 1e9},{u},{t},{u}"), "no Unix times; set users.trace_time"),
        (walk("time,id,local_x,local_y,global_x,global_y", lambda t, u: f"{t},{u},{t},1,{t},1"), "trace_columns.x"),
        (walk("time,tag,x,y", lambda t, u: f"{10 * t + 5 * u},{u},{t},{100 * u}"), "tag could be it.*trace_columns.id"),
        (walk("time,x,y", lambda t, u: f"{t},{t},{u}"), "one user cannot move as these rows do"),
        (
            walk("time,lap_id,x,y", lambda t, u: f"{2 * t + u},{t // 4},{2 * t + u},0"),
            "one user's, or be told apart by lap_id",
        ),
        (walk("", lambda t, u: f"{780 + t} {u} {t} 0 {u} 1 0 1"), "8 numbers on every line.*users.trace_columns"),
        ("time,id,east\n0,1,2\n", "a column for x and y, or longitude and latitude: it has time, id, east"),
        (
            '<gpx version="1.1"><trk><trkseg><trkpt lat="48" lon="11"/></trkseg></trk></gpx>',
            "no track point with a time",
        ),
        ('<gpx version="1.1"><trk><trkseg><trkpt lat="48" lon="11">', "cut short"),
        ('<!DOCTYPE gpx [<!ENTITY a "a">]><gpx/>', "entities"),
        ('<?xml version="1.0"?><kml/>', "KML"),
        ("$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\n", "NMEA"),
        ("PAR1....", "Parquet"),
    ],
)
def test_two_plausible_readings_are_refused_and_other_formats_are_named(tmp_path, content, complaint):
    (tmp_path / "walks").write_text(content)
    with pytest.raises(InputError, match=complaint):
        trace_facts(tmp_path / "walks", {}, None)


def test_each_gpx_track_is_a_user_in_any_encoding(tmp_path):
    point = '<trkpt lat="48" lon="{}"><time>2024-05-01T{}</time></trkpt>'
    first = point.format(11, "10:00:00Z") + point.format(11.001, "12:00:20.5+02:00") + '<trkpt lat="48" lon="11"/>'
    second = point.format(11, "10:00:05Z")
    tracks = f"<trk><name>Jörg</name><trkseg>{first}</trkseg></trk><trk><trkseg>{second}</trkseg></trk>"
    for encoding in ("utf-8", "utf-16", "cp1252"):
        text = f'<?xml version="1.0" encoding="{encoding}"?><gpx version="1.1">{tracks}</gpx>'
        (tmp_path / "walk.gpx").write_bytes(text.encode(encoding))
        facts = trace_facts(tmp_path / "walk.gpx", {}, 5)
        assert (list(facts["positions"]), facts["duration"]) == (["Jörg", "track 2"], 20.5)
        assert facts["warnings"] == ["skipped 1 track points that lack a valid time"]


def test_overpass_json_may_carry_its_own_geometry_or_be_incomplete(tmp_path):
    def ring(*box):
        return [{"lon": x, "lat": y} for x, y in shapely.box(*box).exterior.coords]

    members = [
        {"type": "way", "ref": n, "geometry": ring(*box)}
        for n, box in enumerate([(0, 0, 4e-4, 4e-4), (1e-4, 1e-4, 3e-4, 3e-4)])
    ]
    court = {"type": "relation", "id": 1, "members": members, "tags": {"building": "yes"}}
    house = {"type": "way", "id": 1, "geometry": ring(5e-4, 0, 7e-4, 2e-4), "tags": {"building": "yes"}}
    (tmp_path / "town.json").write_text(json.dumps({"elements": [court, house]}))
    facts = city_facts(tmp_path / "town.json", {})
    assert (facts["buildings"], facts["footprint_area"]) == (2, pytest.approx(16 * 11.132 * 11.057, rel=0.001))
    (tmp_path / "town.json").write_text(json.dumps({"elements": [house], "remark": "runtime error: timed out"}))
    with pytest.raises(InputError, match="incomplete"):
        city_facts(tmp_path / "town.json", {})


def test_a_run_and_inspect_say_what_each_file_was_taken_to_be(tmp_path):
    city = write_city(tmp_path / "c.geojson", [(shapely.box(300, 300, 310, 310), {"HEIGHT": 9})])
    keys = {"city.file": city, "city.crs": "local", "users.trace": FILES / "taxi_id.csv", "time.duration": 5}
    keys |= {"links.commands.trace": FILES / "other_time_name.csv"}
    printed = skycell("run", *arguments(keys), "--inline", "--no-record", cwd=tmp_path).stdout
    for words in (
        "city.file read as geojson in utf-8, height from 'height' in m",
        "id from 'taxi_id'",
        "time from 'elapsed_s' in s",
    ):
        assert words in printed
    setting = 'links.commands.trace_columns={delay = "rtt_ms", lost = "none"}'
    facts = json.loads(
        skycell("inspect", "link", FILES / "loss_percent.csv", "--set", setting, "--json", cwd=tmp_path).stdout
    )
    assert facts["loss"] == 0
    assert facts["read_as"] == {
        "format": "table",
        "encoding": "utf-8",
        "columns": {"delay": "rtt_ms", "time": "time"},
        "units": {"delay": "ms", "time": "s"},
        "assumed": ["links.commands.trace_time"],
        "delimiter": ",",
        "decimal": ".",
    }


def test_two_links_may_read_one_file_in_two_ways(tmp_path):
    (tmp_path / "both.csv").write_text("up_ms,down_ms\n10,30\n")
    links = {
        name: {"trace": str(tmp_path / "both.csv"), "trace_columns": {"delay": at}}
        for name, at in (("reports", 1), ("commands", 2))
    }
    assert sorted(log.delays[0] for log in world_of({"links": links}).link_logs.values()) == [0.01, 0.03]


@pytest.mark.parametrize(
    ("key", "value"),
    [("users.trace_encoding", "klingon"), ("users.trace_columns.x", 0), ("links.reports.trace_time", "weeks")],
)
def test_a_bad_reading_key_is_named(key, value):
    with pytest.raises(InputError, match=re.escape(f"{key} = {value!r}: should be")):
        world_of({key: value})


def test_what_may_be_a_slip_gets_a_warning(tmp_path):
    (tmp_path / "walks").write_text("time,id,lon,lat\n0,anna,11,48\n5,anna,0,0\n9,anna,11.0001,48\n9,Anna,11,48\n")
    assert [text[:17] for text in trace_facts(tmp_path / "walks", {}, None)["warnings"]] == [
        "ids such as 'anna",
        "skipped 1 samples",
    ]
    (tmp_path / "log").write_text("cpu_time,rtt_ms\n" + "5,20\n3,20\n" * 5)
    assert link_facts(tmp_path / "log", {})["warnings"][0].startswith("cpu_time does not rise")


@pytest.mark.parametrize(
    ("content", "loss", "median", "duration"),
    [
        ("time,rtt_ms,result\n0,20,ok\n1,1000,TimedOut\n", 0.5, 0.02, 1),
        ("time,rtt_ms,probe_success\n0,20,1\n1,1000,0\n", 0.5, 0.02, 1),
        ('rtt_ms\n20\n""\n\n', 0.5, 0.02, None),
        ("time,latency,unit\n0,0.4,ms\n1,0.4,ms\n", 0, 0.0004, 1),
        ("20240305-125945 64 bytes from h: icmp_seq=1 ttl=6 time=20 ms\n20240305-125950 timeout\n", 0.5, 0.02, 5.02),
        (
            "".join(f"Tue Mar  5 12:00:0{n} UTC 2024\n64 bytes from h: icmp_seq=1 ttl=6 time=20 ms\n" for n in (0, 5)),
            0,
            0.02,
            5,
        ),
    ],
)
def test_other_link_logs_are_read_by_their_evidence(tmp_path, content, loss, median, duration):
    (tmp_path / "log").write_text(content)
    facts = link_facts(tmp_path / "log", {})
    assert (facts["loss"], facts["median_delay"], facts["duration"]) == (loss, median, pytest.approx(duration))


@pytest.mark.parametrize(
    ("kind", "content", "complaint"),
    [
        ("link", "rtt_ms,status\n20,0\n1000,1\n21,0\n", "may be an exit code"),
        ("link", "rtt_ms,rcvd\n20,3\n21,1\n", "may count many"),
        ("trace", "time,id,x,y\n00:00,a,1,1\n03:10,a,90,1\n", "hh:mm or mm:ss"),
        ("trace", "time,id,x,y\n235950,a,1,1\n000010,a,20,1\n", "look like hhmmss"),
        ("trace", "time,id,x_px,y_px\n0,a,1,1\n", "unknown unit"),
    ],
)
def test_a_column_that_may_mean_something_else_is_refused(tmp_path, kind, content, complaint):
    (tmp_path / "file").write_text(content)
    with pytest.raises(InputError, match=complaint):
        link_facts(tmp_path / "file", {}) if kind == "link" else trace_facts(tmp_path / "file", {}, None)


def test_columns_that_qualify_a_position_or_a_time_are_used_or_named(tmp_path):
    (tmp_path / "walks").write_text(
        "time,AM/PM,lat,N/S,lon,E/W\n11:59:50,AM,51.5,N,0.002,W\n12:00:10,PM,51.5,N,0.001,W\n"
    )
    facts = trace_facts(tmp_path / "walks", {"area.origin": [-0.007, 51.5]}, 0)
    assert facts["positions"]["0"][0] == pytest.approx(347, abs=1)
    assert facts["warnings"][0].startswith("AM/PM seems to be part of the time")
