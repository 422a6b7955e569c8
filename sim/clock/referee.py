"""Ground truth. The referee trusts no node: it moves the points as far as the rules allow, and scores."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import USER_BYTES, NodeError, Point, Setpoint, Status
from skycell.protocol.records import Record, Scored, Since
from skycell.protocol.topics import DOWN, MODES, Served, State
from skycell.sim.basics.arrays import Bools, Ints
from skycell.sim.clock.batteries import Batteries
from skycell.sim.clock.errands import ON_THE_GROUND, Errands
from skycell.sim.network.clock_interfaces import Scheduler
from skycell.sim.scenario.positions import positions_of
from skycell.sim.world.flight.vehicles.source import Source
from skycell.sim.world.radio.coverage import Coverage
from skycell.sim.world.radio.hearing import LOWEST_IN_THE_AIR
from skycell.sim.world.world import World

if TYPE_CHECKING:
    from skycell.sim.clock.serving import Backhaul, Serving
    from skycell.sim.clock.vehicles import Vehicles

ROUNDING = 1e-9  # metres, and a share of a stride, that are no violation
NO_ONE = np.empty(0, int)
LEAST_WAY_OUT = 0.1  # metres a second, below which a multirotor only drifts


class Referee:
    def __init__(
        self,
        world: World,
        coverage: Coverage,
        loop: Scheduler,
        record: Callable[[Record], None],
        note: Callable[[str], None],
        scores_the_grid: bool = True,
    ) -> None:
        self._world, self._airspace, self.coverage, self._loop = world, world.airspace, coverage, loop
        self._note, self._scores_the_grid = note, scores_the_grid
        self._covered_cells = np.zeros(world.user_grid.count, bool)
        self._requests: dict[str, Point] = {}
        self.users = np.full((world.scenario.users.count, 2), np.nan)
        self.positions, self.previous = dict(world.starts), dict(world.starts)  # at this step, and at the one before
        self._placed = positions_of(world.scenario)
        self.crashed: set[str] = set()
        self.batteries = Batteries(world.airframes)
        self.grounded: set[str] = set()  # those that are down or on their way down, and serve no one
        self.goals: dict[str, Point | None] = {}  # from outside the run
        self._ways_out: dict[str, Point] = {}  # of the UAVs that are inside a zone
        self._caught: dict[str, tuple[Point, float]] = {}  # where a zone closed on each, and how far it has got since
        self.lingering: set[str] = set()  # multirotors that are being steered, and not out of their zone
        self.cuts = Counter[str]()  # that are in force on each node
        self._rule: Serving | None = None
        self._backhaul: Backhaul | None = None
        if world.uses_service:
            from skycell.sim.clock import serving

            self._rule, medium = serving.Serving(world, coverage), world.scenario.uavs.backhaul
            self._backhaul = serving.Backhaul(world, coverage, medium) if medium else None
        self._serving: list[Point] | None = None
        self.violations = Counter[str]()
        self.vehicles: Vehicles | None = None
        if world.multirotors:
            from skycell.sim.clock import vehicles

            self.vehicles = vehicles.Vehicles(world, self.violations, note)
        self._points = [uav for uav, airframe in world.airframes.items() if not airframe.multirotor]
        self.errands = Errands(world, self.positions, self.batteries, self.vehicles, record, note)
        self._deploy(0)
        if self._rule is not None:
            self._rule.arrays(np.zeros((1, 2)))  # which compiles it

    def request(self, uav: str, position: Point) -> None:
        """Where a UAV wants to be after this step. A later request in the same instant replaces it."""
        self._requests[uav] = position

    def steer(self, uav: str, setpoint: Setpoint, time: int, sender: str, number: int) -> None:
        """A message on `setpoints` arrives at this time."""
        if vehicles := self.vehicles_of(uav):
            vehicles.steer(uav, setpoint, Source.LINK, time, sender, number)
        else:
            self._note(f'{uav} ignores the setpoints of {sender}, as it is a point; set uavs.model = "multirotor"')

    def place_users(self, reporter: str, positions: bytes) -> None:
        users = self._world.users_of[reporter]
        if len(positions) != USER_BYTES * len(users):
            raise ProtocolError(f"Answer.users must have an x and a y for each of its {len(users)} users")
        self.users[users.start : users.stop] = np.frombuffer(positions, "<f8").reshape(-1, 2)

    def move(self, now: int) -> None:
        """Carry out the requests of the step that has just ended."""
        self.previous, flying = self.positions.copy(), self._world.timing.flying(now - self._world.timing.step)
        absent = self.errands.absent
        for uav in self._points:
            here = self.positions[uav]
            absence = absent.get(uav)
            if uav in self.batteries.flat:
                self.positions[uav] = self._sink(uav, here)
            elif uav not in self.crashed and not (absence and absence.state in ON_THE_GROUND):
                wanted = self._requests.get(uav, here)
                if absence:
                    self.positions[uav] = there = self.errands.move_point(uav, now)
                    if self._airspace.enters_a_zone(here, there, now - self._world.timing.step, now):
                        self.violations["no-fly"] += 1  # it cannot stop short without running flat
                elif wanted != here or uav in self._ways_out:
                    self.positions[uav], broken = self._judge(uav, wanted, flying, now)
                    if broken:
                        self.violations[broken] += 1
                if now > 0:
                    self.batteries.pay(uav, here, self.positions[uav])
        self._requests.clear()
        if self.vehicles is not None:
            self._follow(self.vehicles, now)
        returning = list(absent)
        self.errands.update(now)
        for uav in (*returning, *absent):
            if self.vehicles_of(uav):
                continue
            if uav in absent and absent[uav].mode in DOWN:
                self.grounded.add(uav)
            else:
                self.grounded.discard(uav)
        self.grounded |= self.batteries.flat
        if self._airspace.zones:
            self._find_ways_out(now)
        self._deploy(now)  # a fault in this instant comes after its scoring

    def tell(self, node: str) -> tuple[Point | None, Status | None]:
        """What a node learns of itself as it wakes."""
        vehicles, absence = self.vehicles_of(node), self.errands.absent.get(node)
        if vehicles or absence:
            state, steered = self.state(node), bool(vehicles and vehicles.autopilots[node].source is Source.LINK)
            battery = state.battery if self._world.airframes[node].has_battery else None
            status = Status(
                battery, self._ways_out.get(node), self.goals.get(node), state.velocity, state.mode, steered
            )
            return state.position, replace(status, away=absence.state, depot=absence.depot) if absence else status
        if node in self.positions and (self.batteries.fitted or self._airspace.zones or node in self.goals):
            return self.positions[node], Status(
                self.batteries.charge(node), self._ways_out.get(node), self.goals.get(node)
            )
        return self.positions.get(node), None

    def state(self, uav: str) -> State:
        """A point's is that of the last step."""
        if vehicles := self.vehicles_of(uav):
            position, velocity, mode, used = vehicles.believed(uav, self._loop.now)
        else:
            position, before, used = self.positions[uav], self.previous[uav], None
            x, y, z = ((b - a) / self._world.airframes[uav].step for a, b in zip(before, position, strict=True))
            velocity, mode = (x, y, z), self._mode_of_point(uav)
        charge = self.batteries.charge(uav, used)
        return State(position, velocity, mode, 1.0 if charge is None else max(charge, 0.0))

    def vehicles_of(self, node: str) -> "Vehicles | None":
        """None unless it is a multirotor."""
        return self.vehicles if self.vehicles is not None and node in self.vehicles.autopilots else None

    def crash(self, node: str) -> None:
        self.crashed.add(node)
        self._requests.pop(node, None)
        if vehicles := self.vehicles_of(node):
            vehicles.steer(node, None, Source.STEP, self._loop.now)

    def live_uavs(self) -> list[str]:
        out = self.crashed | self.grounded | self.errands.absent.keys()
        return [uav for uav in self.positions if uav not in out]

    def place(self, node: str) -> Point | None:
        """Where a node is, if it has a position."""
        place = self._placed.get(node, node)
        if not isinstance(place, str):
            return place
        vehicles = self.vehicles_of(place)
        return vehicles.position(place, self._loop.now) if vehicles else self.positions.get(place)

    def covers(self, uavs: list[str], users: Ints, ground: bool = False) -> Bools:
        """Whether each of these users is in range of any of these UAVs now, or with `ground` of a station there."""
        if self._rule is not None:
            return self._rule.in_range(self._serving_from(uavs), self.users[users], ground)
        return self.coverage.actual(list(self._serving_from(uavs).values()), self.users[users])

    def served_by(self, uavs: list[str]) -> Iterator[tuple[str, Served]]:
        """The users that each covers, whether or not another does too. Under the rule of service, its own."""
        if not uavs:
            return
        if self._rule is not None:
            yield from ((uav, self._rule.served_by(uav, self.users)) for uav in uavs)
            return
        serving = self._serving_from(uavs)
        found = dict(zip(serving, self.coverage.each(list(serving.values()), self.users), strict=True))
        for uav in uavs:
            users = found.get(uav, NO_ONE)
            yield uav, Served(users.astype("<i4").tobytes(), self.users[users].astype("<f8").tobytes())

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
        covered, cells, more = np.zeros(len(present), bool), self._world.user_grid.index(users), []
        if self._rule is None:
            covered[present] = self.coverage.actual(self._serving or [], users)
            on_grid: float = int(np.count_nonzero(self._covered_cells[cells]))
        else:
            service = self._rule.arrays(self.users)
            covered, on_grid, more = (
                service.station >= 0,
                self._rule.on_the_grid(cells) if self._scores_the_grid else 0,
                [it.tobytes() for it in service],
            )
        actual, grid = (
            count / len(users) if len(users) else None for count in (int(np.count_nonzero(covered)), on_grid)
        )
        places = uavs.tobytes(), self.users.tobytes()
        return Scored(step, *places, covered.tobytes(), actual, grid, self.batteries.all_charges(), *more)

    def _follow(self, vehicles: "Vehicles", now: int) -> None:
        places, table = vehicles.positions(now).tolist(), vehicles.table
        for uav, (x, y, z), used, mode in zip(
            vehicles.names, places, table["used"].tolist(), table["mode"].tolist(), strict=True
        ):
            self.positions[uav] = x, y, z
            self.batteries.set_used(uav, used)
            if MODES[mode] in DOWN:
                self.grounded.add(uav)
            else:
                self.grounded.discard(uav)

    def _serving_from(self, uavs: list[str]) -> dict[str, Point]:
        positions, lowest = self.positions, self._world.scenario.users.height
        out = self.grounded | self.errands.absent.keys()
        return {uav: positions[uav] for uav in uavs if uav not in out and positions[uav][2] > lowest}

    def _deploy(self, now: int) -> None:
        """Score from where the UAVs are, until the next step."""
        serving = self._serving_from(self.live_uavs())
        self.on_station = len(serving)
        if self._rule is not None:
            down = self.crashed | (+self.cuts).keys()
            without_route = self._backhaul.without_route(serving, down) if self._backhaul else set()
            self._rule.deploy(serving, now, without_route)
            self.on_station -= len(without_route)
        elif (places := list(serving.values())) != self._serving:
            self._serving = places
            if self._scores_the_grid:
                self._covered_cells = self.coverage.on_the_grid(places)

    def _judge(self, uav: str, wanted: Point, flying: bool, now: int) -> tuple[Point, str | None]:
        """Where the UAV ends up, and the last rule that had to stop it."""
        here, airframe = self.positions[uav], self._world.airframes[uav]
        if not all(map(math.isfinite, wanted)):
            return here, "invalid"
        if not flying and uav not in self._ways_out:
            return here, "phase" if math.dist(here, wanted) > ROUNDING else None
        width, depth = self._world.city.size
        height = min(max(wanted[2], airframe.lowest), airframe.highest)
        allowed, broken = (min(max(wanted[0], 0.0), width), min(max(wanted[1], 0.0), depth), height), None
        if math.dist(allowed, wanted) > ROUNDING:
            broken = "altitude" if abs(wanted[2] - height) > ROUNDING else "area"
        if (there := airframe.within_a_step(here, allowed, ROUNDING)) != allowed:
            broken = "speed" if math.dist(here[:2], allowed[:2]) > airframe.stride * (1 + ROUNDING) else "climb"
        span = now - self._world.timing.step, now
        there, obstacle = self._airspace.stop(here, there, *span)
        inside = self._airspace.zones and self._airspace.is_closed(here, *span)
        if inside and not (self._goes_on(uav, here, there) or self._airspace.is_leaving(here, there, *span)):
            return here, "no-fly"
        return there, obstacle or broken

    def _goes_on(self, uav: str, here: Point, there: Point, speed: float = 0) -> bool:
        """Whether a UAV in a zone gets farther than ever from where the zone closed on it, and so out in the end."""
        place, farthest = self._caught.get(uav, (here, 0.0))
        least = ROUNDING + speed * self._world.airframes[uav].step
        self._caught[uav] = place, max(farthest, math.dist(place, there))
        return math.dist(place, there) > farthest + least and self._world.rules >= Since.ANY_WAY_OUT

    def _mode_of_point(self, uav: str) -> str:
        if absence := self.errands.absent.get(uav):
            return absence.mode
        if uav not in self.grounded:
            return "flying"
        return "landed" if self._sink(uav, self.positions[uav]) == self.positions[uav] else "landing"

    def _sink(self, uav: str, here: Point) -> Point:
        x, y, z = here
        return x, y, min(max(z - self._world.airframes[uav].climb, self._airspace.ground_under(x, y)), z)

    def _find_ways_out(self, now: int) -> None:
        """An autopilot leaves a zone even if its UAV's node has crashed."""
        before, self._ways_out, self.lingering = self._ways_out, {}, set()
        for uav, (x, y, z) in self.positions.items():
            vehicles = self.vehicles_of(uav)
            if uav in self.grounded or uav in self.errands.absent or (uav in self.crashed and not vehicles):
                if vehicles and uav in before:
                    vehicles.set_caught(uav, False, now)
                continue
            way = self._airspace.level(z, now, now + self._world.timing.step).way_out(x, y)
            if way and self._world.airframes[uav].stride:
                self._ways_out[uav] = (*way[0], z)
            else:
                self._caught.pop(uav, None)
            if vehicles and (uav in before or uav in self._ways_out):
                vehicles.set_caught(uav, uav in self._ways_out, now)
                stays = uav in before and uav in self._ways_out and not vehicles.autopilots[uav].is_escaping
                if stays and not self._goes_on(uav, self.previous[uav], (x, y, z), LEAST_WAY_OUT):
                    self.lingering.add(uav)
