"""What happens between two steps: how near the UAVs come to each other, and the rules that multirotors break."""

import math

import numpy as np
import shapely

from skycell.protocol.records import STATE_COLUMNS, FlightCount, Flown
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import MODES
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.clock.referee import Referee
from skycell.sim.world.flight.depots import PAD_RADIUS
from skycell.sim.world.flight.vehicles.separation import closest_pair
from skycell.sim.world.world import World

DRIFT = 1.0  # metres into a zone that are no violation, or the fleet's stray if that is more
OVERSHOOT = 5.0  # metres past the area's edge or the range of heights, on top of that
UPRIGHT = MODES.index("landing"), MODES.index("taking off")  # in which it may be at any height
MODE, CHARGE = STATE_COLUMNS.index("mode"), STATE_COLUMNS.index("charge")


class FlightWatch:
    def __init__(self, world: World, referee: Referee) -> None:
        self._world, self._referee, self._names = world, referee, list(world.starts)
        self._columns = [self._names.index(name) for name in world.multirotors]
        self._least, self._closest = math.inf, dict[str, object]()
        self._steps, self._serving, self._fewest = 0, 0, len(self._names)
        self._drift = max(DRIFT, world.airspace.stray)
        self._cores = [zone.outline.buffer(-self._drift) for zone in world.airspace.zones] if self._columns else []
        self._excused: dict[int, Bools] = {}  # for each zone that has closed: who has been in it ever since
        limits = [(it.lowest, it.highest) for it in map(world.airframes.__getitem__, world.multirotors)]
        self._low = np.array([(0, 0, lowest) for lowest, _ in limits]) - OVERSHOOT - self._drift
        self._high = np.array([(*world.city.size, highest) for _, highest in limits]) + OVERSHOOT + self._drift
        self._aloft = np.ones(len(self._names), bool)  # as the step begins
        closest_pair(np.zeros((2, 1, 3)), np.ones((2, 1), bool), 0.0)  # which compiles it

    def look(self, step: int) -> Flown | None:
        """After the moves of each step from time 0."""
        referee, length = self._referee, self._world.timing.step
        if step:
            self._steps, self._serving = step, self._serving + referee.on_station
            self._fewest = min(self._fewest, referee.on_station)
        begin, end = max(step - 1, 0) * length, step * length
        if referee.vehicles is None:
            if step == 0 or referee.positions != referee.previous:
                tracks = np.array([list(it.values()) for it in (referee.previous, referee.positions)])
                self._approach((begin, end), tracks, self._points_aloft(tracks)[None])
            return None
        times, states, changes = referee.vehicles.take_samples()
        ends = np.array(
            [list(it.values()) for it in (referee.previous if step else referee.positions, referee.positions)]
        )
        moments = np.concatenate([[begin], times, [end]])
        tracks = ends[0] + ((moments - begin) / length)[:, None, None] * (ends[1] - ends[0])
        tracks[1:-1, self._columns] = states[..., :3]
        aloft = np.tile(self._points_aloft(ends), (len(moments), 1))
        aloft[0, self._columns] = self._aloft[self._columns]
        aloft[1:-1, self._columns] = ~np.isin(states[..., MODE], (MODES.index("landed"), MODES.index("wrecked")))
        self._aloft = aloft[-2]
        self._approach(tuple(moments.tolist()), tracks, aloft)
        if len(times):
            self._judge(times, states, aloft[1:-1, self._columns])
        return Flown(step, times.tobytes(), states.tobytes(), changes)

    def count(self) -> FlightCount:
        vehicles, batteries = self._referee.vehicles, self._referee.batteries
        mean, fewest = (self._serving / self._steps, self._fewest) if self._steps else (None, None)
        return FlightCount(
            multirotors=len(self._columns),
            collisions=vehicles.collisions if vehicles else 0,
            separation=self._least if self._closest else None,
            failsafes=vehicles.failsafes if vehicles else 0,
            closest=self._closest or None,
            batteries=sum(airframe.has_battery for airframe in self._world.airframes.values()),
            flat=len(batteries.flat),
            recharges=self._referee.errands.recharges,
            on_station={"mean": mean, "min": fewest},
            charged={uav: joules for uav, joules in batteries.charged.items() if joules},
        )

    def _points_aloft(self, ends: Floats) -> Bools:
        """One with a flat battery is down once it has stopped sinking."""
        aloft = np.ones(len(self._names), bool)
        for uav in self._referee.grounded:
            index = int(uav[3:])
            aloft[index] = ends[0, index, 2] != ends[1, index, 2]
        return aloft

    def _approach(self, times: tuple[int, ...], tracks: Floats, aloft: Bools) -> None:
        """All UAVs share one column over a depot, which is left out."""
        for spot in self._referee.errands.spots:
            outside = np.linalg.norm(tracks[..., :2] - spot[:2], axis=2) > PAD_RADIUS
            aloft = aloft[: len(tracks) - 1] & outside[:-1] & outside[1:]
        distance, one, other, place = closest_pair(tracks, aloft, self._least)
        if distance < self._least:
            time = float(np.interp(place, range(len(times)), times)) / SECOND
            self._least, self._closest = distance, {"uavs": [self._names[one], self._names[other]], "time": time}

    def _judge(self, times: Ints, states: Floats, aloft: Bools) -> None:
        """At most one violation for each multirotor in a step, as for a point."""
        places, steering = states[..., :3], aloft & ~np.isin(states[..., MODE], UPRIGHT)
        outside = (((places < self._low) | (places > self._high)) & steering[..., None]).any(axis=0)
        rules = {int(index): "area" if axis < 2 else "altitude" for index, axis in np.argwhere(outside)}
        steering = aloft & ~(states[..., CHARGE] <= 0)  # one with a flat battery has no choice
        for place in range(len(self._cores)):
            rules |= dict.fromkeys(np.flatnonzero(self._trespassers(place, times, places, steering)).tolist(), "no-fly")
        self._referee.violations.update(rules.values())

    def _trespassers(self, place: int, times: Ints, places: Floats, steering: Bools) -> Bools:
        """One that the zone closed on is excused for as long as it is on its way out."""
        zone = self._world.airspace.zones[place]
        closed = (zone.at <= times) & (times < zone.until)
        if not closed.any():
            return np.zeros(len(self._columns), bool)
        x, y, z = places[closed].transpose(2, 0, 1)
        inside = shapely.intersects_xy(zone.outline, x, y) & (zone.floor <= z) & (z <= zone.ceiling)
        deep = shapely.intersects_xy(self._cores[place], x, y) & steering[closed]
        deep &= (zone.floor + self._drift * bool(zone.floor) <= z) & (z <= zone.ceiling - self._drift)
        excused = np.logical_and.accumulate(inside & self._excused.get(place, inside[0]))
        lingering = [name in self._referee.lingering for name in self._world.multirotors]
        self._excused[place] = excused[-1]
        return np.asarray((deep & (~excused | lingering)).any(axis=0), bool)
