"""Between longitude and latitude and the area's metres."""

from dataclasses import dataclass

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError


@dataclass(frozen=True)
class Georeference:
    """An azimuthal equidistant projection of WGS 84 about `centre`, which lies at `offset` in the area."""

    centre: tuple[float, float]
    offset: tuple[float, float] = (0.0, 0.0)

    @property
    def crs(self) -> str:
        (longitude, latitude), (x, y) = self.centre, self.offset
        return f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +x_0={x} +y_0={y} +datum=WGS84 +units=m"

    def to_metres(self, degrees: Floats) -> Floats:
        # To the millimetre, so that the last bits of a maths library cannot reach the digest.
        return transform(degrees, "EPSG:4326", self.crs).round(3)

    def to_degrees(self, metres: Floats) -> Floats:
        return transform(metres, self.crs, "EPSG:4326")


def transform(points: Floats, source: str, target: str) -> Floats:
    import pyproj

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'{source!r:.60} is no known CRS; set city.crs to a code such as "EPSG:3067", or to "local"'
        ) from None
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))
