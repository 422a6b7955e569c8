"""What a UAV's autopilot does off station: it goes to a depot, lands, waits for a pad, and takes off.

A point is moved here, step by step. A multirotor's own autopilot flies it, and is watched at each step.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Errand, Point
from skycell.protocol.records import Duty, Record
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.clock.batteries import Batteries
from skycell.sim.world.flight.depots import PAD_RADIUS, Depots, cost_of
from skycell.sim.world.world import World

if TYPE_CHECKING:
    from skycell.sim.clock.vehicles import Vehicles

ON_THE_GROUND = ("landed", "queued", "recharging", "ready")
PATIENCE = 3  # periods for which one that went by itself waits for the planner, once it is ready
DETOUR = 4  # times a straight trip's energy, above which the true way is not worked out
ROUGHLY, LEAST_LIFT = 10.0, 0.5  # metres


@dataclass
class Absence:
    state: str = ""
    since: int = 0
    legs: deque[Point] = field(default_factory=deque)  # a point's
    depot: int | None = None
    pad: int | None = None
    wait: int = NEVER  # once it is ready, before it takes off by itself
    then: Errand | None = None  # a recharge, for which it must first take off, or wait until a depot is open

    @property
    def mode(self) -> str:
        return "landed" if self.state in ON_THE_GROUND else "flying" if self.state == "to depot" else self.state


class Errands:
    def __init__(
        self,
        world: World,
        positions: dict[str, Point],
        batteries: Batteries,
        vehicles: "Vehicles | None",
        record: Callable[[Record], None],
        note: Callable[[str], None],
    ) -> None:
        self._world, self._positions, self._batteries, self._vehicles = world, positions, batteries, vehicles
        self._record, self._note = record, note
        self._depots = Depots(world.scenario, world.city, world.airspace, world.timing.step)
        self._pads: list[list[str | None]] = [[None] * depot.pads for depot in self._depots.all]
        self._queues = [deque[str]() for _ in self._depots.all]
        unpiloted = [uav for uav, it in world.airframes.items() if it.has_battery and not it.piloted]
        self._watched = unpiloted if self._depots.all else []  # which go to a depot by themselves
        self.spots = [depot.spot for depot in self._depots.all]
        self.absent = {uav: Absence("landed", -NEVER) for uav, it in world.airframes.items() if it.piloted}
        self.recharges = 0
        for uav in self.absent:
            record(Duty(-world.timing.period, uav, "landed", "it waits for its pilot"))

    def obey(self, uav: str, errand: Errand, now: int, why: str = "it was told to") -> None:
        if errand.depot is not None and not 0 <= errand.depot < len(self._pads):
            raise ProtocolError(f"Errand.depot: there is no depot {errand.depot}; the scenario has {len(self._pads)}")
        if uav in self._batteries.flat or self._mode_of(uav) == "wrecked":
            return
        absence = self.absent.get(uav, Absence())
        is_down = absence.state in ("landing", *ON_THE_GROUND) or self._mode_of(uav) in ("landing", "landed")
        if errand.kind in ("failsafe", "resume") and self._vehicles and uav in self._vehicles.autopilots:
            self._vehicles.declare(uav, errand.why if errand.kind == "failsafe" else None, now)
        elif errand.kind == "land" and not is_down:
            self._land(uav, now, why)
        elif errand.kind == "recharge" and absence.depot is None and not is_down:
            self._go_to_depot(uav, errand, now, why)
        elif errand.kind == "recharge" and absence.depot is None and uav in self.absent:
            absence.then = errand
        elif errand.kind == "return" and absence.depot is not None:
            absence.wait = 0
        elif errand.kind in ("take off", "return") and (
            is_down or absence.state == "to depot" or (errand.height and absence.state)
        ):
            self._take_off(uav, errand.height, now, why)

    def move_point(self, uav: str, now: int) -> Point:
        """In the step that has just ended. An order that came in the middle of it counts from the next."""
        absence, here = self.absent[uav], self._positions[uav]
        while absence.legs and absence.legs[0] == here:
            absence.legs.popleft()
        if not absence.legs or absence.since > now - self._world.timing.step:
            return here
        airframe, (x, y, z) = self._world.airframes[uav], absence.legs[0]
        if (x, y) == here[:2]:
            return x, y, min(max(z, here[2] - airframe.climb), here[2] + airframe.climb)
        return airframe.within_a_step(here, (x, y, z), 1e-9)

    def update(self, now: int) -> None:
        """After the moves of each step."""
        for uav, absence in list(self.absent.items()):
            if uav in self._batteries.flat or self._mode_of(uav) == "wrecked":
                del self.absent[uav]
                self._record(Duty(now, uav, None, "it is down for good"))
            else:
                self._go_on(uav, absence, now)
        for depot, (pads, queue) in enumerate(zip(self._pads, self._queues, strict=True)):
            while queue and None in pads:
                uav, pad = queue.popleft(), pads.index(None)
                pads[pad], self.absent[uav].pad = uav, pad
                self._enter(uav, "recharging", now, f"it is pad {pad} of depot{depot}")
        for uav in self._watched if now >= 0 else ():
            if (
                uav not in self.absent
                and uav not in self._batteries.flat
                and self._mode_of(uav) in ("flying", "failsafe")
            ):
                self._watch_battery(uav, now)

    def _go_on(self, uav: str, absence: Absence, now: int) -> None:
        here, state, legs = self._positions[uav], absence.state, absence.legs
        if self._world.airframes[uav].multirotor:
            mode = self._mode_of(uav) if now - absence.since > SECOND // 5 else absence.mode  # by then it has the order
        elif not legs or legs[-1] == here:
            mode = "flying" if state == "taking off" else "landed"
        else:
            mode = "landing" if state == "to depot" and legs[-1][:2] == here[:2] else absence.mode
        if state == "taking off" and mode != state:
            del self.absent[uav]
            self._record(Duty(now, uav, None, "it is back on station"))
            if absence.then is not None:
                self._go_to_depot(uav, absence.then, now, "it has taken off for that")
        elif state in ("to depot", "landing") and mode == "landed":
            self._arrive(uav, absence, now)
        elif state == "to depot" and mode == "landing":
            self._enter(uav, "landing", now, "it has flown there", since=absence.since)
        elif state == "recharging":
            self._recharge(uav, absence, now)
        if absence.state == "ready" and now - absence.since >= absence.wait and self._may_climb(uav, now):
            self._take_off(uav, None, now, "it is recharged")
        elif absence.state == "landed" and absence.then and self._may_climb(uav, now):
            airframe = self._world.airframes[uav]
            if self._depots.trips((*here[:2], airframe.altitude), airframe, now):
                self._take_off(uav, None, now, "it has a way to a depot")
                self.absent[uav].then = absence.then

    def _may_climb(self, uav: str, now: int) -> bool:
        airframe, here = self._world.airframes[uav], self._positions[uav]
        end = now + nanoseconds(airframe.seconds(here, (*here[:2], airframe.altitude)) + 2 * airframe.step)
        return not self._world.airspace.closes_column(here, airframe.altitude, now, end)

    def _arrive(self, uav: str, absence: Absence, now: int) -> None:
        near = (depot for depot, spot in enumerate(self.spots) if math.dist(spot, self._positions[uav]) <= PAD_RADIUS)
        absence.depot = next(near, None) if self._world.airframes[uav].has_battery else None
        if absence.depot is not None:
            self._queues[absence.depot].append(uav)
        self._enter(uav, "landed" if absence.depot is None else "queued", now, "it has come down")

    def _recharge(self, uav: str, absence: Absence, now: int) -> None:
        assert absence.depot is not None
        depot = self._depots.all[absence.depot]
        has_waited = now - absence.since >= nanoseconds(depot.swap_time or 0)
        if depot.charge_w:
            self._add_charge(uav, depot.charge_w * self._world.timing.step / SECOND)
        elif has_waited:
            self._add_charge(uav, math.inf)
        if has_waited and not self._batteries.lacks(uav):
            self.recharges += 1
            self._leave_pad(uav, absence)
            self._enter(uav, "ready", now, "its battery is full")

    def _add_charge(self, uav: str, joules: float) -> None:
        self._batteries.add(uav, joules)
        if self._vehicles is not None and self._world.airframes[uav].multirotor:
            self._vehicles.set_charged(uav, self._batteries.charged[uav])

    def _watch_battery(self, uav: str, now: int) -> None:
        """It leaves while it can still reach a depot with its reserve. With none in reach, it lands in time."""
        airframe, here = self._world.airframes[uav], self._positions[uav]
        spare = airframe.capacity * (1 - self._depots.reserve) - self._batteries.lacks(uav)
        spare -= (2 * airframe.step + 2 * bool(airframe.multirotor)) * airframe.rotors.power(airframe.max_speed)
        if spare > DETOUR * self._depots.straight(here, airframe):
            return
        rough = round(here[0] / ROUGHLY) * ROUGHLY, round(here[1] / ROUGHLY) * ROUGHLY, float(round(here[2]))
        trips = self._depots.trips(rough, airframe, now - now % self._world.timing.period)
        if trips and spare > 1.2 * trips[0].joules:
            return
        wait = PATIENCE * self._world.timing.period / SECOND * self._world.scenario.has_planner
        down = self._depots.navigator.way_down(here)
        if trips := self._depots.trips(here, airframe, now):
            if spare <= trips[0].joules:
                self._go_to_depot(uav, Errand("recharge", wait=wait), now, "its battery is low")
        elif spare <= cost_of([here, *down, here], airframe).joules + 1.5 * self._depots.straight(here, airframe):
            self._note(f"{uav} had no way to a depot when its battery was low, so it landed to wait for one")
            self._land(uav, now, "its battery is low")
            self.absent[uav].then = Errand("recharge", wait=wait)

    def _go_to_depot(self, uav: str, errand: Errand, now: int, why: str) -> None:
        trips = self._depots.trips(self._positions[uav], self._world.airframes[uav], now)
        if not (trip := next((it for it in trips if it.depot == errand.depot), trips[0] if trips else None)):
            self._note(f"{uav} was told to recharge, but has no way to a depot")
            return
        wait = NEVER if errand.wait is None else nanoseconds(errand.wait)
        self.absent[uav] = Absence(legs=deque([*trip.way, self.spots[trip.depot]]), depot=trip.depot, wait=wait)
        self._set_off(uav, "to depot", now, why, trip.way[-1])

    def _land(self, uav: str, now: int, why: str) -> None:
        self.absent[uav] = Absence(legs=deque(self._depots.navigator.way_down(self._positions[uav])))
        self._set_off(uav, "landing", now, why, None)

    def _take_off(self, uav: str, height: float | None, now: int, why: str) -> None:
        airframe, (x, y, _) = self._world.airframes[uav], self._positions[uav]
        over_the_roof = self._world.airspace.ground_under(x, y) + LEAST_LIFT
        top = x, y, min(max(height or airframe.altitude, airframe.lowest, over_the_roof), airframe.highest)
        if uav in self.absent:
            self._leave_pad(uav, self.absent[uav])
        self.absent[uav] = Absence(legs=deque([top]))
        self._set_off(uav, "taking off", now, why, top)

    def _leave_pad(self, uav: str, absence: Absence) -> None:
        if absence.depot is not None and absence.pad is not None:
            self._pads[absence.depot][absence.pad], absence.pad = None, None
        elif absence.depot is not None and absence.state == "queued":
            self._queues[absence.depot].remove(uav)

    def _set_off(self, uav: str, state: str, now: int, why: str, goal: Point | None) -> None:
        self._enter(uav, state, now, why)
        if self._vehicles is not None and self._world.airframes[uav].multirotor:
            self._vehicles.send(uav, state, goal, now)

    def _enter(self, uav: str, state: str, now: int, why: str, since: int | None = None) -> None:
        absence = self.absent[uav]
        absence.state, absence.since = state, now if since is None else since
        self._record(Duty(now, uav, state, why, absence.depot, absence.pad))

    def _mode_of(self, uav: str) -> str:
        """A point that is not absent is flying."""
        if self._vehicles is not None and uav in self._vehicles.autopilots:
            return self._vehicles.autopilots[uav].mode
        return self.absent[uav].mode if uav in self.absent else "flying"
