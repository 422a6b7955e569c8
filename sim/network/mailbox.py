"""The packets on their way to one node, and those that wait for it to wake."""

import heapq
import itertools
from collections.abc import Mapping

from skycell.protocol.messages import Delivery
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.packets import PacketBatch


class Mailbox:
    def __init__(self, counts: Mapping[str, LinkCounts], report_delay: int) -> None:
        self._counts, self._report_delay = counts, report_delay
        self._travelling: list[tuple[int, int, int, PacketBatch]] = []  # a heap: first arrival, tie-break, last arrival
        self._arrived: list[tuple[int, PacketBatch]] = []  # each with its last arrival
        self._ids = itertools.count()

    def add(self, batch: PacketBatch) -> None:
        arrivals = batch.arrivals
        first, last = (arrivals[0], arrivals[0]) if len(arrivals) == 1 else (arrivals.min(), arrivals.max())
        heapq.heappush(self._travelling, (int(first), next(self._ids), int(last), batch))

    def take_arrivals(self, now: int) -> bool:
        """Take in all that has arrived by now, and say whether any mail is waiting."""
        while self._travelling and self._travelling[0][0] <= now:
            first, _, last, batch = heapq.heappop(self._travelling)
            if last > now:
                self.add(batch.only(batch.arrivals > now))
                batch = batch.only(batch.arrivals <= now)
                last = int(batch.arrivals.max())
            if batch.topic in self._counts:
                self._counts[batch.topic].deliver(batch.arrivals - batch.sent, first == last)
            self._arrived.append((last, batch))
        return bool(self._arrived)

    def collect(self, now: int) -> tuple[Delivery, ...]:
        """Hand over the waiting mail, by arrival, sender and sequence."""
        if not self.take_arrivals(now):
            return ()
        waiting = sorted(self._arrived, key=self._place)
        self._arrived = []
        return tuple(Delivery(item.topic, item.sender, item.sent, arrived, item.payload) for arrived, item in waiting)

    def _place(self, item: tuple[int, PacketBatch]) -> tuple[int, int, int]:
        """Reports go by when they were due. A batch's last arrival would depend on which users share a reporter."""
        arrived, batch = item
        return batch.sent + self._report_delay if batch.topic == "reports" else arrived, batch.rank, batch.number

    def in_flight(self, topic: str) -> int:
        return sum(len(batch.arrivals) for *_, batch in self._travelling if batch.topic == topic)
