"""Sending again until an acknowledgement comes. Only a packet's earliest arrival is delivered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skycell.protocol.timing import NEVER
from skycell.sim.basics.arrays import Ints
from skycell.sim.network.clock_interfaces import FaultTimetable, Scheduler
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.packets import Cause, PacketBatch, Tries

NEXT_TRY = 1 << 30  # what a try adds to the number of a packet's draws


@dataclass(frozen=True)
class Retries:
    most: int
    loop: Scheduler
    faults: FaultTimetable
    counts: LinkCounts
    send: Callable[[PacketBatch], None]
    settle: Callable[[PacketBatch, Ints], None]

    def begin(self, batch: PacketBatch, patience: int) -> None:
        count = len(batch.rows)
        never, zeros = np.full(count, NEVER), np.zeros(count, np.int64)
        batch.tries = Tries(
            left=self.most,
            next_try=self.loop.now + patience,
            patience=patience,
            arrivals=never,
            acknowledged=never.copy(),
            causes=zeros,
            under_way=zeros + 1,
            unsettled=zeros == 0,
        )

    def wait(self, batch: PacketBatch) -> None:
        """A try has been sent."""
        tries = _tries_of(batch)
        if (waiting := tries.acknowledged[batch.rows] > tries.next_try).any():
            self.loop.call_at(tries.next_try, partial(self._retry, batch.only(waiting)))

    def land(self, batch: PacketBatch, arrivals: Ints, causes: Ints, acknowledged: Ints) -> None:
        """It is now known what becomes of one try of these packets."""
        tries, rows = _tries_of(batch), batch.rows
        tries.under_way[rows] -= 1
        if len(rows) and arrivals[0] < tries.arrivals[rows[0]]:
            tries.via = batch.via
        tries.arrivals[rows] = np.minimum(tries.arrivals[rows], arrivals)
        tries.acknowledged[rows] = np.minimum(tries.acknowledged[rows], acknowledged)
        tries.causes[rows] = causes
        self._review(batch)

    def _retry(self, batch: PacketBatch) -> None:
        tries, now = _tries_of(batch), self.loop.now
        batch = batch.only(tries.acknowledged[batch.rows] > now)
        if self.faults.next_crash(batch.envelope.sender, batch.envelope.sent) <= now:
            tries.next_try, tries.causes[batch.rows] = NEVER, Cause.CRASH
        elif len(batch.rows):
            tries.left -= 1
            tries.next_try = now + tries.patience if tries.left else NEVER
            tries.under_way[batch.rows] += 1
            self.counts.retries += len(batch.rows)
            self.send(replace(batch, times=np.full(len(batch.rows), now), draws=batch.draws + NEXT_TRY, fate=None))
        self._review(batch)

    def _review(self, batch: PacketBatch) -> None:
        """Settle the packets that no other try can overtake. If a queued try still might, look again on arrival."""
        tries, rows = _tries_of(batch), batch.rows
        unsettled, arrivals, queued = tries.unsettled[rows], tries.arrivals[rows], tries.under_way[rows] > 0
        if (final := unsettled & (arrivals <= np.where(queued, self.loop.now, tries.next_try))).any():
            tries.unsettled[rows[final]] = False
            causes = np.where(arrivals < NEVER, 0, tries.causes[rows])
            self.settle(replace(batch, times=arrivals, via=tries.via).only(final), causes[final])
        if (contested := unsettled & queued & ~final).any():
            for time, part in batch.only(contested).by_time(arrivals[contested], NEVER - 1):
                self.loop.call_at(time, partial(self._review, part))


def _tries_of(batch: PacketBatch) -> Tries:
    assert batch.tries is not None
    return batch.tries
