"""A node's timers, in simulated nanoseconds. Each time that one falls due is a *release*."""

import heapq
import math
from collections.abc import Callable

from skycell.nodes.callbacks import name_of
from skycell.protocol.messages import MAX_BACKLOG, TaskRun
from skycell.protocol.timing import NEVER, SECOND, nanoseconds


class Timer:
    """What `after` and `every` return."""

    def __init__(
        self,
        callback: Callable[[], object],
        began: int,
        delay: float,
        interval: float | None,
        deadline: float | None,
        skips: bool,
    ) -> None:
        self._callback, self._began, self._delay, self._interval = callback, began, delay, interval
        self._deadline, self._skips = None if deadline is None else nanoseconds(deadline), skips
        self._releases = 0  # that have been run or skipped
        self._done = -NEVER  # when its last job that took time ended
        self._cancelled = False

    def cancel(self) -> None:
        """It will not call back again, not even in this instant."""
        self._cancelled = True

    def _due(self, later: int = 0) -> int:
        """Counted from the start and rounded once, so that it does not drift."""
        return self._began + nanoseconds(self._delay + (self._releases + later) * (self._interval or 0))

    def _releases_before(self, time: int) -> int:
        """Of those that are still to come."""
        if self._interval is None or time <= self._due():
            return int(self._due() < time)
        count = max(math.floor((time - self._due()) / SECOND / self._interval) - 1, 0)
        while self._due(count) < time:
            count += 1
        return count

    def _skip(self, until: int) -> int:
        """Pass over the releases that came while its own last job was unfinished."""
        skipped = self._releases_before(min(self._done, until)) if self._skips else 0
        self._releases += skipped
        return skipped


class Timers:
    """Those that are due together fire in the order in which they were started."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._heap: list[tuple[int, int, Timer]] = []
        self.started = 0
        self.skipped = 0  # releases, since the node's last answer
        self.runs: list[TaskRun] = []  # of the timers with a deadline, likewise
        self._next_count = MAX_BACKLOG

    def start(self, timer: Timer) -> Timer:
        heapq.heappush(self._heap, (timer._due(), self.started, timer))
        self.started += 1
        if timer._deadline is not None:
            self.runs.append(TaskRun(name_of(timer._callback)))  # so that it is known even if it never runs
        return timer

    def next_time(self) -> int | None:
        while self._heap and self._heap[0][2]._cancelled:
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else None

    def take(self, due_by: int, now: int, started_before: int) -> Timer | None:
        """The next timer to fire, with its release counted."""
        while self.next_time() is not None and self._heap[0][0] <= due_by and self._heap[0][1] < started_before:
            due, order, timer = heapq.heappop(self._heap)
            skipped = timer._skip(NEVER) if due < timer._done else 0
            self.skipped += skipped
            if timer._deadline is not None:
                deadline = None if skipped else due + timer._deadline
                self.runs.append(TaskRun(name_of(timer._callback), skipped, deadline=deadline))
            timer._releases += not skipped
            if timer._interval is not None:
                heapq.heappush(self._heap, (timer._due(), order, timer))
            if not skipped:
                if due < now:
                    self._check_backlog(timer, now)
                return timer
        return None

    def close(self, end: int) -> None:
        """The run is over. A release that has not run counts if it was skipped, or if its deadline has passed."""
        for _, _, timer in sorted(self._heap):
            if timer._deadline is not None and not timer._cancelled:
                skipped, missed = timer._skip(end + 1), timer._releases_before(end - timer._deadline + 1)
                if timer._skips:
                    skipped, missed = skipped + max(timer._releases_before(end + 1) - 1, 0), min(missed, 1)
                self.runs.append(TaskRun(name_of(timer._callback), skipped, missed))

    def _check_backlog(self, timer: Timer, now: int) -> None:
        waiting = 0 if timer._skips or timer._interval is None else timer._releases_before(now)
        if len(self._heap) > self._next_count:
            self._next_count = len(self._heap) + MAX_BACKLOG // 10
            waiting += sum(due < now and not other._cancelled for due, _, other in self._heap)
        if waiting > MAX_BACKLOG:
            raise RuntimeError(
                f"{self._node} cannot keep up: over {MAX_BACKLOG:,} jobs wait for {self._node}."
                f'{name_of(timer._callback)} at {now / SECOND:g} s; make it faster, or use every(..., overrun="skip")'
            )
