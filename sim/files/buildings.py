"""A real city: a map file's features turned into buildings in the area's metres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from skycell.sim import scenario
from skycell.sim.arrays import Floats
from skycell.sim.city import City, Shapes
from skycell.sim.errors import InputError
from skycell.sim.files.geojson import read_geojson
from skycell.sim.files.heights import find_heights
from skycell.sim.georeference import Georeference, transform

LOCAL_HINT = 'If its coordinates are metres, set city.crs = "local", or to their EPSG code'


@dataclass(frozen=True)
class Survey:
    """A city, and an account of every feature in its file."""

    city: City
    buildings: int
    repaired: int
    from_levels: int
    defaulted: int
    skipped: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"{self.buildings:,} buildings read: {self.repaired:,} repaired, {self.from_levels:,} sized by "
            f"their levels, {self.defaulted:,} given city.default_height; {self.skipped:,} features skipped"
        )


def read_city(path: Path, keys: scenario.City, area: scenario.Area) -> Survey:
    features = read_geojson(path)
    wanted = np.flatnonzero(_are_buildings(features.tags) & (shapely.get_dimensions(features.shapes) == 2))
    wanted = wanted[~shapely.is_empty(features.shapes[wanted])]
    if not len(wanted):
        raise InputError(f"{path} holds no building polygons; export the buildings' outlines")
    outlines, georeference = _place(path, features.shapes[wanted], str(keys.crs or features.crs))
    size = area.size or _extent(path, outlines)
    broken = ~shapely.is_valid(outlines)
    outlines[broken] = shapely.make_valid(outlines[broken], method="structure", keep_collapsed=False)
    outlines = _polygons_only(outlines)
    inside = shapely.relate_pattern(outlines, shapely.box(0, 0, *size), "2********")
    if not inside.any():
        raise InputError(f"no building of {path} lies in the area; check area.size and city.crs")
    heights = find_heights([features.tags[index] for index in wanted[inside]], keys)
    causes = {
        "no building outlines": len(features.shapes) - len(wanted),
        "outside the area or without extent": int(np.count_nonzero(~inside)),
    }
    warnings = [f"skipped {count:,} features that are {cause}" for cause, count in causes.items() if count]
    return Survey(
        City(size, outlines[inside], heights.metres, georeference),
        buildings=int(inside.sum()),
        repaired=int(broken[inside].sum()),
        from_levels=heights.from_levels,
        defaulted=heights.defaulted,
        skipped=sum(causes.values()),
        warnings=(*warnings, *heights.warnings),
    )


def _are_buildings(tags: list[dict[str, Any]]) -> Any:
    """Where a file tags its buildings as OpenStreetMap does, other features count only if they have a height."""
    if not any("building" in feature for feature in tags):
        return np.ones(len(tags), bool)
    return np.array([feature.get("building", "yes" if "height" in feature else "no") != "no" for feature in tags])


def _place(path: Path, shapes: Shapes, crs: str) -> tuple[Shapes, Georeference | None]:
    """The shapes in metres east and north of the area's corner."""
    shapes = shapely.force_2d(shapes)
    points = shapely.get_coordinates(shapes)
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are not finite numbers; export it again")
    if crs.lower() == "local":
        return shapes, None
    degrees = transform(points, f"EPSG:{crs}" if crs.isdigit() else crs, "EPSG:4326")
    if not (np.abs(degrees) <= (180, 90)).all():
        raise InputError(f"{path} has coordinates that do not fit its CRS, {crs:.60}. {LOCAL_HINT}")
    centre = _middle(degrees)
    metres = Georeference(centre).to_metres(degrees)
    west, south = metres.min(axis=0).tolist()
    if np.ptp(metres, axis=0).max() > 20 * scenario.MAX_SIDE:
        raise InputError(f"read as {crs:.60}, {path} spans over 1,000 km. {LOCAL_HINT}")
    placed = shapely.set_coordinates(shapes, (metres - (west, south)).round(3))
    return placed, Georeference(centre, (-west, -south))


def _middle(degrees: Floats) -> tuple[float, float]:
    longitude, latitude = ((degrees.min(axis=0) + degrees.max(axis=0)) / 2).round(7).tolist()
    return longitude, latitude


def _extent(path: Path, outlines: Shapes) -> tuple[float, float]:
    width, depth = shapely.total_bounds(outlines)[2:].tolist()
    if not 0 < min(width, depth) <= max(width, depth) <= scenario.MAX_SIDE:
        raise InputError(
            f"the buildings of {path} end at x = {width:,.0f} m and y = {depth:,.0f} m, but an area runs from "
            f"0 to at most {scenario.MAX_SIDE:,} m; set area.size, or check city.crs"
        )
    return width, depth


def _polygons_only(outlines: Shapes) -> Shapes:
    mixed = shapely.get_type_id(outlines) == shapely.GeometryType.GEOMETRYCOLLECTION
    outlines[mixed] = shapely.buffer(outlines[mixed], 0)
    return outlines
