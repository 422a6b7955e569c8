import shutil

import msgpack
import numpy as np
import pandas as pd
import psutil
import pytest
from support import SMALL, simulate, skycell

from skycell.launch import InputError, load, run
from skycell.protocol import codec
from skycell.protocol.encoded import Encoded
from skycell.protocol.records import Closing, Scored, Sent
from skycell.protocol.topics import Reports, pack_payload
from skycell.results.folder.rebuild import rebuild
from skycell.results.recording import mcap_writer, packed_walks
from skycell.results.recording.recorder import Recorder
from skycell.results.recording.recording import Recording

SHORT = {"time.duration": 30, "planner.work": 50}
ROUGH = {
    "links.reports": {"loss": 0.3, "jitter": 1.5, "retries": 2, "radio": True},
    "faults": [{"node": "reporter1", "kind": "cut", "at": 4, "until": 9}],
    "users.report_every": 2,
}
ODD = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1e308, -1e308, np.int64(-12345).view(np.float64)]


def step_of(number, positions):
    return Scored(number, b"", positions.tobytes(), bytes(len(positions)), None, None)


def reports_of(users, positions):
    return Sent(0, "reports", "reporter0", None, 0, pack_payload("reports", Reports.of(users, positions[users])))


@pytest.mark.parametrize("seed", range(5))
def test_any_positions_come_back_bit_for_bit(seed):
    dice, writer, reader = np.random.default_rng(seed), packed_walks.Walks(50), packed_walks.Walks(50)
    positions, moves = dice.uniform(-100, 5000, (50, 2)), dice.normal(size=(50, 2))
    for step in range(60):
        turning = dice.random(50) < 0.3
        moves[turning] = moves[turning][:, ::-1] * dice.choice([-1, 1, 0, 2], (turning.sum(), 2)) + (step % 7 == 0)
        positions += moves
        shown = np.where(dice.random((50, 2)) < 0.1, dice.choice(ODD, (50, 2)), positions)
        some = np.flatnonzero(dice.random(50) < dice.choice([0, 0.5, 1]))
        for record in map(Encoded.of, (reports_of(some, shown), step_of(step, shown))):
            packed = writer.pack(record.channel, record.data)
            assert "packed" in msgpack.unpackb(packed)
            assert codec.unpack(reader.unpack(record.channel, packed)) == codec.unpack(record.data)


def test_reports_that_another_program_wrote_its_own_way_keep_their_bytes():
    payload = msgpack.packb({"xy": np.ones(2).tobytes(), "ids": bytes(4), "mine": 1})
    record = Encoded.of(Sent(0, "reports", "reporter0", None, 0, payload))
    stored = packed_walks.Walks(1).pack("/reports", record.data)
    assert packed_walks.Walks(1).unpack("/reports", stored) == record.data


@pytest.mark.parametrize(("changes", "inline"), [({}, False), (ROUGH, True), ({"users.mobility": "crowds"}, True)])
def test_a_compact_run_holds_all_that_a_plain_one_does(tmp_path, changes, inline):
    plain = simulate(tmp_path, SHORT | changes)
    compact = simulate(tmp_path, SHORT | changes | {"record": "compact"}, inline)
    channels = {"/reports", "/commands", "/skycell/steps"}
    assert list(Recording(compact.path).records(channels)) == list(Recording(plain.path).records(channels))
    assert (compact.summary["digest"], compact.summary["format"]) == (plain.summary["digest"], 2)
    assert "users" not in np.load(compact.path / "tracks.npz")
    for name in ("users", "tracks", "packets"):
        pd.testing.assert_frame_equal(load(compact.path).table(name), load(plain.path).table(name))
    users = load(compact.path).table("users")
    assert users[["x", "y"]].to_numpy().tobytes() == plain.track("users").tobytes()
    assert users.groupby("time").covered.sum().tolist() == plain.track("covered").sum(axis=1).tolist()


@pytest.mark.parametrize(("mobility", "most"), [("random-direction", 8), ("waypoint", 3), ("crowds", 8)])
def test_a_position_takes_under_a_quarter_of_its_room(tmp_path, mobility, most):
    keys = {"record": "compact", "users.mobility": mobility, "planner.solver": "hold", "time.duration": 60}
    few, many = (simulate(tmp_path, keys | {"users.count": count}).path for count in (2000, 6000))
    added = sum((many / name).stat().st_size - (few / name).stat().st_size for name in ("run.mcap", "tracks.npz"))
    assert added / 4000 / 81 < most + 0.5  # bytes for each user and step, of 32


def test_the_commands_work_on_a_compact_run(tmp_path):
    keys = SMALL | SHORT | {"record": "compact"}
    first = run("paper", keys, inline=True, out=tmp_path / "first").folder
    run("paper", keys | {"users.speed": 3}, inline=True, out=tmp_path / "faster")
    assert skycell("replay", first, cwd=tmp_path).returncode == 0
    assert "user" in skycell("compare", "first", "faster", cwd=tmp_path).stdout.split("part")[-1]

    (tmp_path / "again").mkdir()
    shutil.copy(first / "run.mcap", tmp_path / "again")
    assert skycell("report", "again", cwd=tmp_path).returncode == 0
    for name in ("overview.png", "steps.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (first / name).read_bytes()

    (first / "run.mcap").unlink()
    assert "lacks all or part of run.mcap" in skycell("compare", "first", "faster", cwd=tmp_path).stdout
    with pytest.raises(InputError, match=r"has lost its run\.mcap"):
        load(first).table("users")


def test_a_run_that_was_killed_while_it_packed_its_tracks_is_made_whole_again(tmp_path):
    folder = run("paper", SMALL | SHORT | {"record": "compact"}, inline=True, out=tmp_path / "run").folder
    picture, users = (folder / "overview.png").read_bytes(), load(folder).table("users")
    (folder / "overview.png").unlink()
    (folder / "tracks.npz").write_bytes((folder / "tracks.npz").read_bytes()[:500])
    assert rebuild(folder) == ["overview.png", "report.html", "tracks.npz"]
    assert (folder / "overview.png").read_bytes() == picture
    pd.testing.assert_frame_equal(load(folder).table("users"), users)


def test_a_record_that_is_lost_spoils_no_later_one(tmp_path, monkeypatch):
    world = Recording(simulate(tmp_path, {"record": "compact", "time.duration": 1}).path).world
    steps = [step_of(number, np.full((40, 2), number**2 / 3)) for number in range(4)]
    recorder = Recorder(tmp_path, world)
    recorder.add(Encoded.of(steps[0]))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(mcap_writer.McapWriter, "add", lambda *arguments: 1 / 0)
        recorder.add(Encoded.of(steps[1]))
    for step in steps[2:]:
        recorder.add(Encoded.of(step))
    recorder.close(Closing("interrupted", None, 0, 0))
    assert list(Recording(tmp_path).records({"/skycell/steps"})) == [steps[0], *steps[2:]]


def test_positions_that_do_not_come_back_as_they_were_are_refused(tmp_path, monkeypatch):
    folder = simulate(tmp_path, {"record": "compact", "time.duration": 2}).path
    guess = packed_walks._guess
    monkeypatch.setattr(packed_walks, "_guess", lambda values: guess(values) + 1)
    with pytest.raises(InputError, match=r"damaged record on /reports.*checksum"):
        load(folder).table("users")


@pytest.mark.skipif(not psutil.LINUX, reason="counts the bytes that a process reads")
@pytest.mark.parametrize("name", ["steps", "plans", "tracks"])
def test_a_table_loads_without_the_users(tmp_path, name):
    folder = simulate(tmp_path, {"users.count": 5000, "planner.solver": "hold", "time.duration": 40}).path
    load(folder).table(name)  # which imports all that it needs
    before = psutil.Process().io_counters().read_chars
    assert len(load(folder).table(name))
    assert psutil.Process().io_counters().read_chars - before < (folder / "tracks.npz").stat().st_size / 20
