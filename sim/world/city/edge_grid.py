"""Whether short lines touch a footprint, from the few edges in their cells. It leaves every close call undecided.

Each cell has an anchor, known to be indoors or not. A point is like it if an even number of edges lie between them.
"""

from typing import Any

import numpy as np
import shapely

from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.basics.kernel import inner_kernel, kernel
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.city.sight import Walls, by_strips, index_walls

NO, YES, UNSURE = range(3)
ANCHOR = 0.41421356, 0.57721566  # its place in a cell, where no wall of a lattice runs
CLOSE = 1e-6  # square metres, of a cross product
MOST_CELLS = 400  # round one line


class EdgeGrid:
    def __init__(self, size: tuple[float, float], shape: Any) -> None:
        parts = shapely.get_parts(shape)
        self._walls = walls = index_walls(parts, np.zeros(len(parts)), size)
        self._size, bounds = np.array(size, float), Grid(size, walls.cell).bounds
        anchors = bounds[:, :2] + (bounds[:, 2:] - bounds[:, :2]) * ANCHOR
        self._anchors, tree = np.insert(anchors, 2, 0, axis=1), shapely.STRtree(parts)
        for begin in range(0, len(anchors), 50_000):
            points = shapely.points(anchors[begin : begin + 50_000])
            self._anchors[begin + tree.query(points, "intersects")[0], 2] = 1

    def meets(self, starts: Floats, ends: Floats) -> tuple[Bools, Ints]:
        """Whether each line does, and the rows of those that are undecided."""
        order, answers = by_strips(starts), np.empty(len(starts), np.uint8)  # so that the walls stay in the cache
        lines = (np.asarray(points, float).take(order, axis=0) for points in (starts, ends))
        answers[order] = _meet(self._walls, self._anchors, self._size, *lines)
        return answers == YES, np.flatnonzero(answers == UNSURE)


@inner_kernel
def _crosses(table: Floats, wall: int, x: float, y: float, dx: float, dy: float) -> int:
    to_x, to_y, along_x, along_y = table[wall, 0] - x, table[wall, 1] - y, table[wall, 2], table[wall, 3]
    start, corner, turn = to_x * along_y - to_y * along_x, to_x * dy - to_y * dx, dx * along_y - dy * along_x
    end, other_corner = start - turn, corner - turn
    clear_of_wall, clear_of_line = min(abs(start), abs(end)) > CLOSE, min(abs(corner), abs(other_corner)) > CLOSE
    if (clear_of_wall and start * end > 0) or (clear_of_line and corner * other_corner > 0):
        return NO
    return YES if clear_of_wall and clear_of_line else UNSURE


@kernel
def _meet(walls: Walls, anchors: Floats, size: Floats, starts: Floats, ends: Floats) -> Any:
    table, first, _, side, columns, rows = walls
    answers = np.full(len(starts), UNSURE, np.uint8)
    for line in range(len(starts)):
        x, y, far_x, far_y = starts[line, 0], starts[line, 1], ends[line, 0], ends[line, 1]
        if not (0 <= x <= size[0] and 0 <= y <= size[1] and abs(far_x) + abs(far_y) < 1e6):
            continue
        west, east = min(max(int(min(x, far_x) / side), 0), columns - 1), min(int(max(x, far_x) / side), columns - 1)
        south, north = min(max(int(min(y, far_y) / side), 0), rows - 1), min(int(max(y, far_y) / side), rows - 1)
        if (east - west + 1) * (north - south + 1) > MOST_CELLS:
            continue
        cell = min(int(x / side), columns - 1) * rows + min(int(y / side), rows - 1)
        inside, crossed, unsure = anchors[cell, 2] > 0, False, False
        for wall in range(first[cell], first[cell + 1]):
            answer = _crosses(table, wall, x, y, anchors[cell, 0] - x, anchors[cell, 1] - y)
            inside, unsure = inside != (answer == YES), unsure or answer == UNSURE
        for column in range(west, east + 1 if x != far_x or y != far_y else west):
            for wall in range(first[column * rows + south], first[column * rows + north + 1]):
                answer = _crosses(table, wall, x, y, far_x - x, far_y - y)
                crossed, unsure = crossed or answer == YES, unsure or answer == UNSURE
        answers[line] = YES if crossed else UNSURE if unsure else int(inside)
    return answers
