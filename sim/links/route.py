"""A topic's way to one receiver: the link, the faults and the radio on it, acknowledgements and retries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.agenda import Agenda, Stage
from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.faults import Faults
from skycell.sim.imports import LinkLogs
from skycell.sim.links.link import Cause, Fate, Link, Queues
from skycell.sim.links.parcel import Parcel
from skycell.sim.links.tally import Tally
from skycell.sim.scenario import LinkKeys

RETRY_MARGIN = 0.1  # seconds beyond a slow round trip, when retry_after is unset


@dataclass(frozen=True)
class Surroundings:
    agenda: Agenda
    faults: Faults
    outage: Callable[[Parcel], Floats]  # each packet's chance of being lost to the radio, at this moment
    settle: Callable[[Parcel, Ints], None]  # takes packets whose fate is final, and the cause of each loss
    seed: int
    end: int  # of the run
    logs: LinkLogs


class Route:
    def __init__(self, keys: LinkKeys, channels: int, name: str, tally: Tally, around: Surroundings) -> None:
        self._keys, self._tally, self._around = keys, tally, around
        log = around.logs.get(keys.log_source)
        self._out = Link(keys, channels, around.seed, name, log)
        self._back = Link(keys, channels if keys.retries else 0, around.seed, f"{name}/back", log)
        slow = 0 if log is None else float(np.percentile(np.nan_to_num(log.delays), 90))
        self._one_way = keys.delay + 3 * keys.jitter + slow  # seconds that most packets stay within
        self._delay = nanoseconds(keys.delay)
        self._delay_only = not (keys.jitter or keys.loss or keys.rate or keys.retries or keys.radio or keys.trace)
        self._queues = None if keys.rate is None else Queues(keys.rate, keys.queue, channels)

    def send(self, parcel: Parcel) -> Fate:
        """Returns what became of the first packet's first try."""
        count = len(parcel.channels)
        self._tally.sent += count
        self._tally.unsettled += count
        faults = self._around.faults
        if self._delay_only and not (faults.touch(parcel.sender) or faults.touch(parcel.receiver)):  # nothing to draw
            parcel.arrivals.fill(parcel.sent + self._delay)
            self._around.settle(parcel, np.zeros(count, np.int64))
            return Fate(Cause.NONE, parcel.sent)
        if self._keys.retries:
            return self._try(parcel, np.ones(count, bool), np.full(count, NEVER), self._keys.retries)
        parcel.arrivals, causes, fate = self._cross(parcel)
        self._around.settle(parcel, causes)
        return fate

    def empty_queue(self, channel: int) -> None:
        if self._queues is not None:
            self._queues.empty(channel)

    def _try(self, parcel: Parcel, unsettled: Bools, acknowledged: Ints, retries: int) -> Fate:
        """Only a packet's earliest arrival is delivered, so it waits until no later try can overtake it."""
        arrivals, causes, fate = self._cross(parcel)
        parcel.arrivals = np.minimum(parcel.arrivals, arrivals)
        again = self._around.agenda.now + self._patience(parcel)
        final = unsettled & (parcel.arrivals <= again) if retries else unsettled
        self._around.settle(parcel.only(final), causes[final])
        if retries:
            acknowledged = np.minimum(acknowledged, self._acknowledge(parcel, arrivals))
            if (waiting := acknowledged > again).any():
                rest = parcel.only(waiting), (unsettled & ~final)[waiting], acknowledged[waiting], retries - 1
                self._around.agenda.at(again, Stage.RETRY).callbacks.append(partial(self._retry, *rest))
        return fate

    def _retry(self, parcel: Parcel, unsettled: Bools, acknowledged: Ints, retries: int, _: object) -> None:
        if self._around.faults.crashed_between(parcel.sender, parcel.sent, self._around.agenda.now):
            self._around.settle(parcel.only(unsettled), np.full(np.count_nonzero(unsettled), Cause.CRASH))
        else:
            self._tally.retries += len(parcel.channels)
            self._try(parcel, unsettled, acknowledged, retries)

    def _cross(self, parcel: Parcel) -> tuple[Ints, Ints, Fate]:
        """One try for each packet: when it arrives, or NEVER, and the cause if it is lost; and the first one's fate."""
        now, count = self._around.agenda.now, len(parcel.channels)
        outage = self._around.outage(parcel) if self._keys.radio else None
        if self._queues is None:
            departures = np.full(count, now)
            arrivals, causes = self._out.cross(parcel.channels, departures, outage)
        else:
            admitted, departures = self._queues.join(parcel.channels, now, parcel.size, parcel.topic == "reports")
            arrivals, causes = departures.copy(), np.full(count, Cause.QUEUE)
            arrivals[admitted], causes[admitted] = self._out.cross(
                parcel.channels[admitted], departures[admitted], None if outage is None else outage[admitted]
            )
        struck = self._apply_faults(parcel.sender, parcel.receiver, now, departures, arrivals, causes)
        fate = Fate(Cause(causes[0]), int(struck[0]))
        arrivals[causes != 0] = NEVER
        return arrivals, causes, fate

    def _acknowledge(self, parcel: Parcel, arrivals: Ints) -> Ints:
        """When each acknowledgement gets back. It is too small to queue."""
        received, returns = arrivals < NEVER, arrivals.copy()
        outage = self._around.outage(parcel)[received] if self._keys.radio else None
        left = arrivals[received]
        back, causes = self._back.cross(parcel.channels[received], left, outage)
        self._apply_faults(parcel.receiver, parcel.sender, left, left, back, causes)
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

    def _patience(self, parcel: Parcel) -> int:
        keys = self._keys
        if keys.retry_after is not None:
            return nanoseconds(keys.retry_after)
        sending = self._queues.duration(parcel.size) / SECOND if self._queues else 0
        return nanoseconds(2 * self._one_way + sending + RETRY_MARGIN)
