"""Tracks as a tidy table, and as GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skycell.protocol.records import CHANNELS, Scored
from skycell.protocol.timing import SECOND
from skycell.results.folder import CsvFile
from skycell.results.recording import Recording
from skycell.sim.arrays import Bools, Floats


def _steps(recording: Recording) -> Iterator[tuple[int, float, Floats, Bools]]:
    """Each step, its time, the (x, y, z) of the UAVs and then the users, and which users are covered."""
    world = recording.world
    for step in recording.records({CHANNELS[Scored]}):
        uavs, users, covered = step.arrays()
        places = np.vstack([uavs, np.insert(users, 2, world.scenario.users.height, axis=1)])
        yield step.step, step.step * world.timing.step / SECOND, places, covered


def _names(recording: Recording) -> list[tuple[str, str]]:
    world = recording.world
    users = world.movements.names if world.movements else map(str, range(world.scenario.users.count))
    return [("uav", name) for name in world.starts] + [("user", name) for name in users]


def export_csv(recording: Recording, path: Path) -> None:
    """A row for each UAV and each user who is present, at each step."""
    place, names = recording.world.city.georeference, _names(recording)
    table = CsvFile(
        path,
        ["step", "time", "kind", "id", "x", "y", "z", "covered", *(["longitude", "latitude"] if place else [])],
        False,
    )
    for step, time, places, covered in _steps(recording):
        flags = [None] * (len(places) - len(covered)) + covered.tolist()
        degrees = place.to_degrees(places[:, :2]).round(8).tolist() if place else [[]] * len(places)
        for name, (x, y, z), flag, on_map in zip(names, places.tolist(), flags, degrees, strict=True):
            if x == x:
                table.add(step, time, *name, x, y, z, flag, *on_map)
    table.close()


def export_geojson(recording: Recording, path: Path) -> None:
    """A line for each UAV and for each stay of each user, with the time of each point."""
    steps, place = list(_steps(recording)), recording.world.city.georeference
    times = np.array([time for _, time, _, _ in steps])
    tracks = np.stack([places[:, :2] for _, _, places, _ in steps], axis=1) if steps else np.empty((0, 0, 2))
    covered, uavs = np.array([flags for *_, flags in steps]).T, len(recording.world.starts)
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        separator = "\n"
        for index, ((kind, name), track) in enumerate(zip(_names(recording), tracks, strict=False)):
            present = np.flatnonzero(np.isfinite(track).all(axis=1))
            for stay in filter(len, np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)):
                points = (place.to_degrees(track[stay]).round(8) if place else track[stay].round(3)).tolist()
                properties: dict[str, Any] = {"kind": kind, "id": name, "times": times[stay].tolist()}
                if kind == "uav":
                    properties["altitude"] = recording.world.scenario.uavs.altitude
                else:
                    properties["covered"] = float(covered[index - uavs, stay].mean())
                shape = (
                    {"type": "LineString", "coordinates": points}
                    if len(stay) > 1
                    else {"type": "Point", "coordinates": points[0]}
                )
                file.write(separator + json.dumps({"type": "Feature", "properties": properties, "geometry": shape}))
                separator = ",\n"
        file.write("\n]}\n")
