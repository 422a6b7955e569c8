"""The packets on their way to one node, and those that wait for it to wake."""

import heapq
import itertools
from collections.abc import Mapping

from skycell.protocol.messages import Delivery
from skycell.sim.links.parcel import Parcel
from skycell.sim.links.tally import Tally


class Mailbox:
    def __init__(self, tallies: Mapping[str, Tally], report_delay: int) -> None:
        self._tallies, self._report_delay = tallies, report_delay
        self._travelling: list[tuple[int, int, int, Parcel]] = []  # a heap: first arrival, tie-break, last arrival
        self._arrived: list[tuple[int, Parcel]] = []  # each with its last arrival
        self._ids = itertools.count()

    def add(self, parcel: Parcel) -> None:
        arrivals = parcel.arrivals
        first, last = (arrivals[0], arrivals[0]) if len(arrivals) == 1 else (arrivals.min(), arrivals.max())
        heapq.heappush(self._travelling, (int(first), next(self._ids), int(last), parcel))

    def take_arrivals(self, now: int) -> bool:
        """Take in all that has arrived by now, and say whether any mail is waiting."""
        while self._travelling and self._travelling[0][0] <= now:
            first, _, last, parcel = heapq.heappop(self._travelling)
            if last > now:
                self.add(parcel.only(parcel.arrivals > now))
                parcel = parcel.only(parcel.arrivals <= now)
                last = int(parcel.arrivals.max())
            if parcel.topic in self._tallies:
                self._tallies[parcel.topic].deliver(parcel.arrivals - parcel.sent, first == last)
            self._arrived.append((last, parcel))
        return bool(self._arrived)

    def collect(self, now: int) -> tuple[Delivery, ...]:
        """Hand over the waiting mail, by arrival, sender and sequence."""
        if not self.take_arrivals(now):
            return ()
        waiting = sorted(self._arrived, key=self._place)
        self._arrived = []
        return tuple(Delivery(item.topic, item.sender, item.sent, arrived, item.payload) for arrived, item in waiting)

    def _place(self, item: tuple[int, Parcel]) -> tuple[int, int, int]:
        """Reports go by when they were due. A batch's last arrival would depend on which users share a reporter."""
        arrived, parcel = item
        return parcel.sent + self._report_delay if parcel.topic == "reports" else arrived, parcel.rank, parcel.number

    def in_flight(self, topic: str) -> int:
        return sum(len(parcel.arrivals) for *_, parcel in self._travelling if parcel.topic == topic)
