"""The referee's use of the rule of service: which stations transmit in a step, and whom each of them serves."""

from collections.abc import Collection, Mapping

import numpy as np

from skycell.planning.service.rule import Assignment, serve
from skycell.protocol.messages import Point
from skycell.protocol.records import ServiceArrays
from skycell.protocol.topics import Served
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.scenario.positions import positions_of
from skycell.sim.world.radio.coverage import Coverage
from skycell.sim.world.radio.hearing import Earshot
from skycell.sim.world.radio.propagation import Places
from skycell.sim.world.radio.stations import BANDWIDTH, shared_channels, stations_of
from skycell.sim.world.world import World


class Serving:
    def __init__(self, world: World, coverage: Coverage) -> None:
        self._world, self._coverage, self._radio = world, coverage, coverage.propagation()
        self._stations = stations_of(world.scenario, world.scenario.radio)
        self._numbers = {name: number for number, name in enumerate(self._stations)}
        self._assignment: tuple[bytes, ServiceArrays] | None = None

    def deploy(self, uavs: Mapping[str, Point], time: int, without_route: Collection[str]) -> None:
        """These UAVs transmit until the next step, with the stations on the ground that are live."""
        ground = {name: it.position for name, it in self._stations.items() if it.position and it.is_live(time)}
        places, self._uavs, self._assignment = {**uavs, **ground}, list(uavs.values()), None
        stations = [self._stations[name] for name in places]
        self._live = np.array([self._numbers[name] for name in places], np.int64)
        self._places = Places(np.array(list(places.values())).reshape(-1, 3), np.arange(len(places)) < len(uavs))
        self._powers = np.array([station.power_dbm for station in stations], float)
        self._channels = np.array(shared_channels(stations), np.int64)
        self._room = np.array([0 if name in without_route else self._stations[name].room for name in places], float)

    def arrays(self, users: Floats) -> ServiceArrays:
        if self._assignment is None or self._assignment[0] != users.tobytes():
            present = np.flatnonzero(np.isfinite(users).all(axis=1))
            found = self._serve(self._places, users[present], np.ones(len(present)))
            served = present[found.users]
            station, reason = np.full(len(users), -1, "<i2"), np.zeros(len(users), np.uint8)
            sinr_db, rate = np.full(len(users), np.nan, "<f4"), np.zeros(len(users), "<f4")
            station[served], reason[present] = self._live[found.stations], found.reasons
            sinr_db[served], rate[served] = 10 * np.log10(found.sinr), found.rates
            self._assignment = users.tobytes(), ServiceArrays(station, sinr_db, rate, reason)
        return self._assignment[1]

    def in_range(self, uavs: Collection[str], users: Floats, ground: bool) -> Bools:
        """Whatever the interference and the room."""
        chosen = np.isin(self._live, [self._numbers[uav] for uav in uavs]) | (~self._places.flying & ground)
        places = Places(self._places.points[chosen], self._places.flying[chosen])
        known = np.flatnonzero(np.isfinite(users).all(axis=1))
        links = self._radio.in_range(places, self._powers[chosen], np.full(len(places.points), -1), users[known])
        return np.isin(np.arange(len(users)), known[links.users])

    def served_by(self, uav: str, users: Floats) -> Served:
        station, sinr_db, rate, _ = self.arrays(users)
        own = np.flatnonzero(station == self._numbers[uav])
        columns = own.astype("<i4"), *(it[own].astype("<f8") for it in (users, sinr_db, rate))
        return Served(*(column.tobytes() for column in columns))

    def on_the_grid(self, cells: Ints) -> float:
        """How many are served, with the users in these ground cells and each UAV at its nearest free cell."""
        occupied, counts = np.unique(cells, return_counts=True)
        points = self._places.points.copy()
        points[: len(self._uavs)] = self._coverage.at_cells(self._uavs)
        stand_ins = self._coverage.stand_ins[0][occupied]
        return float(self._serve(self._places._replace(points=points), stand_ins, counts.astype(float)).weights.sum())

    def _serve(self, places: Places, users: Floats, weights: Floats) -> Assignment:
        links = self._radio.in_range(places, self._powers, self._channels, users)
        return serve(links, weights, self._room, self._world.scenario.radio.bandwidth or BANDWIDTH)


class Backhaul:
    """Which UAVs have a route to the planner over a medium, by that medium's own rule of hearing."""

    def __init__(self, world: World, coverage: Coverage, medium: str) -> None:
        keys = (world.scenario.media or {})[medium]
        self._earshot, self._relays = Earshot(world, coverage, keys), keys.routing != "direct"
        self._placed: dict[str, str | Point] = {name: name for name in world.starts} | positions_of(world.scenario)

    def without_route(self, uavs: Mapping[str, Point], down: Collection[str]) -> set[str]:
        """`uavs` are those in the air, and `down` the nodes that are crashed or cut off."""
        places = {name: uavs.get(it) if isinstance(it, str) else it for name, it in self._placed.items()}
        nodes = {name: place for name, place in places.items() if place and name not in down}
        if "planner" not in nodes:
            return set(uavs)
        flying = np.array([isinstance(self._placed[name], str) for name in nodes])
        hears = self._earshot.between_nodes(np.array(list(nodes.values())), flying)
        reached = np.array([name == "planner" for name in nodes])
        for _ in range(len(nodes) if self._relays else 1):
            if not (further := hears[reached].any(axis=0) & ~reached).any():
                break
            reached |= further
        return uavs.keys() - {name for name, has_route in zip(nodes, reached, strict=True) if has_route}
