"""Remote nodes, and who gets in."""

import contextlib
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
import time

import msgpack
import psutil
import pytest
import zmq
from support import PATIENCE, ROOT, SKYCELL, Folder, arguments, simulate, skycell, wait_for

LOSSY = {"links.commands.loss": 0.2, "links.reports.jitter": 2}
NULL_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")  # ZMTP 3.0, with no security


def address_of(launcher):
    return next(line for line in launcher.stdout if "--connect" in line).split()[-1]


def finish(process):
    errors = process.communicate(timeout=PATIENCE)[1]
    return process.returncode, errors


def hello(name, version=1):
    return msgpack.packb({"v": version, "type": "Hello", "name": name})


@pytest.fixture
def dealer():
    context, sockets = zmq.Context(), []

    def connect(address, **options):
        sockets.append(context.socket(zmq.DEALER))
        for option, value in ({"rcvtimeo": 1000 * PATIENCE} | options).items():
            setattr(sockets[-1], option, value)
        sockets[-1].connect(address)
        return sockets[-1]

    yield connect
    context.destroy(linger=0)


@pytest.fixture
def hosts():
    """Two network namespaces joined by a veth pair: the command prefix for each."""
    names = [f"skycell-{os.getpid()}-{side}" for side in "ab"]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("network namespaces cannot be made here")
    try:
        commands = [f"netns add {names[1]}", f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}"]
        for number, name in enumerate(names, start=1):
            commands += [
                f"-n {name} {rest}"
                for rest in (f"addr add 10.77.0.{number}/24 dev wire", "link set wire up", "link set lo up")
            ]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_a_run_across_two_hosts_has_the_local_digest(tmp_path, background, hosts):
    names, address = ["uav1", "planner", "reporter0"], "tcp://10.77.0.1:5555"
    assert skycell("keygen", "keys", *names, cwd=tmp_path).returncode == 0
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.glob("keys/*.key_secret")} == {0o600}
    nodes = [background(*hosts[1], *SKYCELL, "node", name, "--connect", address, "--keys", "keys") for name in names]
    assert "joins" in nodes[0].stderr.readline()  # it is there before the run
    flags = ["--listen", address, "--remote", ",".join(names), "--keys", "keys", "--out", "out"]
    launcher = background(*hosts[0], *SKYCELL, "run", *arguments(LOSSY), *flags)
    assert [finish(process)[0] for process in (launcher, *nodes)] == [0] * 4
    summary = Folder(tmp_path / "out").summary
    assert list(summary["processes"]) == ["clock", "uav0", "reporter1"]
    assert summary["digest"] == simulate(tmp_path, LOSSY).summary["digest"]


def test_a_client_written_from_the_protocol_flies_a_uav(tmp_path, launch, background):
    keys = {"uavs.count": 1, "uavs.start": [[0, 0]], "nodes.uav": "elsewhere.py:Mine"}
    launcher = launch(keys, "--listen", "127.0.0.1:*", "--remote", "uav0")
    client = background(sys.executable, ROOT / "examples/raw_uav.py", address_of(launcher), "uav0")
    assert (finish(launcher)[0], finish(client)[0]) == (0, 0)
    summary = Folder(tmp_path / "out").summary
    builtin = simulate(tmp_path, {"uavs.count": 1, "uavs.start": [[0, 0]], "uavs.pace": "fastest"}).summary
    assert (summary["violations"], summary["deadline"]["on_time"]) == (0, 4)
    assert summary["code"] == {"uav0": "remote"}
    assert any("uav0 is remote, so nodes.uav does not apply" in notice for notice in summary["notices"])
    assert 100 < summary["flown"] == pytest.approx(builtin["flown"])


def test_strangers_are_refused_and_logged_and_change_nothing(tmp_path, launch, background, dealer):
    launcher, folder = launch(LOSSY, "--listen", "127.0.0.1:*", "--remote", "uav0,uav1"), Folder(tmp_path / "out")
    address = address_of(launcher)
    first = background(*SKYCELL, "node", "uav0", "--connect", address)
    answer = msgpack.packb({"v": 1, "type": "Answer", "now": 0, "position": [0, 0, 90]})
    for frames, complaint in [
        ([hello("uav1", version=2)], "protocol version 2"),
        ([hello("planner")], "may not join as 'planner'"),
        ([b"\xc1 garbage"], "not msgpack"),
        ([answer], "unexpected message type"),
        ([hello("uav1"), b"more"], "one frame"),
    ]:
        stranger = dealer(address)
        stranger.send_multipart(frames)
        assert complaint in msgpack.unpackb(stranger.recv())["error"]
        assert complaint in folder.log("clock")
    dealer(address).send(bytes(65 << 20))
    wait_for(lambda: "oversized" in folder.log("clock"))
    flooder = dealer(address, sndhwm=0)
    for _ in range(50_000):
        flooder.send(answer)
    twins = [background(*SKYCELL, "node", "uav0", "--connect", address), first]
    refused = wait_for(lambda: next((twin for twin in twins if twin.poll() is not None), None))
    assert finish(refused)[0] == 2
    assert finish(background(*SKYCELL, "node", "uav1", "--connect", address))[0] == finish(launcher)[0] == 0
    assert folder.summary["digest"] == simulate(tmp_path, LOSSY).summary["digest"]
    assert len(folder.log("clock").splitlines()) <= 1001


def test_only_the_right_key_gets_in_and_only_under_its_own_name(tmp_path, launch, background, dealer):
    skycell("keygen", "keys", "uav0", "uav1", cwd=tmp_path)
    skycell("keygen", "forged", "uav0", cwd=tmp_path)
    launcher = launch({}, "--listen", "127.0.0.1:*", "--remote", "uav0,uav1", "--keys", "keys")
    address = address_of(launcher)

    def join(name, *flags):
        return background(*SKYCELL, "node", name, "--connect", address, *flags)

    refusals = [finish(join("uav0", *flags)) for flags in ([], ["--keys", "forged"])]
    assert [(code, "give --keys" in errors) for code, errors in refusals] == [(2, True), (2, False)]
    assert ("clock.key" in refusals[1][1], "this name's key" in refusals[1][1]) == (True, False)
    shutil.copy(tmp_path / "keys/clock.key", tmp_path / "forged")
    code, errors = finish(join("uav0", "--keys", "forged"))
    assert (code, "did not accept this name's key" in errors) == (2, True)
    shutil.copy(tmp_path / "keys/uav1.key_secret", tmp_path / "forged/uav0.key_secret")
    assert "may not join as 'uav0'" in finish(join("uav0", "--keys", "forged"))[1]
    assert "wrong secret or key" in Folder(tmp_path / "out").log("clock")
    nodes = [join(name, "--keys", "keys") for name in ("uav0", "uav1")]
    assert [finish(process)[0] for process in (launcher, *nodes)] == [0] * 3


def test_a_local_run_admits_only_its_children_by_a_secret_on_no_command_line(tmp_path, launch, dealer):
    launcher, folder = launch({"time.duration": 100_000}), Folder(tmp_path / "out")
    wait_for((folder.path / "summary.json").exists)
    processes = [psutil.Process(pid) for pid in (launcher.pid, *folder.summary["processes"].values())]
    doors = [door.laddr for process in processes for door in process.net_connections() if door.status == "LISTEN"]
    assert {door.ip for door in doors} == {"127.0.0.1"}
    assert processes[-1].cmdline()[-2:] == ["reporter1", "skycell.nodes.reporter:Reporter"]
    for door in doors:
        dealer(f"tcp://127.0.0.1:{door.port}", plain_username=b"uav0", plain_password=b"guess").send(hello("uav0"))
        dealer(f"tcp://127.0.0.1:{door.port}").send(hello("uav0"))
        with socket.create_connection(door) as raw:
            raw.sendall(b"GET / HTTP/1.1\r\n\r\n" * 10)
        # The dealer may see the mismatch first and hang up, which is logged as a mere close. This one stays.
        with socket.create_connection(door, PATIENCE) as raw, contextlib.suppress(ConnectionResetError):
            raw.sendall(NULL_GREETING)
            while raw.recv(64):
                pass
    wait_for(lambda: all(text in folder.log("clock") for text in ("wrong secret", "mechanism", "refused an observer")))
    steps = len(folder.table("steps"))
    wait_for(lambda: len(folder.table("steps")) > steps + 20)


@pytest.mark.parametrize("victim", ["node", "launcher"])
def test_each_side_notices_the_others_death(tmp_path, launch, background, victim):
    launcher = launch({"time.duration": 100_000, "nodes.watchdog": 1000}, "--listen", "127.0.0.1:*", "--remote", "uav1")
    node = background(*SKYCELL, "node", "uav1", "--connect", address_of(launcher))
    wait_for((tmp_path / "out/summary.json").exists)
    dead, survivor, complaint = (node, launcher, "uav1") if victim == "node" else (launcher, node, "the clock")
    dead.kill()
    code, errors = finish(survivor)
    assert (code, f"{complaint} is gone" in errors) == (3, True), errors


def test_a_remote_node_does_not_blame_the_child_that_died_first_with_the_launcher(tmp_path, launch, background):
    launcher = launch({"time.duration": 100_000}, "--listen", "127.0.0.1:*", "--remote", "uav1", "--speed", 4)
    node = background(*SKYCELL, "node", "uav1", "--connect", address_of(launcher))
    wait_for((tmp_path / "out/summary.json").exists)
    launcher.send_signal(signal.SIGSTOP)
    os.kill(Folder(tmp_path / "out").summary["processes"]["planner"], signal.SIGKILL)
    os.kill(Folder(tmp_path / "out").summary["processes"]["uav0"], signal.SIGKILL)
    time.sleep(1)  # in which the clock may write to them
    launcher.kill()
    code, errors = finish(node)
    assert (code, "the clock is gone" in errors) == (3, True), errors


def test_a_remote_planner_runs_no_solver_that_it_was_only_told_of(tmp_path, launch, background, plugin):
    solver = plugin("mine", "open('imported', 'w').close()\ndef mine(problem, **_): return problem.start")
    launcher = launch({"planner.solver": solver}, "--listen", "127.0.0.1:*", "--remote", "planner")
    background(*SKYCELL, "node", "planner", "--connect", address_of(launcher))
    code, errors = finish(launcher)
    assert (code, "--solver" in errors, (tmp_path / "imported").exists()) == (3, True, False)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("run --listen tcp://0.0.0.0:5555 --remote uav0", "needs --keys"),
        ("run --listen 127.0.0.1:* --remote uav9", "no such node"),
        ("run --listen 127.0.0.1:* --remote uav0 --keys nowhere", "uav0.key is missing"),
        ("run --listen 127.0.0.1:* --remote uav0 --inline", "--inline"),
        ("run uav-failure --listen 127.0.0.1:* --remote uav1", "cannot be made to crash"),
        ("run --remote uav0", "go together"),
        ("run --listen 5555 --remote uav0", "tcp://HOST:PORT"),
        ("node pinger --connect 127.0.0.1:5555", "--class"),
        ("keygen keys ../uav0", "no node name"),
    ],
)
def test_bad_arguments_exit_2(tmp_path, words, complaint):
    done = skycell(*words.split(), cwd=tmp_path)
    assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr
