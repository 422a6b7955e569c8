"""What one crossing of a link does to packets: queue them, lose them, delay them."""

from collections import defaultdict, deque
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.random_streams import RandomStream
from skycell.sim.readers.link_logs.log import LinkLog
from skycell.sim.scenario.keys import LinkKeys


class Cause(IntEnum):
    """Why a packet was lost."""

    NONE = 0
    LOSS = 1
    RADIO = 2
    QUEUE = 3
    CUT = 4
    CRASH = 5


class Fate(NamedTuple):
    """What became of one try, and when that was settled."""

    cause: Cause
    time: int


class Link:
    """One direction of a topic's way to one receiver. Each sender has a channel; for reports, each user."""

    def __init__(self, keys: LinkKeys, channels: int, seed: int, purpose: str, log: LinkLog | None = None) -> None:
        self._keys, self._log = keys, log
        self._laps = RandomStream(seed, f"{purpose}/laps")
        self._loss, self._jitter, self._fading = (
            RandomStream(seed, f"{purpose}/{use}") for use in ("loss", "jitter", "fading")
        )
        self._crossed = np.zeros(channels, np.int64)
        self._last_lost = np.zeros(channels, bool)

    def cross(self, channels: Ints, departures: Ints, outage: Floats | None) -> tuple[Ints, Ints]:
        """Send a packet on each of these channels. Returns when each arrives if it does, and the Cause if not."""
        keys, sequence = self._keys, self._crossed[channels]
        self._crossed[channels] = sequence + 1
        causes = np.zeros(len(channels), np.int64)
        if keys.loss:
            causes[self._lose(channels, sequence)] = Cause.LOSS
        if outage is not None:
            causes[self._fading.uniform(channels, sequence) < outage] = Cause.RADIO
        if not keys.jitter and self._log is None:
            return departures + nanoseconds(keys.delay), causes
        delays = keys.delay + keys.jitter * self._jitter.normal(channels, sequence)
        if self._log is not None:
            logged = self._replay(self._log, channels, departures, sequence)
            causes[np.isnan(logged) & (causes == Cause.NONE)] = Cause.LOSS
            delays += np.nan_to_num(logged)
        return departures + np.rint(np.maximum(delays, 0) * SECOND).astype(np.int64), causes

    def _replay(self, log: LinkLog, channels: Ints, departures: Ints, sequence: Ints) -> Floats:
        """The logged one-way delay for each packet, or NaN.

        The log plays from time 0. In its other laps each channel joins it at a random point, so that packets
        whose interval divides its length do not all meet the same row.
        """
        rows = sequence % len(log.delays)
        if log.times is not None:
            length = log.times[-1] * len(log.times) / (len(log.times) - 1) if log.times[-1] else 1.0
            lap, offset = np.divmod(departures / SECOND, length)
            shift = np.where(lap == 0, 0, self._laps.uniform(channels, lap) * length)
            rows = log.times.searchsorted((offset + shift + 1e-7) % length, "right") - 1
        halved = log.round_trip if self._keys.round_trip is None else self._keys.round_trip
        return log.delays[rows] / (2 if halved else 1)

    def _lose(self, channels: Ints, sequence: Ints) -> Bools:
        """Independent losses, or a Gilbert-Elliott chain whose bad state loses every packet."""
        loss, burst, draws = self._keys.loss, self._keys.burst, self._loss.uniform(channels, sequence)
        if burst is None or loss == 1:
            return draws < loss
        chance = np.where(self._last_lost[channels], 1 - 1 / burst, loss / (1 - loss) / burst)
        lost: Bools = draws < np.where(sequence == 0, loss, chance)
        self._last_lost[channels] = lost
        return lost


class Queues:
    """A first-in, first-out queue for each channel of a link with a rate. A full one drops the newcomer."""

    def __init__(self, rate: float, room: int | None, channels: int) -> None:
        self._rate, self._room = rate, room
        self._busy_until = np.full(channels, -NEVER)
        self._leaving: dict[int, deque[int]] = defaultdict(deque)

    def duration(self, size: int) -> int:
        return max(nanoseconds(8 * size / self._rate), 1)

    def join(self, channels: Ints, now: int, size: int, uniform: bool) -> tuple[Bools, Ints]:
        """Which packets find room, and when the last bit of each leaves. `uniform`: all ever have this size."""
        free, duration = np.maximum(self._busy_until[channels], now), self.duration(size)
        departures = np.minimum(free, NEVER // 2) + min(duration, NEVER // 4)
        if self._room is None:
            admitted = np.ones(len(channels), bool)
        elif uniform:
            admitted = (free - now) / duration <= self._room
        else:
            admitted = np.array([self._admit(int(channels[0]), now, int(departures[0]), self._room)])
        self._busy_until[channels[admitted]] = departures[admitted]
        return admitted, departures

    def empty(self, channel: int) -> None:
        self._busy_until[channel] = -NEVER
        self._leaving.pop(channel, None)

    def _admit(self, channel: int, now: int, departure: int, room: int) -> bool:
        leaving = self._leaving[channel]
        while leaving and leaving[0] <= now:
            leaving.popleft()
        if len(leaving) > room:  # the one that is being sent takes no room
            return False
        leaving.append(departure)
        return True
