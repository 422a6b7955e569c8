"""The count of one topic's packets."""

from collections import Counter

import numpy as np

from skycell.protocol.records import LinkCount
from skycell.protocol.timing import SECOND
from skycell.sim.arrays import Ints
from skycell.sim.network.age import Ages
from skycell.sim.network.packets import CAUSE_NAMES, Cause

PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
DIGITS = 4  # to which delays are kept, so that memory does not grow with their number


class LinkCounts:
    def __init__(self, channels: int) -> None:
        self.sent = self.retries = self.in_flight = 0
        self._lost = np.zeros(len(Cause), np.int64)
        self._delays = Counter[int]()
        self._ages = Ages(channels)
        self._hops = self._crossings = 0  # of a medium

    def lose(self, causes: Ints) -> None:
        self._lost += np.bincount(causes, minlength=len(Cause))
        self.in_flight -= len(causes)

    def add_hops(self, hops: Ints) -> None:
        self._hops, self._crossings = self._hops + sum(hops.tolist()), self._crossings + len(hops)

    def deliver(self, receiver: str, channels: Ints, arrivals: Ints, delays: Ints, alike: bool) -> None:
        """`alike`: all the delays are the same, which spares sorting them."""
        self.in_flight -= len(delays)
        self._ages.add(receiver, channels, arrivals, delays)
        if alike:
            delay = int(delays[0])
            unit = 10 ** max(len(str(delay)) - DIGITS, 0)
            self._delays[(delay + unit // 2) // unit * unit] += len(delays)
            return
        units = 10 ** np.maximum(np.log10(np.maximum(delays, 1)).astype(np.int64) + 1 - DIGITS, 0)
        values, counts = np.unique((delays + units // 2) // units * units, return_counts=True)
        self._delays.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    def count(self, now: int) -> LinkCount:
        delays = sorted(self._delays)
        running = np.cumsum([0] + [self._delays[delay] for delay in delays])
        return LinkCount(
            sent=self.sent,
            delivered=int(running[-1]),
            lost=int(self._lost.sum()),
            lost_by={name: int(lost) for name, lost in zip(CAUSE_NAMES, self._lost, strict=True) if name},
            in_flight=self.in_flight,
            retries=self.retries,
            delay={
                name: delays[running.searchsorted(share * running[-1]) - 1] / SECOND if delays else None
                for name, share in PERCENTILES.items()
            },
            age=self._ages.count(now),
            hops=self._hops / self._crossings if self._crossings else None,
        )
