"""Line of sight: rays that walk a grid of walls, and the coverage that follows from them.

A ray starts outdoors and rises, so it can enter a building only through a wall. Roofs need no test.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skycell.sim.basics.arrays import Bools, Floats, Ints, Words
from skycell.sim.basics.kernel import kernel, subroutine
from skycell.sim.world.city.city import outline_edges
from skycell.sim.world.city.grid import Grid

CLEAR = -1
STRIP = 100.0  # metres


class Walls(NamedTuple):
    """Walls sorted by the cells of a grid. One that touches several cells is listed in each."""

    table: Floats  # x, y, dx, dy, height
    first: Ints  # where each cell's rows begin
    tops: Floats  # the highest wall of each cell
    cell: float
    columns: int
    rows: int


class Ranges(NamedTuple):
    """At one altitude a link is up within one ground distance in sight, and within another out of sight."""

    in_sight: float
    blocked: float
    user_height: float
    altitude: float


def index_walls(outlines: Any, heights: Floats, size: tuple[float, float]) -> Walls:
    edges, owner = outline_edges(outlines)
    grid = Grid(size, max(math.sqrt(size[0] * size[1] / (len(edges) + 1)), max(size) / 2048))
    rows = grid.shape[1]
    west, south = np.divmod(grid.index(edges.min(axis=1) - 1e-6), rows)
    east, north = np.divmod(grid.index(edges.max(axis=1) + 1e-6), rows)
    counts = (east - west + 1) * (north - south + 1)
    wall = np.repeat(np.arange(len(edges)), counts)
    nth = np.arange(len(wall)) - np.repeat(np.cumsum(counts) - counts, counts)
    across, up = np.divmod(nth, (north - south + 1)[wall])
    cell = (west[wall] + across) * rows + south[wall] + up
    table = np.column_stack([edges[:, 0], edges[:, 1] - edges[:, 0], heights[owner]])[wall]
    tops = np.full(grid.count, -np.inf)
    np.maximum.at(tops, cell, table[:, 4])
    order = np.lexsort((-table[:, 4], cell))
    first = np.searchsorted(cell[order], np.arange(grid.count + 1))
    return Walls(table[order], first, tops, grid.cell, *grid.shape)


@subroutine
def _hits(table: Floats, wall: int, x: float, y: float, z: float, dx: float, dy: float, dz: float) -> bool:
    to_x, to_y, along_x, along_y = table[wall, 0] - x, table[wall, 1] - y, table[wall, 2], table[wall, 3]
    cross = dx * along_y - dy * along_x
    sign, scale = math.copysign(1.0, cross), abs(cross)
    on_ray = (to_x * along_y - to_y * along_x) * sign  # both fractions are times `scale`
    on_wall = (to_x * dy - to_y * dx) * sign
    below = z * scale + on_ray * dz < table[wall, 4] * scale
    hit: bool = (on_ray >= 0) & (on_ray <= scale) & (on_wall >= 0) & (on_wall <= scale) & below
    return hit


@subroutine
def blocker(walls: Walls, x: float, y: float, z: float, dx: float, dy: float, dz: float) -> int:
    """A wall that the ray meets, or CLEAR."""
    table, first, tops, size, columns, rows = walls
    column, row = math.floor(x / size), math.floor(y / size)
    per_column = size / abs(dx) if dx else np.inf
    per_row = size / abs(dy) if dy else np.inf
    next_column = ((column + (dx > 0)) * size - x) / dx if dx else np.inf
    next_row = ((row + (dy > 0)) * size - y) / dy if dy else np.inf
    travelled = 0.0
    while travelled <= 1:
        cell = min(max(column, 0), columns - 1) * rows + min(max(row, 0), rows - 1)
        if z + travelled * dz < tops[cell]:
            for wall in range(first[cell], first[cell + 1]):
                if _hits(table, wall, x, y, z, dx, dy, dz):
                    return wall
        if next_column < next_row:
            travelled, next_column = next_column, next_column + per_column
            column += 1 if dx > 0 else -1
        else:
            travelled, next_row = next_row, next_row + per_row
            row += 1 if dy > 0 else -1
    return CLEAR


@kernel
def in_sight(walls: Walls, x: float, y: float, z: float, ends: Floats, end_z: float) -> Bools:
    """Whether no wall stands between one outdoor point and each end, at the same level or above."""
    clear = np.empty(len(ends), np.bool_)
    for end in range(len(ends)):
        clear[end] = blocker(walls, x, y, z, ends[end, 0] - x, ends[end, 1] - y, end_z - z) == CLEAR
    return clear


@kernel
def measure(
    walls: Walls, stations: Floats, users: Floats, hidden: Bools, station: Ints, user: Ints
) -> tuple[Floats, Bools]:
    """The ground distance of each link, and whether it is in sight."""
    ground, clear = np.empty(len(user)), np.zeros(len(user), np.bool_)
    for link in range(len(user)):
        x, y, z = users[user[link], 0], users[user[link], 1], users[user[link], 2]
        dx, dy, dz = stations[station[link], 0] - x, stations[station[link], 1] - y, stations[station[link], 2] - z
        ground[link] = math.sqrt(dx * dx + dy * dy)
        clear[link] = not hidden[user[link]] and blocker(walls, x, y, z, dx, dy, dz) == CLEAR
    return ground, clear


def within(stations: Floats, radii: Floats, users: Floats) -> Bools:
    """(S, M) by the distance along the ground."""
    return _within(np.array(stations), np.array(radii), users[:, 0].copy(), users[:, 1].copy())


@kernel
def _within(stations: Floats, radii: Floats, xs: Floats, ys: Floats) -> Bools:
    near = np.empty((len(stations), len(xs)), np.bool_)
    for station in range(len(stations)):
        x, y, squared = stations[station, 0], stations[station, 1], radii[station] ** 2
        for user in range(len(xs)):
            near[station, user] = (xs[user] - x) ** 2 + (ys[user] - y) ** 2 <= squared
    return near


def by_strips(users: Floats) -> Ints:
    """An order in which neighbours come together."""
    return np.clip(np.nan_to_num(users[:, 0]) / STRIP, 0, 2**16 - 1).astype(np.uint16).argsort(kind="stable")


@kernel
def covered_users(walls: Walls, ranges: Ranges, users: Floats, indoors: Bools, uavs: Floats) -> Bools:
    """Whether any UAV covers each user. Someone indoors is out of sight."""
    covered = np.zeros(len(users), np.bool_)
    near, far = min(ranges.in_sight, ranges.blocked), max(ranges.in_sight, ranges.blocked)
    z, rise, table = ranges.user_height, ranges.altitude - ranges.user_height, walls.table
    for user in range(len(users)):
        x, y, wall = users[user, 0], users[user, 1], CLEAR
        for by_sight in range(2):  # first the UAVs so near that no building matters
            for uav in range(0 if covered[user] or not abs(x) + abs(y) < 1e9 else len(uavs)):
                dx, dy = uavs[uav, 0] - x, uavs[uav, 1] - y
                if dx**2 + dy**2 < (far if by_sight else near) ** 2:
                    seen = by_sight == 1 and not indoors[user]
                    if seen and (wall == CLEAR or not _hits(table, wall, x, y, z, dx, dy, rise)):
                        wall = blocker(walls, x, y, z, dx, dy, rise)  # the last one often hides the next UAV too
                    if dx**2 + dy**2 < (ranges.in_sight if seen and wall == CLEAR else ranges.blocked) ** 2:
                        covered[user] = True
                        break
    return covered


@kernel
def coverage_word(walls: Walls, ranges: Ranges, points: Floats, indoors: Bools, uavs: Floats) -> Words:
    """For each UAV position, a bit for each of up to 64 ground points that it covers."""
    word = np.zeros(len(uavs), np.uint64)
    near, far = min(ranges.in_sight, ranges.blocked), max(ranges.in_sight, ranges.blocked)
    z, rise, table = ranges.user_height, ranges.altitude - ranges.user_height, walls.table
    for point in range(len(points)):
        x, y = points[point, 0], points[point, 1]
        wall = CLEAR  # the wall that hid the last position mostly hides the next one too
        for uav in range(len(uavs)):
            dx, dy = uavs[uav, 0] - x, uavs[uav, 1] - y
            seen = not indoors[point]
            if seen and near**2 <= dx**2 + dy**2 < far**2:
                if wall == CLEAR or not _hits(table, wall, x, y, z, dx, dy, rise):
                    wall = blocker(walls, x, y, z, dx, dy, rise)
                seen = wall == CLEAR
            if dx**2 + dy**2 < (ranges.in_sight if seen else ranges.blocked) ** 2:
                word[uav] |= np.uint64(1) << np.uint64(point)
    return word
