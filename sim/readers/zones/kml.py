"""Google Earth's KML and KMZ.

Parsed here, since GDAL's built-in driver drops the altitude mode, the times and the extended data.
"""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element

import shapely

from skycell.sim.basics.errors import InputError
from skycell.sim.readers.markup import read_tree
from skycell.sim.readers.text import TextFile, open_zip
from skycell.sim.readers.zones.lengths import CEILING, above_sea
from skycell.sim.readers.zones.outlines import number_of, outlined
from skycell.sim.readers.zones.properties import SCHEDULED, described, fields_of, noted, with_radius
from skycell.sim.readers.zones.volumes import SKY, Limit, Volume, ZoneFile

MAX_BYTES = 200_000_000  # the whole tree is held in memory
NO_AREA = 1e-14  # square degrees, which is about a square centimetre
SHAPES = ("Polygon", "LinearRing", "LineString", "Point")
SPEAKS_OF_HEIGHTS = re.compile(r"\d ?(m|ft|feet|metres|meters)\b|\b(agl|a?msl|fl ?\d+)\b", re.IGNORECASE)
FLOATING = f"is drawn in the air but not extruded to the ground, {CEILING.then}"


def read_kml(path: Path) -> ZoneFile:
    file = TextFile(path, MAX_BYTES)
    return _zone_file([read_tree(file)], "kml", file.found_encoding, set())


def read_kmz(path: Path) -> ZoneFile | None:
    """All the KML in a zip. None if it has none, or has a shapefile."""
    with open_zip(path) as archive:
        entries = [it for it in archive.infolist() if not PurePosixPath(it.filename).name.startswith(".")]
        documents = [it for it in entries if it.filename.lower().endswith(".kml")]
        if not documents or any(it.filename.lower().endswith(".shp") for it in entries):
            return None
        if sum(it.file_size for it in documents) > MAX_BYTES:
            raise InputError(f"{path} unpacks past the limit of {MAX_BYTES / 1e6:,.0f} MB")
        trees = [_unpack(path, archive, it) for it in documents]
    return _zone_file(trees, "kmz", None, {it.filename for it in documents})


def _unpack(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Element:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "doc.kml"
        with archive.open(entry) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        try:
            return read_tree(TextFile(copy, MAX_BYTES))
        except InputError as error:
            raise InputError(str(error).replace(str(copy), f"{entry.filename} in {path}")) from None


def _zone_file(trees: list[Element], kind: str, encoding: str | None, packed: set[str]) -> ZoneFile:
    volumes = list[Volume]()
    placemarks = (found for tree in trees for found in _placemarks(tree))
    for number, (placemark, notes) in enumerate(placemarks, start=1):
        volumes += [replace(it, notes=(*it.notes, *notes)) for it in _volumes(placemark, number)]
    links = [_text(link, ".//href") for tree in trees for link in tree.iter("NetworkLink")]
    unread = {
        "links to other files were not followed; save what they show as KML": sum(it not in packed for it in links),
        "pictures on the ground were passed over": sum(len(tree.findall(".//GroundOverlay")) for tree in trees),
    }
    return ZoneFile(volumes, kind, encoding, warnings=tuple(f"{n:,} {what}" for what, n in unread.items() if n))


def _placemarks(tree: Element) -> Iterator[tuple[Element, tuple[str, ...]]]:
    """In the file's order, with the notes that each has or inherits from its folders."""
    waiting = [(tree, tuple[str, ...]())]
    while waiting:
        element, notes = waiting.pop()
        if element.find("TimeSpan") is not None or element.find("TimeStamp") is not None:
            notes += (SCHEDULED,)
        if _text(element, "visibility") in ("0", "false"):
            notes += ("is hidden in the file, but is taken as closed",)
        if element.tag == "Placemark":
            yield element, notes
        else:
            waiting += [(child, tuple(dict.fromkeys(notes))) for child in reversed(element)]


def _volumes(placemark: Element, number: int) -> list[Volume]:
    data = {it.get("name", ""): _text(it, "value") for it in placemark.iter("Data")}
    data |= {it.get("name", ""): it.text or "" for it in placemark.iter("SimpleData")}
    fields = fields_of(data) | fields_of({"name": _text(placemark, "name")})
    zone, boundaries = described(fields, number), {ring for it in placemark.iter("Polygon") for ring in it.iter()}
    shapes = [it for it in placemark.iter() if it.tag in SHAPES and (it.tag == "Polygon" or it not in boundaries)]
    volumes = [with_radius(_drawn(zone, shape), fields) for shape in shapes] or [zone]
    if SPEAKS_OF_HEIGHTS.search(_text(placemark, "description")):
        volumes = [noted(it, "has a description whose heights or lengths were not read") for it in volumes]
    # A solid has upright walls beside its roof, and a polygon may have a point for its label.
    return [it for it in volumes if it.flaw or it.radius or _covers_ground(it.shape)] or volumes


def _covers_ground(shape: Any) -> bool:
    return bool(shapely.get_dimensions(shape) == 1 or shapely.area(shapely.convex_hull(shape)) > NO_AREA)


def _drawn(zone: Volume, shape: Element) -> Volume:
    outer, inner = (shape.findall(f"{side}BoundaryIs//coordinates") for side in ("outer", "inner"))
    rings = [_points(it.text or "") for it in (outer + inner if outer else shape.findall(".//coordinates"))] or [[]]
    flat = [[point[:2] for point in ring] for ring in rings]
    if shape.tag == "Point":
        return outlined(zone, "Point", flat[0][0] if flat[0] else None)
    volume = outlined(zone, "LineString", flat[0]) if shape.tag == "LineString" else outlined(zone, "Polygon", flat)
    top = max((point[2] for point in rings[0] if len(point) > 2), default=0)
    mode = _text(shape, "altitudeMode")
    if zone.ceiling != SKY or not top > zone.floor.metres or not mode.startswith(("relative", "absolute")):
        return volume
    if mode != "relativeToGround":
        return replace(volume, ceiling=above_sea(CEILING))
    extruded = _text(shape, "extrude") in ("1", "true")
    return replace(volume, ceiling=Limit(top) if extruded else SKY._replace(note=FLOATING))


def _points(text: str) -> list[list[float]]:
    return [list(map(number_of, point.rstrip(",").split(","))) for point in re.sub(r"\s*,\s*", ",", text).split()]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
