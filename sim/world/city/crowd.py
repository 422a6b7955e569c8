"""The coverage of a crowd: the same answers as `sight.covered_users` gives, from far fewer rays.

Users are taken tile by tile, on every core. The walls then stay in the processor's cache, and each tile tries only the
UAVs in range of it, the nearest first. Most rays that are left would end at a wall, so each UAV has a skyline: for each
direction, the distance beyond which a wall hides all the ground in its range.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.basics.kernel import folder_kernel, subroutine
from skycell.sim.world.city.sight import CLEAR, Ranges, Walls, blocker

CROWD = 10_000  # users
TILES, LEAST_TILE = 128, 100.0  # along a side, and the metres of each
SECTORS = 1024  # of a skyline
SKYLINE_REACH = 0.6  # the share of the range whose walls make a skyline: farther ones would add little to it
MARGIN = 1e-6  # by which a skyline errs towards casting a ray, so that rounding decides nothing
UNCOVERED, NEAR, IN_SIGHT = range(3)

Skylines = NDArray[np.float32]  # (UAVs, SECTORS), in square metres


class Tiles(NamedTuple):
    """Users sorted by tile. Those who are nowhere come after the last."""

    first: Ints  # where each tile's users begin
    users: Ints
    points: Floats


def is_quicker(ranges: Ranges, users: Floats, uavs: Floats) -> bool:
    usual = ranges.blocked <= ranges.in_sight and ranges.user_height < ranges.altitude
    return usual and len(users) >= CROWD and len(uavs) > 1


class Crowd:
    def __init__(self, walls: Walls, indoors: Callable[[Floats], Bools]) -> None:
        self._walls, self._indoors = walls, indoors
        self._tile = max(LEAST_TILE, walls.cell * max(walls.columns, walls.rows) / TILES)
        once = np.sort(np.unique(walls.table, axis=0, return_index=True)[1])
        self._each_wall_once = walls._replace(table=walls.table[once], first=once.searchsorted(walls.first))
        self._skylines = lru_cache(8)(self._find_skylines)  # a fleet often stands still

    def covered_users(self, ranges: Ranges, users: Floats, uavs: Floats) -> Bools:
        """Whether any UAV covers each user."""
        tiles = Tiles(np.zeros(TILES**2 + 3, np.int64), np.empty(len(users), np.int64), np.empty_like(users))
        uavs = uavs[uavs[:, 0].argsort()].astype(float)
        found, cores = np.zeros(len(users), np.uint8), os.cpu_count() or 1

        def cover(part: Ints) -> None:
            first, room = tiles.first[part[0] : part[-1] + 2], np.empty((len(uavs), 4))
            _cover_tiles(self._walls, ranges, first, tiles.points, uavs, skylines, room, found)

        with ThreadPoolExecutor(cores) as pool:
            sorting = pool.submit(_sort, users, self._tile, tiles)
            skylines = self._skylines(ranges, uavs.tobytes())
            sorting.result()
            list(pool.map(cover, np.array_split(np.arange(TILES**2), 4 * cores)))
        seen = np.flatnonzero(found == IN_SIGHT)
        found[seen[self._indoors(tiles.points[seen])]] = UNCOVERED
        covered = np.empty(len(users), bool)
        covered[tiles.users] = found != UNCOVERED
        return covered

    def _find_skylines(self, ranges: Ranges, places: bytes) -> Skylines:
        uavs = np.frombuffer(places).reshape(-1, 2)
        skylines = np.full((len(uavs), SECTORS), np.inf, np.float32)
        _draw_skylines(self._each_wall_once, ranges, uavs, skylines)
        return skylines


@subroutine
def _tile_of(x: float, y: float) -> int:
    if not abs(x) + abs(y) < 1e9:
        return TILES**2
    return min(max(int(x), 0), TILES - 1) * TILES + min(max(int(y), 0), TILES - 1)


@folder_kernel
def _sort(users: Floats, side: float, tiles: Tiles) -> None:
    first, order, points = tiles
    per_metre = 1 / side
    for user in range(len(users)):
        first[_tile_of(users[user, 0] * per_metre, users[user, 1] * per_metre) + 2] += 1
    for tile in range(1, len(first)):
        first[tile] += first[tile - 1]
    for user in range(len(users)):
        x, y = users[user, 0], users[user, 1]
        tile = _tile_of(x * per_metre, y * per_metre)
        place = first[tile + 1]
        order[place], points[place, 0], points[place, 1], first[tile + 1] = user, x, y, place + 1


@subroutine
def _bearing(dx: float, dy: float) -> float:
    """From 0 to SECTORS, rising anticlockwise like an angle, but without the cost of one."""
    slope = dy / (abs(dx) + abs(dy) + 1e-300)
    return (2 + math.copysign(1.0, dx) * (slope - 1)) * (SECTORS / 4)


@folder_kernel
def _draw_skylines(walls: Walls, ranges: Ranges, uavs: Floats, skylines: Skylines) -> None:
    table, first, _, side, columns, rows = walls
    reach, rise = SKYLINE_REACH * ranges.in_sight, ranges.altitude - ranges.user_height
    for uav in range(len(uavs)):
        x, y, skyline = uavs[uav, 0], uavs[uav, 1], skylines[uav]
        for column in range(max(int((x - reach) / side), 0), min(int((x + reach) / side) + 1, columns)):
            half = math.sqrt(max(reach**2 - ((column + 0.5) * side - x) ** 2, 0))
            south, north = min(max(int((y - half) / side), 0), rows), min(max(int((y + half) / side) + 1, 0), rows)
            for wall in range(first[column * rows + south], first[column * rows + north]):
                # From this distance on, the wall's shadow reaches the end of the range.
                least = max(ranges.altitude - table[wall, 4] + MARGIN, 0) * (ranges.in_sight / rise)
                _add_wall(skyline, table[wall, 0] - x, table[wall, 1] - y, table[wall, 2], table[wall, 3], least)


@subroutine
def _add_wall(skyline: Skylines, x: float, y: float, dx: float, dy: float, least: float) -> None:
    """The UAV is at the origin. The wall counts in each sector that it fills, if no part of it is within `least`."""
    one, other, turn = x**2 + y**2, (x + dx) ** 2 + (y + dy) ** 2, x * dy - y * dx
    if min(-turn - MARGIN, min(one, other) - (dx**2 + dy**2) / 4 - least**2) > 0:
        begin, end = _bearing(x + dx, y + dy), _bearing(x, y)
        hidden = np.float32(max(one, other) * (1 + MARGIN))
        for sector in range(int(begin + MARGIN) + 1, int(end - MARGIN)):
            skyline[np.uint32(sector)] = min(skyline[np.uint32(sector)], hidden)


@folder_kernel
def _cover_tiles(
    walls: Walls,
    ranges: Ranges,
    first: Ints,
    points: Floats,
    uavs: Floats,
    skylines: Skylines,
    room: Floats,
    found: NDArray[np.uint8],
) -> None:
    z, rise = ranges.user_height, ranges.altitude - ranges.user_height
    for tile in range(len(first) - 1):
        if first[tile] == first[tile + 1]:
            continue
        close, count = _list_nearest(points[first[tile] : first[tile + 1]], uavs, ranges, room)
        for user in range(first[tile], first[tile + 1]):
            x, y, near = points[user, 0], points[user, 1], False
            for row in range(close):
                near |= (room[row, 0] - x) ** 2 + (room[row, 1] - y) ** 2 < ranges.blocked**2
            found[user] = NEAR if near else UNCOVERED
            for row in range(0 if near else count):
                dx, dy = room[row, 0] - x, room[row, 1] - y
                skyline = skylines[int(room[row, 3]), int(_bearing(-dx, -dy)) % SECTORS]
                if dx**2 + dy**2 < min(skyline, ranges.in_sight**2) and blocker(walls, x, y, z, dx, dy, rise) == CLEAR:
                    found[user] = IN_SIGHT
                    break


@subroutine
def _list_nearest(points: Floats, uavs: Floats, ranges: Ranges, room: Floats) -> tuple[int, int]:
    """Put the x, y, distance and number of the UAVs round these points into `room`, the nearest first.

    Returns how many may cover one of them through a wall, and how many in sight. The UAVs must be sorted by x.
    """
    west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
    for at in range(len(points)):
        west, east = min(west, points[at, 0]), max(east, points[at, 0])
        south, north = min(south, points[at, 1]), max(north, points[at, 1])
    close, count, reach = 0, 0, ranges.in_sight + 1
    for uav in range(np.searchsorted(uavs[:, 0], west - reach), np.searchsorted(uavs[:, 0], east + reach)):
        x, y = uavs[uav, 0], uavs[uav, 1]
        squared = max(west - x, x - east, 0.0) ** 2 + max(south - y, y - north, 0.0) ** 2
        if squared < reach**2:
            row, count, close = count, count + 1, close + (squared < (ranges.blocked + 1) ** 2)
            while row and room[row - 1, 2] > squared:
                for part in range(4):
                    room[row, part] = room[row - 1, part]
                row -= 1
            room[row, 0], room[row, 1], room[row, 2], room[row, 3] = x, y, squared, uav
    return close, count
