"""The engine behind one node: its timers, subscriptions and outbox. It turns each `Wake` into an `Answer`."""

import math
from collections.abc import Callable
from numbers import Real
from types import AsyncGeneratorType, CoroutineType, GeneratorType, SimpleNamespace
from typing import TYPE_CHECKING, Any

from skycell.nodes.callbacks import accepts, check_callback, why_it_never_runs
from skycell.nodes.hooks import hooks_of
from skycell.nodes.node import Message, Node, load_site
from skycell.nodes.params import convert, declared_params
from skycell.nodes.timers import Timer, Timers
from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Answer, Briefing, Metric, Publication, Wake
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import pack_payload, unpack_payload
from skycell.sim.errors import suggest

if TYPE_CHECKING:
    from skycell.nodes.site import Site

SHORTEST_INTERVAL = 1e-6  # seconds
EACH_STEP = ("reports", "telemetry")  # too frequent to be checked twice; the clock checks them


class Runtime:
    def __init__(self, kind: type[Node], briefing: Briefing) -> None:
        """Make the node, and let it unpack and compile what it needs before the clock starts."""
        self._briefing, self._setup = briefing, briefing.setup
        self.now = -self._setup.timing.period
        self.seed = f"{self._setup.scenario['seed']}/{self._setup.name}"
        self._callbacks: dict[str, list[Callable[[Message], object]]] = {}
        self._timers = Timers()
        self._subscribing: list[str] = []
        self._outbox: list[Publication] = []
        self._metrics: list[Metric] = []
        self._node = node = self._make(kind)
        self._before, self._position, self._users = (
            hooks_of(node, "wake"),
            hooks_of(node, "position"),
            hooks_of(node, "users"),
        )
        for prepare in hooks_of(node, "setup"):
            prepare(briefing)

    def handle(self, wake: Wake) -> Answer:
        self.now, node = wake.now, self._node
        # A timer that is set in this wake fires in a later one, so that the clock can see an endless loop.
        due = () if wake.step or wake.stop else self._timers.take_due(wake.now)
        for before in self._before:
            before(wake)
        if wake.start:
            _ran(node.on_start())  # type: ignore[func-returns-value]
        for item in wake.mail:
            data = unpack_payload(item.topic, item.payload, item.sender)
            message = Message(item.topic, item.sender, data, item.sent / SECOND, item.arrived / SECOND)
            for callback in self._callbacks.get(item.topic, ()):
                _ran(callback(message))
            _ran(node.on_message(message))  # type: ignore[func-returns-value]
        for timer in due:
            _ran(self._timers.fire(timer))
        if wake.stop:
            _ran(node.on_stop())  # type: ignore[func-returns-value]
        return self._answer(wake)

    def subscribe(self, topic: str, callback: Callable[[Message], object] | None) -> None:
        _check_name("topic", topic, self._setup.topics)
        self._subscribing.append(topic)
        if callback is not None:
            self._callbacks.setdefault(topic, []).append(check_callback(callback))

    def publish(self, topic: str, data: Any, to: str | None) -> None:
        _check_name("topic", topic, self._setup.topics)
        if to is not None:
            _check_name("node", to, self._setup.nodes)
        try:
            payload = pack_payload(topic, data)
            if topic not in EACH_STEP:
                unpack_payload(topic, payload)
        except (ProtocolError, OverflowError) as error:
            raise TypeError(f"this cannot be published on {topic}: {error}") from None
        self._outbox.append(Publication(topic, payload, to))

    def start_timer(self, callback: Callable[[], object], delay: float, interval: float | None) -> Timer:
        if interval is not None and not interval >= SHORTEST_INTERVAL:
            raise ValueError(f"a periodic timer needs an interval of at least {SHORTEST_INTERVAL:g} s, not {interval}")
        if math.isnan(delay) or delay < 0:
            raise ValueError(f"a timer needs zero or more seconds, not {delay}")
        return self._timers.start(check_callback(callback), self.now, delay, interval)

    def metric(self, name: str, value: Any) -> None:
        number = value.item() if getattr(value, "ndim", None) == 0 else value  # numpy's and torch's scalars
        if not isinstance(number, Real):
            raise TypeError(f"the metric {name} must be one number, not {value!r:.60}")
        self._metrics.append(Metric(name, float(number)))

    def load_site(self) -> "Site":
        return load_site(self._briefing, _attributes(self._setup.scenario))

    def _make(self, kind: type[Node]) -> Node:
        """Its `__init__` can already read its name, the scenario and its parameters."""
        node, given = kind.__new__(kind), self._setup.params
        identity = {"name": self._setup.name, "scenario": _attributes(self._setup.scenario)}
        for name, default in declared_params(kind).items():
            try:
                vars(node)[name] = convert(given.get(name, default), default)
            except TypeError as error:
                raise TypeError(f"params.{name} = {given[name]!r:.60}: {error}") from None
        vars(node).update(identity, _Node__runtime=self)
        kind.__init__(node)
        vars(node).update(identity)
        return node

    def _answer(self, wake: Wake) -> Answer:
        position = users = None
        if not wake.stop:
            for ask in self._position:
                position = ask(wake) or position
            for ask in self._users:
                users = ask(wake) or users
        subscribe, publish, metrics = tuple(self._subscribing), tuple(self._outbox), tuple(self._metrics)
        self._subscribing, self._outbox, self._metrics = [], [], []
        on_stop = wake.start and self._has_on_stop()
        return Answer(wake.now, subscribe, publish, self._timers.next_time(), position, users, metrics, on_stop)

    def _has_on_stop(self) -> bool:
        """A member of that name that cannot be called so is the user's own, and is left alone."""
        member = self._node.on_stop
        return getattr(member, "__func__", None) is not Node.on_stop and accepts(member)


def _ran(result: object) -> None:
    """Refuse what a callback returned in place of running, as `lambda: self.coroutine()` does."""
    if result is not None and isinstance(result, CoroutineType | GeneratorType | AsyncGeneratorType):
        getattr(result, "close", bool)()
        raise TypeError(why_it_never_runs(result.__qualname__, is_async=not isinstance(result, GeneratorType)))


def _attributes(value: Any) -> Any:
    """Tables as attributes, without the cost of importing pydantic in every process."""
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _attributes(item) for key, item in value.items()})
    return tuple(map(_attributes, value)) if isinstance(value, list | tuple) else value


def _check_name(kind: str, name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        declare = "; or add it to nodes.topics" if kind == "topic" else ""
        raise ValueError(f"unknown {kind} {name!r}; {suggest(str(name), known)}{declare}")
