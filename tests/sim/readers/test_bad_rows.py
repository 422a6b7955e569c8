"""One bad row does not defeat a check on the others, and files are taken as their tools write them."""

import json

import numpy as np
import pytest
import shapely
from support import ROOT, write_city

from skycell.launch import InputError
from skycell.launch.cli.inspecting import city_facts, link_facts, trace_facts
from skycell.sim.readers.strays import strays
from skycell.sim.scenario.world_keys import Area, CityKeys
from skycell.sim.world.city.buildings import read_city

FILES = ROOT / "tests" / "files"
SITE = {"area.origin": [10, 50]}
UNIX = 1_767_607_200
LON, LAT = 10.0013948, 50.000899  # at 100, 100 m


@pytest.fixture
def save(tmp_path):
    def save(*lines):
        (tmp_path / "file").write_text("\n".join(lines))
        return tmp_path / "file"

    return save


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1000, 1001, 1002], [0]),
        ([0, 1000, 1001, 1002, 1003, 9e9, np.nan], [0, 5]),
        ([0, 10, 20, 30, 100], []),
        ([5, 5, 5, 5, 90], []),
        ([0, 1, 1000, 1001], []),
    ],
)
def test_strays_are_few_and_far(values, expected):
    assert np.flatnonzero(strays(np.array(values, float))).tolist() == expected


def test_degrees_with_a_bad_fix_are_refused_and_then_read_without_it():
    path, site = FILES / "degrees-one-bad-fix.csv", {"area.origin": [11, 48]}
    with pytest.raises(InputError, match="look like degrees"):
        trace_facts(path, site, None)
    facts = trace_facts(path, site | {"users.trace_crs": 4326}, 20)
    assert facts["positions"]["a"] == pytest.approx([224, 111], abs=1)
    assert facts["warnings"][0].startswith("skipped 1 samples at 0, 0")


@pytest.mark.parametrize("bad", [["181,91"], ["-999,-999"], ["11.002,4800.1"], ["0,48.001"], ["0,0"] * 6])
def test_no_kind_of_bad_fix_hides_degrees(save, bad):
    places = ["11.001,48.001", "11.002,48.001", *bad, "11.003,48.001", "11.004,48.001"]
    with pytest.raises(InputError, match="look like degrees"):
        trace_facts(save("time,id,x,y", *(f"{10 * n},a,{it}" for n, it in enumerate(places))), {}, None)


def test_metres_that_start_at_the_corner_are_no_degrees(save):
    path = save("time,id,x,y", "0,a,0,0", "60,a,50,40", "70,a,50.2,40", "80,a,50.3,40")
    assert trace_facts(path, {}, 60)["positions"] == {"a": [50, 40]}


def test_bad_fixes_do_not_hide_that_there_is_one_user(save):
    places = [f"{LON},{LAT}", "0,0", f"{LON + 1e-4},{LAT}", "-999,-999", f"{LON + 2e-4},{LAT}"]
    facts = trace_facts(save("time,lon,lat", *(f"{10 * n},{it}" for n, it in enumerate(places))), SITE, None)
    assert (facts["users"], facts["duration"], facts["warnings"][0][:17]) == (1, 40, "skipped 2 samples")


@pytest.mark.parametrize(
    ("times", "duration"),
    [
        ([0, *(1000 * (UNIX + n) for n in range(4))], 3),
        ([UNIX, UNIX + 1, 1000 * (UNIX + 2), UNIX + 3], 3),
        (["1970-01-01T00:00:00Z", *(f"2026-01-05T10:00:0{n}Z" for n in range(4))], 3),
    ],
)
def test_a_clock_that_was_not_set_changes_neither_the_unit_nor_time_0(save, times, duration):
    trace = trace_facts(save("time,id,x,y", *(f"{it},a,{200 + n},9" for n, it in enumerate(times))), {}, None)
    link = link_facts(save("time,rtt_ms", *(f"{it},20" for it in times)), {})
    for facts in (trace, link):
        assert facts["duration"] == duration
        assert any(it.startswith("1 times lie years from all the others") for it in facts["warnings"])


@pytest.mark.parametrize(
    ("times", "complaint"),
    [
        ([0, 125958, 125959, 130000, 130001], "look like hhmmss"),
        ([125958, 125959, 130000, 130001, 999999], "look like hhmmss"),
        ([*range(125940, 125961), *range(130001, 130020)], "look like hhmmss"),
        ([0, *(45_000 + n / 86_400 for n in range(5))], "spreadsheet's days"),
        ([0, *(20260105100000 + n for n in range(5))], "look like dates"),
        (["00:00", "00:10", "0:00:15", "00:20"], "hh:mm or mm:ss"),
    ],
)
def test_one_odd_time_does_not_hide_how_the_others_are_written(save, times, complaint):
    with pytest.raises(InputError, match=complaint):
        link_facts(save("time,rtt_ms", *(f"{it},20" for it in times)), {})


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["when,rtt_ms", "10:00:00,20", "oops,20", "10:00:02,20"], "line 3: when = 'oops'"),
        (["rtt_ms,result", "20,ok", "900,failed", "20,hmm"], "line 4: result = 'hmm'"),
        (["rtt_ms,status", "20,0", "21,0", "1200,0", "22,0", "1000,1"], "may be an exit code"),
        (["seq;rtt_ms", "1;1.234", "2;1.345", "3;1,5", "4;1.456"], "line 4.*trace_decimal"),
        (["seq;rtt_ms", "1;1.234", "2;1.34", "3;1,5", "4;1.45"], "line 4: rtt_ms = '1,5'"),
    ],
)
def test_one_odd_cell_does_not_hide_what_its_column_is(save, lines, complaint):
    with pytest.raises(InputError, match=complaint):
        link_facts(save(*lines), {})


def test_one_odd_cell_does_not_hide_the_hemisphere(save):
    path = save("time,lat,lon,E/W", "0,51.5,0.002,W", "5,51.5,0.002,?", "9,51.5,0.001,W")
    assert trace_facts(path, {"area.origin": [-0.007, 51.5]}, 0)["positions"]["0"][0] == pytest.approx(347, abs=1)


def test_one_jump_does_not_hide_a_wrong_unit_of_time_and_is_named(save):
    rows = [f"{1000 * n},a,{9000 if n == 5 else 200 + 1.4 * n},9" for n in range(14)]
    with pytest.raises(InputError, match=r"only 0.0014 m/s"):
        trace_facts(save("time,id,x,y", *rows), {}, None)
    facts = trace_facts(save("time_ms,id,x,y", *rows), {}, None)
    assert facts["warnings"][0].startswith("2 moves are faster than sound")


def test_a_date_column_of_unix_times_is_the_time():
    facts = link_facts(FILES / "link-date-unix.csv", {})
    assert (facts["duration"], facts["median_delay"], facts["warnings"]) == (50, 0.04, [])


@pytest.mark.parametrize("heading", ["date,unix", "date,created_at", "day,time", "Date,gps_time", "DATE,TIMESTAMPS"])
@pytest.mark.parametrize("day", ["2026-01-05", "20260105"])
def test_unix_times_beside_a_date_are_the_time(save, heading, day):
    path = save(f"{heading},rtt_ms,x,y", *(f"{day},{UNIX + 10 * n},20,{200 + 10 * n},9" for n in range(3)))
    assert (link_facts(path, {})["duration"], trace_facts(path, {}, None)["duration"]) == (20, 20)


def test_a_counter_is_no_time_and_two_times_get_a_warning(save):
    facts = link_facts(save("rx_bytes,rtt_ms", *(f"{UNIX + n},20" for n in range(3))), {})
    assert (facts["duration"], facts["warnings"]) == (None, [])
    facts = link_facts(save("begun,ended,rtt_ms", *(f"10:00:0{n},10:00:0{n + 1},20" for n in range(3))), {})
    assert facts["warnings"][0].startswith("the time could be begun or ended")


def test_a_long_id_is_no_time(save):
    with pytest.raises(InputError, match="counts time in frame"):
        trace_facts(save("frame,user,x,y", f"1,{UNIX},9,9", f"1,{UNIX + 1},90,9"), {}, None)


def test_a_status_in_words_is_read():
    facts = link_facts(FILES / "status-successful.csv", {})
    assert (facts["packets"], facts["loss"]) == (10, 0.2)


@pytest.mark.parametrize("heading", ["status", "result", "error"])
@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("Succeeded", "Unsuccessful"),
        ("UP", "DOWN"),
        ("Reply received", "No reply"),
        ("200 OK", "Not OK"),
        ("Success", "DestinationHostUnreachable"),
        ("no error", "Connection refused"),
        ("PASS", "ETIMEDOUT"),
    ],
)
def test_a_word_means_the_same_under_any_heading(save, heading, good, bad):
    facts = link_facts(save(f"rtt_ms,{heading}", f"20,{good}", f"20,{good}", f"900,{bad}", f"20,{good}"), {})
    assert (facts["loss"], facts["max_delay"]) == (0.25, 0.02)


def test_a_ping_log_that_is_cut_short_keeps_its_whole_lines():
    facts = link_facts(FILES / "ping-cut.txt", {})
    assert (facts["packets"], facts["loss"], facts["median_delay"]) == (5, 0, 0.243)
    assert facts["warnings"] == ["line 7 is cut short, and was not used"]


@pytest.mark.parametrize(
    "reply",
    [
        "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=245.0 ms",
        "[17676072{:02}.5] 64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=245 ms",
        "Reply from 192.0.2.1: bytes=32 time=245ms TTL=57",
    ],
)
def test_a_cut_at_any_character_makes_neither_a_loss_nor_a_wrong_delay(save, reply):
    *whole, last = (reply.format(n, n) for n in range(1, 13))
    for end in range(1, len(last)):
        facts = link_facts(save(*whole, last[:end]), {})
        assert (facts["loss"], facts["max_delay"], facts["packets"] in (11, 12)) == (0, 0.245, True), last[:end]
        assert facts["duration"] == pytest.approx(facts["packets"] - 1), last[:end]


@pytest.mark.parametrize("joint", ["", "\n"])
def test_a_run_may_follow_one_that_was_cut(save, joint):
    cut = (FILES / "ping-cut.txt").read_text()
    facts = link_facts(save(cut + joint + cut + joint), {})
    assert (facts["packets"], facts["loss"], facts["median_delay"]) == (10, 0, 0.243)
    with pytest.raises(InputError, match="line 7: a reply has no time"):
        link_facts(save(cut, cut.splitlines()[1]), {})


def test_a_summary_that_is_cut_does_not_set_the_pace(save):
    lines = (FILES / "ping-cut.txt").read_text().splitlines()[:-1]
    assert link_facts(save(*lines, "5 packets transmitted, 5 received, 0% packet loss, time 40"), {})["duration"] == 4


@pytest.mark.parametrize(("name", "users"), [("trace-wkt.csv", 2), ("trace-e7.csv", 1)])
def test_points_and_whole_number_degrees_are_read(name, users):
    facts = trace_facts(FILES / name, SITE, 30)
    assert (facts["users"], facts["duration"]) == (users, 30)
    assert next(iter(facts["positions"].values())) == pytest.approx([145, 100], abs=0.1)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("WKT", lambda x, y: f"POINT Z ({x} {y} 310)"),
        ("the_geom", lambda x, y: f"SRID=4326;POINT({x} {y})"),
        ("geom", lambda x, y: shapely.to_wkb(shapely.set_srid(shapely.Point(x, y), 4326), True, include_srid=True)),
        ("location", lambda x, y: '"' + shapely.to_geojson(shapely.Point(x, y)).replace('"', '""') + '"'),
        ("lat_lon", lambda x, y: f'"({y}, {x})"'),
        ("lonlat", lambda x, y: f"{x} {y}"),
        ("geometry", lambda x, y: f"POINT ({100 + (x - LON) * 7e4} 100)"),
        ("LAT_E6,LNG_E6", lambda x, y: f"{y * 1e6:.0f},{x * 1e6:.0f}"),
        ("lat (degE7),lon (degE7)", lambda x, y: f"{y * 1e7:.0f},{x * 1e7:.0f}"),
        ("position_lat (semicircles),position_long (semicircles)", lambda x, y: f"{y / 180 * 2**31},{x / 180 * 2**31}"),
        ("latE7,lonE7", lambda x, y: f'"{y * 1e7:,.0f}","{x * 1e7:,.0f}"'),
        ("lat_rad,lon_rad", lambda x, y: f"{np.radians(y)},{np.radians(x)}"),
    ],
)
def test_a_position_may_be_written_in_other_ways(save, heading, cell):
    path = save(f"time,{heading}", *(f"{10 * n},{cell(LON + n * 2e-4, LAT)}" for n in range(3)))
    assert trace_facts(path, SITE, 0)["positions"] == {"0": pytest.approx([100, 100], abs=0.1)}


@pytest.mark.parametrize(("unit", "metres"), [("ft", 0.3048), ("cm", 0.01), ("km", 1000)])
def test_a_column_of_points_is_in_the_unit_that_is_given(save, unit, metres):
    path = save("time,geometry", *(f"{10 * n},POINT ({(100 + 10 * n) / metres} {200 / metres})" for n in range(3)))
    assert trace_facts(path, {"users.trace_unit": unit}, 10)["positions"] == {"0": pytest.approx([110, 200])}


@pytest.mark.parametrize(
    ("heading", "cell", "complaint"),
    [
        ("location", '"50.001, 10.001"', "which number is the latitude"),
        ("location", "Paris", "a column for x and y"),
        ("lat,lon", "500008990,100013948", "lon_e7 and lat_e7"),
        ("lat,lon", "5000.054,1000.084", "NMEA"),
    ],
)
def test_a_position_that_is_unclear_is_refused_for_its_cause(save, heading, cell, complaint):
    with pytest.raises(InputError, match=complaint):
        trace_facts(save(f"time,id,{heading}", f"0,a,{cell}", f"9,a,{cell}"), SITE, None)


def test_heights_are_found_among_the_other_tags_of_ogr2ogr():
    survey = read_city(FILES / "city-other-tags.geojson", CityKeys(), Area())
    assert survey.city.heights.tolist() == [95, 30, 45]


@pytest.mark.parametrize(
    "properties",
    [
        {"height": None, "tags": {"height": "20"}},
        {"other_tags": json.dumps({"height": "20"})},
        {"all_tags": r'"name"=>"A \"height\"=>\"9\"", "height"=>"20","roof:sh'},
        {"height": 20, "other_tags": '"height"=>"9"'},
    ],
)
def test_tags_may_be_packed_in_other_ways(tmp_path, properties):
    path = write_city(tmp_path / "c.geojson", [(shapely.box(0, 0, 9, 9), properties)])
    assert city_facts(path, {"city.crs": "local"})["tallest"] == 20


def test_one_bad_building_changes_nothing_for_the_others(tmp_path):
    houses = [(shapely.box(10 + n / 1e3, 50, 10.0005 + n / 1e3, 50.0005), {"Floor": 10}) for n in range(4)]
    odd = [(shapely.box(10, 50.001, 10.0005, 50.0015), {"Floor": 2.3}), (shapely.box(10, 500, 11, 501), {})]
    facts = city_facts(write_city(tmp_path / "c.geojson", houses + odd), {})
    assert (facts["buildings"], facts["tallest"], facts["skipped"]) == (5, 30, 1)
