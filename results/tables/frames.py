"""A folder's tables as pandas DataFrames, with a type for each column."""

import io
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skycell.protocol.records import STATE_COLUMNS
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.protocol.topics import MODES
from skycell.results.folder.user_tracks import user_rows
from skycell.results.sweeps.sweeps import COLUMNS as SWEEP_COLUMNS
from skycell.results.sweeps.sweeps import read_rows
from skycell.results.tables.csv_file import from_cell
from skycell.results.tables.rows import COLUMNS, Row, Rows
from skycell.sim.basics.arrays import Floats, Ints
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.toml_file import parse_value

SWEEP_TEXT = ("status", "digest", "error", "skycell")
SWEEP_COUNTS = ("trial", "seed", "met", "on_time", "periods", "violations", "refused")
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
        cells = frame[column]
        if column in SWEEP_TEXT:
            frame[column] = cells.map(from_cell).astype("string")
        elif column == "expect_held":
            frame[column] = pd.array([bool(int(cell)) if cell else None for cell in cells], dtype="boolean")
        elif column in SWEEP_COUNTS:
            frame[column] = pd.array([int(cell) if cell else None for cell in cells], dtype="Int64")
        else:
            frame[column] = np.array([float(cell or "nan") for cell in cells], float)
    for place, key in enumerate(keys):
        labels = [labels[place] for labels, _ in rows]
        values = {label: parse_value(label) for label in set(labels)}
        kinds = set(map(type, values.values()))
        plain = kinds <= {int, float} or kinds == {bool}
        typed = [values[label] for label in labels] if plain else pd.array(labels, "string")
        frame.insert(place, key, typed, allow_duplicates=True)
    return frame
