"""A node's timers, in simulated nanoseconds."""

import heapq
import itertools
from collections.abc import Callable

from skycell.protocol.timing import nanoseconds


class Timer:
    """What `after` and `every` return."""

    def __init__(self, callback: Callable[[], object], began: int, delay: float, interval: float | None) -> None:
        self._callback, self._began, self._delay, self._interval = callback, began, delay, interval
        self._calls = 0
        self._cancelled = False

    def cancel(self) -> None:
        """It will not call back again, not even in this instant."""
        self._cancelled = True

    def _due(self) -> int:
        """Counted from the start and rounded once, so that it does not drift."""
        return self._began + nanoseconds(self._delay + self._calls * (self._interval or 0))


class Timers:
    """Those that are due together fire in the order in which they were started."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Timer]] = []
        self._order = itertools.count()

    def start(self, callback: Callable[[], object], now: int, delay: float, interval: float | None) -> Timer:
        timer = Timer(callback, now, delay, interval)
        heapq.heappush(self._heap, (timer._due(), next(self._order), timer))
        return timer

    def next_time(self) -> int | None:
        while self._heap and self._heap[0][2]._cancelled:
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else None

    def take_due(self, now: int) -> list[Timer]:
        due = []
        while self._heap and self._heap[0][0] <= now:
            _, order, timer = heapq.heappop(self._heap)
            due.append(timer)
            timer._calls += 1
            if timer._interval is not None and not timer._cancelled:
                heapq.heappush(self._heap, (timer._due(), order, timer))
        return due

    def fire(self, timer: Timer) -> object:
        return None if timer._cancelled else timer._callback()
