"""The cells that a UAV can fly to in one flight phase, and the way to each around the towers.

A UAV moves in one straight line per step, so it turns only between steps: each leg takes whole steps.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from skycell.sim.arrays import Floats, Ints
from skycell.sim.world import sight
from skycell.sim.world.airspace import Airspace

TURN_MARGIN = 1.0  # metres between the keep-out zone and the points at which routes turn


@dataclass(frozen=True)
class Reach:
    """A tree of routes. Its points are the cells' centres, then the origin, then the turns."""

    cells: Ints
    lengths: Floats  # along the route to each cell; infinite if there is none
    points: Floats
    previous: Ints

    def route(self, cell: int) -> Floats:
        """The waypoints from the origin to this cell."""
        path = [int(np.searchsorted(self.cells, cell))]
        while path[-1] != len(self.cells):
            path.append(int(self.previous[path[-1]]))
        return self.points[path[::-1]]


class Router:
    def __init__(self, airspace: Airspace, stride: float, steps: int) -> None:
        """`stride` is the farthest that a UAV flies in a step, and `steps` the length of a flight phase."""
        self._airspace = airspace
        self._stride = max(stride, 1e-9) * (1 + 1e-12)  # rounding must not cut off a cell at full range
        self._steps = steps
        self._cells = np.flatnonzero(airspace.free)
        self._centres = airspace.grid.centres[self._cells]
        self._keep_out, self._towers = (
            sight.index_walls([zone], np.ones(1), airspace.grid.size) for zone in (airspace.keep_out, airspace.towers)
        )
        outer = shapely.get_parts(airspace.around_towers(airspace.clearance + TURN_MARGIN))
        shapes = [*shapely.simplify(outer, TURN_MARGIN / 2), *shapely.oriented_envelope(outer)]
        turns = np.unique(shapely.get_coordinates(shapes).round(3), axis=0)
        inside = ((turns >= 0) & (turns <= airspace.grid.size)).all(axis=1)
        self._turns = turns[inside & ~shapely.intersects_xy(airspace.keep_out, *turns.T)]

    def reach(self, origin: Floats) -> Reach:
        """Dijkstra's search for the fewest steps, then the least length."""
        radius = self._stride * self._steps
        near = np.linalg.norm(self._centres - origin, axis=1) <= radius
        turns = self._turns[np.linalg.norm(self._turns - origin, axis=1) <= radius]
        points = np.vstack([self._centres[near], origin, turns])
        source = int(np.count_nonzero(near))
        steps, lengths = np.full((2, len(points)), np.inf)
        steps[source] = lengths[source] = 0
        previous = np.full(len(points), source)
        pending = np.arange(len(points)) > source
        # A UAV that its own code took into the keep-out zone may leave by any line that misses the tower.
        strayed = shapely.intersects_xy(self._airspace.keep_out, *origin)
        here, walls = source, self._towers if strayed else self._keep_out
        while True:
            legs = np.linalg.norm(points - points[here], axis=1)
            new_steps, new_lengths = steps[here] + np.ceil(legs / self._stride), lengths[here] + legs
            better = (new_steps < steps) | ((new_steps == steps) & (new_lengths < lengths - 1e-6))
            ends = np.flatnonzero(better & (new_steps <= self._steps))
            ends = ends[sight.in_sight(walls, points[here, 0], points[here, 1], 0.0, points[ends], 0.0)]
            steps[ends], lengths[ends], previous[ends] = new_steps[ends], new_lengths[ends], here
            frontier = np.flatnonzero(pending & (steps < self._steps))
            if not len(frontier):
                return Reach(self._cells[near], lengths[:source], points, previous)
            here, walls = int(frontier[np.argmin(steps[frontier])]), self._keep_out
            pending[here] = False
