import gzip
import json

import numpy as np
import pyproj
import pytest
import shapely
from support import simulate, skycell, write_city

from skycell.launch import InputError
from skycell.launch.cli.inspecting import trace_facts

ROWS = [(0, "a", 10.5, 20), (10, "a", 30.5, 20), (4, "b", 100, 100.25), (6.5, "b", 100, 110.25)]
CLEAN = "time,id,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
AT_5 = {"a": [20.5, 20], "b": [100, 104.25]}


def with_times(heading, times):
    return f"{heading},id,x,y\n" + "".join(
        f"{time},{n},{x},{y}\n" for time, (_, n, x, y) in zip(times, ROWS, strict=True)
    )


@pytest.fixture
def facts(tmp_path):
    def inspect(content, at=None, **keys):
        (tmp_path / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
        return trace_facts(tmp_path / "trace", {key.replace("__", "."): value for key, value in keys.items()}, at)

    return inspect


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        ("Fußgänger, März\n\n" + CLEAN.replace("\n", "\n,,,\n")).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " , ").replace("time , id , x , y", " Time (s) , User ID , X [m] , Y_m "),
        "# " + CLEAN.replace(",", "   "),
        "y,x,note,id,t\n" + "".join(f'{y},{x},"so, far",{n},{t}\n' for t, n, x, y in reversed(ROWS)),
        CLEAN + CLEAN,
        with_times("time", [1000 * time for time, *_ in ROWS]).replace("y\n", "y\n[ms],,m,m\n"),
        with_times("time", [1700000000 + time for time, *_ in ROWS]),
        with_times("timestamp", [int(1700000000000 + 1000 * time) for time, *_ in ROWS]),
        with_times("time_ms", [1000 * time for time, *_ in ROWS]),
        with_times(
            "time", ["2024-01-31 23:59:55", "2024-02-01T00:00:05", "2024-01-31T23:59:59", "01.02.2024 0:00:01.5"]
        ),
        with_times("date,time", [f"03/04/2024,9:30:{time:04.1f} PM" for time, *_ in ROWS]),
        with_times(  # across the change to summer time
            "time",
            [
                "2024-03-31T01:59:55+01:00",
                "2024-03-31T03:00:05+02:00",
                "2024-03-31T00:59:59Z",
                "2024-03-31T03:00:01.5+0200",
            ],
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(facts, content):
    found = facts(content, 5)
    assert found.pop("read_as")["format"] == "table"
    assert found == {"users": 2, "duration": 10, "warnings": [], "positions": AT_5}


def test_users_in_a_table_count_only_while_present(facts):
    assert [list(facts(CLEAN, at)["positions"]) for at in (3.9, 4, 6.5, 6.6, 10.1)] == [
        ["a"],
        ["a", "b"],
        ["a", "b"],
        ["a"],
        [],
    ]
    assert [list(facts(CLEAN, at, users__max_gap=5)["positions"]) for at in (0, 1, 5, 10)] == [["a"], [], ["b"], ["a"]]


def test_no_row_is_dropped_without_a_count(facts):
    found = facts(CLEAN + "7,a,,5\n,c,1,1\n10,a,50.5,20\n", 10)
    assert (found["users"], found["positions"]) == (2, {"a": [50.5, 20]})
    assert [warning[:14] for warning in found["warnings"]] == ["skipped 2 rows", "1 samples put "]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (CLEAN + "11,a,3", "line 6: 3 cells under 4 headings"),
        (CLEAN + "11,a,3,5,20,5", "line 6: 6 cells"),
        (CLEAN + "11,a,east,5", "line 6: x = 'east' is not a finite number"),
        (CLEAN + "#DIV/0!,a,1,5", "line 6: time"),
        ('time,id,x,y,note\n0,a,1,1,"5 inch\n1,a,2,2,fine\n', "a quote that is not closed"),
        ("id,time,x,y\n1,0,5,5\n2,1,6,6\n3,0,7,7\n", "users.trace_columns.id"),
        (with_times("time (ticks)", range(4)), "unknown unit"),
        (with_times("time", ["23:59:50", "00:00:05", "23:59:51", "23:59:52"]), "cross midnight"),
        (with_times("time", [20240331093050] * 4), "write them as"),
        (CLEAN + "11,a,inf,5", "line 6"),
        ('time,id,x,y\n0,a,"1,234",5', "could be a decimal or thousands"),
        (CLEAN.replace("id", "who"), "users.trace_columns"),
        ("time,id,x,y\n", "no row"),
        ("time,id,x,x,y\n0,1,2,3,4", "two columns named x"),
        ("time,id,x,y\n0,a,24.9401,60.17\n1,a,24.9402,60.17", "users.trace_crs"),
        (with_times("time", ["01/02/2024 10:00"] * 3 + ["02/02/2024 10:00"]), "day or its month first"),
        (with_times("time", ["2024-01-01T10:00"] * 3 + ["2024-01-01T10:00Z"]), "offset"),
        ('$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$ns_ at 1 "$node_(0) setdest 5 5 1', "line 3"),
        ('$ns_ at 1 "$node_(0) setdest 5 5 1"', "no start"),
        ("0 1 1 5 2 2\n0 1 1 5 2", "line 2"),
        ("0 1 1 1 2 2 2 3 3 3 4 4", "users.trace_format"),
        ('<fcd-export><timestep time="0"><vehicle id="0" x="1" y="2"/>', "cut short"),
        ("<routes/>", "not SUMO"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a picture"),
    ],
)
def test_a_broken_or_ambiguous_file_names_its_cause(facts, content, complaint):
    with pytest.raises(InputError, match=complaint):
        facts(content)


def test_keys_settle_what_a_file_leaves_open(facts):
    assert facts(CLEAN.replace("id", "who"), 5, users__trace_columns={"id": "Who"})["positions"] == AT_5
    assert facts("0 1 1 1 2 2 2 3 3 3 4 4", 2, users__trace_format="bonnmotion-3d")["positions"] == {"0": [2, 2]}


def test_ns2_nodes_head_for_their_destination_until_told_otherwise(facts):
    text = """# nodes: 2
    $node_(0) set X_ 0.0
    $node_(0) set Y_ 0.0
    $node_(0) set Z_ 0.0
    $ns_ at 7.0 "$node_(0) setdest 50.0 40.0 4.0"
    $ns_ at 2.0 "$node_(0) setdest 100.0 0.0 10.0"
    $god_ set-dist 0 1 1
    $ns_ at 3 "$node_(1) set X_ 70"
    $node_(1) set X_ 7
    $node_(1) set Y_ 8
    """
    assert facts(text)["duration"] == 17
    assert [facts(text, at)["positions"]["0"] for at in (1, 4, 7, 12, 99)] == [
        [0, 0],
        [20, 0],
        [50, 0],
        [50, 20],
        [50, 40],
    ]
    assert [facts(text, at)["positions"]["1"] for at in (2.9, 3)] == [[7, 8], [70, 8]]


def test_bonnmotion_nodes_stand_still_outside_their_waypoints(facts):
    flat = "100 0 0 110 10 0 120 10 0 130 10 30\n105 50 50 115 60 50\n"
    solid = "100 0 0 1 110 10 0 1 120 10 0 1 130 10 30 1\n105 50 50 1 115 60 50 1\n"
    for text in (flat, solid):
        positions = [list(facts(text, at)["positions"].values()) for at in (2, 15, 25)]
        assert positions == [[[2, 0], [50, 50]], [[10, 0], [60, 50]], [[10, 15], [60, 50]]]


def test_sumo_users_are_present_in_the_timesteps_that_list_them(facts):
    car, walker = '<vehicle id="0" x="{}" y="-1.6"/>', '<person id="0" x="5" y="5"/>'
    steps = ["", car.format(0), car.format(10) + walker, walker, car.format(90)]
    text = "<fcd-export>" + "".join(f'<timestep time="{50 + n}">{inner}</timestep>' for n, inner in enumerate(steps))
    found = [facts(text + "</fcd-export>", at)["positions"] for at in (0.5, 2, 2.5, 3)]
    assert found == [{"0": [5, -1.6]}, {"person 0": [5, 5]}, {}, {"0": [90, -1.6]}]


def test_longitude_and_latitude_go_by_name_and_a_swap_is_named(facts):
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(24.94, 60.17, 90, 300)
    text = f"lat,lon,id,time\n{latitude},{longitude},a,0\n"
    assert facts(text, 0, area__origin=[24.94, 60.17])["positions"]["a"] == pytest.approx([300, 0], abs=0.002)
    x, y = pyproj.Transformer.from_crs(4326, 3067, always_xy=True).transform(longitude, latitude)
    projected = facts(f"x,y,id,time\n{x},{y},a,0", 0, area__origin=[24.94, 60.17], users__trace_crs=3067)
    assert projected["positions"]["a"] == pytest.approx([300, 0], abs=0.002)
    with pytest.raises(InputError, match=r"far outside.*swapped"):
        facts(text.replace("lat,lon", "lon,lat"), area__origin=[24.94, 60.17])


def test_a_run_scores_only_those_present_and_plans_for_no_one_who_left(tmp_path):
    rows = [
        "time,id,x,y",
        "0,near,20,20",
        "12,near,20,20",
        "0,far,590,490",
        "6,far,590,490",
        "50,out,-5,9",
        "80,out,-5,9",
    ]
    (tmp_path / "walks.csv").write_text("\n".join([*rows, "70,inside,305,305", "80,inside,305,305"]))
    city = write_city(tmp_path / "c.geojson", [(shapely.box(300, 300, 310, 310), {"height": 9})])
    keys = {"city.file": city, "city.crs": "local", "users.trace": tmp_path / "walks.csv", "radio.power_dbm": -25}
    keys |= {"uavs.count": 1, "uavs.start": [[0, 0]], "users.reporters": 5}
    folder = simulate(tmp_path, keys, inline=False)
    shares = [row["coverage_actual"] for row in folder.table("steps")]
    assert shares == ["0.5"] * 6 + ["1"] * 6 + [""] * 37 + ["1"] * 20 + ["0.5"] * 11
    assert folder.summary["coverage"]["actual"] == pytest.approx((3 + 6 + 20 + 5.5) / 43)
    assert [row["covered"] for row in folder.table("plans")] == ["1", "0", "0", "1"]
    assert np.isnan(folder.track("users")[30]).all()
    assert all(
        words in " ".join(folder.summary["notices"]) for words in ("1 users are just outside", "1 users are indoors")
    )
    assert folder.summary["digest"] == simulate(tmp_path, keys | {"users.reporters": 1}).summary["digest"]


def test_inspect_prints_json(tmp_path):
    (tmp_path / "walks.csv").write_text(CLEAN)
    assert (
        json.loads(skycell("inspect", "trace", "walks.csv", "--at", 5, "--json", cwd=tmp_path).stdout)["positions"]
        == AT_5
    )
