"""Who is covered: by true positions, and by the connectivity map of each altitude."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from skycell.protocol.messages import Point
from skycell.sim.basics.arrays import Bools, Floats, Ints, Words
from skycell.sim.world.city import crowd, sight
from skycell.sim.world.city.footprint import Footprint
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.city.ground import Ground
from skycell.sim.world.flight.vehicles.multirotor import NEAR
from skycell.sim.world.radio.channel import Channel
from skycell.sim.world.radio.connectivity_map import ConnectivityMap
from skycell.sim.world.radio.map_cache import cached_map
from skycell.sim.world.radio.stations import believed_radio, is_plain, stations_of
from skycell.sim.world.world import World

if TYPE_CHECKING:
    from skycell.sim.world.radio.propagation import Propagation

Progress = Callable[[float], None]


class Coverage:
    def __init__(self, world: World, cache_maps: bool = True) -> None:
        self._world, self._cache_maps = world, cache_maps
        self._measured = None if world.measured_map is None else ConnectivityMap.of(world.measured_map)
        self._walls = sight.index_walls(world.city.outlines, world.city.heights, world.city.size)
        self._ground = Ground(world.city.size, Footprint(world.city.size, world.city.footprint))
        self._maps: dict[tuple[Grid, float], ConnectivityMap] = {}
        self._modelled_maps: dict[tuple[Grid, float, bool], ConnectivityMap] = {}
        self._plain, self.propagation = is_plain(world.scenario.radio), lru_cache(2)(self._propagation)
        self._exact_ranges = lru_cache(4096)(self._find_ranges)
        self._ranges = self._ranges_between if world.multirotors else self._exact_ranges

    def actual(self, uavs: Sequence[Point], users: Floats) -> Bools:
        """Whether each user is covered from any of these points. A measured map has the last word."""
        covered = np.zeros(len(users), bool)
        if self._measured is not None:
            known = ~np.isnan(users).any(axis=1)
            covered[known] = self.on_the_grid(uavs)[self._world.user_grid.index(users[known])]
            return covered
        if not self._plain:
            return self._in_range(uavs, users)
        users = np.require(users, requirements=["C", "W"])  # so that one compiled version serves every caller
        indoors = cache(lambda: self._ground.indoors(users))
        for height, places in _by_height(uavs).items():
            covered |= self._from_height(height, places, users, indoors)
        return covered

    def each(self, uavs: Sequence[Point], users: Floats) -> list[Ints]:
        """The users that are covered from each of these points."""
        if self._measured is not None or not self._plain:
            return [self.actual([uav], users).nonzero()[0] for uav in uavs]
        indoors, height = self._ground.indoors(users), self._world.scenario.users.height
        return [
            sight.covered_users(self._walls, self._ranges(z, height), users, indoors, np.array([[x, y]])).nonzero()[0]
            for x, y, z in uavs
        ]

    def on_the_grid(self, uavs: Sequence[Point]) -> Bools:
        """Whether each ground cell is covered from the nearest free cell of any of these, at its true height."""
        grid, airspace = self._world.user_grid, self._world.airspace
        covered = np.zeros(grid.count, bool)
        for height, places in _by_height(list(map(self._levelled, uavs)) if self._world.multirotors else uavs).items():
            cells = airspace.level(height).nearest_cells(places)
            if height in self._world.altitudes:
                union = self.connectivity(grid, height).union(cells)
                covered |= np.unpackbits(union.view(np.uint8), count=grid.count, bitorder="little").view(np.bool_)
            else:
                centres = airspace.grid.centres[cells]
                covered |= self._from_height(height, centres, self.stand_ins[0], lambda: self.stand_ins[1])
        return covered

    def at_cells(self, uavs: Sequence[Point]) -> Floats:
        """Each at the centre of its nearest free cell."""
        airspace = self._world.airspace
        points = np.array(list(map(self._levelled, uavs)) if self._world.multirotors else uavs).reshape(-1, 3)
        for height in set(points[:, 2].tolist()):
            level = points[:, 2] == height
            points[level, :2] = airspace.grid.centres[airspace.level(height).nearest_cells(points[level, :2])]
        return points

    def outage(self, one: Point, other: Point) -> float:
        """The chance that fading loses a packet between two points, of which at least one is in the air."""
        (x, y, z), high = sorted((other, one), key=lambda point: point[2])
        indoors = z < high[2] and self._world.city.inside(np.array([[x, y]]), z)[0]
        seen = not indoors and sight.in_sight(self._walls, x, y, z, np.array([high[:2]]), high[2])[0]
        distance = max(math.dist(high[:2], (x, y)), 1 if z == high[2] else 0)
        return float(Channel(self._world.scenario.radio, max(high[2], 1), z).outage(distance, seen))

    def reached_from(self, high: Point, points: Floats, height: float, indoors: Bools) -> Bools:
        """Whether the radio at `high` has a link to each (x, y) at a height that is not above its own."""
        ranges = self._ranges(high[2], height)
        return sight.covered_users(self._walls, ranges, np.array(points), indoors, np.array([high[:2]]))

    def connectivity(
        self, grid: Grid, altitude: float, progress: Progress = lambda done: None, believed: bool = False
    ) -> ConnectivityMap:
        """The measured map, or else a cached one, or else a new one. UAVs at one altitude share the strongest's."""
        scenario = self._world.scenario
        believed = believed and scenario.planner.radio is not None
        stations = stations_of(scenario, believed_radio(scenario) if believed else scenario.radio)
        power = max(stations[uav].power_dbm for uav in self._world.starts)
        if believed or not self._plain or power != scenario.radio.power_dbm:
            if (grid, altitude, believed) not in self._modelled_maps:
                self._modelled_maps[grid, altitude, believed] = self._model_map(
                    grid, altitude, power, believed, progress
                )
            return self._modelled_maps[grid, altitude, believed]
        if self._measured is not None:
            return self._measured
        if (grid, altitude) not in self._maps:

            def build() -> ConnectivityMap:
                return self.build_map(grid, altitude, progress)

            self._maps[grid, altitude] = cached_map(self._world, grid, altitude, build) if self._cache_maps else build()
        return self._maps[grid, altitude]

    def build_map(self, grid: Grid, altitude: float, progress: Progress) -> ConnectivityMap:
        """Word by word of ground, from the UAV cells in range of it. A cell in which no UAV can be covers nothing."""
        level, ranges = self._world.airspace.level(altitude), self._ranges(altitude, self._world.scenario.users.height)
        points, indoors = self.stand_ins if grid == self._world.user_grid else self._find_stand_ins(grid)
        free, centres, radius = level.free, level.grid.centres, max(ranges[:2])

        def column(place: int) -> tuple[Ints, Words]:
            part = slice(64 * place, 64 * place + 64)
            near = level.grid.around(points[part].min(axis=0) - radius, points[part].max(axis=0) + radius)
            near = near[free[near]]
            words = sight.coverage_word(self._walls, ranges, points[part], indoors[part], centres[near])
            return near[words != 0].astype(np.int32), words[words != 0]

        width, columns, pool = -(-len(points) // 64), [], ThreadPoolExecutor(os.cpu_count())
        try:
            for found in pool.map(column, range(width)):
                columns.append(found)
                progress(len(columns) / width)
        finally:
            pool.shutdown(cancel_futures=True)
        places = np.repeat(np.arange(width, dtype=np.int32), [len(cells) for cells, _ in columns])
        cells, words = map(np.concatenate, zip(*columns, strict=True))
        order, counts = cells.argsort(kind="stable"), np.bincount(cells, minlength=len(centres))
        return ConnectivityMap(width, np.append(0, counts.cumsum()), places[order], words[order])

    def _from_height(self, height: float, uavs: Floats, users: Floats, indoors: Callable[[], Bools]) -> Bools:
        """Whether any of these UAVs covers each user. A crowd does not need to know who is `indoors`."""
        ranges = self._ranges(height, self._world.scenario.users.height)
        if crowd.is_quicker(ranges, users, uavs):
            return self._crowd.covered_users(ranges, users, uavs)
        return sight.covered_users(self._walls, ranges, users, indoors(), uavs)

    def _propagation(self, believed: bool = False) -> "Propagation":
        from skycell.sim.world.radio.propagation import Propagation

        world = self._world
        return Propagation(world.scenario, world.city, world.airspace, world.radio_arrays, world.models, believed)

    def _in_range(self, uavs: Sequence[Point], users: Floats) -> Bools:
        from skycell.sim.world.radio.propagation import Places

        places, known = Places(np.array(uavs).reshape(-1, 3), np.ones(len(uavs), bool)), ~np.isnan(users).any(axis=1)
        near, _ = self.propagation().rows(places, self._world.scenario.radio.power_dbm, users[known], False)
        return np.isin(np.arange(len(users)), np.flatnonzero(known)[near.users])

    def _model_map(
        self, grid: Grid, altitude: float, power: float, believed: bool, progress: Progress
    ) -> ConnectivityMap:
        from skycell.sim.world.radio.propagation import Places

        level, width, parts = self._world.airspace.level(altitude), -(-grid.count // 64), []
        points, _ = self.stand_ins if grid == self._world.user_grid else self._find_stand_ins(grid)
        radio = self.propagation(True) if believed else self.propagation()
        for cells in np.array_split(np.flatnonzero(level.free), level.grid.count * grid.count // 4_000_000 + 1):
            places = Places(np.insert(level.grid.centres[cells], 2, altitude, axis=1), np.ones(len(cells), bool))
            near, covers = radio.rows(places, power, points, False)[0], np.zeros((len(cells), 64 * width), bool)
            covers[np.repeat(np.arange(len(cells)), np.diff(near.first)), near.users] = True
            bits = np.packbits(covers, axis=1, bitorder="little").view(np.uint64)
            rows, columns = bits.nonzero()
            parts.append((cells[rows], columns, bits[rows, columns]))
            progress((cells.max(initial=0) + 1) / (level.grid.count + 1))
        progress(1)
        owners, columns, words = map(np.concatenate, zip(*parts, strict=True))
        return ConnectivityMap(
            width, owners.searchsorted(np.arange(level.grid.count + 1)), columns.astype(np.int32), words
        )

    @cached_property
    def _crowd(self) -> crowd.Crowd:
        return crowd.Crowd(self._walls, self._ground.indoors)

    @cached_property
    def stand_ins(self) -> tuple[Floats, Bools]:
        return self._find_stand_ins(self._world.user_grid)

    def _find_stand_ins(self, grid: Grid) -> tuple[Floats, Bools]:
        """The point that stands for each ground cell, and whether it is indoors."""
        points = self._world.city.ground_points(grid)
        return points, self._world.city.indoors(points)

    def _levelled(self, uav: Point) -> Point:
        """A multirotor is never quite at its altitude."""
        x, y, z = uav
        altitude = min(self._world.altitudes, key=lambda altitude: abs(altitude - z))
        return x, y, altitude if self._measured or abs(altitude - z) <= NEAR else float(math.ceil(z))

    def _ranges_between(self, high: float, low: float) -> sight.Ranges:
        """From those at whole metres, since a multirotor's height is new at every step."""
        ground = self._world.scenario.users.height
        if low == ground and high in self._world.radii:
            return self._exact_ranges(high, low)
        below = float(math.floor(high))
        level = low if low == ground else min(float(round(low)), below)
        lower, upper = (self._exact_ranges(max(height, level), level) for height in (below, below + 1))
        in_sight, blocked = (lower[part] + (high - below) * (upper[part] - lower[part]) for part in (0, 1))
        return sight.Ranges(in_sight, blocked, low, high)

    def _find_ranges(self, high: float, low: float) -> sight.Ranges:
        if low == self._world.scenario.users.height and high in self._world.radii:
            return sight.Ranges(*self._world.radii[high], low, high)
        channel = Channel(self._world.scenario.radio, max(high, 1), low)
        return sight.Ranges(channel.radius(True), channel.radius(False), low, high)


def _by_height(uavs: Sequence[Point]) -> dict[float, Floats]:
    levels: dict[float, list[tuple[float, float]]] = {}
    for x, y, z in uavs:
        levels.setdefault(z, []).append((x, y))
    return {height: np.array(places) for height, places in levels.items()}
