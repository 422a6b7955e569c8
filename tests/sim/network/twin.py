"""A medium in plain Python, ticking through every microsecond. It shares only its random numbers with the real one."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from skycell.sim.network.medium.state import draw


@dataclass
class Frame:
    sender: int
    target: int | None
    packet: int | None  # None: an acknowledgement
    start: int
    end: int


@dataclass
class Station:
    dice: np.void
    queue: deque = field(default_factory=deque)
    signals: list = field(default_factory=list)  # the frames that it senses or sends
    locked: Frame | None = None
    spoilt: bool = False
    counts_from: int = -1000
    backoff: int = 0
    reserved: int = -1000
    tries: int = 0
    engaged: bool = False
    gives_up: int | None = None
    ack_at: tuple | None = None

    def back_off(self, now):
        with np.errstate(over="ignore"):
            self.backoff = draw(self.dice, min(16 << self.tries, 1024))
        self.counts_from = max(self.counts_from, now + 34)

    def hears(self, frame):
        self.signals.append(frame)
        self.counts_from = max(self.counts_from, frame.end + 34)

    def finish(self, now, wifi):
        self.queue.popleft()
        self.engaged, self.gives_up, self.tries = False, None, 0
        if wifi:
            self.back_off(now)


def play(access, hears, dice, packets, until, ack=44, slot=400):
    """`packets` has (time, sender, target or None, airtime). Returns {(packet, receiver): time of delivery}."""
    stations, air, got, wifi = [Station(it) for it in dice], [], {}, access == "wifi"
    arriving = {}
    for number, packet in enumerate(packets):
        arriving.setdefault(packet[0], []).append(number)

    def send(index, target, packet, length):
        air.append(Frame(index, target, packet, now, now + length))
        stations[index].locked = None
        stations[index].hears(air[-1])

    def end(frame):
        air.remove(frame)
        for index, station in enumerate(stations):
            station.signals = [it for it in station.signals if it is not frame]
            if station.locked is not frame:
                continue
            station.locked = None
            if station.spoilt:
                station.counts_from = max(station.counts_from, now + 94)
            elif frame.packet is None:
                if frame.target == index:
                    station.finish(now, wifi)
            elif frame.target in (None, index):
                got.setdefault((frame.packet, index), now)
                if wifi and frame.target == index:
                    station.ack_at = now + 16, frame.sender
            else:
                station.reserved = now + 16 + ack
                station.counts_from = max(station.counts_from, station.reserved + 34)
        if frame.packet is not None and wifi and frame.target is not None:
            stations[frame.sender].gives_up = now + 45
        elif frame.packet is not None:
            stations[frame.sender].finish(now, wifi)

    for now in range(until):
        for station in stations:  # a whole idle slot has passed
            if station.backoff and now > station.counts_from and (now - station.counts_from) % 9 == 0:
                station.backoff -= 1
        for frame in [frame for frame in air if frame.end == now]:
            end(frame)
        for index, station in enumerate(stations):
            awaited = station.locked and station.locked.packet is None and station.locked.target == index
            if station.gives_up is not None and station.gives_up <= now and not awaited:
                station.tries, station.engaged, station.gives_up = station.tries + 1, False, None
                station.back_off(now) if station.tries < 7 else station.finish(now, wifi)
        for number in arriving.get(now, ()):
            station = stations[packets[number][1]]
            if wifi and not station.queue and not station.backoff:
                if station.signals or station.reserved > now:
                    station.back_off(now)
                station.counts_from = max(station.counts_from, now + 34)
            station.queue.append(number)
        for index, station in enumerate(stations):
            ready = not station.backoff and now >= station.counts_from if wifi else access == "aloha" or now % slot == 0
            if station.ack_at and station.ack_at[0] == now:
                send(index, station.ack_at[1], None, ack)
            elif station.queue and not station.engaged and ready:
                station.engaged = True
                send(index, packets[station.queue[0]][2], station.queue[0], packets[station.queue[0]][3])
        for frame in [frame for frame in air if frame.start + 4 * wifi == now]:
            for station in (stations[index] for index in np.flatnonzero(hears[frame.sender])):
                if not station.signals:
                    station.locked, station.spoilt = frame, False
                elif station.locked and math.fabs(frame.start - station.locked.start) < 4:
                    station.locked = None
                else:
                    station.spoilt = True
                station.hears(frame)
    return got
