"""A topic's way to one receiver: the link, the faults and the radio on it, acknowledgements and retries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.agenda import Agenda, Stage
from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.faults import Faults
from skycell.sim.links.link import Cause, Link, Queues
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


class Route:
    def __init__(self, keys: LinkKeys, channels: int, name: str, tally: Tally, around: Surroundings) -> None:
        self._keys, self._tally, self._around = keys, tally, around
        self._out = Link(keys, channels, around.seed, name)
        self._back = Link(keys, channels if keys.retries else 0, around.seed, f"{name}/back")
        self._queues = None if keys.rate is None else Queues(keys.rate, keys.queue, channels)

    def send(self, parcel: Parcel) -> Cause:
        """Returns what became of the first packet's first try."""
        count = len(parcel.channels)
        self._tally.sent += count
        self._tally.unsettled += count
        if self._keys.retries:
            return self._try(parcel, np.ones(count, bool), np.full(count, NEVER), self._keys.retries)
        parcel.arrivals, causes = self._cross(parcel)
        self._around.settle(parcel, causes)
        return Cause(causes[0])

    def _try(self, parcel: Parcel, unsettled: Bools, acknowledged: Ints, retries: int) -> Cause:
        """Only a packet's earliest arrival is delivered, so it waits until no later try can overtake it."""
        arrivals, causes = self._cross(parcel)
        parcel.arrivals = np.minimum(parcel.arrivals, arrivals)
        again = self._around.agenda.now + self._patience(parcel)
        final = unsettled & (parcel.arrivals <= again) if retries else unsettled
        self._around.settle(parcel.only(final), causes[final])
        if retries:
            acknowledged = np.minimum(acknowledged, self._acknowledge(parcel, arrivals))
            if (waiting := acknowledged > again).any():
                rest = parcel.only(waiting), (unsettled & ~final)[waiting], acknowledged[waiting], retries - 1
                self._around.agenda.at(again, Stage.RETRY).callbacks.append(partial(self._retry, *rest))
        return Cause(causes[0])

    def _retry(self, parcel: Parcel, unsettled: Bools, acknowledged: Ints, retries: int, _: object) -> None:
        if self._around.faults.crashed_between(parcel.sender, parcel.sent, self._around.agenda.now):
            self._around.settle(parcel.only(unsettled), np.full(np.count_nonzero(unsettled), Cause.CRASH))
        else:
            self._tally.retries += len(parcel.channels)
            self._try(parcel, unsettled, acknowledged, retries)

    def _cross(self, parcel: Parcel) -> tuple[Ints, Ints]:
        """One try for each packet: when it arrives, or NEVER, and the cause if it is lost."""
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
        return self._survivors(parcel.sender, parcel.receiver, now, departures, arrivals, causes), causes

    def _acknowledge(self, parcel: Parcel, arrivals: Ints) -> Ints:
        """When each acknowledgement gets back. It is too small to queue."""
        received, returns = arrivals < NEVER, arrivals.copy()
        outage = self._around.outage(parcel)[received] if self._keys.radio else None
        left = arrivals[received]
        back, causes = self._back.cross(parcel.channels[received], left, outage)
        returns[received] = self._survivors(parcel.receiver, parcel.sender, left, left, back, causes)
        return returns

    def _survivors(self, source: str, target: str, sent: int | Ints, left: Ints, arrivals: Ints, causes: Ints) -> Ints:
        """The arrivals, NEVER where lost. Adds what the faults do to `causes`."""
        faults = self._around.faults
        if faults.touch(source) or faults.touch(target):
            for node in (source, target):
                causes[faults.during(node, "cut", left) | faults.during(node, "cut", arrivals)] = Cause.CUT
            causes[faults.crashed_between(source, sent, left) | faults.during(target, "crash", arrivals)] = Cause.CRASH
        arrivals[causes != 0] = NEVER
        return arrivals

    def _patience(self, parcel: Parcel) -> int:
        keys = self._keys
        if keys.retry_after is not None:
            return nanoseconds(keys.retry_after)
        sending = self._queues.duration(parcel.size) / SECOND if self._queues else 0
        return nanoseconds(2 * (keys.delay + 3 * keys.jitter) + sending + RETRY_MARGIN)
