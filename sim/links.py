"""What a link does to packets."""

import numpy as np

from skycell.protocol.timing import NEVER, SECOND
from skycell.sim import scenario
from skycell.sim.arrays import Ints
from skycell.sim.keyed import Dice


class Link:
    """A topic's way to one receiver. Each sender has a channel of its own; for reports, each user."""

    def __init__(self, settings: scenario.Link, channels: int, seed: int, purpose: str) -> None:
        self._settings = settings
        self._loss, self._jitter = Dice(seed, f"{purpose}/loss"), Dice(seed, f"{purpose}/jitter")
        self._sent = np.zeros(channels, np.int64)

    def carry(self, channels: Ints, now: int) -> Ints:
        """Send a packet on each of these channels. Returns when each arrives: NEVER if it is lost."""
        settings, sequence = self._settings, self._sent[channels]
        self._sent[channels] += 1
        delays = np.full(len(channels), settings.delay)
        if settings.jitter:
            delays = np.maximum(delays + settings.jitter * self._jitter.normal(channels, sequence), 0)
        arrivals: Ints = now + np.rint(delays * SECOND).astype(np.int64)
        if settings.loss:
            arrivals[self._loss.uniform(channels, sequence) < settings.loss] = NEVER
        return arrivals
