"""A node's timers. Each time that one falls due is a *release*, which becomes a job or is counted as lost."""

import heapq
import itertools

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import TimerStart
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.sim.compute.counts import JobCounts
from skycell.sim.compute.jobs import Job, Kind, Timer


class Timetable:
    """A timer has one release in it at a time, so a starved one costs nothing however short its interval."""

    def __init__(self, counts: JobCounts) -> None:
        self._counts, self._orders = counts, itertools.count()
        self._heap: list[tuple[int, int, Timer]] = []
        self._timers: dict[int, Timer] = {}  # by id
        self.next_time = NEVER  # of a release, though its timer may have been cancelled since

    def add(self, keys: TimerStart) -> Timer:
        if keys.id in self._timers:
            raise ProtocolError(f"TimerStart.id: the timer {keys.id} is still running")
        self._timers[keys.id] = timer = Timer(keys.id, keys, NEVER, next(self._orders))
        if keys.deadline is not None:
            self._counts.task(keys.name)  # so that it is known even if it never runs
        return timer

    def start(self, timer: Timer, now: int) -> None:
        timer.began = now
        self._schedule(timer)

    def start_at(self, time: int) -> bool:
        """For `Answer.timer`, which is known only by its time. Returns whether it is a new one."""
        id_ = -NEVER - time
        if id_ in self._timers:
            return False
        self._timers[id_] = timer = Timer(id_, TimerStart(0, 0), time, next(self._orders))
        self._schedule(timer)
        return True

    def release(self, now: int) -> list[Job]:
        """The jobs that have fallen due."""
        jobs = []
        while self.next_time <= now:
            due, order, timer = heapq.heappop(self._heap)
            self.next_time = self._heap[0][0] if self._heap else NEVER
            if timer.live:
                deadline = NEVER if timer.keys.deadline is None else due + nanoseconds(timer.keys.deadline)
                timer.job = Job(Kind.TIMER, due, order, timer.keys.priority, deadline, timer=timer)
                jobs.append(timer.job)
        return jobs

    def begin(self, timer: Timer) -> None:
        """Its job's code has run."""
        timer.releases += 1
        if timer.keys.every is None:
            timer.live = False
            del self._timers[timer.id]
        elif timer.keys.queue:
            self._schedule(timer)

    def finish(self, timer: Timer, now: int) -> None:
        """Its job has ended. The releases that came meanwhile are skipped, unless they queue."""
        if timer.live and not timer.keys.queue:
            self._counts.skipped += self._lose(timer, 0, timer.releases_before(now))
            self._schedule(timer)

    def cancel(self, id_: int, now: int, excused: bool = True) -> None:
        """A release that waits is missed. If it is `excused`, it counts as skipped until its deadline has passed."""
        if timer := self._timers.pop(id_, None):
            grace = nanoseconds(timer.keys.deadline or 0) if excused else 0
            missed = self._missed(timer, now - grace)
            self._counts.skipped += self._lose(timer, missed, timer.releases_before(now) - missed)
            self._stop(timer)

    def crash(self, now: int) -> None:
        for id_ in list(self._timers):
            self.cancel(id_, now, excused=False)

    def close(self, end: int) -> None:
        """The run is over. A release that waits counts only if its deadline has passed."""
        for timer in self._timers.values():
            missed = self._missed(timer, end + 1 - nanoseconds(timer.keys.deadline or 0))
            waiting = not (timer.job and timer.job.slices)
            self._lose(timer, missed, 0 if timer.keys.queue else max(timer.releases_before(end + 1) - waiting, 0))
            self._stop(timer)

    def _missed(self, timer: Timer, before: int) -> int:
        """Of the releases before this time, those that wait to be run."""
        if timer.keys.queue:
            return timer.releases_before(before)
        return 0 if timer.job and timer.job.slices else min(timer.releases_before(before), 1)

    def _lose(self, timer: Timer, missed: int, skipped: int) -> int:
        """The first of them are the missed ones. Returns `skipped`."""
        if missed + skipped and timer.keys.deadline is not None:
            self._counts.task(timer.keys.name).lose(missed, skipped, unscored=timer.releases_before(0))
        timer.releases += missed + skipped
        return skipped

    def _stop(self, timer: Timer) -> None:
        timer.live = False
        if timer.job and not timer.job.slices:
            timer.job.withdrawn = True

    def _schedule(self, timer: Timer) -> None:
        timer.job = None
        heapq.heappush(self._heap, (timer.due(), timer.order, timer))
        self.next_time = self._heap[0][0]
