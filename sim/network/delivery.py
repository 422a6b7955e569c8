"""A topic's way to one receiver: the link, the faults and the radio on it, acknowledgements and retries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.link import Cause, Fate, Link, Queues
from skycell.sim.network.packets import PacketBatch
from skycell.sim.network.surroundings import FaultTimetable, Scheduler
from skycell.sim.scenario.keys import LinkKeys
from skycell.sim.world.inputs import LinkLogs

RETRY_MARGIN = 0.1  # seconds beyond a slow round trip, when retry_after is unset


@dataclass(frozen=True)
class Surroundings:
    loop: Scheduler
    faults: FaultTimetable
    outage: Callable[[PacketBatch], Floats]  # each packet's chance of being lost to the radio, at this moment
    settle: Callable[[PacketBatch, Ints], None]  # takes packets whose fate is final, and the cause of each loss
    seed: int
    end: int  # of the run
    logs: LinkLogs


class Route:
    def __init__(self, keys: LinkKeys, channels: int, name: str, counts: LinkCounts, around: Surroundings) -> None:
        self._keys, self._counts, self._around = keys, counts, around
        log = around.logs.get(keys.log_source)
        self._out = Link(keys, channels, around.seed, name, log)
        self._back = Link(keys, channels if keys.retries else 0, around.seed, f"{name}/back", log)
        slow = 0 if log is None else float(np.percentile(np.nan_to_num(log.delays), 90))
        self._one_way = keys.delay + 3 * keys.jitter + slow  # seconds that most packets stay within
        self._delay = nanoseconds(keys.delay)
        self._delay_only = not (keys.jitter or keys.loss or keys.rate or keys.retries or keys.radio or keys.trace)
        self._queues = None if keys.rate is None else Queues(keys.rate, keys.queue, channels)

    def send(self, batch: PacketBatch) -> Fate:
        """Returns what became of the first packet's first try."""
        count = len(batch.channels)
        self._counts.sent += count
        self._counts.unsettled += count
        faults = self._around.faults
        if self._delay_only and not (faults.touch(batch.sender) or faults.touch(batch.receiver)):  # nothing to draw
            batch.arrivals.fill(batch.sent + self._delay)
            self._around.settle(batch, np.zeros(count, np.int64))
            return Fate(Cause.NONE, batch.sent)
        if self._keys.retries:
            return self._try(batch, np.ones(count, bool), np.full(count, NEVER), self._keys.retries)
        batch.arrivals, causes, fate = self._cross(batch)
        self._around.settle(batch, causes)
        return fate

    def empty_queue(self, channel: int) -> None:
        if self._queues is not None:
            self._queues.empty(channel)

    def _try(self, batch: PacketBatch, unsettled: Bools, acknowledged: Ints, retries: int) -> Fate:
        """Only a packet's earliest arrival is delivered, so it waits until no later try can overtake it."""
        arrivals, causes, fate = self._cross(batch)
        batch.arrivals = np.minimum(batch.arrivals, arrivals)
        again = self._around.loop.now + self._patience(batch)
        final = unsettled & (batch.arrivals <= again) if retries else unsettled
        self._around.settle(batch.only(final), causes[final])
        if retries:
            acknowledged = np.minimum(acknowledged, self._acknowledge(batch, arrivals))
            if (waiting := acknowledged > again).any():
                rest = batch.only(waiting), (unsettled & ~final)[waiting], acknowledged[waiting], retries - 1
                self._around.loop.call_at(again, partial(self._retry, *rest))
        return fate

    def _retry(self, batch: PacketBatch, unsettled: Bools, acknowledged: Ints, retries: int) -> None:
        if self._around.faults.crashed_between(batch.sender, batch.sent, self._around.loop.now):
            self._around.settle(batch.only(unsettled), np.full(np.count_nonzero(unsettled), Cause.CRASH))
        else:
            self._counts.retries += len(batch.channels)
            self._try(batch, unsettled, acknowledged, retries)

    def _cross(self, batch: PacketBatch) -> tuple[Ints, Ints, Fate]:
        """One try for each packet: when it arrives, or NEVER, and the cause if it is lost; and the first one's fate."""
        now, count = self._around.loop.now, len(batch.channels)
        outage = self._around.outage(batch) if self._keys.radio else None
        if self._queues is None:
            departures = np.full(count, now)
            arrivals, causes = self._out.cross(batch.channels, departures, outage)
        else:
            admitted, departures = self._queues.join(batch.channels, now, batch.size, batch.topic == "reports")
            arrivals, causes = departures.copy(), np.full(count, Cause.QUEUE)
            arrivals[admitted], causes[admitted] = self._out.cross(
                batch.channels[admitted], departures[admitted], None if outage is None else outage[admitted]
            )
        struck = self._apply_faults(batch.sender, batch.receiver, now, departures, arrivals, causes)
        fate = Fate(Cause(causes[0]), int(struck[0]))
        arrivals[causes != 0] = NEVER
        return arrivals, causes, fate

    def _acknowledge(self, batch: PacketBatch, arrivals: Ints) -> Ints:
        """When each acknowledgement gets back. It is too small to queue."""
        received, returns = arrivals < NEVER, arrivals.copy()
        outage = self._around.outage(batch)[received] if self._keys.radio else None
        left = arrivals[received]
        back, causes = self._back.cross(batch.channels[received], left, outage)
        self._apply_faults(batch.receiver, batch.sender, left, left, back, causes)
        returns[received] = np.where(causes == 0, back, NEVER)
        return returns

    def _apply_faults(self, source: str, target: str, sent: int | Ints, left: Ints, due: Ints, causes: Ints) -> Ints:
        """Add what the faults do to `causes`. Returns when each loss happens: on leaving, or on arrival."""
        faults, end = self._around.faults, self._around.end
        if not (faults.touch(source) or faults.touch(target)):
            return left
        before = np.minimum(left, end)  # a fault after the run's end is none
        causes[(faults.during(source, "cut", left) | faults.during(target, "cut", left)) & (left <= end)] = Cause.CUT
        causes[faults.crashed_between(source, sent, before)] = Cause.CRASH
        on_the_way = (causes == 0) & (due <= end)
        causes[on_the_way & (faults.during(source, "cut", due) | faults.during(target, "cut", due))] = Cause.CUT
        causes[on_the_way & faults.during(target, "crash", due)] = Cause.CRASH
        return np.where(on_the_way, due, left)

    def _patience(self, batch: PacketBatch) -> int:
        keys = self._keys
        if keys.retry_after is not None:
            return nanoseconds(keys.retry_after)
        sending = self._queues.duration(batch.size) / SECOND if self._queues else 0
        return nanoseconds(2 * self._one_way + sending + RETRY_MARGIN)
