"""Tracks as a tidy table, and as GeoJSON."""

import itertools
import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from skycell.protocol.records import CHANNELS, Scored
from skycell.protocol.timing import NEVER, SECOND
from skycell.results.recording.recording import Recording
from skycell.results.tables.csv_file import CsvFile
from skycell.sim.basics.arrays import Bools, Floats

Feature = tuple[dict[str, Any], Any]  # its properties, and its geometry
LOCAL = 'LOCAL_CS["skycell area",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
PLAIN_METRES = {"type": "name", "properties": {"name": LOCAL}}


class Step(NamedTuple):
    number: int
    time: float
    places: Floats  # (x, y, z) of the UAVs, and then of the users
    covered: Bools  # of the users
    charges: list[float | None]  # of the UAVs, if any has a battery


def _steps(recording: Recording) -> Iterator[Step]:
    world = recording.world
    for step in recording.records({CHANNELS[Scored]}):
        uavs, users, covered = step.arrays()
        places = np.vstack([uavs, np.insert(users, 2, world.scenario.users.height, axis=1)])
        charges = [None if math.isnan(charge) else charge for charge in np.frombuffer(step.charge or b"").tolist()]
        yield Step(step.step, step.step * world.timing.step / SECOND, places, covered, charges)


def _names(recording: Recording) -> list[tuple[str, str]]:
    world = recording.world
    users = world.movements.names if world.movements else map(str, range(world.scenario.users.count))
    return [("uav", name) for name in world.starts] + [("user", name) for name in users]


def export_csv(recording: Recording, path: Path) -> None:
    """A row for each UAV and each user who is present, at each step."""
    place, names = recording.world.city.georeference, _names(recording)
    charged = ["charge"] * recording.world.has_batteries
    mapped = ["longitude", "latitude"] if place else []
    table = CsvFile(path, ["step", "time", "kind", "id", "x", "y", "z", "covered", *mapped, *charged], at_once=False)
    for step, time, places, covered, charges in _steps(recording):
        flags = [None] * (len(places) - len(covered)) + covered.tolist()
        degrees = place.to_degrees(places[:, :2]).round(8).tolist() if place else [[]] * len(places)
        charges += [None] * (len(places) - len(charges))
        for name, (x, y, z), flag, on_map, charge in zip(names, places.tolist(), flags, degrees, charges, strict=True):
            if not math.isnan(x):
                table.add(step, time, *name, x, y, z, flag, *on_map, *[charge] * len(charged))
    table.close()


def export_geojson(recording: Recording, path: Path) -> None:
    """A line for each UAV and for each stay of each user, with the time of each point; and each no-fly zone.

    GeoJSON is in degrees unless it says otherwise, so a city that is not on the map gets a CRS of plain metres.
    """
    crs = "" if recording.world.city.georeference else f'"crs": {json.dumps(PLAIN_METRES)}, '
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", {crs}"features": [')
        for number, (properties, shape) in enumerate(itertools.chain(_tracks(recording), _zones(recording))):
            feature = {"type": "Feature", "properties": properties, "geometry": shape}
            file.write((",\n" if number else "\n") + json.dumps(feature))
        file.write("\n]}\n")


def _on_the_map(recording: Recording, points: Floats) -> Floats:
    place = recording.world.city.georeference
    return place.to_degrees(points).round(8) if place else points.round(3)


def _tracks(recording: Recording) -> Iterator[Feature]:
    if not (steps := list(_steps(recording))):
        return
    _, times, places, covered, charges = (np.array(column) for column in zip(*steps, strict=True))
    for index, ((kind, name), track) in enumerate(zip(_names(recording), places.transpose(1, 0, 2), strict=True)):
        present = np.flatnonzero(np.isfinite(track).all(axis=1))
        for stay in filter(len, np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)):
            points = _on_the_map(recording, track[stay, :2]).tolist()
            properties: dict[str, Any] = {"kind": kind, "id": name, "times": times[stay].tolist()}
            if kind == "uav":
                properties |= {"altitude": track[0, 2], "heights": track[:, 2].round(3).tolist()}
                properties |= {"charge": charges[:, index].tolist()} if charges.size and charges[0, index] else {}
            else:
                properties["covered"] = float(covered[stay, index - len(recording.world.starts)].mean())
            if len(points) > 1:
                yield properties, {"type": "LineString", "coordinates": points}
            else:
                yield properties, {"type": "Point", "coordinates": points[0]}


def _zones(recording: Recording) -> Iterator[Feature]:
    for number, zone in enumerate(recording.world.airspace.zones):
        outline = shapely.transform(shapely.orient_polygons(zone.outline), partial(_on_the_map, recording))
        until = zone.until / SECOND if zone.until < NEVER else None
        heights = {"floor": zone.floor, "ceiling": zone.pack().ceiling}
        yield (
            {"kind": "no_fly", "id": str(number), "at": zone.at / SECOND, "until": until} | heights,
            shapely.geometry.mapping(outline),
        )
