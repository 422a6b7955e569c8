"""The planner's maps: from positions to a placement problem, and from its answer to routes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from skycell.nodes.planner.connections import Connections
from skycell.planning import bits
from skycell.planning.matching import nearest_own_cells
from skycell.planning.problem import Geometry, Problem
from skycell.protocol.messages import Point
from skycell.protocol.timing import Timing
from skycell.sim.arrays import Floats, Ints
from skycell.sim.world.airspace import Airspace
from skycell.sim.world.flight_paths import Reach, Router
from skycell.sim.world.grid import Grid

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario


@dataclass(frozen=True)
class PlanningRound:
    """A problem, and the UAVs of its rows. One that can reach no cell of its own has no row, and holds."""

    problem: Problem | None
    reaches: dict[str, Reach]
    altitude: float

    def routes(self, cells: Ints) -> dict[str, tuple[Point, ...]]:
        return {
            uav: tuple((x, y, self.altitude) for x, y in reach.route(cell).tolist())
            for (uav, reach), cell in zip(self.reaches.items(), cells, strict=True)
        }


class ProblemBuilder:
    def __init__(
        self, scenario: "Scenario", timing: Timing, assets: Mapping[str, bytes | bytearray | memoryview]
    ) -> None:
        size, uavs = scenario.area.size, scenario.uavs
        assert size is not None
        self._altitude = uavs.altitude
        cells = scenario.grid
        self._uav_grid = Grid(size, cells.uav_cell)
        finer = cells.forecast_cell if scenario.planner.forecast else None
        self.user_grid = Grid(size, finer or cells.user_cell)
        self._map = np.frombuffer(assets["map"], np.uint64).reshape(self._uav_grid.count, -1)
        airspace = Airspace(self._uav_grid, shapely.from_wkb(bytes(assets["towers"])), uavs.clearance)
        self._router = Router(airspace, timing.stride(uavs.max_speed), timing.flight // timing.step)
        self._connections = Connections(bytes(assets["links"]), self._uav_grid) if "links" in assets else None

    def build(
        self, origins: Mapping[str, Point], silent: Collection[str], users: Floats, share: float
    ) -> PlanningRound:
        """Each of the positions in `users` stands for this share of a user. Silent UAVs are not counted on."""
        origins, stranded = self._counted_on(origins, silent)
        reaches = {uav: self._router.reach(np.array(origin[:2])) for uav, origin in origins.items()}
        distances = np.full((len(reaches), self._uav_grid.count), np.inf)
        for row, reach in zip(distances, reaches.values(), strict=True):
            row[reach.cells] = reach.lengths
        start = nearest_own_cells(distances)
        placed = start >= 0
        if not placed.any():
            return PlanningRound(None, {}, self._altitude)
        for place, uav in enumerate(reaches):
            if uav in stranded:
                distances[place, np.arange(distances.shape[1]) != start[place]] = np.inf
        rows = {uav: reach for (uav, reach), has_row in zip(reaches.items(), placed, strict=True) if has_row}
        ground, weights = np.unique(self.user_grid.index(users), return_counts=True)
        problem = Problem.from_packed(
            bits.select(self._map, np.arange(len(self._map)), ground),
            weights * share,
            np.isfinite(distances[placed]),
            start[placed],
            Geometry(self._uav_grid.centres.copy(), self.user_grid.centres[ground], distances[placed]),
            self._connections.links(list(rows)) if self._connections else None,
        )
        return PlanningRound(problem, rows, self._altitude)

    def _counted_on(self, origins: Mapping[str, Point], silent: Collection[str]) -> tuple[dict[str, Point], set[str]]:
        """Also returns those that no command would reach. They stay where they are, and the others must go to them."""
        heard = {uav: origin for uav, origin in origins.items() if uav not in silent}
        if self._connections is None:
            return heard, set()
        out_of_touch = self._connections.out_of_touch(origins)
        counted = {
            uav: origin
            for uav, origin in origins.items()
            if uav in heard or uav in out_of_touch or uav == self._connections.carrier
        }
        return counted, self._connections.out_of_touch(counted) if self._connections.carries_commands else set()
