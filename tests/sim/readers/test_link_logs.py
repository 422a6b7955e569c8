import numpy as np
import pytest
from support import simulate

from skycell.launch import InputError
from skycell.results.recording.recording import Recording
from skycell.sim.readers.link_logs.detect import read_link_log
from skycell.sim.readers.reading import Hints

LINUX = """PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.
[1000.020] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=60 time=20.0 ms
[1001.000] no answer yet for icmp_seq=2
[1001.001] From 192.0.2.9 icmp_seq=3 Destination Host Unreachable
[1001.200] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=60 time=700 ms
[1001.540] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=60 time=40,0 ms
[1001.590] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=60 time=90.0 ms (DUP!)

--- 192.0.2.1 ping statistics ---
5 packets transmitted, 3 received, +1 duplicates, 40% packet loss, time 2000ms
rtt min/avg/max/mdev = 20.0/253.3/700.0/316.0 ms
"""
MAC = """PING 192.0.2.1 (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: icmp_seq=0 ttl=60 time=20.000 ms
64 bytes from 192.0.2.1: icmp_seq=1 ttl=60 time=700.000 ms
Request timeout for icmp_seq 2
64 bytes from 192.0.2.1: icmp_seq=3 ttl=60 time=40.000 ms
Request timeout for icmp_seq 4
"""
WINDOWS = """Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time=20ms TTL=60
Reply from 192.0.2.1: bytes=32 time=700ms TTL=60
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time=40ms TTL=60
Request timed out.

Ping statistics for 192.0.2.1:
    Packets: Sent = 5, Received = 4, Lost = 1 (20% loss),
    Minimum = 20ms, Maximum = 700ms, Average = 253ms
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **hints):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_link_log(tmp_path / "log", Hints("links.NAME.trace", **hints))

    return write_and_read


@pytest.mark.parametrize(
    ("content", "round_trip", "interval"),
    [
        (LINUX, True, 0.5),
        (MAC, True, 1),
        (MAC.replace("icmp_seq=", "seq="), True, 1),
        (WINDOWS.replace("\n", "\r\n").encode("utf-16"), True, 1),
        (
            WINDOWS.replace("Request timed out", "Richiesta scaduta")
            .replace("Sent", "Trasmessi")
            .replace("Reply from", "Risposta da"),
            True,
            1,
        ),
        (
            'time,rtt_ms,status,bands\n0,20.000,ok,"3,7"\n1,700.000,ok,3\n2,0,timeout,3\n3,40.000,ok,3\n4,0,lost,3\n',
            True,
            1,
        ),
        ("time,delay\n0,0.02\n2,0.7\n4,\n6,0.04\n8,NaN\n", False, 2),
        ("Drive 3\nSent;RTT [ms];lost\n3;40,0;no\n0;20;no\n1;700;no\n2;0;yes\n4;timeout;0\n", True, 1),
        (
            "pub_time(ms) cell delay(ms) sinr\n0 A 20 1 \n50  700 0   \n100 A -1 1 \n150  40 0 \n200 A -1 1 \n",
            False,
            0.05,
        ),
    ],
)
def test_every_kind_of_log_gives_the_same_packets(read, content, round_trip, interval):
    log = read(content)
    assert log.delays == pytest.approx([0.02, 0.7, np.nan, 0.04, np.nan], nan_ok=True)
    assert (log.round_trip, list(log.times)) == (round_trip, pytest.approx(interval * np.arange(5)))


def test_probe_numbers_may_wrap_round_or_start_again(read):
    reply = "64 bytes from 192.0.2.1: icmp_seq={} ttl=60 time=5 ms\n"
    assert list(np.isnan(read("".join(map(reply.format, (65534, 65535, 1)))).delays)) == [False, False, True, False]
    assert len(read(LINUX + LINUX).delays) == 10


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("delay\n20\n35\n", "trace_unit"),
        ("a,b\n1,2\n", "no header"),
        ("rtt_ms\n", "no packets"),
        (LINUX[:105], "cut short"),
    ],
)
def test_a_log_that_is_unclear_is_refused(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


@pytest.mark.parametrize("table", ["links.commands", "links.commands.uav0"])
def test_a_log_is_replayed_in_time_and_its_round_trips_are_halved(tmp_path, table):
    stall = "".join(f"{time},{'' if 50 <= time < 60 else 12_000 if 30 <= time < 40 else 200}\n" for time in range(100))
    (tmp_path / "log.csv").write_text("time,latency\n" + stall)
    link = {"trace": tmp_path / "log.csv", "trace_unit": "ms", "round_trip": True}
    folder = simulate(tmp_path, {table: link, "uavs.count": 1})
    assert [row["not_on_time"] for row in folder.table("plans")[1:]] == [
        "",
        "uav0: packet delayed",
        "uav0: packet lost",
    ]
    commands = [it for it in Recording(folder.path).records({"/commands"}) if it.sent > 0]
    assert [it.outcomes[0].arrived for it in commands] == [16_100_000_000, 42_000_000_000, None]


def test_a_short_log_loops_with_its_own_share_of_losses(tmp_path):
    (tmp_path / "ping.log").write_text(MAC)
    keys = {"links.reports.trace": tmp_path / "ping.log", "users.count": 400, "users.report_every": 5}
    count = simulate(tmp_path, keys | {"time.duration": 400, "planner.solver": "hold"}).summary["links"]["reports"]
    assert count["lost"] / count["sent"] == pytest.approx(0.4, abs=0.015)
    assert count["delay"]["max"] == 0.35


def test_signs_of_loss_that_are_not_counted_get_a_warning(read):
    warnings = read("seq,rtt_ms\n1,20\n2,0\n7,20\n8,20\n").warnings
    assert [warning[:18] for warning in warnings] == ["1 delays are 0, an", "4 sequence numbers"]
