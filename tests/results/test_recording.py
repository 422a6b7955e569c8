import json
import resource
import shutil
from collections import Counter

import msgpack
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from support import PATIENCE, ROOT, SKYCELL, Folder, arguments, awkward_city, simulate, skycell, wait_for

from skycell.launch import InputError
from skycell.launch.running.replaying import Replay
from skycell.results.folder.rebuild import rebuild

LINK = {"delay": 0.5, "jitter": 0.5, "loss": 0.4, "retries": 2}
ROUGH = {f"links.{name}": LINK for name in ("reports", "telemetry", "commands")}
ROUGH |= {"faults": [{"node": "uav1", "kind": "crash", "at": 25, "until": 45}]}
FIXTURE = ROOT / "tests" / "released" / "0.1.0" / "stored" / "first-run"


def replayed(path):
    return Replay(path).whole(None, lambda record: None, print)


def test_the_recording_holds_every_packets_fate(tmp_path):
    folder, counts = simulate(tmp_path, ROUGH), Counter()
    with (folder.path / "run.mcap").open("rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages(
            topics=["/reports", "/commands"]
        ):
            fields = msgpack.unpackb(message.data)
            assert message.log_time == max(fields["sent"], 0)
            for outcome in fields["outcomes"]:
                arrivals = (
                    [outcome["arrived"] or 2**62]
                    if outcome["arrivals"] is None
                    else np.frombuffer(outcome["arrivals"], "<i8")
                )
                counts[channel.topic, "sent"] += len(arrivals)
                counts[channel.topic, "delivered"] += np.sum(np.less_equal(arrivals, 80 * 10**9))
                counts[channel.topic, "lost"] += np.count_nonzero(list(outcome["causes"] or [outcome["lost"]]))
    assert counts == {(topic, key): folder.summary["links"][topic[1:]][key] for topic, key in counts}
    assert len(counts) == 6


def test_every_file_can_be_made_again_and_the_run_replayed_from_the_recording_alone(tmp_path):
    (tmp_path / "walks.csv").write_text("time,id,x,y\n0,a,5,5\n60,a,590,5\n10,b,5,490\n70,b,5,5\n")
    (tmp_path / "log.csv").write_text("rtt_ms\n100\nlost\n900\n")
    keys = awkward_city(tmp_path) | {
        "users.trace": tmp_path / "walks.csv",
        "links.commands.trace": tmp_path / "log.csv",
    }
    first, second = simulate(tmp_path, keys), Folder(tmp_path / "copy")
    second.path.mkdir()
    shutil.copy(first.path / "run.mcap", second.path)
    for name in ("walks.csv", "log.csv", "awkward.geojson"):
        (tmp_path / name).unlink()
    assert len(rebuild(second.path)) == 7
    for name in ("scenario.toml", "summary.json", "steps.csv", "plans.csv"):
        assert (second.path / name).read_text() == (first.path / name).read_text()
    assert np.array_equal(second.track("users"), first.track("users"), equal_nan=True)
    assert replayed(second.path) == (True, f"the same digest: {first.summary['digest']}")


def test_a_run_with_measured_times_a_chance_solver_and_lossy_links_replays(tmp_path, plugin):
    dicey = """
    import random
    from skycell.planning import solve
    def dicey(problem, **_):
        return solve(problem, "ea", seed=random.getrandbits(30), work=1)
    """
    keys = ROUGH | {"planner.compute_time": "measured", "planner.slowdown": 100, "planner.late": "apply"}
    folder = simulate(tmp_path, keys | {"planner.solver": plugin("dicey", dicey)}, inline=False)
    done = skycell("replay", folder.path, "--out", "again", cwd=tmp_path)
    assert (done.returncode, folder.summary["digest"] in done.stdout) == (0, True)
    assert Folder(tmp_path / "again").table("plans") == folder.table("plans")


def test_a_replay_notices_changed_code_and_does_without_code_that_is_gone(tmp_path, plugin):
    source = "class Mine(Uav):\n    def next_position(self):\n        return {}"
    folder = simulate(tmp_path, {"nodes.uav": plugin("Mine", source.format("super().next_position()"))})
    plugin("Mine", source.format("self.position"))
    assert skycell("replay", folder.path, cwd=tmp_path).returncode == 1
    (tmp_path / "mine.py").unlink()
    assert replayed(folder.path) == (True, f"the same digest: {folder.summary['digest']}")


def test_one_node_is_held_to_its_recorded_outputs(tmp_path, plugin):
    folder = simulate(tmp_path, ROUGH | {"planner.compute_time": "measured"})
    for name, kind in (("uav1", "Uav"), ("reporter0", "Reporter"), ("planner", "Planner")):
        assert Replay(folder.path).one_node(name, f"skycell.nodes:{kind}")[0]
    drifter = """
    class Drifter(Uav):
        def next_position(self):
            x, y, z = super().next_position()
            if self.now == 33:
                breakpoint()
                return x, y, z + 1
            return x, y, z
    """
    done = skycell(
        "replay", folder.path, "--node", f"uav0={plugin('Drifter', drifter)}", cwd=tmp_path, input="p z\nc\n"
    )
    assert done.returncode == 1
    assert all(text in done.stdout for text in ("(Pdb) 90.0", "uav0 first differs at 33 s", "91.0)"))


def test_a_stalled_run_that_is_killed_keeps_all_that_it_had_and_can_be_reported(tmp_path, launch, plugin):
    stall = """
    import time
    class Stall(Uav):
        def on_start(self):
            self.after(65.5, lambda: time.sleep(1000))
    """
    launcher, folder = launch({"nodes.uav": plugin("Stall", stall), "nodes.watchdog": 1000}), Folder(tmp_path / "out")
    wait_for(lambda: (folder.path / "summary.json").exists() and len(folder.table("steps")) == 45)
    wait_for(
        lambda: rebuild(folder.path) == ["report.html"] and '"steps":45' in (folder.path / "report.html").read_text()
    )
    launcher.kill()
    launcher.wait(PATIENCE)
    with (folder.path / "run.mcap").open("ab") as file:
        file.write(b"\x06\xff\x00\x00\x00\x00\x00\x00\x00half a chunk")
    assert skycell("report", "out", cwd=tmp_path).returncode == 0
    assert (folder.summary["status"], folder.summary["steps"], len(folder.track("uavs"))) == ("interrupted", 45, 46)
    assert (folder.path / "overview.png").exists()


def test_a_full_disk_ends_the_run_with_a_clear_message(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    keys = {"users.count": 3000, "time.duration": 2000, "planner.solver": "hold"}
    done = skycell("run", *arguments(keys), "--out", "out", cwd=tmp_path, preexec_fn=limit)
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    assert "cannot write the run folder" in done.stderr
    assert Folder(tmp_path / "out").summary["status"] == "failed"


def test_recording_can_be_turned_off_and_changes_nothing(tmp_path):
    folder = simulate(tmp_path, ROUGH | {"record": False})
    assert folder.summary["digest"] == simulate(tmp_path, ROUGH).summary["digest"]
    with pytest.raises(InputError, match="recording off"):
        rebuild(folder.path)


def test_what_is_not_a_run_or_is_newer_or_damaged_is_refused(tmp_path):
    def refused(complaint):
        with pytest.raises(InputError, match=complaint):
            rebuild(tmp_path)

    refused("not a run folder")
    (tmp_path / "run.mcap").write_bytes(b"something else entirely")
    refused("not MCAP")
    whole = (FIXTURE / "run.mcap").read_bytes()
    (tmp_path / "run.mcap").write_bytes(whole[:2000] + bytes(50) + whole[2050:])
    refused("damaged")
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        writer.add_message(
            writer.register_channel("/skycell/opening", "msgpack", 0), 0, msgpack.packb({"format": 3}), 0
        )
        writer.finish()
    refused("newer skycell")
    (tmp_path / "run.mcap").write_bytes(whole[:-3000])
    shutil.copy(FIXTURE / "summary.json", tmp_path)
    refused("cut short, though its run finished")
    (tmp_path / "run.mcap").write_bytes(whole)
    (tmp_path / "summary.json").write_text('{"format": 3}')
    refused("newer skycell")


def test_observers_find_the_run_and_change_nothing(tmp_path, launch, background, plugin, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    assert "no such run" in skycell("topic", "list", cwd=tmp_path).stderr
    gate = """
    import pathlib, time
    class Gate(Uav):
        def next_position(self):
            if not pathlib.Path(__file__).with_name("go").exists():
                time.sleep(0.1)
            return super().next_position()
    """
    keys = {"time.duration": 1200, "planner.solver": "hold", "nodes.uav": plugin("Gate", gate)}
    skycell("keygen", "keys", "observer", cwd=tmp_path)
    skycell("keygen", "forged", "observer", cwd=tmp_path)
    shutil.copy(tmp_path / "keys/clock.key", tmp_path / "forged")
    launcher = launch(keys, "--observe", "127.0.0.1:*", "--keys", "keys")
    address = next(line for line in launcher.stdout if "--connect" in line).split()[-1]
    wait_for((tmp_path / "out/summary.json").exists)
    assert {"reports", "commands", "skycell/steps"} < set(skycell("topic", "list", cwd=tmp_path).stdout.split())
    assert [
        skycell("topic", "list", "--connect", address, "--keys", it, cwd=tmp_path).returncode
        for it in ("keys", "forged")
    ] == [0, 2]
    assert "did you mean telemetry" in skycell("topic", "echo", "telemetri", cwd=tmp_path).stderr
    message = json.loads(skycell("topic", "echo", "telemetry", "-n", 1, cwd=tmp_path).stdout)
    assert (message["to"], message["data"]["position"][2]) == ({"planner": {"arrived": message["sent"]}}, 90)
    assert "2 Hz in simulated time" in skycell("topic", "hz", "/telemetry", "-n", 1, cwd=tmp_path).stdout
    stuck = background(*SKYCELL, "topic", "echo", "reports")
    stuck.stdout.readline()  # and no more, so that it blocks
    (tmp_path / "go").touch()
    assert launcher.wait(PATIENCE) == 0
    assert Folder(tmp_path / "out").summary["digest"] == simulate(tmp_path, keys).summary["digest"]
