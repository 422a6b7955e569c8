"""Who is covered: by true positions, and by the bit-packed connectivity map."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from skycell.protocol.messages import Point
from skycell.sim.arrays import Bools, Floats, Ints, Words
from skycell.sim.world import sight
from skycell.sim.world.grid import Grid
from skycell.sim.world.ground import Ground
from skycell.sim.world.map_cache import cached_map
from skycell.sim.world.radio import Channel
from skycell.sim.world.world import World


@dataclass(frozen=True)
class ConnectivityMap:
    """Bit v % 64 of `bits[u, v // 64]` says whether UAV cell u covers ground cell v."""

    user_grid: Grid
    bits: Words

    def covered_cells(self, uav_cells: Ints) -> Bools:
        """Whether each ground cell is covered from any of these."""
        union = np.bitwise_or.reduce(self.bits[uav_cells], axis=0)
        return np.unpackbits(union.view(np.uint8), bitorder="little").view(np.bool_)


class Coverage:
    def __init__(self, world: World) -> None:
        self._world = world
        self._measured = None if world.measured_map is None else ConnectivityMap(world.user_grid, world.measured_map)
        self._walls = sight.index_walls(world.city.outlines, world.city.heights, world.city.size)
        self._ground = Ground(world.city.size, world.city.footprint)
        self._ranges = sight.Ranges(*world.radii, world.scenario.users.height, world.scenario.uavs.altitude)
        self._ranges_between: dict[tuple[float, float], sight.Ranges] = {}  # by the two heights

    def actual(self, uavs: Floats, users: Floats) -> Bools:
        """Whether each user is covered from any of these (x, y). A measured map has the last word."""
        if self._measured is not None:
            covered, known = np.zeros(len(users), bool), ~np.isnan(users).any(axis=1)
            cells = self._measured.covered_cells(self._world.airspace.nearest_cells(uavs))
            covered[known] = cells[self._measured.user_grid.index(users[known])]
            return covered
        indoors = self._ground.indoors(users)
        return sight.covered_users(self._walls, self._ranges, np.array(users), indoors, np.array(uavs))

    def outage(self, one: Point, other: Point) -> float:
        """The chance that fading loses a packet between two points, of which at least one is in the air."""
        (x, y, z), high = sorted((other, one), key=lambda point: point[2])
        indoors = z < high[2] and self._world.city.inside(np.array([[x, y]]), z)[0]
        seen = not indoors and sight.in_sight(self._walls, x, y, z, np.array([high[:2]]), high[2])[0]
        distance = max(math.dist(high[:2], (x, y)), 1 if z == high[2] else 0)
        return float(Channel(self._world.scenario.radio, high[2], z).outage(distance, seen))

    def reached_from(self, high: Point, points: Floats, height: float, indoors: Bools) -> Bools:
        """Whether the radio at `high` has a link to each (x, y) at a height that is not above its own."""
        if (high[2], height) not in self._ranges_between:
            channel = Channel(self._world.scenario.radio, high[2], height)
            ranges = sight.Ranges(channel.radius(True), channel.radius(False), height, high[2])
            self._ranges_between[high[2], height] = ranges
        ranges = self._ranges_between[high[2], height]
        return sight.covered_users(self._walls, ranges, np.array(points), indoors, np.array([high[:2]]))

    def connectivity(self, user_grid: Grid, progress: Callable[[float], None], cache: bool = True) -> ConnectivityMap:
        """The measured map, or else a cached one, or else a new one."""
        if self._measured is not None:
            return self._measured
        if not cache:
            return self.build_map(user_grid, progress)
        bits = cached_map(self._world, user_grid, lambda: self.build_map(user_grid, progress).bits)
        return ConnectivityMap(user_grid, bits)

    def build_map(self, user_grid: Grid, progress: Callable[[float], None]) -> ConnectivityMap:
        """A cell in which no UAV can be covers nothing."""
        city, airspace = self._world.city, self._world.airspace
        points = city.ground_points(user_grid)
        indoors = city.indoors(points)
        centres = airspace.grid.centres
        radius = max(self._world.radii)
        bits = np.zeros((len(centres), -(-len(points) // 64)), np.uint64)

        def fill(word: int) -> None:
            part = slice(64 * word, 64 * word + 64)
            west, east = points[part, 0].min() - radius, points[part, 0].max() + radius
            near = slice(*np.searchsorted(centres[:, 0], [west, east]))
            bits[near, word] = sight.coverage_word(
                self._walls, self._ranges, points[part], indoors[part], centres[near]
            )

        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            for done, _ in enumerate(pool.map(fill, range(bits.shape[1])), start=1):
                progress(done / bits.shape[1])
        finally:
            pool.shutdown(cancel_futures=True)
        bits[~airspace.free] = 0
        return ConnectivityMap(user_grid, bits)
