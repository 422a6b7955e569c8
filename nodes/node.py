"""A node is a state machine without I/O: events in, messages out."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from skycell.protocol.messages import Answer, Point, Publication, Setup, Wake
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.protocol.topics import pack_payload, unpack_payload
from skycell.sim.errors import suggest

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

Assets = Mapping[str, bytes | bytearray | memoryview]


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    sender: str
    data: Any
    sent: float  # simulated seconds
    arrived: float


class Node:
    """Override the `on_` methods. A subclass's `__init__` takes no arguments, and runs before all of them."""

    name: str
    scenario: "Scenario"  # every key as an attribute, as in `self.scenario.uavs.max_speed`
    _own_solver: str | None = None  # the planner's, as named on this process's command line
    _built_in = False
    _deaf = False  # whether the built-in class answers the same whatever mail it gets

    def on_start(self) -> None:
        """Called once, at the start of the unscored period."""

    def on_message(self, message: Message) -> None:
        """Called for every message that is delivered, after its topic's callback."""

    @property
    def now(self) -> float:
        """Simulated seconds."""
        return self._now / SECOND

    def subscribe(self, topic: str, callback: Callable[[Message], object] | None = None) -> None:
        _check_name("topic", topic, self._setup.topics)
        self._subscribing.append(topic)
        if callback is not None:
            self._callbacks.setdefault(topic, []).append(callback)

    def publish(self, topic: str, data: Any, to: str | None = None) -> None:
        """Send to every other subscriber, or to one node whether it has subscribed or not."""
        _check_name("topic", topic, self._setup.topics)
        if to is not None:
            _check_name("node", to, self._setup.nodes)
        self._outbox.append(Publication(topic, pack_payload(topic, data), to))

    def after(self, seconds: float, callback: Callable[[], object]) -> None:
        """Call back once, this many simulated seconds from now."""
        if math.isnan(seconds) or seconds < 0:
            raise ValueError(f"a timer needs zero or more seconds, not {seconds}")
        heapq.heappush(self._timers, (self._now + nanoseconds(seconds), next(self._timer_ids), callback))

    def _prepare(self, setup: Setup, assets: Assets) -> None:
        """Take in the clock's briefing. Built-in nodes unpack and compile here, before the clock starts."""
        self.name, self.scenario = setup.name, _attributes(setup.scenario)
        self._setup, self._timing, self._now = setup, setup.timing, -setup.timing.period
        self._callbacks: dict[str, list[Callable[[Message], object]]] = {}
        self._subscribing: list[str] = []
        self._outbox: list[Publication] = []
        self._timers: list[tuple[int, int, Callable[[], object]]] = []
        self._timer_ids = itertools.count()

    def _handle(self, wake: Wake) -> Answer:
        self._now = wake.now
        due = []  # a timer that is set in this wake fires in a later one, so the clock can see an endless loop
        while not wake.step and self._timers and self._timers[0][0] <= wake.now:
            due.append(heapq.heappop(self._timers)[2])
        if wake.start:
            self.on_start()
        for item in wake.mail:
            data = unpack_payload(item.topic, item.payload)
            message = Message(item.topic, item.sender, data, item.sent / SECOND, item.arrived / SECOND)
            for callback in self._callbacks.get(item.topic, ()):
                callback(message)
            self.on_message(message)
        for timer in due:
            timer()
        position, users = self._ground_truth(wake)
        subscribe, publish = tuple(self._subscribing), tuple(self._outbox)
        self._subscribing, self._outbox = [], []
        return Answer(wake.now, subscribe, publish, self._timers[0][0] if self._timers else None, position, users)

    def _foresee(self) -> Iterator[Answer]:
        """Its answers to the next steps, if no mail comes and it moves as it asks. The clock may use only some."""
        return iter(())

    def _ground_truth(self, wake: Wake) -> tuple[Point | None, bytes | None]:
        """A UAV's next position, or a reporter's users."""
        return None, None


def _attributes(value: Any) -> Any:
    """Tables as attributes, without the cost of importing pydantic in every process."""
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _attributes(item) for key, item in value.items()})
    return tuple(map(_attributes, value)) if isinstance(value, list | tuple) else value


def _check_name(kind: str, name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise ValueError(f"unknown {kind} {name!r}; {suggest(str(name), known)}")
