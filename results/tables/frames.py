"""A folder's tables as pandas DataFrames, with a type for each column."""

import io
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import pandas as pd

from skycell.protocol.mavlink_frames import TOPIC, command_of, is_frame, kind_of
from skycell.protocol.records import CHANNELS, STATE_COLUMNS, Scored
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.protocol.topics import MODES, OUTSIDE, REPORT_BYTES
from skycell.results.folder.user_tracks import user_rows
from skycell.results.recording.recording import Recording
from skycell.results.sweeps.sweeps import COLUMNS as SWEEP_COLUMNS
from skycell.results.sweeps.sweeps import read_rows
from skycell.results.tables.csv_file import from_cell
from skycell.results.tables.rows import COLUMNS, Row, Rows
from skycell.sim.basics.arrays import Floats, Ints
from skycell.sim.basics.errors import InputError
from skycell.sim.network.frame_counts import FrameCounts
from skycell.sim.network.packets import CAUSE_NAMES
from skycell.sim.scenario.toml_file import parse_value

SWEEP_TEXT = ("status", "digest", "error", "skycell")
SWEEP_COUNTS = ("trial", "seed", "met", "on_time", "periods", "violations", "refused")
NO_USER = (-1).to_bytes(4, "little", signed=True)
EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}  # which later is the only way


def from_rows(name: str, rows: Sequence[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])
    for column in (column for column, kind in COLUMNS[name].items() if kind == "string"):
        frame[column] = frame[column].fillna("")
    return frame


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """A run with no metric has no file of them. A column that an earlier version lacked is empty."""
    path, kinds = folder / f"{name}.csv", COLUMNS[name]
    if not path.is_file():
        if name == "metrics":
            return from_rows(name, [])
        raise InputError(f"{folder} has no {path.name}; if it was recorded, skycell report makes it again")
    data, text = path.read_bytes(), [column for column, kind in kinds.items() if kind == "string"]
    try:
        frame = pd.read_csv(
            io.BytesIO(data[: data.rfind(b"\n") + 1]),  # a kill may tear the last line
            dtype=dict.fromkeys(text, "string"),
            keep_default_na=False,
            na_values={column: [""] for column in kinds if column not in text},
            **EXACT_FLOATS,
        )
        frame = frame.reindex(columns=list(kinds)).astype(kinds)
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} was changed, and cannot be read: {error}") from None
    for column in text:
        guarded = frame[column].str.startswith("'").fillna(False)
        frame.loc[guarded, column] = frame.loc[guarded, column].map(from_cell)
    return frame


@contextmanager
def _arrays(folder: Path, name: str) -> Iterator[Any]:
    """Those of an .npz file, each of which is read only when it is asked for."""
    try:
        with np.load(folder / f"{name}.npz") as arrays:
            yield arrays
    except InputError:
        raise
    except (OSError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"cannot read the {name} of {folder}: {error}; if it was recorded, skycell report makes them again"
        ) from None


def _step_of(folder: Path) -> int:
    return nanoseconds(tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))["time"]["step"])


def read_tracks(folder: Path) -> pd.DataFrame:
    with _arrays(folder, "tracks") as tracks:
        return _tracks(tracks["uavs"], tracks.get("charge"), _step_of(folder))


def read_users(folder: Path) -> pd.DataFrame:
    """A row for each step and user, from time 0."""
    with _arrays(folder, "tracks") as tracks:
        covered, step = tracks["covered"], _step_of(folder)
        places = np.fromiter(user_rows(folder), (np.float64, (covered.shape[1], 2)))[: len(covered)]
    steps, users = np.indices(places.shape[:2]).reshape(2, -1)
    columns = {"step": steps, "time": steps * step / SECOND, "user": users}
    columns |= dict(zip("xy", places.reshape(-1, 2).T, strict=True))
    return pd.DataFrame(columns | {"covered": covered[: len(places)].ravel()}, copy=False)


def tracks_from_rows(rows: Rows) -> pd.DataFrame:
    places, charges = zip(*rows.fleet, strict=True)
    charge = None if charges[0] is None else np.frombuffer(b"".join(charges))
    return _tracks(np.frombuffer(b"".join(places)).reshape(len(places), -1, 3), charge, rows.timing.step)


def _tracks(places: Floats, charge: Floats | None, step: int) -> pd.DataFrame:
    """A row for each step and UAV, from time 0."""
    steps, uavs = np.indices(places.shape[:2]).reshape(2, -1)
    names = pd.Categorical.from_codes(uavs, [f"uav{number}" for number in range(places.shape[1])])
    columns = {"step": steps, "time": steps * step / SECOND, "uav": names}
    columns |= dict(zip("xyz", places.reshape(-1, 3).T, strict=True))
    return pd.DataFrame(columns | {"charge": np.nan if charge is None else charge.ravel()})


def read_states(folder: Path) -> pd.DataFrame:
    with _arrays(folder, "states") as arrays:
        return _states(arrays["times"], arrays["states"], arrays["uavs"].tolist())


def states_from_rows(rows: Rows) -> pd.DataFrame:
    times, states = (b"".join(getattr(it, name) for it in rows.flown) for name in ("times", "states"))
    return _states(np.frombuffer(times, np.int64), np.frombuffer(states), rows.multirotors)


def _states(times: Ints, states: Floats, uavs: list[str]) -> pd.DataFrame:
    """A row for each moment and multirotor, from time 0."""
    frame = pd.DataFrame(states.reshape(-1, len(STATE_COLUMNS)), columns=list(STATE_COLUMNS), copy=True)
    frame["mode"] = pd.Categorical.from_codes(frame["mode"].astype(int), list(MODES))
    frame.insert(0, "uav", pd.Categorical.from_codes(np.tile(np.arange(len(uavs)), len(times)), uavs))
    frame.insert(0, "time", times.repeat(len(uavs)) / SECOND)
    misses = frame[["x", "y", "z"]].to_numpy() - frame[["wanted_x", "wanted_y", "wanted_z"]].to_numpy()
    return frame.assign(error=np.linalg.norm(misses, axis=1))


def read_results(folder: Path, keys: Sequence[str]) -> pd.DataFrame:
    """A varied key's column has numbers, or true and false, if all its values are such."""
    rows = list(read_rows(folder, keys))
    frame = pd.DataFrame([row for _, row in rows], columns=None if rows else list(SWEEP_COLUMNS), dtype=object)
    for column in frame:
        if column in SWEEP_TEXT:
            frame[column] = frame[column].map(from_cell).astype("string")
        else:
            read: Any = int if column in (*SWEEP_COUNTS, "expect_held") else float
            kind = "boolean" if column == "expect_held" else "Int64" if read is int else "float64"
            frame[column] = pd.array(
                [read(cell) if cell else None for cell in frame[column]], dtype="Int64" if read is int else "float64"
            )
            frame[column] = frame[column].astype(kind)
    for place, key in enumerate(keys):
        labels = [labels[place] for labels, _ in rows]
        values = {label: parse_value(label) for label in set(labels)}
        kinds = set(map(type, values.values()))
        plain = kinds <= {int, float} or kinds == {bool}
        frame.insert(
            place, key, [values[it] for it in labels] if plain else pd.array(labels, "string"), allow_duplicates=True
        )
    return frame


def read_packets(folder: Path) -> pd.DataFrame:
    """A row for each packet and receiver. One that is still in flight has neither `arrived` nor `lost_by`."""
    recording = Recording(folder)
    world, steps, codes = recording.world, CHANNELS[Scored], {name: code for code, name in enumerate(CAUSE_NAMES)}
    topics, nodes = [name for name, topic in world.topics.items() if topic.linked], [*{**world.roles, OUTSIDE: 0}]
    topic_codes, node_codes = ({name: code for code, name in enumerate(names)} for names in (topics, nodes))
    heads, arrivals, causes, last_step = list[tuple[int, ...]](), list[bytes](), bytearray(), b""
    users, frames = bytearray(), dict[int, bytes]()
    for channel, data in recording.messages({steps, *(f"/{topic}" for topic in topics)}):
        if channel == steps:
            last_step = data
            continue
        message = msgpack.unpackb(data)
        head = message["number"], topic_codes[message["topic"]], node_codes[message["sender"]], message["sent"]
        if world.scenario.mavlink and message["topic"] == TOPIC and is_frame(message["payload"]):
            frames[message["number"]] = message["payload"]
        for outcome in message["outcomes"]:
            if outcome["causes"] is None:
                arrived = NEVER if outcome["arrived"] is None else outcome["arrived"]
                heads.append((*head, node_codes[outcome["receiver"]], len(message["payload"]), 1))
                arrivals.append(arrived.to_bytes(8, "little", signed=True))
                causes.append(codes[outcome["lost"]])
                users += NO_USER
            else:
                heads.append((*head, node_codes[outcome["receiver"]], REPORT_BYTES, len(outcome["causes"])))
                arrivals.append(outcome["arrivals"])
                causes += outcome["causes"]
                users += msgpack.unpackb(message["payload"])["ids"]
    *columns, counts = np.array(heads, np.int64).reshape(-1, 7).T
    order = np.repeat(columns[0], counts).argsort(kind="stable")
    topic, sender, sent, receiver, size = (np.repeat(column, counts)[order] for column in columns[1:])
    arrived = np.frombuffer(b"".join(arrivals), np.int64)[order]
    user = np.frombuffer(users, "<i4")[order].astype(np.int64)
    nodes = nodes[: max(len(world.roles), sender.max(initial=0) + 1, receiver.max(initial=0) + 1)]
    end = msgpack.unpackb(last_step)["step"] * world.timing.step if last_step else 0
    table = pd.DataFrame(
        {
            "topic": pd.Categorical.from_codes(topic, topics),
            "sender": pd.Categorical.from_codes(sender, nodes),
            "receiver": pd.Categorical.from_codes(receiver, nodes),
            "sent": sent / SECOND,
            "arrived": np.where(arrived <= end, arrived / SECOND, np.nan),
            "lost_by": pd.Categorical.from_codes(np.frombuffer(causes, np.int8)[order] - 1, CAUSE_NAMES[1:]),
            "bytes": size,
            "user": pd.arrays.IntegerArray(user, user < 0),
        }
    )
    return (
        _with_frames(table, list(map(frames.get, np.repeat(columns[0], counts)[order].tolist()))) if frames else table
    )


def _with_frames(table: pd.DataFrame, frames: list[bytes | None]) -> pd.DataFrame:
    """Each frame's kind and command, and for an acknowledgement the seconds since that command's first try."""
    commands = [frame and command_of(frame) for frame in frames]
    rows, counts, waits = [row for row, it in enumerate(commands) if it], FrameCounts(), np.full(len(table), np.nan)
    events = [(table["sent"][row], True, row) for row in rows] + [(table["arrived"][row], False, row) for row in rows]
    for time, leaves, row in sorted(event for event in events if event[0] == event[0]):
        frame, sender = frames[row] or b"", table["sender"][row]
        if leaves:
            counts.send(frame, sender, table["receiver"][row], nanoseconds(time))
        elif (wait := counts.arrive(frame, sender, nanoseconds(time))) is not None:
            waits[row] = wait
    kinds = pd.Categorical([frame and kind_of(frame) for frame in frames])
    return table.assign(kind=kinds, command=pd.Categorical(commands), acknowledged_after=waits)
