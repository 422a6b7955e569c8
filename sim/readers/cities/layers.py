"""Shapefiles, zipped or not, and GeoPackages, through pyogrio.

GDAL is shown only a scratch folder of plainly named files whose first bytes have been checked. It never sees
a name or a format that could send it to the network.
"""

import codecs
import shutil
import tempfile
import warnings
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import shapely

from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.readers.cities.features import MAX_BYTES, Features, check_count, clean_tags
from skycell.sim.readers.formats import refuse_known_format
from skycell.sim.readers.text import LEGACY, TextFile, open_zip

SHAPEFILE, GEOPACKAGE, ZIP = b"\x00\x00\x27\x0a", b"SQLite format 3\x00", b"PK\x03\x04"
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
OSM_LAYERS = ["multipolygons", "other_relations"]  # those that ogr2ogr makes and that may hold polygons


class Layer(NamedTuple):
    """Which of a file's layers to read."""

    name: str | None
    key: str = "city.layer"  # that names it
    word: str | None = "building"  # with no name, the one layer whose name holds this word is taken
    points: bool = False  # whether a layer of points will do, if it is named or there is no other


def read_layer(path: Path, head: bytes, layer: Layer, encoding: str | None) -> Features:
    with tempfile.TemporaryDirectory() as scratch:
        main = Path(scratch) / ("city.gpkg" if head.startswith(GEOPACKAGE) else "city.shp")
        if head.startswith(ZIP):
            _unzip(path, main, layer)
        else:
            main.symlink_to(path.absolute())
            for file in sidecars(path):
                main.with_suffix(file.suffix.lower()).unlink(missing_ok=True)
                main.with_suffix(file.suffix.lower()).symlink_to(file.absolute())
        if main.suffix == ".shp":
            _check_shapefile(path, main)
        return _read(path, main, layer if main.suffix == ".gpkg" else layer._replace(name=None), encoding)


def sidecars(path: Path) -> list[Path]:
    """The other parts of a shapefile, whatever the case of their names."""
    return [
        file
        for file in path.parent.iterdir()
        if file.stem.lower() == path.stem.lower() and file.suffix.lower() in SIDECARS and file.is_file()
    ]


def _choose(path: Path, names: list[str], layer: Layer) -> str:
    if layer.name is not None:
        if layer.name not in names:
            raise InputError(f"{path} has no layer {layer.key} = {layer.name!r}; {suggest(layer.name, names)}")
        return layer.name
    likely = names if len(names) == 1 else [name for name in names if layer.word and layer.word in name.lower()]
    if sorted(names) == OSM_LAYERS:
        likely = OSM_LAYERS[:1]
    if len(likely) != 1:
        raise InputError(
            f"{path} holds several layers; set {layer.key} to one of: {', '.join(names)}"
            if names
            else f"{path} holds no shapefile or layer of polygons; export the buildings' outlines"
        )
    return likely[0]


def _unzip(path: Path, main: Path, layer: Layer) -> None:
    with open_zip(path) as archive:
        entries = {PurePosixPath(entry.filename): entry for entry in archive.infolist()}
        shapes = {name.stem: name for name in entries if name.suffix.lower() == ".shp" and name.name[0] != "."}
        if not shapes:
            refuse_known_format(TextFile(path, MAX_BYTES), "a zipped shapefile")
        chosen = shapes[_choose(path, list(shapes), layer)]
        for name, entry in entries.items():
            same = str(name.with_suffix("")).lower() == str(chosen.with_suffix("")).lower() if name.name else False
            if same and name.suffix.lower() in (".shp", *SIDECARS):
                if entry.file_size > MAX_BYTES:
                    raise InputError(f"{name} in {path} unpacks past the limit of {MAX_BYTES / 1e6:,.0f} MB")
                with archive.open(entry) as source, main.with_suffix(name.suffix.lower()).open("wb") as target:
                    shutil.copyfileobj(source, target)


def _check_shapefile(path: Path, main: Path) -> None:
    """GDAL reads what is left of a shapefile that is cut short, and says little."""
    for suffix in (".shp", ".shx", ".dbf"):
        part = main.with_suffix(suffix)
        if not part.exists():
            raise InputError(f"the shapefile {path} lacks its {suffix} file; keep its files together")
        with part.open("rb") as file:
            head = file.read(32)
        if suffix == ".dbf":
            records, start, each = (int.from_bytes(head[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
            size = start + records * each
        else:
            size = 2 * int.from_bytes(head[24:28], "big") if head.startswith(SHAPEFILE) else MAX_BYTES + 1
        if part.stat().st_size < max(size, 32):
            raise InputError(f"the {suffix} file of {path} is cut short or damaged; export it again")


def _read(path: Path, main: Path, layer: Layer, encoding: str | None) -> Features:
    import pyogrio

    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # bad outlines are counted later
            kinds = dict(pyogrio.list_layers(main).tolist())
            names = [name for name, kind in kinds.items() if kind and not any(no in kind for no in ("Point", "Line"))]
            if layer.points and (layer.name or not names):
                names = [name for name, kind in kinds.items() if kind]
            name = _choose(path, names, layer)
            check_count(path, pyogrio.read_info(main, layer=name, force_feature_count=True)["features"])
            meta, _, outlines, columns = pyogrio.raw.read(
                main,
                layer=name,
                encoding=encoding if main.suffix == ".shp" else None,
                force_2d=True,
                datetime_as_string=True,
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        reason = str(error).replace(str(main), path.name)
        raise InputError(f"{path} is cut short or cannot be read ({reason}); export it again") from None
    rows = zip(*(column.tolist() for column in columns), strict=True) if len(columns) else [()] * len(outlines)
    tags = [clean_tags(dict(zip(meta["fields"], row, strict=True))) for row in rows]
    known = meta["crs"] if meta["crs"] and "Undefined" not in meta["crs"] else None
    return Features(
        shapely.from_wkb(outlines, on_invalid="ignore"),
        tags,
        known,
        "shapefile" if main.suffix == ".shp" else "geopackage",
        codecs.lookup(meta["encoding"]).name.replace("iso8859-1", LEGACY),
    )
