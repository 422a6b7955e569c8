"""Ping logs in any language, with any stamps, whole or in part, against the packets that they were written from."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from skycell.launch import InputError
from skycell.sim.readers.link_logs.detect import read_link_log
from skycell.sim.readers.reading import Hints

# A header, a reply, what a loss prints, a summary, and the encoding.
SYSTEMS = {
    "linux": ("PING h.example (192.0.2.1) 56(84) bytes of data.", "64 bytes from h.example (192.0.2.1): icmp_seq={n} ttl=60 time={ms}.0 ms",
              "", "--- h.example ping statistics ---\n{sent} packets transmitted, {got} received, 9.5% packet loss, time {spent}ms\nrtt min/avg/max/mdev = 1.0/2.0/3.0/0.5 ms", "utf-8"),
    "linux, chinese": ("PING 192.0.2.1 (192.0.2.1) 56(84) 字节的数据。", "64 字节，来自 192.0.2.1: icmp_seq={n} ttl=60 时间={ms} 毫秒",
              "ping: sendmsg: 网络不可达", "已发送 {sent} 个包， 已接收 {got} 个包, 9% packet loss, time {spent}ms", "utf-8"),
    "macos": ("PING6(56=40+8+8 bytes) 2001:db8::2 --> 2001:db8::1", "16 bytes from 2001:db8:10:20:30::1, icmp_seq={m} hlim=60 time={ms}.000 ms",
              "Request timeout for icmp_seq {m}", "{sent} packets transmitted, {got} packets received, 9.5% packet loss", "utf-8"),
    "french": ("Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données :", "Réponse de 192.0.2.1 : octets=32 temps={ms} ms TTL=60",
              "Délai d'attente de la demande dépassé.", "Statistiques Ping pour 192.0.2.1:\n    Paquets : envoyés = {sent}, reçus = {got}, perdus = {lost} (perte 9%),\nDurée approximative des boucles en millisecondes :\n    Minimum = 1ms, Maximum = 3ms, Moyenne = 2ms", "cp850"),
    "japanese": ("192.0.2.1 に ping を送信しています 32 バイトのデータ:", "192.0.2.1 からの応答: バイト数 =32 時間 ={ms}ms TTL=60",
              "要求がタイムアウトしました。", "192.0.2.1 の ping 統計:\n    パケット数: 送信 = {sent}、受信 = {got}、損失 = {lost} (9% の損失)、", "cp932"),
    "chinese": ("正在 Ping 192.0.2.1 具有 32 字节的数据:", "来自 192.0.2.1 的回复: 字节=32 时间={ms}ms TTL=60",
              "请求超时。", "192.0.2.1 的 Ping 统计信息:\n    数据包: 已发送 = {sent}，已接收 = {got}，丢失 = {lost} (9% 丢失)，", "gbk"),
    "german, IPv6": ("Ping wird ausgeführt für 2001:db8::1 mit 32 Bytes Daten:", "Antwort von 2001:db8::1: Zeit={ms}ms",
              "Zeitüberschreitung der Anforderung.", "    Pakete: Gesendet = {sent}, Empfangen = {got}, Verloren = {lost}\n    (9% Verlust),", "utf-16"),
}  # fmt: skip
STAMPS = [
    "{line}",
    "{:%Y-%m-%d %H:%M:%S} {line}",
    "[{:%d/%m/%Y %I:%M:%S %p}] {line}",
    "{:%a %b %d %H:%M:%S UTC %Y}: {line}",
]
STAMPS += ["{:%H:%M:%S.%f} - {line}", "{line} {:%Y-%m-%dT%H:%M:%S+02:00}", "{:%b %d %H:%M:%S} {line}"]


def write_run(system, delays, stamp, start):
    header, reply, loss, summary, _ = SYSTEMS[system]
    got = sum(map(bool, delays))
    probes = [(n, (reply if ms else loss).format(n=n + 1, m=n, ms=ms)) for n, ms in enumerate(delays)]
    ending = summary.format(sent=len(delays), got=got, lost=len(delays) - got, spent=1000 * (len(delays) - 1))
    lines = [(0, header), *probes, *((len(delays), line) for line in ending.splitlines())]
    return [stamp.format(start + timedelta(seconds=at), line=line) * bool(line) + "\n" for at, line in lines]


@pytest.fixture
def read(tmp_path):
    def write_and_read(lines, encoding="utf-8", **hints):
        (tmp_path / "log").write_bytes("".join(lines).encode(encoding))
        return read_link_log(tmp_path / "log", Hints("links.NAME.trace", **hints))

    return write_and_read


def milliseconds(log):
    return np.nan_to_num(1000 * log.delays).round().tolist()


@pytest.mark.parametrize("system", SYSTEMS)
def test_runs_with_any_stamps_whole_or_from_the_middle_give_their_packets(read, system):
    random, encoding, start = np.random.default_rng(0), SYSTEMS[system][-1], datetime(2024, 5, 1, 23, 59, 50)
    for stamp in STAMPS:
        first, second = (random.integers(1, 300, 30) * (random.random(30) > 0.3) for _ in range(2))
        first[[9, 29]], second[[0, 29]] = (7, 0), (0, 7)
        lines = write_run(system, first, stamp, start)
        both = read(
            ["Road test.\n", *lines, *write_run(system, second, stamp, start + timedelta(seconds=30))], encoding
        )
        assert milliseconds(both) == [*first, *second], stamp
        assert both.times == pytest.approx(np.arange(60), abs=1.1), stamp
        assert milliseconds(read(lines[10:], encoding)) == list(first[9:]), stamp


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_log_that_contradicts_its_summary_is_refused(read, system):
    lines = write_run(system, [20, 30, 0, 40], "{line}", datetime(2024, 5, 1))
    with pytest.raises(InputError, match="summary says 4 sent and 3 received, but its lines show"):
        read(lines[:2] + lines[3:], SYSTEMS[system][-1])


@pytest.mark.parametrize(
    ("numbers", "packets"),
    [([1, 2, 3, 1, 3], 6), ([40_000, 40_001, 1, 2], 4), ([900, 901, 2, 3], 4), ([5, 7, 6], 3), ([1, 3000], 3000)],
)
def test_a_restart_with_no_header_is_told_from_an_outage(read, numbers, packets):
    log = read(f"64 bytes from 192.0.2.1: icmp_seq={number} ttl=60 time=5 ms\n" for number in numbers)
    assert (len(log.delays), np.count_nonzero(log.delays > 0)) == (packets, len(numbers))


def test_a_pace_that_is_not_logged_is_said_to_be_assumed_and_can_be_set(read):
    lines = write_run("french", [20, 0, 30], "{line}", datetime(2024, 5, 1))
    assert read(lines).read_as.assumed == ("links.NAME.trace_interval",)
    assert read(lines, interval=0.2).times == pytest.approx([0, 0.2, 0.4])


def test_a_long_pause_between_runs_is_closed_up_and_said(read):
    runs = [write_run("linux", [20, 20], STAMPS[1], datetime(2024, 5, 1, hour)) for hour in (9, 15)]
    log = read(runs[0] + runs[1])
    assert (log.times.tolist(), log.warnings[0][:13]) == ([0, 1, 2, 3], "1 long pauses")
