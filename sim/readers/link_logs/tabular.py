"""Delays in a table, with a row for each packet."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.headings import Heading, Role
from skycell.sim.readers.link_logs.log import MAX_PACKETS, LinkLog
from skycell.sim.readers.link_logs.outcomes import NO, YES, arrived, says_lost
from skycell.sim.readers.reading import Hints
from skycell.sim.readers.strays import mostly
from skycell.sim.readers.table import Table
from skycell.sim.readers.text import TextFile
from skycell.sim.readers.time_column import NOT_TIMES, TIME_WORDS, choose_time, unnamed_times
from skycell.sim.readers.times import SECONDS, Times

ROUND_TRIPS = ("rtt", "roundtrip", "roundtriptime", "roundtripdelay", "ping", "responsetime")
DELAY = Role(
    "delay",
    ("onewaydelay", "owd", "delay", "latency", *ROUND_TRIPS),
    words="delay latency rtt owd ping roundtrip",
    unless="min max jitter std stdev stddev mdev dev var variation count loss lost id seq",
)
TIME = Role(
    "time",
    ("time", "t", "timestamp", "pubtime", "sendtime", "senttime", "sent", "txtime", "datetime", "epoch"),
    TIME_WORDS + " seconds sec",
    NOT_TIMES + " rtt delay latency",
)
SEQUENCE = Role("sequence", ("seq", "sequence", "seqno", "seqnum", "icmpseq"))
LOST = Role(
    "lost", ("lost", "loss", "dropped", "packetloss", "packetlost", "islost", "timeout", "plr"), "loss lost", "path"
)
RECEIVED = Role("received", ("received", "delivered", "success", "status", "rcvd"))
STATUSES = ("pingstatus", "packetstatus", "probestatus", "deliverystatus", "requeststatus", "teststatus")
FLAG_WORDS = {
    "lost": "error failed fail failure timed timedout timeout",
    "received": "ok success reachable alive successful acked result outcome state replied answered",
}
TARGETS = ("host", "target", "destination", "dst", "address", "server")
DELAY_UNITS = {unit: worth for unit, worth in SECONDS.items() if worth <= 1}
PERCENT = {"%", "pct", "percent", "percentage"}
SAYS_LOST, SAYS_ARRIVED = -1, -2  # words that mean the same in any column


def read_table_log(file: TextFile, hints: Hints) -> LinkLog:
    table = Table(file, hints, lambda headings: _lacks(headings, hints), "{time = 1, delay = 2}")
    column = table.choose(DELAY)
    if column is None:
        raise InputError(f"{file.path} needs a column of delays; name it in {table.key(DELAY)}")
    clock, numbering = choose_time(table, TIME), table.choose(SEQUENCE) if table.candidates(SEQUENCE) else None
    marks = {at: (role, list[Floats]()) for role in (LOST, RECEIVED) for at in _flag_columns(table, role)}
    table.columns |= {role.key: at for at, (role, _) in reversed(marks.items())}
    times = None if clock is None else Times(table, clock)
    parts, numbers = [np.empty(0)], [np.empty(0)]
    for chunk in table.chunks(MAX_PACKETS):
        parts.append(chunk.amounts(column, DELAY_UNITS, says_lost))
        for at, (role, found) in marks.items():
            found.append(chunk.each(at, partial(_mark, table, table.key(role))))
        if numbering is not None:
            numbers.append(chunk.numbers(numbering))
        if times:
            times.add(chunk)
    delays = np.concatenate(parts)
    for at, (role, found) in marks.items():
        delays[_lost_rows(table, at, role, np.concatenate([np.empty(0), *found]), delays)] = np.nan
    warnings = _doubts(delays, np.concatenate(numbers)) + _several_targets(table)
    if clock is None and "time" not in hints.columns:
        warnings += _unused_times(table)
    delays[delays < 0] = np.nan
    unit = hints.unit or table.unit(column, DELAY_UNITS)
    if unit is None:
        _check_seconds(table, column, delays)
    heading = table.headings[column]
    round_trip = heading.name in ROUND_TRIPS or not heading.words.isdisjoint(ROUND_TRIPS)
    delays, sent = _in_order(table, (delays * SECONDS[unit or "s"]).round(9), times)
    units = {"delay": unit or "s"} | ({"time": times.unit} if times else {})
    assumed = ["unit"] * (not unit) + ["time"] * bool(times and times.assumed)
    return LinkLog(
        delays, sent, round_trip, (*warnings, *(times.warnings if times else ())), table.read_as(units, assumed)
    )


def _lacks(headings: Sequence[Heading], hints: Hints) -> list[str]:
    return [] if DELAY.find(headings, hints.columns.get("delay")) else ["the delay, such as rtt_ms or latency"]


def _flag_columns(table: Table, role: Role) -> list[int]:
    """Those with a usual name, and those whose heading hints at it and whose cells bear that out."""
    found = table.candidates(role)
    if role.key in table.hints.columns:
        return found
    for column in table.unused():
        heading = table.headings[column]
        hinted = heading.words & set(FLAG_WORDS[role.key].split()) or (role is RECEIVED and heading.name in STATUSES)
        if hinted and column not in found and _holds_flags(table.sample(column)):
            found.append(column)
    return [at for at in found if table.headings[at].name != "timeout" or not _is_setting(table.sample(at))]


def _is_setting(cells: list[str]) -> bool:
    return len(set(cells)) == 1 and cells[0].isdecimal() and int(cells[0]) > 1


def _holds_flags(cells: list[str]) -> bool:
    """A few odd words do not hide such a column, and are refused with their line. Other numbers make it a count."""
    counts = any(cell.isdecimal() and cell not in ("0", "1") for cell in cells)
    return not counts and mostly(cell.lower() in {"0", "1"} | YES | NO or arrived(cell) is not None for cell in cells)


def _unused_times(table: Table) -> tuple[str, ...]:
    key = table.key(TIME)
    if unnamed := unnamed_times(table):
        titles = " or ".join(map(table.title, unnamed))
        return (f"the time could be {titles}, so the rows were taken without one; name it in {key}",)
    return tuple(
        f"{table.title(column)} does not rise, so it is not the time, unless {key} says so"
        for column in table.candidates(TIME)[:1]
    )


def _several_targets(table: Table) -> tuple[str, ...]:
    return tuple(
        f"{table.title(column)} names several targets, whose rows were taken as one link's"
        for column in table.unused()
        if table.headings[column].name in TARGETS and len(set(table.sample(column))) > 1
    )


def _check_seconds(table: Table, column: int, delays: Floats) -> None:
    """Delays with no unit are seconds, unless that would make most of them a second or more."""
    if np.mean(np.append(delays[delays > 0] >= 1, False)) >= 0.5:
        name = table.title(column)
        raise InputError(f"{table.path} does not say if {name} is in s or ms; set {table.hints.key}_unit")


def _in_order(table: Table, delays: Floats, times: Times | None) -> tuple[Floats, Floats | None]:
    if times is None or not len(delays):
        return delays, None
    sent = times.seconds()
    if times.blanks:
        raise InputError(
            f'{table.path} has {times.blanks:,} rows without a time; give each one, or set {table.key(TIME)} = "none"'
        )
    delays, sent = delays[~np.isnan(sent)], sent[~np.isnan(sent)]  # those of a clock that was not set
    order = np.argsort(sent, kind="stable")
    return delays[order], sent[order] if sent.max() > 0 else None


def _mark(table: Table, key: str, text: str) -> float:
    word = text.lower()
    if word in YES | NO:
        return word in YES
    if (outcome := arrived(text)) is not None:
        return SAYS_ARRIVED if outcome else SAYS_LOST
    try:
        return abs(table.number(word.removesuffix("%").strip())) / (100 if word.endswith("%") else 1)
    except ValueError:
        raise ValueError(f'does not say whether this packet was lost; write 0 or 1, or set {key} = "none"') from None


def _lost_rows(table: Table, column: int, role: Role, marks: Floats, delays: Floats) -> Bools:
    """A column of flags marks single packets. One of counts or shares sums up many, which a replay cannot use."""
    heading, counted = table.headings[column], marks >= 0
    percent = not PERCENT.isdisjoint({heading.unit, *heading.words}) and "%" not in "".join(table.sample(column))
    marks = np.where(counted & percent, marks / 100, marks)
    lost: Bools = (marks == SAYS_LOST) | (marks == (role is LOST))
    # A packet that was lost has no delay, unless it is the time after which the sender gave up.
    measured = (delays[lost] > 0) & (delays[lost] <= 2 * np.nanmax(delays[~lost], initial=0))
    amount = "loss" in heading.name and role.key not in table.hints.columns and measured.any()
    if measured.any() and not amount and _loses_the_quickest(delays, lost, lost & counted):
        raise InputError(
            f"{table.path}: by {table.title(column)}, the quickest packets are the lost ones, so it may be an exit "
            f'code; name it in {table.key(RECEIVED if role is LOST else LOST)}, and set {table.key(role)} = "none"'
        )
    if amount or not np.isin(marks[counted], (0, 1)).all():
        share = f" = {marks[counted].mean():.4g}" if role is LOST and not amount and np.nanmax(marks) <= 1 else ""
        raise InputError(
            f"{table.path}: {table.title(column)} does not say whether one packet was lost, and may count many; "
            f'set {table.key(role)} = "none", and give the link its loss{share} as a key'
        )
    return lost


def _loses_the_quickest(delays: Floats, lost: Bools, by_number: Bools) -> bool:
    """All of them, or else most of the log, which one slow success or one quick failure does not change."""
    others, flagged = delays[~lost & (delays > 0)], delays[by_number & (delays > 0)]
    if np.nanmax(delays[lost]) < others.min(initial=np.inf):
        return True
    return len(flagged) > len(others) and bool(2 * np.median(flagged) < np.median(others))


def _doubts(delays: Floats, sequence_numbers: Floats) -> tuple[str, ...]:
    skipped = int(np.nansum(np.diff(np.unique(sequence_numbers)) - 1))
    counts: dict[str, int | np.intp] = {
        "negative delays count as losses": np.count_nonzero(delays < 0),
        "delays are 0, and count as delivered; leave a lost packet's delay blank": np.count_nonzero(delays == 0),
        "sequence numbers have no row, and count as no loss; give each a row with a blank delay": skipped,
    }
    return tuple(f"{count:,} {doubt}" for doubt, count in counts.items() if count > 0)
