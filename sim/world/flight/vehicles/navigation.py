"""The routes that an autopilot finds by itself: out of a zone, down, and home."""

from skycell.protocol.messages import Point
from skycell.protocol.timing import nanoseconds
from skycell.sim.world.flight.airframe import Airframe
from skycell.sim.world.flight.airspace import Airspace
from skycell.sim.world.flight.flight_paths import Router

DETOUR = 3  # times the straight flight, which a route is first taken to last


class Navigator:
    def __init__(self, airspace: Airspace, step: int) -> None:
        self._airspace, self._router, self._step = airspace, Router(airspace), step

    def way_out(self, origin: Point, now: int) -> list[Point]:
        """Empty outside the zones, and where there is none."""
        level = self._airspace.level(origin[2], now - self._step, now + self._step)
        return [(x, y, origin[2]) for x, y in level.way_out(*origin[:2])]

    def way_down(self, origin: Point) -> list[Point]:
        x, y, z = origin
        return [(x, y, min(self._airspace.ground_under(x, y), z))]

    def way_to(self, origin: Point, goal: Point, airframe: Airframe, now: int) -> list[Point]:
        """The quickest of those at its own height, at the goal's, and at its highest. Empty if all are blocked."""
        end = now + nanoseconds(DETOUR * airframe.seconds(origin, goal)) + self._step
        while (way := self._way_until(origin, goal, airframe, now, end)) and self._airspace.zones:
            arrival = now + nanoseconds(airframe.seconds_along(way)) + 2 * self._step
            if arrival <= end:
                break
            end = arrival  # it takes longer than was thought, so a zone that closes later may be in its way
        return way

    def _way_until(self, origin: Point, goal: Point, airframe: Airframe, now: int, end: int) -> list[Point]:
        lead = [origin, *self.way_out(origin, now)]
        own = min(max(origin[2], airframe.lowest), airframe.highest)
        ways = (
            self._at(height, lead[-1], goal, now, end) for height in dict.fromkeys((goal[2], own, airframe.highest))
        )
        found = [[*lead, *way] for way in ways if way]
        return min(found, key=airframe.seconds_along, default=[])

    def _at(self, height: float, origin: Point, goal: Point, begin: int, end: int) -> list[Point]:
        first, last = (*origin[:2], height), (*goal[:2], height)
        if self._airspace.stop(origin, first, begin, end)[1] or self._airspace.stop(last, goal, begin, end)[1]:
            return []
        corners = self._router.path(first, last, begin, end)
        return [*corners, goal] if corners else []
