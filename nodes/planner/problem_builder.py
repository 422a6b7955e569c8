"""The planner's maps: from positions to a placement problem, and from its answer to routes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skycell.nodes.planner.connections import Connections
from skycell.nodes.planner.rota import Rota
from skycell.nodes.site import unpack_airspace, unpack_radio
from skycell.planning import bits
from skycell.planning.arrays import Words
from skycell.planning.matching import nearest_own_cells
from skycell.planning.problem import Geometry, Problem, is_large
from skycell.planning.sparse_problem import Flights, SparseGeometry, SparseProblem
from skycell.planning.sparse_rows import SparseRows
from skycell.protocol import codec
from skycell.protocol.messages import Briefing, Point, SiteAsset
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.flight.airframe import Airframe, planning_altitudes
from skycell.sim.world.flight.depots import Depots
from skycell.sim.world.flight.flight_paths import Reach, Router
from skycell.sim.world.radio.stations import plans_for_service

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

SMALL_MAP_BYTES = 50_000_000  # up to which a whole matrix is the quicker form
NEAREST = 30  # of each UAV's cells in a large fleet, among which it finds one of its own


class Options(NamedTuple):
    """The cells that one UAV can fly to."""

    cells: Ints
    lengths: Floats  # of the flights

    def only(self, kept: Bools) -> "Options":
        return Options(self.cells[kept], self.lengths[kept])


@dataclass(frozen=True)
class PlanningRound:
    """A problem, and the UAVs of its rows. One that can reach no cell of its own has no row."""

    problem: Problem | None
    rows: list[str]
    reaches: dict[str, dict[int, Reach]]  # by the place of each altitude
    cells: int  # at each altitude

    def routes(self, cells: Ints | None) -> dict[str, tuple[Point, ...]]:
        """A UAV with no row only makes for its altitude, and for the way out of a zone."""
        chosen = {} if cells is None else dict(zip(self.rows, cells.tolist(), strict=True))
        routes = {uav: next(iter(layers.values())).lead for uav, layers in self.reaches.items()}
        return routes | {
            uav: self.reaches[uav][cell // self.cells].route(cell % self.cells) for uav, cell in chosen.items()
        }


class ProblemBuilder:
    """A problem's cells are those of the UAV grid, once for each altitude that the fleet may have."""

    def __init__(self, scenario: "Scenario", briefing: Briefing) -> None:
        setup, assets = briefing.setup, briefing.assets
        site = codec.unpack(briefing.fetch("site"), SiteAsset)
        city, airspace = unpack_airspace(site, scenario)
        self._timing, self._grid, self._router = setup.timing, airspace.grid, Router(airspace)
        self._airframes = {uav: Airframe.of(scenario, uav, setup.timing.step) for uav in setup.starts}
        altitudes = self._altitudes = planning_altitudes(scenario, self._airframes.values())
        self._chosen = scenario.planner.altitudes or ()
        self.rota = None
        if scenario.depots and any(it.has_battery for it in self._airframes.values()):
            self.rota = Rota(Depots(scenario, city, airspace, setup.timing.step), self._airframes, setup.timing)
        self._centres = np.tile(self._grid.centres, (len(altitudes), 1))
        self._heights = np.repeat(altitudes, self._grid.count)
        finer = scenario.grid.forecast_cell if scenario.planner.forecast else None
        self.user_grid = Grid(self._grid.size, finer or scenario.grid.user_cell)
        self._map = _unpack_map(briefing, len(self._centres))
        self._connections = Connections(bytes(assets["links"]), self._grid, altitudes) if "links" in assets else None
        self._services = None
        if plans_for_service(scenario):
            from skycell.nodes.planner.service_builder import ServiceBuilder

            radio = unpack_radio(site, scenario, (city, airspace), briefing.models, believed=True)
            self._services = ServiceBuilder(scenario, radio, city, np.column_stack([self._centres, self._heights]))

    def build(
        self, period: int, origins: Mapping[str, Point], silent: Collection[str], users: Floats, share: float
    ) -> PlanningRound:
        """Each of the positions in `users` stands for this share of a user. Silent UAVs are not counted on."""
        origins, stranded = self._counted_on(origins, silent)
        begin, timing = self._timing.deadline(period), self._timing
        limits = timing.flight // timing.step, begin, begin + timing.period
        reaches = {uav: self._reaches(self._airframes[uav], origin, limits) for uav, origin in origins.items()}
        options = {uav: self._options(layers) for uav, layers in reaches.items()}
        starts = self._own_cells({uav: it for uav, it in options.items() if len(it.cells)})
        if not starts:
            return PlanningRound(None, [], reaches, self._grid.count)
        for uav in stranded & starts.keys():
            options[uav] = options[uav].only(options[uav].cells == starts[uav])
        flights = self._flights([options[uav] for uav in starts])
        ground, counts = np.unique(self.user_grid.index(users), return_counts=True)
        problem = self._problem(starts, flights, ground, counts.astype(np.float64) * share)
        if self._services is not None:
            problem.service = self._services.build(list(starts), users, share, timing.opening(period))
        return PlanningRound(problem, list(starts), reaches, self._grid.count)

    def _reaches(self, airframe: Airframe, origin: Point, limits: tuple[int, int, int]) -> dict[int, Reach]:
        """At each height that a plan may choose. If it can get to none of those, at its own altitude."""
        heights = [it for it in self._altitudes if it in self._chosen and airframe.lowest <= it <= airframe.highest]
        reaches = {it: self._router.reach(origin, replace(airframe, altitude=it), *limits) for it in heights}
        reaches = {height: it for height, it in reaches.items() if (it.lengths < np.inf).any()}
        reaches = reaches or {airframe.altitude: self._router.reach(origin, airframe, *limits)}
        return {self._altitudes.index(height): reach for height, reach in reaches.items()}

    def _options(self, layers: dict[int, Reach]) -> Options:
        cells = np.concatenate([reach.cells + layer * self._grid.count for layer, reach in layers.items()])
        lengths = np.concatenate([reach.lengths for reach in layers.values()])
        return Options(cells, lengths).only(lengths < np.inf)

    def _flights(self, options: Collection[Options]) -> Flights:
        return Flights([it.cells for it in options], [it.lengths for it in options], len(self._centres))

    def _problem(self, starts: dict[str, int], flights: Flights, ground: Ints, weights: Floats) -> Problem:
        links = self._connections.links(list(starts)) if self._connections else None
        cells, places, start = self._centres.copy(), self.user_grid.centres[ground], np.array(list(starts.values()))
        if is_large(len(starts), len(flights.cells)) or len(cells) * self.user_grid.count / 8 > SMALL_MAP_BYTES:
            geometry = SparseGeometry(cells, places, self._heights.copy(), flights)
            return SparseProblem(self._map, ground, weights, flights, start, geometry, links)
        packed, distances = bits.select(self._whole_map, np.arange(len(cells)), ground), flights.matrix()
        return Problem.from_packed(
            packed, weights, distances < np.inf, start, Geometry(cells, places, distances, self._heights.copy()), links
        )

    def _own_cells(self, options: dict[str, Options]) -> dict[str, int]:
        """A different cell for each UAV that can have one, at the least distance in all."""
        nearest = {uav: int(cells[lengths.argmin()]) for uav, (cells, lengths) in options.items()}
        if len(set(nearest.values())) == len(nearest):
            return nearest
        flights = self._flights(options.values())
        pool = np.arange(len(self._centres))
        if is_large(len(options), len(flights.cells)):
            near = [cells[lengths.argsort()[:NEAREST]] for cells, lengths in options.values()]
            pool = np.unique(np.concatenate(near))
        columns = nearest_own_cells(flights.matrix(pool)).tolist()
        return {uav: int(pool[column]) for uav, column in zip(options, columns, strict=True) if column >= 0}

    def _counted_on(self, origins: Mapping[str, Point], silent: Collection[str]) -> tuple[dict[str, Point], set[str]]:
        """Also returns those that no command would reach. They stay where they are, and the others must go to them."""
        if self._connections is None:
            return {uav: origin for uav, origin in origins.items() if uav not in silent}, set()
        kept = {*self._connections.out_of_touch(origins), self._connections.carrier}
        counted = {uav: origin for uav, origin in origins.items() if uav not in silent or uav in kept}
        return counted, self._connections.out_of_touch(counted) if self._connections.carries_commands else set()

    @cached_property
    def _whole_map(self) -> Words:
        return self._map.dense(self.user_grid.count)


def _unpack_map(briefing: Briefing, cells: int) -> SparseRows:
    """The ground that each cell covers. It comes as a whole matrix of bits, or as just the words that are set."""
    assets = briefing.assets
    if "map" in assets:
        return SparseRows.of(np.frombuffer(assets["map"], np.uint64).reshape(cells, -1))
    first = np.append(0, np.frombuffer(assets["map_lengths"], np.int64).cumsum())
    places, words = np.frombuffer(assets["map_places"], np.int32), np.frombuffer(assets["map_words"], np.uint64)
    return SparseRows(first, places, words)
