"""The first moment at which two runs differ."""

import csv
import zipfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skycell.protocol.records import CHANNELS, Duty, FaultChange, Goal, Jobs, Sent
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.results.comparison.differences import show_apart
from skycell.results.folder.tracks import rows_of
from skycell.results.folder.user_tracks import user_rows
from skycell.results.recording.recording import Recording
from skycell.results.tables.csv_file import from_cell
from skycell.sim.basics.errors import InputError

TRACKS = ("uavs", "users", "covered", "charge", "station", "rate")


class Parting(NamedTuple):
    time: float
    what: str


class Event(NamedTuple):
    """A message, a job, a fault or a goal, with all that is known of it."""

    time: int
    name: str
    facts: dict[str, object]


def parting_in_tables(first: Path, second: Path, times: list[dict[str, float]], measured: bool) -> Parting | None:
    """`times` are the two scenarios' [time] tables. Computing times that were `measured` always differ."""
    if times[0]["step"] != times[1]["step"]:
        return Parting(0.0, "their steps differ in length")
    step, period = nanoseconds(times[0]["step"]), times[0]["flight"] + times[0]["serving"]
    found = [
        *(_in_track(first, second, name, step) for name in TRACKS),
        _in_steps(first, second, step),
        _in_plans(first, second, period, measured),
        _in_metrics(first, second),
    ]
    return min(filter(None, found), key=lambda parting: parting.time, default=None)


def parting_in_recordings(first: Recording, second: Recording) -> Parting | None:
    """Runs with other numbers of reporters put the same reports into other messages, so those are left out."""
    worlds = first.world, second.world
    topics = {f"/{topic}" for world in worlds for topic in world.topics}
    if worlds[0].users_of != worlds[1].users_of:
        topics.remove("/reports")
    groups = {CHANNELS[FaultChange], CHANNELS[Goal], CHANNELS[Duty]}, {CHANNELS[Jobs]}, topics
    found = [_in_events(_events(first, channels), _events(second, channels)) for channels in groups]
    return min(filter(None, found), key=lambda parting: parting.time, default=None)


def _in_track(first: Path, second: Path, name: str, step: int) -> Parting | None:
    try:
        tracks = [user_rows(it) if name == "users" else rows_of(it / "tracks.npz", name) for it in (first, second)]
        for number, rows in enumerate(zip(*tracks, strict=False)):
            if what := _track_difference(name, *rows):
                return Parting(number * step / SECOND, what)
    except (OSError, KeyError, InputError, zipfile.BadZipFile):
        pass  # a killed run has no tracks, and one without batteries no charge
    return None


def _track_difference(name: str, one: Any, other: Any) -> str | None:
    of_uavs = name in ("uavs", "charge")
    if one.shape != other.shape:
        return f"there are {len(one):,} and {len(other):,} {'UAVs' if of_uavs else 'users'}"
    unequal = (one != other) & ((one == one) | (other == other))
    differing = np.flatnonzero(unequal.any(axis=tuple(range(1, one.ndim))))
    if not len(differing):
        return None
    index = differing[0]
    who = f"uav{index}" if of_uavs else f"user {index}"
    more = f", and {len(differing) - 1:,} more differ" * (len(differing) > 1)
    if name == "covered":
        return f"{who} is covered only in the {'first' if one[index] else 'second'}{more}"
    here, there = show_apart(one[index].tolist(), other[index].tolist())
    if name in ("charge", "station", "rate"):
        return f"{who}'s {name} is {here} and {there}{more}"
    return f"{who} is at {here} and at {there}{more}"


def _in_steps(first: Path, second: Path, step: int) -> Parting | None:
    steps = [_table(folder / "steps.csv") for folder in (first, second)]
    for one, other in zip(*steps, strict=False):
        if columns := _differing(one, other):
            return Parting(float(one["time"]), f"{columns[0]} is {one[columns[0]]} and {other[columns[0]]}")
    if len(steps[0]) != len(steps[1]) and all((folder / "steps.csv").is_file() for folder in (first, second)):
        return Parting((min(map(len, steps)) + 1) * step / SECOND, "one of the two has ended")
    return None


def _in_plans(first: Path, second: Path, period: float, measured: bool) -> Parting | None:
    for one, other in zip(_table(first / "plans.csv"), _table(second / "plans.csv"), strict=False):
        columns = [column for column in _differing(one, other) if column != "compute_time" or not measured]
        if columns:
            column = min(columns, key=lambda it: it == "compute_time")  # a verdict says more than its cause
            what = f"period {one['period']}'s plan has {column} = {one[column] or 'none'} and {other[column] or 'none'}"
            return Parting((int(one["period"]) - 1) * period, what)
    return None


def _in_metrics(first: Path, second: Path) -> Parting | None:
    for rows in zip_longest(_table(first / "metrics.csv"), _table(second / "metrics.csv")):
        if rows[0] != rows[1]:
            time = min(float(row["time"]) for row in rows if row)
            one, other = (
                f"{row['node']}'s {from_cell(row['name'])} = {row['value']}"
                if row and float(row["time"]) == time
                else "none"
                for row in rows
            )
            return Parting(time, f"the metrics are {one} and {other}")
    return None


def _differing(one: dict[str, str], other: dict[str, str]) -> list[str]:
    """An older run may lack a column."""
    return [column for column in one if one[column] != other.get(column, one[column])]


def _table(path: Path) -> list[dict[str, str]]:
    lines = path.read_text(encoding="utf-8").split("\n")[:-1] if path.is_file() else []
    return list(csv.DictReader(lines))


def _in_events(first: Iterator[Event], second: Iterator[Event]) -> Parting | None:
    for one, other in zip_longest(first, second):
        if one == other:
            continue
        if one and other and (one.time, one.name) == (other.time, other.name):
            fact = next(fact for fact in one.facts if one.facts[fact] != other.facts[fact])
            return Parting(one.time / SECOND, f"{one.name} differs in its {fact}")
        earlier = min(filter(None, (one, other)), key=lambda event: event.time)
        return Parting(
            earlier.time / SECOND, f"{earlier.name} comes next only in the {'first' if earlier is one else 'second'}"
        )
    return None


def _events(recording: Recording, channels: set[str]) -> Iterator[Event]:
    for record in recording.records(channels):
        if isinstance(record, Sent):
            fates = [(it.receiver, it.arrived, it.lost, it.arrivals, it.causes) for it in record.outcomes]
            facts: dict[str, object] = {"content": record.payload, "receiver": record.to, "delay or loss": fates}
            yield Event(record.sent, f"{record.sender}'s message on {record.topic}", facts)
        elif isinstance(record, Jobs):
            columns = record.nodes, record.callbacks, record.due, record.start, record.done, record.missed
            for node, callback, due, start, done, missed in zip(*columns, strict=True):
                yield Event(due, f"{node}'s job {callback}", {"verdict": missed, "start": start, "end": done})
        elif isinstance(record, FaultChange):
            yield Event(record.time, f"the {'start' if record.begins else 'end'} of {record.node}'s {record.kind}", {})
        elif isinstance(record, Duty):
            yield Event(
                record.time, f"{record.uav}'s errand", {"state": record.state, "pad": (record.depot, record.pad)}
            )
        elif isinstance(record, Goal):
            yield Event(record.time, f"{record.uav}'s goal", {"place": record.point})
