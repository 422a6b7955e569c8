"""Ground truth. The referee trusts no node: it moves the UAVs as far as the rules allow, and scores."""

import math
from collections import Counter

import numpy as np
import shapely

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import USER_BYTES, NodeError, Point
from skycell.protocol.records import Scored
from skycell.protocol.topics import Served
from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.scenario.media import positions_of
from skycell.sim.world.coverage import ConnectivityMap, Coverage
from skycell.sim.world.hearing import LOWEST_IN_THE_AIR
from skycell.sim.world.world import World

ROUNDING = 1e-9  # metres, and a share of a stride, that are no violation
STANDOFF = 0.1  # metres short of a wall at which a UAV is stopped


class Referee:
    def __init__(self, world: World, coverage: Coverage, connectivity: ConnectivityMap) -> None:
        self._world, self.coverage, self._map = world, coverage, connectivity
        self._stride = world.timing.stride(world.scenario.uavs.max_speed)
        self._towers = world.airspace.towers
        shapely.prepare(self._towers)
        self._requests: dict[str, Point] = {}
        self.users = np.full((world.scenario.users.count, 2), np.nan)
        self.positions = dict(world.starts)
        self._placed = positions_of(world.scenario)
        self.crashed: set[str] = set()
        self._deploy(list(world.starts.values()))
        self.violations = Counter[str]()

    def request(self, uav: str, position: Point) -> None:
        """Where a UAV wants to be after this step. A later request in the same instant replaces it."""
        self._requests[uav] = position

    def place_users(self, reporter: str, positions: bytes) -> None:
        users = self._world.users_of[reporter]
        if len(positions) != USER_BYTES * len(users):
            raise ProtocolError(f"Answer.users must have an x and a y for each of its {len(users)} users")
        self.users[users.start : users.stop] = np.frombuffer(positions, "<f8").reshape(-1, 2)

    def move(self, flying: bool) -> None:
        """Carry out the requests of the step that has just ended."""
        for uav, wanted in self._requests.items():
            if wanted != self.positions[uav]:
                self.positions[uav], broken = self._judge(self.positions[uav], wanted, flying)
                if broken:
                    self.violations[broken] += 1
        self._requests.clear()
        serving = self._live_positions()  # a fault in this instant comes after its scoring
        if serving != self._serving:
            self._deploy(serving)

    def crash(self, node: str) -> None:
        self.crashed.add(node)
        self._requests.pop(node, None)

    def live_uavs(self) -> list[str]:
        return [uav for uav in self.positions if uav not in self.crashed]

    def place(self, node: str) -> Point | None:
        """Where a node is, if it has a position."""
        place = self._placed.get(node, node)
        return self.positions.get(place) if isinstance(place, str) else place

    def covers(self, uavs: list[str], users: Ints) -> Bools:
        """Whether any of these UAVs covers each of these users at this moment."""
        return self.coverage.actual(_from_above([self.positions[uav] for uav in uavs]), self.users[users])

    def served_by(self, uav: str) -> Served:
        """The users that this UAV covers, whether or not another does too."""
        place = _from_above([self.positions[uav]])
        reach = math.inf if self._world.measured_map is not None else max(self._world.radii)
        near = np.flatnonzero(np.abs(self.users - place).max(axis=1) <= reach)
        users = near[self.coverage.actual(place, self.users[near])]
        return Served(users.astype("<i4").tobytes(), self.users[users].astype("<f8").tobytes())

    def outage(self, sender: str, receiver: str) -> float:
        """The chance that fading loses a packet. A node with no position of its own is at the ground station."""
        keys, (one, other) = self._world.scenario, (self.place(name) for name in (sender, receiver))
        flying = any(self._placed.get(name, name) in self.positions for name in (sender, receiver))
        if not flying and all(end is None or end[2] <= LOWEST_IN_THE_AIR for end in (one, other)):
            return 0.0
        station = keys.planner.position and (*keys.planner.position, keys.users.height)
        if not (one := one or station) or not (other := other or station):
            raise NodeError(f"{sender} wrote to {receiver} by radio, which needs planner.position; set it")
        return self.coverage.outage(one, other)

    def score(self, step: int) -> Scored:
        uavs = np.array(list(self.positions.values()))
        present = np.isfinite(self.users[:, 0]) & np.isfinite(self.users[:, 1])
        users = self.users.compress(present, axis=0)
        covered = np.zeros(len(present), bool)
        covered[present] = self.coverage.actual(self._serving_places, users)
        on_grid = self._covered_cells[self._map.user_grid.index(users)]
        actual, grid = _share(covered, len(users)), _share(on_grid, len(users))
        return Scored(step, uavs.tobytes(), self.users.tobytes(), covered.tobytes(), actual, grid)

    def _live_positions(self) -> list[Point]:
        return [self.positions[uav] for uav in self.live_uavs()]

    def _deploy(self, serving: list[Point]) -> None:
        """Score from these positions until they change."""
        self._serving, self._serving_places = serving, _from_above(serving)
        self._covered_cells = self._map.covered_cells(self._world.airspace.nearest_cells(self._serving_places))

    def _judge(self, here: Point, wanted: Point, flying: bool) -> tuple[Point, str | None]:
        """Where the UAV ends up, and the last rule that had to stop it."""
        if not all(map(math.isfinite, wanted)):
            return here, "invalid"
        if not flying:
            return here, "phase" if math.dist(here, wanted) > ROUNDING else None
        width, depth = self._world.city.size
        there = min(max(wanted[0], 0.0), width), min(max(wanted[1], 0.0), depth), here[2]
        broken = None
        if math.dist(there, wanted) > ROUNDING:
            broken = "altitude" if abs(wanted[2] - here[2]) > ROUNDING else "area"
        if math.dist(here, there) > self._stride * (1 + ROUNDING):
            there, broken = _towards(here, there, self._stride), "speed"
        if not self._towers.is_empty and there != here:
            path = shapely.linestrings([here[:2], there[:2]])
            if self._towers.intersects(path):
                room = shapely.distance(shapely.points(here[:2]), self._towers.intersection(path))
                short = _towards(here, there, room - STANDOFF) if room > STANDOFF else here
                grazes = self._towers.intersects(shapely.linestrings([here[:2], short[:2]]))
                there, broken = here if grazes else short, "building"
        return there, broken


def _from_above(positions: list[Point]) -> Floats:
    return np.array([position[:2] for position in positions]).reshape(-1, 2)


def _share(covered: Bools, users: int) -> float | None:
    return int(np.count_nonzero(covered)) / users if users else None


def _towards(here: Point, there: Point, distance: float) -> Point:
    share = distance / math.dist(here, there)
    return here[0] + share * (there[0] - here[0]), here[1] + share * (there[1] - here[1]), here[2]
