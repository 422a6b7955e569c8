"""A movement file of any kind, as a trace in the area's metres."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skycell.sim import scenario
from skycell.sim.arrays import Floats
from skycell.sim.city import City
from skycell.sim.errors import InputError
from skycell.sim.files.text import read_head
from skycell.sim.files.traces.samples import MAX_BYTES, Samples
from skycell.sim.files.traces.simulators import read_bonnmotion, read_ns2, read_sumo
from skycell.sim.files.traces.tabular import read_table_trace
from skycell.sim.georeference import Georeference, crs_name, transform
from skycell.sim.trace import Trace

NEAR = 200  # metres outside the area, or a fifth of its side if that is more, within which users are kept
FASTEST_PLAUSIBLE = 100  # metres a second, at the median


@dataclass(frozen=True)
class Movements:
    names: list[str]  # of the users, in the order of their ids
    trace: Trace
    warnings: list[str]


def read_movements(path: Path, keys: scenario.Users, city: City | None) -> Movements:
    """With no city, longitudes and latitudes are measured from their own south-west corner."""
    georeference = city.georeference if city else None
    samples = _read_samples(path, keys, georeference is not None)
    if not len(samples.rows):
        raise InputError(f"{path} holds no positions")
    names, rows = _in_order(samples)
    warnings, placed = list(samples.warnings), ~np.isnan(rows[:, 2])
    degrees = _degrees(path, rows[placed, 2:], samples.degrees, keys.trace_crs)
    if degrees is not None:
        if city and georeference is None:
            raise InputError(f"{path} is in longitude and latitude, but the city is not; set area.origin")
        rows[placed, 2:] = (georeference or Georeference.around(degrees)).to_metres(degrees)
    if city:
        warnings += _check_places(path, rows[placed], city, degrees)
    same_user, (gaps, east, north) = np.diff(rows[:, 0]) == 0, np.diff(rows[:, 1:], axis=0).T
    moving = same_user & (np.hypot(east, north) > 0)
    if not samples.always_present and (twice := np.count_nonzero(moving & (gaps == 0))):
        warnings.append(f"{twice:,} samples put a user in a second place at the same time; the later row counts")
    moving &= gaps > 0
    if moving.any() and (speed := np.median(np.hypot(east, north)[moving] / gaps[moving])) > FASTEST_PLAUSIBLE:
        warnings.append(f"users move at {speed:,.0f} m/s; check the units, which a heading such as time (ms) can give")
    if keys.max_gap is not None and not samples.always_present:
        long = np.flatnonzero(same_user & (gaps > keys.max_gap))
        rows = np.insert(rows, long + 1, (rows[long] + rows[long + 1]) / 2 * (1, 1, np.nan, np.nan), axis=0)
    return Movements(names, Trace(rows, samples.always_present), warnings)


def _read_samples(path: Path, keys: scenario.Users, georeferenced: bool) -> Samples:
    head = read_head(path, MAX_BYTES)
    if head.startswith("<"):
        if "<fcd-export" not in head:
            raise InputError(f"{path} is XML, but not SUMO's floating-car data; write it with --fcd-output")
        return read_sumo(path)
    if re.search(r"\$node_?\(", head):
        return read_ns2(path)
    first = next((line for line in head.splitlines() if line.strip() and not line.lstrip().startswith("#")), "")
    headed = re.match(r"#\s*(time|t|id)\W", head, re.IGNORECASE)
    if keys.trace_format or (re.fullmatch(r"[\d.,eE+-]+(\s+[\d.,eE+-]+){2,}\s*", first.strip()) and not headed):
        kind = keys.trace_format or ("bonnmotion-3d" if head.upper().startswith("#3D") else None)
        return read_bonnmotion(path, {None: None, "bonnmotion": 2, "bonnmotion-3d": 3}[kind])
    return read_table_trace(path, {str(role): name for role, name in keys.trace_columns.items()}, georeferenced)


def _in_order(samples: Samples) -> tuple[list[str], Floats]:
    """Users in the natural order of their names, whatever the order of the rows, and time 0 at the first sample."""
    rows, users = samples.rows, samples.rows[:, 0].astype(np.int64)
    present = np.flatnonzero(np.bincount(users)).tolist()
    present.sort(
        key=lambda user: (re.sub(r"\d+", lambda run: run[0].zfill(24), samples.names[user]), samples.names[user])
    )
    ranks = np.zeros(len(samples.names))
    ranks[present] = np.arange(len(present))
    rows[:, 0], rows[:, 1] = ranks[users], (rows[:, 1] - rows[:, 1].min()).round(9)
    return [samples.names[user] for user in present], rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def _degrees(path: Path, points: Floats, said: bool, crs: str | int | None) -> Floats | None:
    """The points as longitude and latitude, or None if they are the area's own metres."""
    if crs is not None and not said:
        name = crs_name(crs)
        if name is None:
            return None
        points = transform(points, name, "EPSG:4326", "users.trace_crs")
    elif not said:
        if (np.abs(points) <= 180).all() and 0 < np.ptp(points, axis=0).max() < 0.5:
            raise InputError(f'x and y in {path} look like degrees; set users.trace_crs to "EPSG:4326", or to "local"')
        return None
    if not (np.abs(points) <= (180, 90)).all():
        raise InputError(f"{path} has a latitude beyond 90 or a longitude beyond 180; are the two swapped?")
    return points


def _check_places(path: Path, rows: Floats, city: City, degrees: Floats | None) -> list[str]:
    def beyond(points: Floats) -> Floats:
        distances: Floats = np.maximum(-points, points - city.size).max(axis=1)
        return distances

    outside, near = beyond(rows[:, 2:]), max(NEAR, max(city.size) / 5)
    if outside.max() > near:
        cause = "check area.size, or set users.trace_crs if x and y are not metres from the area's corner"
        if degrees is not None and city.georeference:
            swapped = np.median(beyond(city.georeference.to_metres(degrees[:1000, ::-1]))) <= near
            cause = "longitude and latitude seem to be swapped" if swapped else "is it of this city and area.size?"
        raise InputError(
            f"{np.count_nonzero(outside > near):,} of {len(rows):,} positions in {path} lie far outside the area, "
            f"by up to {outside.max():,.0f} m; {cause}"
        )
    places = {"just outside the area": outside > 0, "indoors, and so out of sight,": city.indoors(rows[:, 2:])}
    return [
        f"{len(np.unique(rows[there, 0])):,} users are {place} in {np.count_nonzero(there):,} samples, and are kept"
        for place, there in places.items()
        if there.any()
    ]
