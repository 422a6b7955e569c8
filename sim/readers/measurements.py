"""A table of measured links: where each end was, and the gain or the power that was received."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.coordinates import COMPASS, METRES, RATES, per_degree
from skycell.sim.readers.formats import refuse_known_format
from skycell.sim.readers.headings import Heading, Role
from skycell.sim.readers.reading import Hints, ReadAs
from skycell.sim.readers.table import Table
from skycell.sim.readers.text import TextFile

MAX_LINKS, MAX_BYTES = 200_000, 100_000_000
EXAMPLE = "{uav_x = 1, uav_y = 2, uav_z = 3, x = 4, y = 5, gain_db = 6}"
HIGH, LOW = ("uav", "drone", "tx", "station", "bs", "abs"), ("", "user", "ue", "rx", "ground", "gu")
AXES = {
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "latitude": ("latitude", "lat"),
    "z": ("z", "alt", "altitude", "height", "agl", "h"),
}
DECIBELS = {"db": 1.0, "dbm": 1.0}
OTHER_UNITS = {"dbw", "dbuv", "dbfs", "asu", "mw", "w", "watts", "lin", "linear"}
LEVELS = (
    Role("gain_db", ("gaindb", "gain", "pathgaindb", "pathgain", "channelgain"), "gain", "antenna ant tx rx"),
    Role("rss_dbm", ("rssdbm", "rss", "rssidbm", "rssi", "rxpower", "rxpowerdbm"), "rss rssi rsrp received", "tx"),
    Role("loss_db", ("pathlossdb", "pathloss", "lossdb", "pl", "pldb"), "pathloss"),
)
POWER = Role("power_dbm", ("txpowerdbm", "txpower", "ptxdbm", "ptx", "txdbm"))


def _role(end: str, axis: str) -> Role:
    owners = HIGH if end else LOW
    names = [it for owner in owners for name in AXES[axis] for it in (owner + name, name + owner)]
    return Role(end + axis, tuple(dict.fromkeys(names)), unless=RATES)


ROLES = {end + axis: _role(end, axis) for end in ("uav_", "") for axis in AXES if end or axis != "z"}


class EndColumns(NamedTuple):
    pair: list[int]  # empty if the table does not give this end
    degrees: bool


@dataclass(frozen=True)
class End:
    places: Floats  # (n, 2)
    degrees: bool
    named: bool  # whether its headings say which end it is


@dataclass(frozen=True)
class MeasuredLinks:
    """NaN stands for a blank cell, and None for what the table has no columns for."""

    uav: End | None
    user: End | None
    heights: Floats | None
    levels: Floats
    powers: Floats | None  # that were sent, in dBm
    kind: str  # the key of one of LEVELS
    read_as: ReadAs


def read_measurements(path: Path, hints: Hints) -> MeasuredLinks:
    file = TextFile(path, MAX_BYTES, hints.encoding)
    refuse_known_format(file, "a table of measured links", tables=True)
    table = Table(file, hints, lambda headings: _lacks(headings, hints), EXAMPLE)
    named = [role for role in LEVELS if role.key in hints.columns] or LEVELS
    kind = min(filter(table.candidates, named), key=lambda role: not role.usual(table.headings))
    level, uav, user = table.choose(kind), _choose_end(table, "uav_"), _choose_end(table, "")
    assert level is not None
    height = table.choose(ROLES["uav_z"])
    if height is None and (not uav.pair or _is_named(table, user.pair)):  # a flight log's plain "altitude"
        height = table.choose(Role("uav_z", AXES["z"], "alt altitude height", RATES))
    power = table.choose(POWER) if kind.key == "rss_dbm" else None
    units: dict[int, Mapping[str, float]] = {level: DECIBELS}
    units |= {at: COMPASS if end.degrees else METRES for end in (uav, user) for at in end.pair}
    units |= {at: known for at, known in ((power, DECIBELS), (height, METRES)) if at is not None}
    values = _read_columns(table, units)
    return MeasuredLinks(
        uav=_end(table, uav, values),
        user=_end(table, user, values),
        heights=None if height is None else values[height],
        levels=values[level],
        powers=None if power is None else values[power],
        kind=kind.key,
        read_as=table.read_as({}, []),
    )


def _read_columns(table: Table, units: Mapping[int, Mapping[str, float]]) -> dict[int, Floats]:
    """`units` has those that each column may be in. Positions come in metres or in degrees."""
    parts = [[chunk.amounts(at, known) for at, known in units.items()] for chunk in table.chunks(MAX_LINKS)]
    if not parts:
        raise InputError(f"{table.path} has no row under its header")
    values = dict(zip(units, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    for at, known in units.items():
        if known is DECIBELS:
            _check_decibels(table, at)
        elif known is METRES:
            values[at] *= METRES[table.unit(at, METRES) or "m"]
        elif known is COMPASS and (scale := per_degree(table.headings[at])):
            values[at] /= scale
    return values


def _check_decibels(table: Table, column: int) -> None:
    if table.unit(column, DECIBELS) is None and table.headings[column].words & OTHER_UNITS:
        raise InputError(f"{table.path}: {table.title(column)!r:.40} is in neither dB nor dBm; convert it")


def _end(table: Table, columns: EndColumns, values: Mapping[int, Floats]) -> End | None:
    if not columns.pair:
        return None
    return End(np.column_stack([values[at] for at in columns.pair]), columns.degrees, _is_named(table, columns.pair))


def _is_named(table: Table, columns: list[int]) -> bool:
    return all(table.headings[at].name.startswith((*HIGH, *LOW[1:])) for at in columns)


def _pairs(end: str) -> list[tuple[Role, Role]]:
    return [(ROLES[f"{end}x"], ROLES[f"{end}y"]), (ROLES[f"{end}longitude"], ROLES[f"{end}latitude"])]


def _choose_end(table: Table, end: str) -> EndColumns:
    pairs = sorted(_pairs(end), key=lambda pair: pair[0].key not in table.hints.columns)
    for pair in pairs:
        if all(map(table.candidates, pair)):
            return EndColumns([at for at in map(table.choose, pair) if at is not None], "longitude" in pair[0].key)
    return EndColumns([], degrees=False)


def _lacks(headings: Sequence[Heading], hints: Hints) -> list[str]:
    def has(role: Role) -> bool:
        return bool(role.find(headings, hints.columns.get(role.key)))

    placed = any(all(map(has, pair)) for end in ("uav_", "") for pair in _pairs(end))
    return ["x and y, or longitude and latitude"] * (not placed) + ["gain_db or rss_dbm"] * (not any(map(has, LEVELS)))
