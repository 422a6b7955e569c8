"""The packets on their way to one node, and those that wait for it to wake."""

import heapq
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from skycell.protocol.messages import Delivery
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.packets import Envelope, PacketBatch


class Item(NamedTuple):
    """One packet, or a batch of reports. The first two fields order those that are on their way."""

    first: int  # arrival
    order: int
    last: int
    envelope: Envelope
    reports: PacketBatch | None


class Mailbox:
    def __init__(self, name: str, counts: Mapping[str, LinkCounts], report_delay: int, joins: bool = True) -> None:
        """With `joins`, the parts of a batch of reports that wait together come as one delivery."""
        self._joins = joins
        self._name, self._counts, self._report_delay = name, counts, report_delay
        self._travelling: list[Item] = []  # a heap
        self._arrived: list[Item] = []
        self._orders = itertools.count()
        self.packets = 0  # on their way or waiting
        self.generation = 0  # the highest in the mail that was collected last

    def add_reports(self, batch: PacketBatch) -> None:
        self.packets += len(batch.times)
        self._push(batch)

    def add_one(self, envelope: Envelope, arrival: int) -> None:
        self.packets += 1
        heapq.heappush(self._travelling, Item(arrival, next(self._orders), arrival, envelope, None))

    def take_arrivals(self, now: int) -> bool:
        """Take in all that has arrived by now, and say whether any mail is waiting."""
        reports: dict[str, list[tuple[Item, PacketBatch]]] = {}
        while self._travelling and self._travelling[0].first <= now:
            item = heapq.heappop(self._travelling)
            if (batch := item.reports) is not None:
                if item.last > now:
                    self._push(batch.only(batch.times > now))
                    batch = batch.only(batch.times <= now)
                    item = item._replace(last=int(batch.times.max()), reports=batch)
                reports.setdefault(item.envelope.sender, []).append((item, batch))
            elif counts := self._counts.get(item.envelope.topic):
                counts.deliver_one(self._name, item.envelope, item.first)
            self._arrived.append(item)
        for batches in reports.values():
            self._count_reports(batches)
        return bool(self._arrived)

    def discard(self, now: int) -> None:
        """Count the single packets that have arrived, for a receiver that needs no mail."""
        self.take_arrivals(now)
        self.packets, self._arrived = len(self._travelling), []

    def collect(self, now: int) -> tuple[Delivery, ...]:
        """Hand over the waiting mail, by arrival, sender and sequence."""
        self.generation = 0
        if not (self.packets and self.take_arrivals(now)):
            return ()
        waiting, self._arrived, mail = sorted(self._arrived, key=self._place), [], []
        for _, _, arrived, envelope, batch in _joined(waiting) if self._joins and len(waiting) > 1 else waiting:
            self.packets -= 1 if batch is None else len(batch.times)
            self.generation = max(self.generation, envelope.generation)
            payload = envelope.payload if batch is None else batch.payload
            mail.append(Delivery(envelope.topic, envelope.sender, envelope.sent, arrived, payload))
        return tuple(mail)

    def _push(self, batch: PacketBatch) -> None:
        times = batch.times
        first, last = times.item(times.argmin()), times.item(times.argmax())  # a third of the cost of min and max
        heapq.heappush(self._travelling, Item(first, next(self._orders), last, batch.envelope, batch))

    def _count_reports(self, batches: list[tuple[Item, PacketBatch]]) -> None:
        """One reporter's. Their ages need the order of arrival, so batches that overlap in time are sorted."""
        counts, items = self._counts["reports"], [item for item, _ in batches]
        columns = [(batch.channels, batch.times, batch.times - batch.envelope.sent) for _, batch in batches]
        if all(earlier.last <= later.first for earlier, later in itertools.pairwise(items)):
            for item, (channels, arrivals, delays) in zip(items, columns, strict=True):
                counts.deliver(self._name, channels, arrivals, delays, item.first == item.last)
        else:
            channels, arrivals, delays = map(np.concatenate, zip(*columns, strict=True))
            order = np.argsort(arrivals, kind="stable")
            counts.deliver(self._name, channels[order], arrivals[order], delays[order], False)

    def _place(self, item: Item) -> tuple[int, int, int]:
        """Reports go by when they were due. A batch's last arrival would depend on which users share a reporter."""
        envelope = item.envelope
        return item.last if item.reports is None else envelope.sent + self._report_delay, envelope.rank, envelope.number


def _joined(items: list[Item]) -> Iterator[Item]:
    """A batch of reports comes off a medium in parts, at places that depend on what else happens meanwhile."""
    for _, group in itertools.groupby(items, lambda item: id(item.envelope)):
        first, *others = group
        if first.reports is None or not others:
            yield from (first, *others)
        else:
            batch = first.reports.joined([item.reports for item in others if item.reports])
            yield first._replace(last=int(batch.times.max()), reports=batch)
