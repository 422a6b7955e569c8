"""The jobs that wait for one processor, in the order of its policy."""

import heapq
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from skycell.protocol.messages import MAX_BACKLOG, Delivery, Listener, NodeError
from skycell.protocol.timing import SECOND
from skycell.sim.compute.jobs import Job, Kind

MAX_BYTES = 2_000_000_000  # of the messages that wait


class ReadyJobs:
    def __init__(self, node: str, policy: Callable[[Job], float], most_messages: int) -> None:
        self._node, self._policy, self._most_messages = node, policy, most_messages
        self._heap: list[tuple[float, int, int, int, int, Job]] = []  # as `add` sorts them
        self._orders = itertools.count()
        self._listeners: dict[str, dict[int, Listener]] = {}  # by topic and id
        self._mail = defaultdict[tuple[str, int], deque[Job]](deque)  # likewise
        self._bytes, self._next_check = 0, MAX_BACKLOG
        self.callbacks: dict[str, str] = {}  # the name of each topic's
        self.has_rivals = False  # whether a message can be more than one job

    def __len__(self) -> int:
        return len(self._heap)

    def listen(self, listener: Listener) -> None:
        self._listeners_of(listener.topic)[listener.id] = listener
        self.has_rivals |= listener.id > 0

    def add(self, job: Job, first: bool = False) -> None:
        rank = -math.inf if first else self._policy(job)
        heapq.heappush(self._heap, (rank, job.due, job.kind, job.order, next(self._orders), job))

    def add_mail(self, mail: Iterable[Delivery], now: int) -> None:
        for item in mail:
            for id_, listener in self._listeners_of(item.topic).items():
                self.add(job := Job(Kind.MAIL, now, next(self._orders), listener.priority, mail=item, listener=id_))
                self._mail[item.topic, id_].append(job)
                self._bytes += len(item.payload)

    def first(self) -> Job | None:
        while self._heap and self._heap[0][-1].withdrawn:
            heapq.heappop(self._heap)
        return self._heap[0][-1] if self._heap else None

    def outranks(self, job: Job) -> bool:
        return self.first() is not None and self._heap[0][0] < self._policy(job)

    def take(self) -> Job:
        """The one that `first` has just given."""
        job = heapq.heappop(self._heap)[-1]
        if job.mail and not job.slices:
            self._mail[job.mail.topic, job.listener].remove(job)
            self._bytes -= len(job.mail.payload)
        return job

    def abandon(self) -> list[Job]:
        """Give up all jobs, and return those whose code has run."""
        jobs, self._heap = [entry[-1] for entry in sorted(self._heap)], []
        return [job for job in jobs if job.slices]

    def keep_the_newest(self, now: int) -> int:
        """While the node is busy. Returns how many messages are dropped."""
        dropped = 0
        for topic, listeners in self._listeners.items():
            for listener in listeners.values():
                waiting = self._mail[topic, listener.id]
                while listener.depth and len(waiting) > listener.depth:
                    job = waiting.popleft()
                    assert job.mail is not None
                    self._bytes -= len(job.mail.payload)
                    dropped += 1
                    job.withdrawn, job.mail = True, None
        if len(self._heap) > self._next_check or self._bytes > MAX_BYTES:
            self._check_backlog(now)
        return dropped

    def _listeners_of(self, topic: str) -> dict[int, Listener]:
        if topic not in self._listeners:
            self._listeners[topic] = {0: Listener(topic)}
        return self._listeners[topic]

    def _check_backlog(self, now: int) -> None:
        self._heap = [entry for entry in self._heap if not entry[-1].withdrawn]
        heapq.heapify(self._heap)
        messages, timers = sum(map(len, self._mail.values())), [it[-1].timer for it in self._heap if it[-1].timer]
        if len(timers) > MAX_BACKLOG:
            raise cannot_keep_up(self._node, timers[0].keys.name, now)
        if messages > self._most_messages or self._bytes > MAX_BYTES:
            topic, _ = max(self._mail, key=lambda key: len(self._mail[key]))
            amount = f"{self._most_messages:,}" if messages > self._most_messages else f"{MAX_BYTES / 1e6:,.0f} MB of"
            raise NodeError(
                f"{self._node} cannot keep up: over {amount} messages wait for it at {now / SECOND:g} s, most on "
                f"{topic} for {self._node}.{self.callbacks.get(topic, 'on_message')}; make that faster, or subscribe "
                "with depth=1"
            )
        self._next_check = max(len(self._heap) + MAX_BACKLOG // 10, MAX_BACKLOG)


def cannot_keep_up(node: str, timer: str, now: int) -> NodeError:
    return NodeError(
        f"{node} cannot keep up: over {MAX_BACKLOG:,} jobs wait for {node}.{timer} at {now / SECOND:g} s; make it "
        'faster, or use every(..., overrun="skip")'
    )
