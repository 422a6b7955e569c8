"""A node's one processor. It offers the node its next job, learns the cost from the answer, and keeps the time."""

import math
from collections.abc import Callable
from typing import NamedTuple

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import MAX_BACKLOG, Answer, Delivery, Listener, NodeError, Slot, Wake, Work
from skycell.protocol.timing import NEVER, SECOND, Timing, nanoseconds
from skycell.sim.compute.costs import Costs
from skycell.sim.compute.counts import JobCounts
from skycell.sim.compute.jobs import POLICIES, Job, Kind
from skycell.sim.compute.ready import ReadyJobs, cannot_keep_up
from skycell.sim.compute.solver_lane import SolverLane
from skycell.sim.compute.timetable import Timetable
from skycell.sim.scenario.computers import Computer

NO_WORK = Work()
MICROSECOND = 1000
MAX_HASTY_TIMERS = 10_000  # in a row, each less than a microsecond after the one before


class Offer(NamedTuple):
    """What a node is to do in one wake."""

    step: bool
    mail: tuple[Delivery, ...]
    timers: tuple[int, ...]
    slot: Slot | None


class Host(NamedTuple):
    """What the processors of a run need from the clock."""

    timing: Timing
    seed: int
    most_messages: int
    next_crash: Callable[[str, int], int]
    on_run: Callable[[str, Job], None]  # the job has the processor until its `end`, unless it is preempted
    on_done: Callable[[str, Job, int, bool], None]  # for a job that took time: when it was done, and whether late


class Processor:
    def __init__(self, name: str, computer: Computer, host: Host, walks: bool, lane: SolverLane | None) -> None:
        """`walks` is for a reporter, whose users move on however busy it is."""
        self.computer, self.lane, self.counts = computer, lane, JobCounts()
        self._name, self._host, self._walks = name, host, walks
        self._costs, self._timetable = Costs(computer, host.seed, name), Timetable(self.counts)
        self._has_slots = computer.charged or lane is not None  # or once it has spent time
        self._offered: list[Job] = []
        self._last_timer = -NEVER  # when one last ran
        self._hasty = 0  # timers in a row that have run within a microsecond of the one before
        self._since = -NEVER  # when the running job last got the processor
        self._reset(-NEVER)

    def offer(self, now: int, mail: tuple[Delivery, ...], step: bool) -> Offer | None:
        """Take in what has fallen due. A node that keeps up gets it all at once, and any other one job at a time."""
        self._advance(now)
        for job in self._timetable.release(now):
            self._ready.add(job)
        first = self._ready.first()
        keeps_up = self._running is None and (first is None or (first.due == now and first.kind == Kind.TIMER))
        if keeps_up and not (self.computer.charged or self._ready.has_rivals):
            while not step and self._ready.first():
                self._offered.append(self._ready.take())
            return self._offer(step, mail, self.slot(now)) if step or mail or self._offered else None
        self._ready.add_mail(mail, now)
        if step and self._walks:
            return Offer(True, (), (), Slot("step", now, self._free_since))
        if step:
            self._add_step(now)
        return self._offer_one(now)

    @property
    def fires_timer(self) -> bool:
        """Whether the offer that has yet to be answered has a timer in it."""
        return any(job.timer for job in self._offered)

    @property
    def backlog(self) -> int:
        return len(self._ready)

    def slot(self, now: int) -> Slot | None:
        """For a wake with all that is due."""
        return Slot("all", now, self._free_since) if self._has_slots else None

    def take(self, wake: Wake, answer: Answer) -> Job | None:
        """Returns the job that takes the answer's time, to be given its effects and started. None if there is none."""
        now, work, offered = wake.now, answer.work or NO_WORK, self._offered
        if not (offered or answer.work or self._has_slots or answer.timers or answer.cancel or answer.listeners):
            self._keep_timer(answer, now)
            return None
        self._offered, self._has_slots = [], self._has_slots or answer.work is not None
        ran = [job for job in offered if not (job.timer and job.timer.id in work.unfired)]
        kind = Kind.START if wake.start else Kind.STEP if wake.step else Kind.STOP if wake.stop else Kind.MAIL
        job = ran.pop() if ran else Job(kind, now, deadline=now + self._host.timing.step if wake.step else NEVER)
        for other in offered:
            if other.timer and other.timer.id in work.unfired:
                self._ready.add(other)
            else:
                self._begin(other, now)
        for earlier in ran:
            self._finish(earlier, now)
        self._price(job, wake, answer, work)
        self._hear(answer, work, job)
        self._ready.add_mail(wake.mail[max(len(wake.mail) - work.unread, 0) :], now)
        return job

    def start(self, job: Job, now: int) -> None:
        """Only a reporter's step and a last wake can find the processor taken. They then wait for it."""
        job.slices = [now, now]
        if self._running is None:
            self._run(job, now)
            self._advance(now)
        else:
            self._ready.add(job, first=not self.computer.preempt)
        if self._running is not None:
            self.counts.dropped += self._ready.keep_the_newest(now)

    def next_time(self, now: int) -> int:
        """At which it may have a job to offer, unless mail or a step comes first."""
        if self._running is None:
            return now if self._ready.first() else max(self._timetable.next_time, now)
        if not self.computer.preempt:
            return self._running.end
        if self._ready.outranks(self._running):
            return now
        return min(self._running.end, max(self._timetable.next_time, now))

    def crash(self, now: int) -> None:
        self._advance(now - 1)
        if self._running is not None:
            self._preempt(self._running, now)
        for job in self._ready.abandon():
            self._account(job, now, lost=True)
        self._timetable.crash(now)
        self._reset(now)

    def close(self, end: int) -> None:
        """The run is over. A job that nothing can interrupt goes on to its end. Any other counts only as a miss."""
        self._advance(end)
        if self.computer.preempt and self._running:
            self._preempt(self._running, end)
        for job in self._timetable.release(end):
            self._ready.add(job)
        jobs = self._ready.abandon()
        self._timetable.close(end)
        for job in jobs:
            if self.computer.preempt:
                self._leave_unfinished(job, end)
            else:
                self._ready.add(job)
        self._advance(NEVER)

    def _leave_unfinished(self, job: Job, end: int) -> None:
        late = end + job.remaining > job.deadline
        if late or job.reported:
            late = self._judge(job, end + job.remaining, lost=late)
        if job.slices[-1] > job.slices[0]:
            self._host.on_done(self._name, job, end, late)

    def _reset(self, now: int) -> None:
        self._ready = ReadyJobs(self._name, POLICIES[self.computer.scheduler], self._host.most_messages)
        self._running: Job | None = None
        self._step: Job | None = None  # that waits
        self._free_since = now
        self._costs.forget()
        if self.lane is not None:
            self.lane.reset(now)

    def _add_step(self, now: int) -> None:
        """It replaces one that still waits."""
        if self._step is not None:
            self._step.withdrawn = True
            self.counts.late_steps += 1
        self._step = Job(Kind.STEP, now, deadline=now + self._host.timing.step)
        self._ready.add(self._step)

    def _offer_one(self, now: int) -> Offer | None:
        if self._running and self.computer.preempt and self._ready.outranks(self._running):
            self._preempt(self._running, now)
        self._resume(now)
        if self._running is not None:
            self.counts.dropped += self._ready.keep_the_newest(now)
        if self._running is not None or self._ready.first() is None:
            return None
        self._offered = [job := self._ready.take()]
        if job is self._step:
            self._step = None
        slot = Slot(job.kind.name.lower(), job.due, self._free_since, job.listener)
        return self._offer(job.kind == Kind.STEP, (job.mail,) if job.mail else (), slot)

    def _offer(self, step: bool, mail: tuple[Delivery, ...], slot: Slot | None) -> Offer:
        return Offer(step, mail, tuple(job.timer.id for job in self._offered if job.timer and job.timer.id >= 0), slot)

    def _begin(self, job: Job, now: int) -> None:
        """Its code has run."""
        job.slices = [now, now]
        if (timer := job.timer) is None:
            return
        if timer.keys.queue and job.due < now and timer.releases_before(now) > MAX_BACKLOG + 1:
            raise cannot_keep_up(self._name, timer.keys.name, now)
        if now > self._last_timer:
            self._hasty = self._hasty + 1 if now - self._last_timer < MICROSECOND else 0
            self._last_timer = now
        if self._hasty > MAX_HASTY_TIMERS:
            raise NodeError(
                f"{self._name}.{timer.keys.name} sets its timer again and again at {now / SECOND:g} s; like a periodic "
                "timer, it needs an interval of at least 1e-06 s"
            )
        self._timetable.begin(timer)

    def _price(self, job: Job, wake: Wake, answer: Answer, work: Work) -> None:
        spent = nanoseconds(work.spent * self.computer.slowdown)
        charged = nanoseconds(self._costs.of(wake, answer, work) * self.computer.slowdown)
        if self.lane is None:
            job.remaining, job.beside = spent + charged, 0
        else:
            job.remaining, job.beside = self.lane.take(work, spent, charged, wake.now)
        read = wake.mail[: len(wake.mail) - work.unread]
        if work.callback or read:
            job.name = work.callback or read[-1].topic
        else:
            job.name = "timer" if job.kind == Kind.MAIL else job.kind.name.lower()
        job.reported = work.tasks
        if work.solving is not None:
            job.deadline = min(job.deadline, job.due + self._host.timing.planning)
        if wake.start:  # nothing else can run before a node has started
            job.priority, job.deadline = math.inf, -NEVER
        if read and job.remaining:
            self._ready.callbacks[read[-1].topic] = job.name

    def _hear(self, answer: Answer, work: Work, job: Job) -> None:
        for listener in (*answer.listeners, *(Listener(topic, depth=depth) for topic, depth in work.depths.items())):
            self._ready.listen(listener)
        for keys in answer.timers:
            timer = self._timetable.add(keys)
            if keys.after is not None and keys.after >= work.unheld:
                job.starts += (timer,)
            else:
                self._timetable.start(timer, answer.now)
        for id_ in answer.cancel:
            self._timetable.cancel(id_, answer.now)
        self.counts.skipped += work.skipped
        self._keep_timer(answer, min(job.due, answer.now))

    def _keep_timer(self, answer: Answer, earliest: int) -> None:
        if answer.timer is not None and self._timetable.start_at(answer.timer) and answer.timer < earliest:
            raise ProtocolError(
                f"Answer.timer is {answer.timer}, before now, {earliest}; it is a time, and not a delay"
            )

    def _advance(self, now: int) -> None:
        while (job := self._running) is not None and job.end <= now:
            self._running, job.slices[-1] = None, job.end
            self._finish(job, job.end)
            self._resume(job.end)

    def _resume(self, now: int) -> None:
        """A job whose code has run needs no wake to go on."""
        if self._running is None and (job := self._ready.first()) and job.slices:
            self._run(self._ready.take(), now)

    def _run(self, job: Job, now: int) -> None:
        if job.slices[0] == job.slices[-1]:  # it has had no time yet
            job.slices = [now, now]
        elif job.slices[-1] < now:
            job.slices += [now, now]
        self._running, self._since, job.end = job, now, min(now + job.remaining, NEVER)
        if job.position is not None and not job.finishes_within(self._host.timing.step):
            job.position = None
            if job.kind == Kind.STEP:
                self.counts.late_steps += 1
        self._host.on_run(self._name, job)

    def _preempt(self, job: Job, now: int) -> None:
        self.counts.add_busy(self._since, now)
        self._running = None
        job.remaining = job.end - now
        job.end, job.slices[-1] = NEVER, now
        self._ready.add(job)

    def _finish(self, job: Job, now: int) -> None:
        done, self._free_since = min(now + job.beside, NEVER), now
        crash = self._host.next_crash(self._name, now) if job.beside else NEVER + 1
        if job.remaining + job.beside and job.kind != Kind.STOP:
            self.counts.add_busy(now - job.remaining, min(done, crash))
        self._account(job, min(done, crash), lost=done >= crash)
        if job.timer is not None:
            self._timetable.finish(job.timer, now)
        for timer in job.starts:
            self._timetable.start(timer, now)

    def _account(self, job: Job, done: int, lost: bool) -> None:
        late = self._judge(job, done, lost)
        if job.kind != Kind.STOP and done > job.slices[0] and (job.remaining or job.beside or lost):
            self.counts.responses.add(done - job.due)
            self._host.on_done(self._name, job, done, late)

    def _judge(self, job: Job, done: int, lost: bool) -> bool:
        """Count it with its tasks. Returns whether it was late."""
        task_is_lost = lost and job.timer is not None and job.deadline < NEVER
        late = job.kind != Kind.START and (done > job.deadline or task_is_lost)
        if job.timer is not None and job.timer.keys.deadline is not None:
            self.counts.task(job.timer.keys.name).ran(job.due, None if lost else done, met=not late)
        for run in job.reported:
            task = self.counts.task(run.name)
            task.lose(run.missed, run.skipped, unscored=0 if job.due >= 0 else run.missed + run.skipped)
            if run.deadline is not None:
                ended = done if run.last else job.slices[0]
                met = ended <= run.deadline and not (lost and run.last)
                task.ran(job.due, None if lost and run.last else ended, met)
                late |= not met
        return late
