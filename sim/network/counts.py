"""The count of one topic's packets."""

from collections import Counter

import numpy as np

from skycell.protocol.records import LinkCount
from skycell.protocol.timing import SECOND
from skycell.sim.arrays import Ints
from skycell.sim.network.link import Cause

PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
DIGITS = 4  # to which delays are kept, so that memory does not grow with their number


class LinkCounts:
    def __init__(self) -> None:
        self.sent = self.retries = 0
        self.unsettled = 0  # packets whose fate a retry may still change
        self.lost = np.zeros(len(Cause), np.int64)
        self._delays = Counter[int]()

    def deliver(self, delays: Ints, alike: bool) -> None:
        """`alike`: all are the same, which spares sorting them."""
        if alike:
            delay = int(delays[0])
            unit = 10 ** max(len(str(delay)) - DIGITS, 0)
            self._delays[(delay + unit // 2) // unit * unit] += len(delays)
            return
        units = 10 ** np.maximum(np.log10(np.maximum(delays, 1)).astype(np.int64) + 1 - DIGITS, 0)
        values, counts = np.unique((delays + units // 2) // units * units, return_counts=True)
        self._delays.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    def count(self, travelling: int) -> LinkCount:
        delays = sorted(self._delays)
        running = np.cumsum([0] + [self._delays[delay] for delay in delays])
        return LinkCount(
            sent=self.sent,
            delivered=int(running[-1]),
            lost=int(self.lost.sum()),
            lost_by={cause.name.lower(): int(self.lost[cause]) for cause in Cause if cause},
            in_flight=travelling + self.unsettled,
            retries=self.retries,
            delay={
                name: delays[running.searchsorted(share * running[-1]) - 1] / SECOND if delays else None
                for name, share in PERCENTILES.items()
            },
        )
