"""The packets on their way to one node, and those that wait for it to wake."""

import heapq
import itertools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from skycell.protocol.messages import Delivery
from skycell.protocol.topics import Reports, pack_payload
from skycell.sim.arrays import Bools, Ints


@dataclass(frozen=True, slots=True)
class Parcel:
    """One message, or a batch of reports with an arrival time for each."""

    topic: str
    sender: str
    rank: int  # the sender's place in name order
    sent: int
    content: bytes | Reports
    arrivals: Ints

    def only(self, rows: Bools) -> "Parcel":
        content = self.content
        if isinstance(content, Reports):
            content = Reports.of(content.users[rows], content.positions[rows])
        return replace(self, content=content, arrivals=self.arrivals[rows])


class Mailbox:
    def __init__(self, delivered: Counter[str]) -> None:
        self._delivered = delivered
        self._travelling: list[tuple[int, int, Parcel]] = []  # a heap by first arrival and sequence
        self._arrived: list[tuple[int, int, int, Parcel]] = []
        self._sequence = itertools.count()

    def add(self, parcel: Parcel) -> None:
        heapq.heappush(self._travelling, (int(parcel.arrivals.min()), next(self._sequence), parcel))

    def settle(self, now: int) -> bool:
        """Take in all that has arrived by now, and say whether any mail is waiting."""
        while self._travelling and self._travelling[0][0] <= now:
            _, sequence, parcel = heapq.heappop(self._travelling)
            if parcel.arrivals.max() > now:
                self.add(parcel.only(parcel.arrivals > now))
                parcel = parcel.only(parcel.arrivals <= now)
            self._delivered[parcel.topic] += len(parcel.arrivals)
            self._arrived.append((int(parcel.arrivals.max()), parcel.rank, sequence, parcel))
        return bool(self._arrived)

    def collect(self, now: int) -> tuple[Delivery, ...]:
        """Hand over the waiting mail, by arrival, sender and sequence."""
        if not self.settle(now):
            return ()
        waiting, self._arrived = sorted(self._arrived), []
        return tuple(
            Delivery(parcel.topic, parcel.sender, parcel.sent, arrived, _payload(parcel))
            for arrived, _, _, parcel in waiting
        )

    def in_flight(self, topic: str) -> int:
        return int(np.sum([len(parcel.arrivals) for *_, parcel in self._travelling if parcel.topic == topic]))


def _payload(parcel: Parcel) -> bytes:
    return parcel.content if isinstance(parcel.content, bytes) else pack_payload("reports", parcel.content)
