"""The channel models. Each gives the mean gain of a batch of links, and the margin that their fading needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skycell.protocol.messages import NodeError
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.flight.airspace import Level
from skycell.sim.world.radio.channel import free_space_gain, path_loss, rayleigh_margin
from skycell.sim.world.radio.shadowing import Shadowing

ENVIRONMENTS = {  # a, b, and the losses in dB beyond free space, in sight and out of it
    "suburban": (4.88, 0.43, 0.1, 21),
    "urban": (9.61, 0.16, 1, 20),
    "dense-urban": (12.08, 0.11, 1.6, 23),
    "high-rise": (27.23, 0.08, 2.3, 34),
}
MOST_GAIN = 50  # dB, from a user's own model
ELEVATIONS = np.linspace(0, np.pi / 2, 721)  # at which the Rician margin is worked out


@dataclass
class Batch:
    """Links from some (x, y, z) of stations to some of users. The last four have a row for each link."""

    stations: Floats
    users: Floats
    station: Ints
    user: Ints
    ground: Floats  # metres along it
    in_sight: Bools

    @cached_property
    def rise(self) -> Floats:
        return (self.stations[:, 2] - (self.users[0, 2] if len(self.users) else 0))[self.station]

    @cached_property
    def distance(self) -> Floats:
        return np.sqrt(np.maximum(self.ground**2 + self.rise**2, 1e-18))


class Model:
    """With no fading, and with no limit to its range that is known beforehand."""

    uses_sight, is_bounded = True, False

    def gains(self, batch: Batch) -> Floats:
        """In dB."""
        raise NotImplementedError

    def margins(self, elevations: Floats, in_sight: Bools) -> Floats:
        """The dB above `radio.snr_db` that a link needs."""
        return np.zeros(len(elevations))


class UmaAv(Model):
    def __init__(self, radio: Any, seed: int) -> None:
        self._radio, self.is_bounded = radio, not radio.shadowing
        self._shadowing = Shadowing(seed) if radio.shadowing else None

    def gains(self, batch: Batch) -> Floats:
        heights = np.maximum(batch.stations[:, 2], 1)[batch.station]
        gains = -path_loss(batch.distance, heights, self._radio.frequency_ghz, batch.in_sight)
        if self._shadowing is not None:
            deviations = np.where(batch.in_sight, 4.64 * np.exp(-0.0066 * heights), 6)
            gains += deviations * self._shadowing.at(
                batch.stations, batch.users, batch.station, batch.user, batch.in_sight
            )
        return gains

    def margins(self, elevations: Floats, in_sight: Bools) -> Floats:
        return np.where(in_sight, np.interp(elevations, ELEVATIONS, self._rician), rayleigh_margin(self._radio.outage))

    @cached_property
    def _rician(self) -> Floats:
        from scipy.special import chndtrix

        horizon, overhead = self._radio.rician_k_db
        factors = 10 ** (np.linspace(horizon, overhead, len(ELEVATIONS)) / 10)
        return np.asarray(-10 * np.log10(chndtrix(self._radio.outage, 2, 2 * factors) / (2 * factors + 2)), float)


class AlHourani(Model):
    """Al-Hourani, Kandeepan and Lardner (2014), "Optimal LAP altitude for maximum coverage"."""

    uses_sight, is_bounded = False, True

    def __init__(self, radio: Any) -> None:
        self._frequency, self._constants = radio.frequency_ghz, ENVIRONMENTS[radio.environment or "urban"]

    def gains(self, batch: Batch) -> Floats:
        a, b, clear, blocked = self._constants
        chance = 1 / (1 + a * np.exp(-b * (np.degrees(np.arctan2(batch.rise, batch.ground)) - a)))
        return np.asarray(
            free_space_gain(batch.distance, self._frequency) - blocked + chance * (blocked - clear), float
        )


class OwnModel(Model):
    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function

    def gains(self, batch: Batch) -> Floats:
        """Minus infinity is no path."""
        if not (count := len(batch.user)):
            return np.empty(0)
        stations, users = batch.stations[batch.station], batch.users[batch.user]
        try:
            gains = np.array(self._function(stations, users, batch.in_sight.copy()), float)
        except Exception as error:
            raise NodeError(f"the radio model {self._name} raised {type(error).__name__}: {error}") from error
        if gains.shape != (count,):
            raise NodeError(
                f"the radio model {self._name} gave the shape {gains.shape} for {count} links, not ({count},)"
            )
        if len(impossible := np.flatnonzero(~(gains <= MOST_GAIN))):  # NaN too
            link = impossible[0]
            ends = " to ".join(
                str(it.round(1).tolist()) for it in (batch.stations[batch.station[link]], batch.users[batch.user[link]])
            )
            fix = "; a gain is in dB, and the negative of a path loss" if gains[link] > 0 else ""
            raise NodeError(f"the radio model {self._name} gave {gains[link]:g} from {ends}{fix}")
        return gains


class GainMap(Model):
    """A measured map, with Rayleigh fading."""

    uses_sight = False

    def __init__(self, gains: Floats, level: Level, ground: Grid, outage: float) -> None:
        self._gains, self._level, self._ground, self._outage = gains.reshape(-1, ground.count), level, ground, outage

    def gains(self, batch: Batch) -> Floats:
        rows, columns = self._level.nearest_cells(batch.stations[:, :2]), self._ground.index(batch.users[:, :2])
        gains = self._gains[rows[batch.station], columns[batch.user]].astype(float)
        return np.where(np.isnan(gains), -np.inf, gains)

    def margins(self, elevations: Floats, in_sight: Bools) -> Floats:
        return np.full(len(elevations), rayleigh_margin(self._outage))
