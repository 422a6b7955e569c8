"""From the places of stations and users to the powers of their links, by one channel model over one city."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from skycell.planning.service.rule import InRange
from skycell.planning.service.service import Rows
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.basics.errors import MissingCode
from skycell.sim.world.city import sight
from skycell.sim.world.city.city import City
from skycell.sim.world.city.footprint import Footprint
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.city.ground import Ground
from skycell.sim.world.flight.airspace import Airspace
from skycell.sim.world.radio import models
from skycell.sim.world.radio.models import Batch, Model
from skycell.sim.world.radio.stations import MODELS, believed_radio

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario
    from skycell.sim.world.radio.correction import Correction

SIDELOBE_DB = -20.0
FEW_PAIRS, PAIRS_AT_ONCE = 20_000, 300_000
DISTANCES = np.geomspace(1, 1e6, 400)  # at which a station's farthest range is looked for
Part = TypeVar("Part")


class Places(NamedTuple):
    points: Floats  # (S, 3)
    flying: Bools  # only a UAV has a beam


class Propagation:
    def __init__(
        self,
        scenario: "Scenario",
        city: City,
        airspace: Airspace,
        arrays: Mapping[str, Any],
        code: Mapping[str, Callable[..., Any]],
        believed: bool = False,
    ) -> None:
        """`arrays` has what was read from files, by key, and `code` a user's own models, by reference."""
        self.keys = radio = believed_radio(scenario) if believed else scenario.radio
        self._city, self._height, self._threads = city, scenario.users.height, os.cpu_count()

        def array(key: str) -> Any:
            own = believed and getattr(scenario.planner.radio, key, None)
            return arrays[f"{'planner.' if own else ''}radio.{key}"]

        self._model: Model
        if radio.map:
            level, ground = airspace.level(scenario.uavs.altitude), Grid(city.size, scenario.grid.user_cell)
            self._model = models.GainMap(array("map"), level, ground, radio.outage)
        elif radio.model in (None, *MODELS):
            self._model = models.AlHourani(radio) if radio.model == "al-hourani" else models.UmaAv(radio, scenario.seed)
        elif radio.model in code:
            self._model, self._threads = models.OwnModel(radio.model.rpartition("/")[2], code[radio.model]), 1
        else:
            raise MissingCode(f"the radio model {radio.model} is code of your own, which a remote node does not get")
        self._correction: Correction | None = None
        self._masts = [it.position for it in scenario.stations or ()]
        if radio.measurements:
            self.correct(array("measurements").reshape(-1, 6).astype(float))

    def correct(self, links: Floats) -> None:
        """By these rows of a station's x, y and z, a user's x and y, and the gain in dB."""
        from skycell.sim.world.radio.correction import Correction

        self._correction = None
        self._correction = Correction(self._pairs(links)[1], links[:, 5] - self.gains_of(links))

    def gains_of(self, links: Floats) -> Floats:
        """In dB, for rows as in `correct`."""
        return self._gains(*self._pairs(links))

    def _pairs(self, links: Floats) -> tuple[Places, Batch]:
        points, station = np.unique(links[:, :3], axis=0, return_inverse=True)
        masts = np.linalg.norm(points[:, None] - np.reshape(self._masts, (-1, 3)), axis=2) < 1
        places, users = Places(points, ~masts.any(axis=1)), links[:, 3:5].copy()
        return places, self._batch(places, users, self._indoors(users), station.ravel(), np.arange(len(links)))

    def gains(self, places: Places, users: Floats) -> Floats:
        """(S, M) in dB."""
        station, user = np.indices((len(places.points), len(users))).reshape(2, -1)
        batch = self._batch(places, users, self._indoors(users), station, user)
        return self._gains(places, batch).reshape(len(places.points), len(users))

    def in_range(self, places: Places, power_dbm: Floats, channels: Ints, users: Floats) -> InRange:
        """No station is left out. Far ones are looked at only where a link on their channel is in range."""
        over_noise, indoors = power_dbm - self.keys.noise_dbm, self._indoors(users)
        few = len(power_dbm) * len(users) < FEW_PAIRS
        reach = np.full(len(power_dbm), np.inf) if few else self._farthest(places, over_noise)

        def part(some: Ints) -> InRange:
            points, inside = users[some], indoors[some]
            near = sight.within(places.points, reach, points)
            batch = self._batch(places, points, inside, *near.nonzero())
            snr_db = self._gains(places, batch) + over_noise[batch.station]
            kept, needs = self._passing(batch, snr_db)
            station, user, signals = batch.station[kept], batch.user[kept], _linear(snr_db[kept])
            totals, shared = signals.copy(), channels[station] >= 0
            if shared.any():
                wanted = np.zeros((channels.max() + 2, len(points)), bool)  # the last row is that of -1
                wanted[channels[station[shared]], user[shared]] = True
                far = self._batch(places, points, inside, *(wanted[channels] & ~near).nonzero())
                far_db = self._gains(places, far) + over_noise[far.station]
                slots = np.concatenate(
                    [channels[it.station] % len(wanted) * len(points) + it.user for it in (batch, far)]
                )
                sums = np.bincount(slots, _linear(np.append(snr_db, far_db)), wanted.size).reshape(wanted.shape)
                totals[shared] = sums[channels[station[shared]], user[shared]]
            return InRange(station, some[user], signals, totals, needs)

        order = np.arange(len(users)) if few else sight.by_strips(users)
        parts = self._map(part, np.array_split(order, len(power_dbm) * len(users) // PAIRS_AT_ONCE + 1))
        return InRange(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, places: Places, power_dbm: float, users: Floats, everyone: bool) -> tuple[Rows, Rows]:
        """The users in range of each place; and all of them, or those that it could reach at best."""
        over_noise, indoors, count = power_dbm - self.keys.noise_dbm, self._indoors(users), len(places.points)

        def part(some: Ints) -> tuple[Rows, Rows]:
            own = Places(places.points[some], places.flying[some])
            reach = np.full(len(some), np.inf) if everyone else self._farthest(own, np.full(len(some), over_noise))
            batch = self._batch(own, users, indoors, *sight.within(own.points, reach, users).nonzero())
            gains_db = self._gains(own, batch)
            kept, needs = self._passing(batch, gains_db + over_noise)
            gains, columns = _linear(gains_db), batch.user.astype(np.int32)
            near = Rows(_firsts(batch.station[kept], len(some)), columns[kept], gains[kept], needs)
            return near, Rows(_firsts(batch.station, len(some)), columns, gains, np.empty(0))

        parts = self._map(part, np.array_split(np.arange(count), count * len(users) // PAIRS_AT_ONCE + 1))
        near, heard = map(_joined, zip(*parts, strict=True))
        return near, heard

    def _map(self, function: Callable[[Ints], Part], parts: list[Ints]) -> Iterable[Part]:
        if len(parts) == 1 or self._threads == 1:
            return list(map(function, parts))
        first = function(parts[0])  # which fills the caches
        with ThreadPoolExecutor(self._threads) as pool:
            return [first, *pool.map(function, parts[1:])]

    def _batch(self, places: Places, users: Floats, indoors: Bools, station: Ints, user: Ints) -> Batch:
        points, station, user = np.insert(users, 2, self._height, axis=1), station.copy(), user.copy()
        hidden = indoors if self._model.uses_sight else np.ones(len(users), bool)
        ground, in_sight = sight.measure(self._walls, np.array(places.points), points, hidden, station, user)
        return Batch(places.points, points, station, user, ground, in_sight)

    def _gains(self, places: Places, batch: Batch) -> Floats:
        gains = self._model.gains(batch)
        if self.keys.beamwidth:
            half = math.radians(self.keys.beamwidth / 2)
            outside = SIDELOBE_DB if self.keys.sidelobe_db is None else self.keys.sidelobe_db
            within = batch.ground * math.cos(half) <= batch.rise * math.sin(half)
            gains += np.where(within, 10 * math.log10(2.2846 / half**2), outside) * places.flying[batch.station]
        return gains if self._correction is None else gains + self._correction.at(batch)

    def _passing(self, batch: Batch, snr_db: Floats) -> tuple[Ints, Floats]:
        """The links that are in range, and the SINR that each needs."""
        likely = np.flatnonzero(snr_db > self._least_need)
        elevations = np.arctan2(batch.rise[likely], batch.ground[likely])
        needs_db = self.keys.snr_db + self._model.margins(elevations, batch.in_sight[likely])
        passes = snr_db[likely] > needs_db
        return likely[passes], _linear(needs_db[passes])

    def _farthest(self, places: Places, over_noise: Floats) -> Floats:
        """For each, a ground distance beyond which no one is in range."""
        if not self._model.is_bounded or self._correction:
            return np.full(len(over_noise), np.inf)
        station, step, seen = np.indices((len(over_noise), len(DISTANCES), 2)).reshape(3, -1)
        batch = Batch(places.points, np.array([[0, 0, self._height]]), station, 0 * station, DISTANCES[step], seen == 1)
        passing, _ = self._passing(batch, self._gains(places, batch) + over_noise[station])
        last = np.zeros(len(over_noise), int)
        np.maximum.at(last, station[passing], step[passing] + 1)
        return np.append(DISTANCES, np.inf)[last]

    def _indoors(self, users: Floats) -> Bools:
        return self._ground.indoors(users) if self._model.uses_sight else np.zeros(len(users), bool)

    @cached_property
    def _least_need(self) -> float:
        elevations = np.tile(models.ELEVATIONS, 2)
        margins = self._model.margins(elevations, np.arange(len(elevations)) < len(models.ELEVATIONS))
        return float(self.keys.snr_db + margins.min())

    @cached_property
    def _walls(self) -> sight.Walls:
        return sight.index_walls(self._city.outlines, self._city.heights, self._city.size)

    @cached_property
    def _ground(self) -> Ground:
        return Ground(self._city.size, Footprint(self._city.size, self._city.footprint))


def _firsts(rows: Ints, count: int) -> Ints:
    """Where each of this many rows begins, and then their end. `rows` has that of each link."""
    return np.append(0, np.bincount(rows, minlength=count).cumsum())


def _joined(parts: Iterable[Rows]) -> Rows:
    firsts, *lists = zip(*parts, strict=True)
    lengths = np.concatenate([np.diff(first) for first in firsts])
    return Rows(np.append(0, lengths.cumsum()), *map(np.concatenate, lists))


def _linear(decibels: Floats) -> Floats:
    return np.exp(decibels * (math.log(10) / 10))
