"""What a node can know of the city: its buildings, lines of sight, and whom a UAV would cover.

The answers are the referee's own, from the same code. numba is loaded only for the first of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from skycell.protocol import codec
from skycell.protocol.messages import Point, SiteAsset
from skycell.sim.arrays import Floats
from skycell.sim.world.airspace import Airspace
from skycell.sim.world.city import City
from skycell.sim.world.grid import Grid

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario
    from skycell.sim.world.flight_paths import Router
    from skycell.sim.world.sight import Ranges, Walls


@dataclass(frozen=True)
class Building:
    outline: Any  # a shapely polygon, or several
    height: float


class Site:
    def __init__(self, packed: bytes, scenario: "Scenario") -> None:
        self._asset: SiteAsset = codec.unpack(packed, SiteAsset)
        self._scenario, self.size = scenario, self._asset.size
        self._city = City(
            self.size, shapely.from_wkb(np.array(self._asset.outlines, object)), np.array(self._asset.heights)
        )
        self._radii = {scenario.uavs.altitude: self._asset.ranges}

    @cached_property
    def buildings(self) -> tuple[Building, ...]:
        return tuple(map(Building, self._city.outlines, self._asset.heights))

    def in_sight(self, one: Sequence[float], other: Sequence[float]) -> bool:
        """Whether no building stands between two points. An (x, y) is at a user's height."""
        from skycell.sim.world import sight

        low, high = sorted((self._point(one), self._point(other)), key=lambda point: point[2])
        inside = self._city.inside(np.array([low[:2]]), low[2])[0]
        return not inside and bool(sight.in_sight(self._walls, *low, np.array([high[:2]]), high[2])[0])

    def covers(self, uav: Sequence[float], user: Sequence[float]) -> bool:
        """Whether a UAV at this point would cover a user at that (x, y). An (x, y) for the UAV is at flight level."""
        from skycell.sim.world import sight

        *above, altitude = self._point(uav, self._scenario.uavs.altitude)
        uavs, users = np.array([above]), np.array([self._point(user)[:2]])
        if self._asset.radio_map is not None:
            return self._by_measured_map(uavs, users)
        return bool(sight.covered_users(self._walls, self._ranges(altitude), users, self._city.indoors(users), uavs)[0])

    def route(self, origin: Sequence[float], goal: Sequence[float]) -> tuple[Point, ...]:
        """Waypoints at flight level round the towers, to the free cell nearest the goal that two flights can reach."""
        reach = self._router.reach(np.array(self._point(origin)[:2]))
        cells = reach.cells[np.isfinite(reach.lengths)]
        misses = np.linalg.norm(self._airspace.grid.centres[cells] - self._point(goal)[:2], axis=1)
        points = reach.route(cells[misses.argmin()]).tolist() if len(cells) else [origin[:2]]
        return tuple((x, y, self._scenario.uavs.altitude) for x, y in points)

    def _point(self, point: Sequence[float], height: float | None = None) -> tuple[float, float, float]:
        if len(point) not in (2, 3) or not all(abs(value) < 1e7 for value in point):
            raise ValueError(f"a point is (x, y) or (x, y, z) in finite metres, not {point!r:.60}")
        x, y, z = (*map(float, point), float(height or self._scenario.users.height))[:3]
        return x, y, z

    def _ranges(self, altitude: float) -> "Ranges":
        from skycell.sim.world.radio import Channel
        from skycell.sim.world.sight import Ranges

        ground = self._scenario.users.height
        if altitude <= ground:
            raise ValueError(
                f"covers takes the UAV's point first, and it must be above the users, not at {altitude:g} m"
            )
        if altitude not in self._radii:
            channel = Channel(self._scenario.radio, altitude, ground)
            self._radii[altitude] = channel.radius(True), channel.radius(False)
        in_sight, blocked = self._radii[altitude]
        return Ranges(in_sight, blocked, ground, altitude)

    def _by_measured_map(self, uavs: Floats, users: Floats) -> bool:
        bits = np.frombuffer(self._asset.radio_map or b"", np.uint64).reshape(self._airspace.grid.count, -1)
        word, bit = divmod(int(Grid(self.size, self._scenario.grid.user_cell).index(users)[0]), 64)
        return bool(int(bits[self._airspace.nearest_cells(uavs)[0], word]) >> bit & 1)

    @cached_property
    def _airspace(self) -> Airspace:
        uavs = self._scenario.uavs
        return Airspace(Grid(self.size, self._scenario.grid.uav_cell), self._city.towers(uavs.altitude), uavs.clearance)

    @cached_property
    def _router(self) -> "Router":
        from skycell.sim.world.flight_paths import Router

        time = self._scenario.time
        return Router(self._airspace, self._scenario.uavs.max_speed * time.step, 2 * round(time.flight / time.step))

    @cached_property
    def _walls(self) -> "Walls":
        from skycell.sim.world.sight import index_walls

        return index_walls(self._city.outlines, self._city.heights, self.size)
