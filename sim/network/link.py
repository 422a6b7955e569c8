"""What one crossing of a link does to packets: fading, loss and delay."""

import numpy as np

from skycell.protocol.timing import SECOND, nanoseconds
from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.basics.random_streams import RandomStream
from skycell.sim.network.packets import Cause
from skycell.sim.readers.link_logs.log import LinkLog
from skycell.sim.scenario.network_keys import LinkKeys


class Link:
    """One direction of a topic's way to one receiver. Each sender has a channel; for reports, each user."""

    def __init__(self, keys: LinkKeys, entities: Ints, seed: int, purpose: str, log: LinkLog | None = None) -> None:
        """`entities` keys each channel's draws."""
        self._keys, self._entities, self._log = keys, entities, log
        self._laps, self._loss, self._jitter, self._fading = (
            RandomStream(seed, f"{purpose}/{use}") for use in ("laps", "loss", "jitter", "fading")
        )
        self._crossed = np.zeros(len(entities), np.int64)
        self._last_lost = np.zeros(len(entities), bool)

    def cross(self, channels: Ints, draws: Ints, departures: Ints, outage: Floats | None) -> tuple[Ints, Ints]:
        """Send a packet on each of these channels. Returns when each arrives if it does, and the Cause if not."""
        keys, entities, sequence = self._keys, self._entities[channels], self._crossed[channels]
        self._crossed[channels] = sequence + 1
        causes = np.zeros(len(channels), np.int64)
        if keys.loss:
            causes[self._lose(channels, self._loss.uniform(entities, draws), sequence == 0)] = Cause.LOSS
        if outage is not None:
            causes[self._fading.uniform(entities, draws) < outage] = Cause.RADIO
        if not keys.jitter and self._log is None:
            return departures + nanoseconds(keys.delay), causes
        delays = keys.delay + keys.jitter * self._jitter.normal(entities, draws)
        if self._log is not None:
            logged = self._replay(self._log, entities, departures, sequence)
            causes[np.isnan(logged) & (causes == Cause.NONE)] = Cause.LOSS
            delays += np.nan_to_num(logged)
        return departures + np.rint(np.maximum(delays, 0) * SECOND).astype(np.int64), causes

    def _replay(self, log: LinkLog, entities: Ints, departures: Ints, sequence: Ints) -> Floats:
        """The logged one-way delay for each packet, or NaN.

        The log plays from time 0. In its other laps each channel joins it at a random point, so that packets
        whose interval divides its length do not all meet the same row.
        """
        rows = sequence % len(log.delays)
        if log.times is not None:
            length = log.times[-1] * len(log.times) / (len(log.times) - 1) if log.times[-1] else 1.0
            lap, offset = np.divmod(departures / SECOND, length)
            shift = np.where(lap == 0, 0, self._laps.uniform(entities, lap) * length)
            rows = log.times.searchsorted((offset + shift + 1e-7) % length, "right") - 1
        return log.delays[rows] / (2 if self._keys.halves(log.round_trip) else 1)

    def _lose(self, channels: Ints, draws: Floats, first: Bools) -> Bools:
        """Independent losses, or a Gilbert-Elliott chain whose bad state loses every packet."""
        loss, burst = self._keys.loss, self._keys.burst
        if burst is None or loss == 1:
            return draws < loss
        chance = np.where(self._last_lost[channels], 1 - 1 / burst, loss / (1 - loss) / burst)
        lost: Bools = draws < np.where(first, loss, chance)
        self._last_lost[channels] = lost
        return lost
