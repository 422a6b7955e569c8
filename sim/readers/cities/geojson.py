"""GeoJSON: one document, or a feature on each line.

Parsed here and not by GDAL, which reads no UTF-16 and follows a `crs` link to the network.
"""

import json
import re
from typing import Any

import numpy as np
import shapely

from skycell.sim.errors import InputError
from skycell.sim.readers.cities.features import Features, check_count, clean_tags
from skycell.sim.readers.cities.osm import read_overpass_json
from skycell.sim.readers.formats import refuse_known_format
from skycell.sim.readers.text import TextFile

BETWEEN = re.compile(r"[\s\x1e,]*")  # RFC 8142 puts a record separator before each feature


def read_json(file: TextFile) -> Features:
    documents = _documents(file)
    if isinstance(_member(documents[0], "elements"), list):
        return read_overpass_json(file, documents[0])
    features = [feature for document in documents for feature in _features(file, document)]
    check_count(file.path, len(features))
    shapes = np.empty(len(features), object)
    shapes[:] = [_shape(_member(feature, "geometry")) for feature in features]
    properties = (_member(feature, "properties") for feature in features)
    tags = [_tags(found) if isinstance(found, dict) else {} for found in properties]
    crs = _member(documents[0], "crs")
    name = _member(_member(crs, "properties"), "name")
    kind = "geojson-lines" if documents[1:] else "geojson"
    return Features(shapes, tags, str(name) if name else None if crs else "EPSG:4326", kind, file.found_encoding)


def _documents(file: TextFile) -> list[Any]:
    text, decoder, documents, end = file.read(), json.JSONDecoder(), list[Any](), 0
    try:
        while (start := BETWEEN.match(text, end).end()) < len(text) or not documents:  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
            check_count(file.path, len(documents))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.path} is not complete GeoJSON ({error}); export it again") from None
    return documents


def _features(file: TextFile, document: Any) -> list[Any]:
    kind, features = _member(document, "type"), _member(document, "features")
    if isinstance(document, list):
        return document
    if kind in ("Feature", "Polygon", "MultiPolygon"):
        return [document if kind == "Feature" else {"geometry": document}]
    if not isinstance(features, list) or "geometryType" in document:
        if kind not in ("FeatureCollection", None) or features:
            refuse_known_format(file, "GeoJSON")
        raise InputError(f"{file.path} holds no GeoJSON features; give a FeatureCollection of polygons")
    return features


def _tags(properties: dict[str, Any]) -> dict[str, Any]:
    """Converters of OpenStreetMap may nest its tags."""
    nested = properties.get("tags")
    return clean_tags(nested | properties if isinstance(nested, dict) else properties)


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _shape(geometry: Any) -> Any:
    try:
        with np.errstate(invalid="raise"):
            return shapely.geometry.shape(geometry)
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError, shapely.errors.ShapelyError):
        return None
