"""Movements in a table of time, id, and x and y or longitude and latitude."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.coordinates import COMPASS, METRES, RATES, per_degree
from skycell.sim.readers.headings import Heading, Role
from skycell.sim.readers.reading import Hints
from skycell.sim.readers.strays import mostly, strays
from skycell.sim.readers.table import Chunk, NoHeader, Table
from skycell.sim.readers.text import TextFile
from skycell.sim.readers.time_column import NOT_TIMES, TIME_WORDS, choose_time
from skycell.sim.readers.times import Times
from skycell.sim.readers.traces.motion import look_like_degrees
from skycell.sim.readers.traces.points import POINT, Points, is_point, lacks_points
from skycell.sim.readers.traces.samples import MAX_ROWS, METRES_PER_DEGREE, Samples, null_fixes
from skycell.sim.readers.traces.user_ids import ID, Codes, choose_ids

TIME = Role(
    "time",
    (
        "time",
        "t",
        "timestamp",
        "datetime",
        "timesteptime",
        "simtime",
        "timeutc",
        "epoch",
        "unixtime",
        "seconds",
        "date",
    ),
    TIME_WORDS,
    NOT_TIMES,
)
FRAME = Role("time", ("frame", "frameid", "framenumber", "frameno", "step", "tick", "timestep"))
X = Role("x", ("x", "posx", "xpos", "positionx", "vehiclex", "east", "easting"), "x easting", RATES)
Y = Role("y", ("y", "posy", "ypos", "positiony", "vehicley", "north", "northing"), "y northing", RATES)
LONGITUDES, LATITUDES = (
    tuple(name + power for power in ("", "e7", "e6", "e5") for name in names)
    for names in (("longitude", "lon", "lng", "long"), ("latitude", "lat"))
)
LONGITUDE = Role("longitude", LONGITUDES, "longitude lon lng long", RATES)
LATITUDE = Role("latitude", LATITUDES, "latitude lat", RATES)
WILD, MOST_WILD = 10_000, 0.1  # metres from all the other positions, and the share of those that may be bad fixes
POSITIONS = {"x", "y", "longitude", "latitude"}
EXAMPLE = "{time = 1, id = 2, x = 3, y = 4}, or with longitude and latitude"


class UserKind(NamedTuple):
    """Such as SUMO's vehicles or its persons, with the columns that are its own."""

    name: str
    id: int
    x: int
    y: int


def read_table_trace(file: TextFile, hints: Hints, prefer_degrees: bool) -> Samples:
    table = _open(file, hints)
    degrees = _in_degrees(table, prefer_degrees)
    times = Times(table, _choose_time(table))
    kinds = [] if degrees else _kinds_of_user(table)
    if not kinds and (column := _point_column(table, degrees)) is not None:
        return _read_points(table, times, column)
    if kinds:
        for kind in kinds:
            table.columns |= {f"{kind.name} id": kind.id, f"{kind.name} x": kind.x, f"{kind.name} y": kind.y}
        axes, candidates = [(kind.x, kind.y) for kind in kinds], [Codes(kind.id) for kind in kinds]
    else:
        x, y = (table.choose(role) for role in ((LONGITUDE, LATITUDE) if degrees else (X, Y)))
        if x is None or y is None or x == y:
            raise InputError(f"{file.path} needs two different columns for a position; check {hints.key}_columns")
        axes, candidates = [(x, y)], [Codes(column) for column in table.candidates(ID)]
    sides = [_hemispheres(table, letters) for letters in ("EW", "NS")] if degrees else []
    places, first = _read_rows(
        table, times, candidates, partial(_positions, axes, COMPASS if degrees else METRES, sides)
    )
    seconds = times.seconds()
    units = {"time": times.unit} | _convert(table, places, axes, degrees)
    if kinds:
        names, rows = _merge_kinds([kind.name for kind in kinds], candidates, seconds, places)
    else:
        names, rows = _with_users(table, candidates, seconds, places[0], first, degrees)
    return _samples(table, times, names, rows, len(seconds), units, degrees)


def _open(file: TextFile, hints: Hints) -> Table:
    """A heading such as "location" may stand in a title too, so it counts only if no header names two numbers."""
    try:
        return Table(file, hints, lambda headings: _lacks(headings, hints), EXAMPLE)
    except NoHeader:
        with suppress(NoHeader):
            table = Table(file, hints, lacks_points, EXAMPLE)
            if not hints.columns.keys() & POSITIONS and _point_column(table, degrees=False) is not None:
                return table
        raise


def _point_column(table: Table, degrees: bool) -> int | None:
    """The column that holds both numbers of each position, unless those have a column each."""
    first, second = (table.candidates(role) for role in ((LONGITUDE, LATITUDE) if degrees else (X, Y)))
    if first and second and first != second:
        return None
    found = first if first and second else table.candidates(POINT)
    return next((it for it in found if mostly(map(is_point, table.sample(it)))), None)


def _read_points(table: Table, times: Times, column: int) -> Samples:
    table.columns[POINT.key] = column
    points, candidates = Points(column, table.headings[column]), [Codes(it) for it in table.candidates(ID)]
    (places,), first = _read_rows(table, times, candidates, lambda chunk: [points.read(chunk)])
    seconds = times.seconds()
    units = {"time": times.unit}
    if table.hints.unit and not points.crs:  # a CRS that the cells name has its own unit
        places *= METRES[table.hints.unit]
        units[POINT.key] = table.hints.unit
    unsorted = np.column_stack([np.zeros(len(seconds)), np.zeros(len(seconds)), places])
    degrees = points.crs == "EPSG:4326" or (not np.isnan(places).all() and look_like_degrees(unsorted))
    names, rows = _with_users(table, candidates, seconds, places, first, degrees)
    samples = _samples(table, times, names, rows, len(seconds), units, degrees=False)
    return replace(samples, points=True, crs=points.crs)


def _samples(
    table: Table, times: Times, names: list[str], rows: Floats, count: int, units: dict[str, str], degrees: bool
) -> Samples:
    """`count` is that of the file's rows."""
    if not len(rows):
        raise InputError(f"{table.path} has no row with a time, an id and a position")
    skipped = count - len(rows)
    warnings = [f"skipped {skipped:,} rows that lack a time, an id or a position"] * (skipped > 0)
    read_as = table.read_as(units, ["time"] * times.assumed)
    return Samples(names, rows, read_as, degrees=degrees, warnings=warnings + times.warnings + _near_twins(names))


def _near_twins(names: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name.casefold().rstrip(".,;").removesuffix(".0"), name)) != name:
            return [f"ids such as {twin!r:.40} and {name!r:.40} are nearly alike, and count as different users"]
    return []


def _lacks(headings: Sequence[Heading], hints: Hints) -> list[str]:
    def has(*roles: Role) -> bool:
        return all(role.find(headings, hints.columns.get(role.key)) for role in roles)

    return [] if has(X, Y) or has(LONGITUDE, LATITUDE) else ["x and y, or longitude and latitude"]


def _in_degrees(table: Table, preferred: bool) -> bool:
    chosen = table.hints.columns
    if chosen.keys() & POSITIONS:
        return bool(chosen.keys() & {"longitude", "latitude"})
    metres, degrees = (
        (all(role.usual(table.headings) for role in roles), all(table.candidates(role) for role in roles))
        for roles in ((X, Y), (LONGITUDE, LATITUDE))
    )
    return preferred if degrees == metres else degrees > metres


def _choose_time(table: Table) -> int:
    column = choose_time(table, TIME)
    if column is None and (column := table.choose(FRAME)) is not None and table.hints.time is None:
        raise InputError(
            f"{table.path} counts time in {table.title(column)}; set {table.hints.key}_time to the seconds in one"
        )
    if column is None:
        raise InputError(f"{table.path} has no column of times among {table.listed()}; name it in {table.key(TIME)}")
    return column


def _kinds_of_user(table: Table) -> list[UserKind]:
    """Where several kinds each have their own id, x and y, as with vehicle_x and person_x. Otherwise none."""
    names = {heading.name: column for column, heading in enumerate(table.headings)}
    kinds = [name[:-2] for name in names if name.endswith("id") and {f"{name[:-2]}x", f"{name[:-2]}y"} <= names.keys()]
    kinds = sorted((kind for kind in kinds if kind in ID.names), key=lambda kind: kind != "vehicle")
    if len(kinds) < 2 or table.hints.columns.keys() & {"id", "x", "y"}:
        return []
    return [UserKind(kind, names[f"{kind}id"], names[f"{kind}x"], names[f"{kind}y"]) for kind in kinds]


def _read_rows(
    table: Table, times: Times, candidates: list[Codes], positions: Callable[[Chunk], list[Floats]]
) -> tuple[list[Floats], Chunk]:
    """The positions of each kind of user, and the first rows."""
    chunks = table.chunks(MAX_ROWS)
    if (first := next(chunks, None)) is None:
        raise InputError(f"{table.path} has no row under its header")
    parts: list[list[Floats]] = []
    for chunk in itertools.chain([first], chunks):
        times.add(chunk)
        for codes in candidates:
            codes.add(chunk)
        parts.append(positions(chunk))
    return [np.concatenate(kind) for kind in zip(*parts, strict=True)], first


def _positions(
    axes: list[tuple[int, int]], units: Mapping[str, float], sides: list[int | None], chunk: Chunk
) -> list[Floats]:
    places = [np.column_stack([chunk.amounts(axis, units) for axis in pair]) for pair in axes]
    for values, side in zip(places[0].T, sides, strict=False):
        if side is not None:
            values[:] = np.abs(values) * chunk.each(side, lambda text: COMPASS.get(text.lower(), np.nan))
    return places


def _hemispheres(table: Table, letters: str) -> int | None:
    """GPS loggers write the sign of a longitude or a latitude as a letter, in a column of its own."""
    names = {at: table.headings[at].name for at in table.unused()}
    named = (at for at, name in names.items() if name.upper() == letters or "dir" in name or "hemi" in name)
    column = next((at for at in named if mostly(cell.upper() in set(letters) for cell in table.sample(at))), None)
    if column is not None:
        table.columns["/".join(letters)] = column
    return column


def _convert(table: Table, places: list[Floats], axes: list[tuple[int, int]], degrees: bool) -> dict[str, str]:
    """Scale the positions to metres or degrees. Returns the unit of each column, by role."""
    roles, units = {column: role for role, column in table.columns.items()}, {}
    for points, pair in zip(places, axes, strict=True):
        for values, column in zip(points.T, pair, strict=True):
            if not degrees:
                unit = table.hints.unit or table.unit(column, METRES) or "m"
                values *= METRES[unit]
            elif scale := per_degree(table.headings[column]):
                unit = f"degrees times {scale:g}"
                values /= scale
            else:
                unit = "degrees"
            units[roles[column]] = unit
    return units


def _with_users(
    table: Table, candidates: list[Codes], seconds: Floats, places: Floats, first: Chunk, degrees: bool
) -> tuple[list[str], Floats]:
    rows = np.column_stack([np.zeros(len(seconds)), seconds, places])
    samples = rows[:, 1:] * ((1, METRES_PER_DEGREE, METRES_PER_DEGREE) if degrees else 1)
    if degrees:
        samples[null_fixes(places)] = np.nan
    if np.mean(wild := strays(samples[:, 1:], WILD)) <= MOST_WILD:  # one such move would outweigh all the others
        samples[wild] = np.nan
    ids = choose_ids(table, candidates, samples, first)
    table.columns["id"] = None if ids is None else ids.column
    if ids is not None:
        rows[:, 0] = ids.values
    whole = ~np.isnan(rows).any(axis=1)
    return list(ids.names) if ids else ["0"], rows if whole.all() else rows[whole]


def _merge_kinds(kinds: list[str], ids: list[Codes], seconds: Floats, places: list[Floats]) -> tuple[list[str], Floats]:
    """A name that an earlier kind has taken gets its kind before it."""
    names, parts = list[str](), []
    for kind, codes, points in zip(kinds, ids, places, strict=True):
        rows, taken = np.column_stack([codes.values + len(names), seconds, points]), set(names)
        parts.append(rows[~np.isnan(rows).any(axis=1)])
        names += [f"{kind} {name}" if name in taken else name for name in codes.names]
    return names, np.concatenate(parts)
