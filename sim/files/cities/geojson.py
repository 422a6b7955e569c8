"""GeoJSON. Parsed here and not by GDAL, which reads no UTF-16 and follows a `crs` link to the network."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from skycell.sim.errors import InputError
from skycell.sim.files.cities.features import MAX_BYTES, Features, check_count, clean_tags
from skycell.sim.files.text import read_text


def read_geojson(path: Path) -> Features:
    text = read_text(path, MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not complete GeoJSON ({error}); export it again") from None
    is_feature = isinstance(document, dict) and document.get("type") == "Feature"
    features = [document] if is_feature else _member(document, "features")
    if not isinstance(features, list):
        raise InputError(f"{path} holds no GeoJSON features; give a FeatureCollection of polygons")
    check_count(path, len(features))
    shapes = np.empty(len(features), object)
    shapes[:] = [_shape(_member(feature, "geometry")) for feature in features]
    properties = (_member(feature, "properties") for feature in features)
    tags = [clean_tags(found) if isinstance(found, dict) else {} for found in properties]
    crs = _member(_member(_member(document, "crs"), "properties"), "name")
    return Features(shapes, tags, str(crs) if crs else None if _member(document, "crs") else "EPSG:4326")


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _shape(geometry: Any) -> Any:
    try:
        with np.errstate(invalid="raise"):
            return shapely.geometry.shape(geometry)
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError, shapely.errors.ShapelyError):
        return None
