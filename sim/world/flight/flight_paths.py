"""The cells that a UAV can fly to in one flight phase, and the way to each around the towers and the zones.

A point moves in one straight line per step, so each leg takes whole steps. A multirotor stops at the end of each leg.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import shapely

from skycell.protocol.messages import Point
from skycell.sim.basics.arrays import Floats, Ints
from skycell.sim.world.city import sight
from skycell.sim.world.flight.airframe import Airframe
from skycell.sim.world.flight.airspace import TURN_MARGIN, Airspace, Level
from skycell.sim.world.flight.vehicles.multirotor import Multirotor

ROUNDING = 1e-12  # it must not cut off a cell at full range
REMEMBERED = 256  # searches


@dataclass(frozen=True)
class Reach:
    """A tree of routes. Its points are the cells' centres, then the place at which `lead` ends, then the turns."""

    cells: Ints
    lengths: Floats  # along the route to each cell; infinite if there is none
    points: Floats
    previous: Ints
    lead: tuple[Point, ...]  # from the origin: to its own altitude, and out of any zone

    def route(self, cell: int) -> tuple[Point, ...]:
        """The waypoints from the origin to this cell."""
        path = [int(np.searchsorted(self.cells, cell))]
        while path[-1] != len(self.cells):
            path.append(int(self.previous[path[-1]]))
        return *self.lead, *((x, y, self.lead[-1][2]) for x, y in self.points[path[-2::-1]].tolist())


@dataclass(frozen=True)
class Strides:
    """The steps that a point's level legs take."""

    stride: float

    def cost(self, legs: Floats) -> Floats:
        return np.ceil(legs / self.stride)

    def radius(self, steps: float) -> float:
        return self.stride * steps


@dataclass(frozen=True)
class Dashes:
    """The same for a multirotor, in fractions of a step."""

    multirotor: Multirotor
    max_speed: float
    step: float

    def cost(self, legs: Floats) -> Floats:
        return np.where(legs > 0, np.interp(legs, *self._table), 0)

    def radius(self, steps: float) -> float:
        return self.multirotor.farthest(steps * self.step, self.max_speed) + 1e-9 if steps >= 0 else -1

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        top = min(self.max_speed, self.multirotor.top_speed)
        seconds, metres = np.array([self.multirotor.dash(speed) for speed in np.linspace(0, top, 200).tolist()]).T
        seconds = np.append(seconds, seconds[-1] + 1e6 / top) + self.multirotor.settling
        return np.append(metres, metres[-1] + 1e6).round(9), (seconds / self.step).round(9)


class Router:
    def __init__(self, airspace: Airspace) -> None:
        self._airspace = airspace
        self._routes = lru_cache(16)(LevelRoutes)

    def reach(self, origin: Point, airframe: Airframe, steps: int, begin: int = 0, end: int = 0) -> Reach:
        """The cells at its own altitude within this many steps, clear of the zones from `begin` up to `end`."""
        level, lead = self._airspace.level(airframe.altitude, begin, end), [origin]
        if origin[2] != airframe.altitude:
            above = (*origin[:2], airframe.altitude)
            if self._airspace.stop(origin, above, begin, end)[1]:  # a roof or a zone is in between
                return self._routes(level).reach(tuple(lead), Strides(1), -1)
            lead.append(above)
        lead += [(x, y, airframe.altitude) for x, y in level.way_out(*origin[:2])]
        if airframe.multirotor:
            left = steps - airframe.seconds_along(lead) / airframe.step
            dashes = Dashes(airframe.multirotor, max(airframe.max_speed, 1e-9), airframe.step)
            return self._routes(level).reach(tuple(lead), dashes, max(left, -1))
        for leg in itertools.pairwise(lead):
            steps -= math.ceil(min(airframe.length(*leg) / airframe.pace, steps + 1))
        return self._routes(level).reach(tuple(lead), Strides(max(airframe.stride, 1e-9) * (1 + ROUNDING)), steps)

    def path(self, origin: Point, goal: Point, begin: int, end: int) -> list[Point]:
        """The corners of the shortest way between two points at one height, with both ends. Empty if there is none."""
        corners = self._routes(self._airspace.level(origin[2], begin, end)).path(origin[:2], goal[:2])
        return [(x, y, origin[2]) for x, y in corners]


class LevelRoutes:
    def __init__(self, level: Level) -> None:
        self._level, grid = level, level.grid
        rings = level.keep_out, *([level.around_obstacles(level.stray)] if level.stray else []), level.obstacles
        self._rings = [(shape, sight.index_walls([shape], np.ones(1), grid.size)) for shape in rings]
        self._keep_out = self._rings[0][1]
        outer = shapely.get_parts(level.around_obstacles(level.clearance + TURN_MARGIN))
        shapes = [*shapely.simplify(outer, TURN_MARGIN / 2), *shapely.oriented_envelope(outer)]
        turns = np.unique(shapely.get_coordinates(shapes).round(3), axis=0)
        inside = ((turns >= 0) & (turns <= grid.size)).all(axis=1)
        self._turns = turns[inside & ~shapely.intersects_xy(level.keep_out, *turns.T)]
        self.reach = lru_cache(REMEMBERED)(self._search)  # a UAV that has stayed where it was asks the same again

    def path(self, origin: tuple[float, float], goal: tuple[float, float]) -> list[tuple[float, float]]:
        """By A*. Point 0 is the origin, and point 1 the goal."""
        if shapely.intersects_xy(self._level.obstacles, *goal):
            return []
        points = np.vstack([origin, goal, self._turns])
        lengths, previous = np.full(len(points), np.inf), np.zeros(len(points), int)
        pending = np.ones(len(points), bool)
        here, lengths[0], to_go = 0, 0, np.linalg.norm(points - goal, axis=1)
        while here != 1:
            pending[here], (x, y) = False, points[here]
            new_lengths = lengths[here] + np.linalg.norm(points - points[here], axis=1)
            ends = np.flatnonzero(pending & (new_lengths < lengths))
            seen = sight.in_sight(self._walls_for(points[here]), x, y, 0.0, points[ends], 0.0)
            seen[ends == 1] = sight.in_sight(self._walls_for(points[here], points[1]), x, y, 0.0, points[1:2], 0.0)
            lengths[ends[seen]], previous[ends[seen]] = new_lengths[ends[seen]], here
            estimates = np.where(pending, lengths + to_go, np.inf)
            if estimates[here := int(estimates.argmin())] == np.inf:
                return []
        places = [1]
        while places[-1]:
            places.append(int(previous[places[-1]]))
        return [(x, y) for x, y in points[places[::-1]].tolist()]

    def _walls_for(self, *ends: Floats) -> sight.Walls:
        """A UAV that is within the clearance may leave by a line that keeps as much of it as is left."""
        clear = (walls for shape, walls in self._rings if not any(shapely.intersects_xy(shape, *end) for end in ends))
        return next(clear, self._rings[-1][1])

    def _search(self, lead: tuple[Point, ...], pacing: Strides | Dashes, most_steps: float) -> Reach:
        """Dijkstra's search for the fewest steps, then the least length."""
        origin, radius, grid = np.array(lead[-1][:2]), pacing.radius(most_steps), self._level.grid
        cells = grid.around(origin - max(radius, 0), origin + max(radius, 0))
        cells = cells[self._level.free[cells] & (np.linalg.norm(grid.centres[cells] - origin, axis=1) <= radius)]
        turns = self._turns[slice(*self._turns[:, 0].searchsorted([origin[0] - radius - 1, origin[0] + radius + 1]))]
        points = np.vstack([grid.centres[cells], origin, turns[np.linalg.norm(turns - origin, axis=1) <= radius]])
        source = len(cells)
        steps, lengths = np.full((2, len(points)), np.inf)
        steps[source], lengths[source] = 0, sum(map(math.dist, lead, lead[1:]))
        previous = np.full(len(points), source)
        pending = np.arange(len(points)) > source
        here, walls = source, self._walls_for(origin)
        while True:
            legs = np.linalg.norm(points - points[here], axis=1)
            new_steps, new_lengths = steps[here] + pacing.cost(legs), lengths[here] + legs
            better = (new_steps < steps) | ((new_steps == steps) & (new_lengths < lengths - 1e-6))
            ends = np.flatnonzero(better & (new_steps <= most_steps))
            ends = ends[sight.in_sight(walls, points[here, 0], points[here, 1], 0.0, points[ends], 0.0)]
            steps[ends], lengths[ends], previous[ends] = new_steps[ends], new_lengths[ends], here
            frontier = np.flatnonzero(pending & (steps < most_steps))
            if not len(frontier):
                return Reach(cells, lengths[:source], points, previous, lead)
            here, walls = int(frontier[np.argmin(steps[frontier])]), self._keep_out
            pending[here] = False
