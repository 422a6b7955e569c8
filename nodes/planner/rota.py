"""When each UAV goes to a depot, and to which. It is worked out afresh in each window, from the newest telemetry."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from skycell.nodes.planner.fleet_beliefs import UNHEARD_PERIODS
from skycell.protocol.timing import SECOND, Timing
from skycell.protocol.topics import Telemetry
from skycell.sim.world.flight.airframe import Airframe
from skycell.sim.world.flight.depots import Depots, Trip

EVENNESS = 0.75  # the least time between two departures, as a share of what an even rota would have
NEEDS_A_PAD = ("to depot", "landing", "queued", "recharging")


class Leave(NamedTuple):
    errand: str
    depot: int | None = None


class Candidate(NamedTuple):
    latest: float  # the time by which it must set off
    uav: str
    trips: tuple[Trip, ...]
    lacks: float  # joules, by now


class Rota:
    def __init__(self, depots: Depots, airframes: Mapping[str, Airframe], timing: Timing) -> None:
        self._depots, self._timing = depots, timing
        self._airframes = {uav: it for uav, it in airframes.items() if it.has_battery}
        self._on_a_pad: dict[str, float] = {}  # since when it has been heard to be

    def decide(self, now: int, newest: Mapping[str, tuple[int, Telemetry]]) -> dict[str, Leave]:
        """Each leaves as late as it can, but early enough that those after it can leave one by one."""
        seconds, period = now / SECOND, self._timing.period / SECOND
        heard = {uav: it for uav, it in newest.items() if uav in self._airframes}
        away = {uav: it for uav, (_, it) in heard.items() if it.depot is not None}
        pads = self._pads_free_at(seconds, away)
        leaves = {uav: Leave("return") for uav, (_, it) in heard.items() if uav in away or it.away == "taking off"}
        on_station = (self._candidate(uav, sent, it, now) for uav, (sent, it) in heard.items() if not it.away)
        candidates = sorted(filter(None, on_station))
        gap, one_is_leaving = self._gap(len(candidates) + len(leaves)), False
        for candidate, departure in zip(candidates, _departures(candidates, gap), strict=True):
            if departure < seconds + period:
                trip, wait = self._best_trip(candidate, pads, seconds)
                must = candidate.latest < seconds + period
                has_its_turn = gap < period or (wait < period / 2 and not one_is_leaving)
                if must or has_its_turn:
                    leaves[candidate.uav], one_is_leaving = Leave("recharge", trip.depot), True
                    self._book(pads, trip.depot, seconds + trip.seconds, candidate.lacks + trip.joules)
        return leaves

    def _candidate(self, uav: str, sent: int, telemetry: Telemetry, now: int) -> Candidate | None:
        airframe = self._airframes[uav]
        power, trips = airframe.hovering / airframe.step, self._depots.trips(telemetry.destination, airframe, now)
        lacks = (1 - (telemetry.battery or 0)) * airframe.capacity + power * (max(now, 0) - max(sent, 0)) / SECOND
        if not trips or not telemetry.battery or now < 0 or now - sent > UNHEARD_PERIODS * self._timing.period:
            return None
        spare = self._usable(airframe) - lacks - trips[0].joules
        return Candidate(max(now, 0) / SECOND + spare / power - self._timing.flight / SECOND, uav, trips, lacks)

    def _usable(self, airframe: Airframe) -> float:
        """The joules of a full battery, above the reserve."""
        return airframe.capacity * (1 - self._depots.reserve)

    def _gap(self, fleet: int) -> float:
        """Between two departures. It also keeps the pads from being wanted at once."""
        airframe = min(self._airframes.values(), key=lambda it: it.capacity)
        usable = self._usable(airframe)
        rate = sum(depot.pads / max(depot.seconds(usable), 1e-9) for depot in self._depots.all)
        cycle = usable / airframe.hovering * airframe.step + self._depots.all[0].seconds(usable)
        return min(max(EVENNESS * cycle / max(fleet, 1), 1 / rate), cycle / max(fleet, 1))

    def _best_trip(self, candidate: Candidate, pads: list[list[float]], now: float) -> tuple[Trip, float]:
        """The one that gets it on a pad soonest, of those that its charge allows; and its wait there."""
        spare = self._usable(self._airframes[candidate.uav]) - candidate.lacks
        trips = [trip for trip in candidate.trips if trip.joules <= spare] or candidate.trips[:1]
        trip = min(trips, key=lambda trip: max(now + trip.seconds, min(pads[trip.depot])) + trip.seconds)
        return trip, max(min(pads[trip.depot]) - now - trip.seconds, 0)

    def _pads_free_at(self, now: float, away: Mapping[str, Telemetry]) -> list[list[float]]:
        self._on_a_pad = {uav: self._on_a_pad.get(uav, now) for uav, it in away.items() if it.away == "recharging"}
        pads, arrivals = [[now] * depot.pads for depot in self._depots.all], []
        for uav, it in away.items():
            if it.depot is not None and 0 <= it.depot < len(pads) and it.away in NEEDS_A_PAD:
                airframe, depot = self._airframes[uav], self._depots.all[it.depot]
                flight = math.dist(it.position[:2], depot.spot[:2]) / max(airframe.max_speed, 1e-9)
                arrival = now + flight + (it.position[2] - depot.spot[2]) / airframe.climb_speed
                if uav in self._on_a_pad and not depot.charge_w:
                    arrival = self._on_a_pad[uav] - self._timing.period / SECOND / 2
                arrivals.append((arrival, it.depot, (1 - (it.battery or 0)) * airframe.capacity))
        for arrival, depot_number, lacks in sorted(arrivals):
            self._book(pads, depot_number, arrival, lacks, now)
        return pads

    def _book(self, pads: list[list[float]], depot: int, arrival: float, lacks: float, now: float = -math.inf) -> None:
        first = pads[depot].index(free := min(pads[depot]))
        begins = arrival if free <= now else max(arrival, free)
        pads[depot][first] = begins + self._depots.all[depot].seconds(lacks)


def _departures(candidates: list[Candidate], gap: float) -> list[float]:
    """The latest time for each that lets them leave in this order, and this far apart."""
    times, due = [], math.inf
    for candidate in reversed(candidates):
        due = min(candidate.latest, due - gap)
        times.append(due)
    return times[::-1]
