"""Measured delay and loss, from `ping` output or from a table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError
from skycell.sim.files.ping import LOOKS_LIKE_PING, parse_ping
from skycell.sim.files.table import Table
from skycell.sim.files.text import read_head, read_lines
from skycell.sim.files.times import SECONDS, Times

MAX_BYTES = 1_000_000_000
MAX_PACKETS = 10_000_000
LONGEST = 1e6  # seconds

ROUND_TRIPS = ("rtt", "roundtrip", "roundtriptime", "roundtripdelay", "ping")
DELAYS = ("onewaydelay", "owd", "delay", "latency", *ROUND_TRIPS)
TIMES = ("time", "t", "timestamp", "pubtime", "sendtime", "senttime", "sent", "txtime", "datetime", "epoch")
NUMBERS = ("seq", "sequence", "seqno", "seqnum", "icmpseq")
FLAGS = dict.fromkeys(("lost", "loss", "dropped", "packetloss", "packetlost", "islost", "timeout"), 1)  # a loss's value
FLAGS |= dict.fromkeys(("received", "delivered", "success", "status"), 0)
LOST_WORDS = {"lost", "loss", "timeout", "timed out", "dropped", "drop", "failed", "fail", "inf", "*", "x"}
YES, NO = (
    {"1", "1.0", "1,0", "true", "yes", "y", "ok", "success", "received", "delivered", "reply"},
    {"0", "0.0", "0,0", "false", "no", "n"},
)


@dataclass(frozen=True)
class LinkLog:
    delays: Floats  # seconds, as logged; NaN for a lost packet
    times: Floats | None  # when each was sent, rising from 0
    round_trip: bool  # whether the file says that it holds round trips
    warnings: tuple[str, ...] = ()


def read_link_log(path: Path, unit: str | None) -> LinkLog:
    log = _read_ping(path) if LOOKS_LIKE_PING.search(read_head(path, MAX_BYTES)) else _read_table(path, unit)
    if np.isnan(log.delays).all():
        raise InputError(f"{path} holds no packets with a delay; for a dead link, set loss = 1")
    if (log.delays > LONGEST).any():
        raise InputError(f"{path} holds a delay of {np.nanmax(log.delays):g} s; check the column and its unit")
    return log


def _read_ping(path: Path) -> LinkLog:
    try:
        delays, times = parse_ping(read_lines(path, MAX_BYTES), MAX_PACKETS)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return LinkLog(np.round(delays, 9), np.array(times), round_trip=True)


def _read_table(path: Path, unit: str | None) -> LinkLog:
    wanted = "a column named delay, latency or rtt, and is not ping's output"
    table = Table(path, MAX_BYTES, lambda names: not set(DELAYS).isdisjoint(names), wanted)
    column = table.column(*DELAYS)
    times = Times(table, table.column(*TIMES)) if set(TIMES) & set(table.names) else None
    flags = [(table.column(name), loss) for name, loss in FLAGS.items() if name in table.names]
    numbering = table.column(*NUMBERS) if set(NUMBERS) & set(table.names) else None

    parts, numbers = [np.empty(0)], [np.empty(0)]
    for chunk in table.chunks(MAX_PACKETS):
        parts.append(chunk.each(column, lambda text: np.nan if text.lower() in LOST_WORDS else table.number(text)))
        for marks, loss in flags:
            parts[-1][np.isin(chunk.each(marks, _flag), (loss, -1))] = np.nan
        if numbering is not None:
            numbers.append(chunk.numbers(numbering))
        if times:
            times.add(chunk)
    delays = np.concatenate(parts)
    warnings = _doubts(delays, np.concatenate(numbers))
    delays[delays < 0] = np.nan
    scale = SECONDS[unit] if unit else table.unit(column, SECONDS)
    if scale is None and np.mean(np.append(delays[delays > 0] >= 1, False)) >= 0.5:
        name = table.names[column]
        raise InputError(f"{path} does not say if {name} is in s or ms; head it {name} (ms), or set trace_unit")
    delays, round_trip = (delays * (scale or 1)).round(9), table.names[column] in ROUND_TRIPS
    if times is None or not len(delays):
        return LinkLog(delays, None, round_trip, warnings)
    sent = times.seconds()
    if np.isnan(sent).any():
        raise InputError(
            f"{path} has {np.isnan(sent).sum():,} rows without a time; give each one, or remove the column"
        )
    order = np.argsort(sent, kind="stable")
    return LinkLog(delays[order], sent[order] if sent.max() > 0 else None, round_trip, warnings)


def _flag(text: str) -> float:
    """1 for yes, 0 for no, and -1 for a word that means a loss in any column."""
    word = text.lower()
    if word not in YES | NO | LOST_WORDS:
        raise ValueError("does not say whether this one packet was lost; write 0 or 1, or rename the column")
    return 1 if word in YES else 0 if word in NO else -1


def _doubts(delays: Floats, sequence_numbers: Floats) -> tuple[str, ...]:
    skipped = int(np.nansum(np.diff(np.unique(sequence_numbers)) - 1))
    counts: dict[str, Any] = {
        "negative delays count as losses": np.count_nonzero(delays < 0),
        "delays are 0, and count as delivered; leave a lost packet's delay blank": np.count_nonzero(delays == 0),
        "sequence numbers have no row, and count as no loss; give each a row with a blank delay": skipped,
    }
    return tuple(f"{count:,} {doubt}" for doubt, count in counts.items() if count > 0)
