"""The engine behind one node: its timers, subscriptions and outbox. It turns each `Wake` into an `Answer`."""

import time
from collections.abc import Callable
from numbers import Real
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from skycell.nodes.callbacks import accepts, check_seconds, name_of, ran
from skycell.nodes.calls import Call, Calls, Reply
from skycell.nodes.hooks import hooks_of
from skycell.nodes.message import Message
from skycell.nodes.params import convert, declared_params
from skycell.nodes.running_ahead import RunningAhead
from skycell.nodes.site_loader import load_site
from skycell.nodes.subscriptions import Subscriptions
from skycell.nodes.timers import Timers
from skycell.protocol import codec
from skycell.protocol.messages import Answer, Briefing, Delivery, Metric, Publication, Wake, Work
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import (
    FLIGHT_HINT,
    FLIGHT_TOPICS,
    MAVLINK_TOPICS,
    OUTSIDE,
    TOPICS,
    CallPacket,
    pack_payload,
    unpack_payload,
)
from skycell.sim.basics.errors import suggest
from skycell.sim.world.flight.airframe import Airframe

if TYPE_CHECKING:
    from skycell.nodes.site import Site

EACH_STEP = ("reports", "telemetry")  # too frequent to be checked twice; the clock checks them


class Runtime:
    def __init__(self, kind: type, briefing: Briefing) -> None:
        """Make the node, and let it unpack and compile what it needs before the clock starts."""
        self._briefing, self._setup = briefing, briefing.setup
        self.now = -self._setup.timing.period
        self.seed = f"{self._setup.scenario['seed']}/{self._setup.name}"
        self._services = tuple(self._setup.scenario["nodes"].get("services") or ())
        self._topics = tuple(topic for topic in self._setup.topics if topic not in self._services)
        own = {*self._services, *self._setup.scenario["nodes"].get("topics", ())}
        self._kinds = TOPICS | {name: it for name, it in (FLIGHT_TOPICS | MAVLINK_TOPICS).items() if name not in own}
        self.notices: list[str] = []
        self.timers = Timers(self._setup.name, self.notices.append)
        self._calls = Calls(self._setup.name, self.timers, self.send, self.notices.append)
        self._subscriptions = Subscriptions()
        self._outbox: list[Publication] = []
        self._metrics: list[Metric] = []
        self._callback: Callable[..., object] | str | None = None  # the last one that ran, or its name
        self._spent = 0.0  # the seconds that it has spent
        self._unheld = 0  # how many publications came before it
        self._ahead: RunningAhead | None = None
        self.node = node = self._make(kind)
        self._before, self._amend = hooks_of(node, "wake"), hooks_of(node, "answer")
        self._position, self._users = hooks_of(node, "position"), hooks_of(node, "users")
        for prepare in hooks_of(node, "setup"):
            prepare(briefing)

    def handle(self, wake: Wake) -> Answer:
        if self._ahead is not None and self._ahead.failure is not None:
            raise self._ahead.failure
        if wake.horizon is None:
            return self._turn(wake)
        if self._ahead is None:
            keys, timing = _attributes(self._setup.scenario), self._setup.timing
            airframe = Airframe.of(keys, self._setup.name if wake.position else "none", timing.step)
            self._ahead = RunningAhead(self._turn, timing, airframe, keys.area.size)
        return self._ahead.after(wake, wake.horizon, self._turn(wake))

    def _turn(self, wake: Wake) -> Answer:
        """It runs the wake's mail and then its timers, up to the first callback that takes time."""
        began, self.now, self._callback, self._unheld = time.perf_counter(), wake.now, None, 0
        for before in self._before:
            before(wake)
        if wake.start:
            self._calls.since = wake.now
            self._run(self.node.on_start, self.node.on_start)
        unread = self._read(wake) if wake.mail and (not wake.stop or self._has_on_stop()) else 0
        unfired = tuple([id_ for id_ in wake.timers if not self._fire(id_)])
        if wake.stop and self._has_on_stop():
            self._run(self.node.on_stop, self.node.on_stop)
        answer = self._answer(wake, unread, unfired, began)
        for amend in self._amend:
            answer = amend(answer)
        return answer

    def subscribe(
        self, topic: str, callback: Callable[[Message], object] | None, depth: int | None, priority: float
    ) -> None:
        self._check_topic(topic)
        self._subscriptions.add(topic, callback, depth, priority)

    def publish(self, topic: str, data: Any, to: str | None) -> None:
        self._check_topic(topic)
        self.send(topic, data, to)

    def send(self, topic: str, data: Any, to: str | None) -> int:
        """Returns its place in the answer."""
        self._check_node(to)
        try:
            payload = pack_payload(topic, data, self._kinds)
            if topic not in EACH_STEP:
                unpack_payload(topic, payload, "", self._kinds)
        except (codec.ProtocolError, OverflowError) as error:
            raise TypeError(f"this cannot be published on {topic}: {error}") from None
        self._outbox.append(Publication(topic, payload, to))
        return len(self._outbox) - 1

    def serve(self, service: str, handler: Callable[[Message], object], priority: float) -> None:
        _check_name("service", service, self._services, "; or add it to nodes.services")
        self._calls.serve(service, handler)
        self._subscriptions.add(service, None, None, priority)

    def call(
        self, service: str, data: Any, to: str, then: Callable[[Reply], object] | None, timeout: float, retries: int
    ) -> Call:
        _check_name("service", service, self._services, "; or add it to nodes.services")
        _check_name("node", to, self._setup.nodes)
        return self._calls.call(service, data, to, then, timeout, retries)

    def spend(self, seconds: float) -> None:
        self._spent += check_seconds("spend", seconds)

    def metric(self, name: str, value: Any) -> None:
        number = value.item() if getattr(value, "ndim", None) == 0 else value  # numpy's and torch's scalars
        if not isinstance(number, Real):
            raise TypeError(f"the metric {name} must be one number, not {value!r:.60}")
        self._metrics.append(Metric(name, float(number)))

    def load_site(self) -> "Site":
        return load_site(self._briefing, _attributes(self._setup.scenario))

    def _make(self, kind: Any) -> Any:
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

    def _check_topic(self, topic: str) -> None:
        if topic in self._services:
            raise ValueError(f"{topic} is a service; use self.serve and self.call")
        if topic not in self._topics and topic in FLIGHT_TOPICS:
            raise ValueError(f"unknown topic {topic!r}; {FLIGHT_HINT}")
        _check_name("topic", topic, self._topics, "; or add it to nodes.topics")

    def _check_node(self, name: str | None) -> None:
        if name is not None and name != OUTSIDE:
            _check_name("node", name, self._setup.nodes)

    def _read(self, wake: Wake) -> int:
        """Returns how many messages are left."""
        listener = wake.slot.listener if wake.slot and wake.slot.job == "mail" else None
        for place, item in enumerate(wake.mail):
            if self._spent and not wake.stop:
                return len(wake.mail) - place
            self._unheld = len(self._outbox)
            if item.topic in self._services:
                packet = CallPacket.of(codec.unpack(item.payload))
                self._callback = self._calls.hear(_message(item, packet)) or item.topic
                continue
            message = _message(item, unpack_payload(item.topic, item.payload, item.sender, self._kinds))
            callbacks = self._subscriptions.callbacks(item.topic, listener, self.node.on_message)
            self._callback = callbacks[0] if callbacks else item.topic
            for callback in callbacks:
                ran(callback(message))
        return 0

    def _fire(self, id_: int) -> bool:
        if self._spent or (timer := self.timers.fire(id_)) is None:
            return False
        self._run(timer._callback, timer._keys.name)
        return True

    def _run(self, callback: Callable[[], object], name: Callable[..., object] | str) -> None:
        self._callback, self._unheld = name, len(self._outbox)
        ran(callback())

    def _answer(self, wake: Wake, unread: int, unfired: tuple[int, ...], began: float) -> Answer:
        position = users = work = None
        if not wake.stop:
            for ask in self._position:
                position = ask(wake) or position
            for ask in self._users:
                users = ask(wake) or users
        if wake.slot or self._spent or unfired:
            last = None if wake.step else self._callback
            name = last if isinstance(last, str) else name_of(last) if last else ""
            work, self._spent = Work(self._spent, name, unread=unread, unheld=self._unheld, unfired=unfired), 0.0
        return Answer(
            wake.now,
            subscribe=_emptied(self._subscriptions.added),
            publish=_emptied(self._outbox),
            position=position,
            users=users,
            metrics=_emptied(self._metrics),
            on_stop=wake.start and self._has_on_stop(),
            work=work,
            took=time.perf_counter() - began,
            notices=_emptied(self.notices),
            timers=_emptied(self.timers.started),
            cancel=_emptied(self.timers.cancelled),
            listeners=_emptied(self._subscriptions.listeners),
            calls=_emptied(self._calls.events),
        )

    def _has_on_stop(self) -> bool:
        """A member of that name that cannot be called so is the user's own, and is left alone."""
        member = self.node.on_stop
        return getattr(member, "__module__", None) != "skycell.nodes.node" and accepts(member)


def _emptied(items: list[Any]) -> tuple[Any, ...]:
    if not items:
        return ()
    taken = tuple(items)
    items.clear()
    return taken


def _message(item: Delivery, data: Any) -> Message:
    return Message(item.topic, item.sender, data, item.sent / SECOND, item.arrived / SECOND)


def _attributes(value: Any) -> Any:
    """Tables as attributes, without the cost of importing pydantic in every process."""
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _attributes(item) for key, item in value.items()})
    return tuple(map(_attributes, value)) if isinstance(value, list | tuple) else value


def _check_name(kind: str, name: str, known: tuple[str, ...], fix: str = "") -> None:
    if name not in known:
        raise ValueError(f"unknown {kind} {name!r}; {suggest(str(name), known) if known else 'there is none'}{fix}")
