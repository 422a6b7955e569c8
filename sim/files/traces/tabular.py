"""Movements in a table of time, id, and x and y or longitude and latitude. Columns go by name."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from skycell.sim.errors import InputError
from skycell.sim.files.table import Table, split_name
from skycell.sim.files.text import plain
from skycell.sim.files.times import Times
from skycell.sim.files.traces.samples import MAX_BYTES, MAX_ROWS, Samples

OWNERS = ("user", "node", "vehicle", "person", "agent", "ue", "device", "track", "trajectory", "ped", "pedestrian")
NAMES = {
    "time": ("time", "t", "timestamp", "datetime", "timesteptime", "simtime",
             "timeutc", "epoch", "unixtime", "seconds", "date"),
    "id": (*(f"{owner}id" for owner in OWNERS), "id", *OWNERS, "uid", "name"),
    "x": ("x", "posx", "xpos", "positionx", "vehiclex", "east", "easting"),
    "y": ("y", "posy", "ypos", "positiony", "vehicley", "north", "northing"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "latitude": ("latitude", "lat"),
}  # fmt: skip
METRES = {"m": 1, "metres": 1, "meters": 1, "km": 1000, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
WANTED = "a time, an id, and x and y or longitude and latitude; users.trace_columns can name them"


def read_table_trace(path: Path, chosen: Mapping[str, str], georeferenced: bool) -> Samples:
    names = NAMES | {role: (split_name(heading)[0],) for role, heading in chosen.items()}

    def has(found: list[str], *roles: str) -> bool:
        return all(set(names[role]) & set(found) for role in roles)

    def is_header(found: list[str]) -> bool:
        return has(found, "time", "id") and (has(found, "x", "y") or has(found, "longitude", "latitude"))

    table = Table(path, MAX_BYTES, is_header, WANTED)
    prefers_degrees = "longitude" in chosen or (georeferenced and "x" not in chosen)
    degrees = has(table.names, "longitude", "latitude") and (prefers_degrees or not has(table.names, "x", "y"))
    roles = ("time", "id", "longitude", "latitude") if degrees else ("time", "id", "x", "y")
    time, user, *axes = (table.column(*names[role]) for role in roles)
    times, users, parts = Times(table, time), dict[str, int](), []
    for chunk in table.chunks(MAX_ROWS):
        times.add(chunk)
        texts = chunk.texts(user)
        known = {
            text: users.setdefault(plain(text), len(users)) if plain(text) else np.nan for text in dict.fromkeys(texts)
        }
        places = (chunk.numbers(axis) * (table.unit(axis, METRES) or 1) for axis in axes)
        parts.append(np.column_stack([[known[text] for text in texts], np.zeros(len(texts)), *places]))
    seconds = times.seconds()
    rows = np.concatenate(parts)
    rows[:, 1] = seconds
    if 2 < len(users) == len(rows) and "id" not in chosen and len(set(NAMES["id"]) & set(table.names)) > 1:
        raise InputError(
            f"{table.names[user]} in {path} only numbers the rows; name the user's column in users.trace_columns.id"
        )
    whole = ~np.isnan(rows).any(axis=1)
    if not whole.any():
        raise InputError(f"{path} has no row with {WANTED}")
    warnings = (
        [] if whole.all() else [f"skipped {np.count_nonzero(~whole):,} rows that lack a time, an id or a position"]
    )
    return Samples(list(users), rows if whole.all() else rows[whole], degrees=degrees, warnings=warnings)
