"""Calls between nodes: a request and its reply, as two messages on a service's link."""

import itertools
import traceback
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

from skycell.nodes.callbacks import check_callback, check_seconds, ran
from skycell.nodes.message import Message
from skycell.nodes.timers import Timer, Timers
from skycell.protocol import codec
from skycell.protocol.messages import SHORTEST_INTERVAL
from skycell.protocol.topics import CallPacket

MAX_CALLS = 10_000  # that one node may have under way
MAX_RETRIES = 1000
TIMEOUT = "timeout"


@dataclass(frozen=True, slots=True)
class Reply:
    """How a call ended."""

    ok: bool  # whether the server answered without an error
    data: Any  # what its handler returned, or None
    error: str | None  # "timeout", or what the server raised
    tries: int  # how many requests were sent


class Call:
    """What `call` returns."""

    _timer: Timer

    def __init__(
        self, calls: "Calls", service: str, to: str, request: CallPacket, then: Callable[[Reply], object] | None
    ) -> None:
        self._calls, self._service, self._to, self._request, self._then = calls, service, to, request, then
        self._tries = 0

    def cancel(self) -> None:
        """No more tries are sent, and `then` is not called. A request that is on its way may still be served."""
        self._calls.end(self, "cancelled", None)


class CallId(NamedTuple):
    since: int  # when its caller started
    number: int


BEFORE_ALL = CallId(-(2**63), 0)


@dataclass
class Client:
    """What a server remembers of one caller, so that it runs each call once."""

    oldest: CallId = BEFORE_ALL  # of the calls that it still waits for
    replies: dict[CallId, CallPacket] = field(default_factory=dict)

    def forget_before(self, oldest: CallId) -> None:
        if oldest > self.oldest:
            self.oldest = oldest
            self.replies = {id_: reply for id_, reply in self.replies.items() if id_ >= oldest}


class Calls:
    def __init__(
        self, node: str, timers: Timers, send: Callable[[str, Any, str], int], note: Callable[[str], None]
    ) -> None:
        self._node, self._timers, self._send, self._note = node, timers, send, note
        self.since: int | None = None  # when the node started
        self._numbers = itertools.count()
        self._open = defaultdict[tuple[str, str], dict[int, Call]](dict)  # by service, server and number
        self._count = 0
        self._handlers: dict[str, Callable[[Message], object]] = {}
        self._clients = defaultdict[tuple[str, str], Client](Client)
        self._failed: set[str] = set()
        self.events: list[tuple[str, str]] = []  # since the node's last answer

    def serve(self, service: str, handler: Callable[[Message], object]) -> None:
        self._handlers[service] = check_callback(handler)

    def call(
        self, service: str, data: Any, to: str, then: Callable[[Reply], object] | None, timeout: float, retries: int
    ) -> Call:
        if self.since is None:
            raise RuntimeError(f"{service} was called before the node had started; call it in on_start or later")
        if check_seconds("timeout", timeout) < SHORTEST_INTERVAL:
            raise ValueError(f"timeout must be at least {SHORTEST_INTERVAL:g} s, not {timeout}")
        if not (isinstance(retries, Integral) and 0 <= retries <= MAX_RETRIES):
            raise ValueError(f"retries must be a whole number from 0 to {MAX_RETRIES:,}, not {retries!r:.60}")
        if self._count == MAX_CALLS:
            raise RuntimeError(f"{MAX_CALLS:,} calls are under way, which is the limit; call {service} less often")
        number, waiting = next(self._numbers), self._open[service, to]
        request = CallPacket(self.since, number, _as_sent(service, data), next(iter(waiting), number))
        call = waiting[number] = Call(self, service, to, request, then and check_callback(then))
        self._count += 1
        self.events.append((service, "made"))
        self._try(call, float(timeout), int(retries))
        return call

    def hear(self, message: Message) -> Callable[..., object] | None:
        """Returns the user's function that it ran, if any."""
        packet: CallPacket = message.data
        if packet.oldest is not None:
            return self._answer(message, packet)
        call = self._open[message.topic, message.sender].get(packet.number)
        if call is None or packet.since != self.since:  # it has ended, or was made before a crash
            return None
        failed = packet.error is not None
        self.end(call, "failed" if failed else "answered", Reply(not failed, packet.data, packet.error, call._tries))
        return call._then

    def end(self, call: Call, event: str, reply: Reply | None) -> None:
        if self._open[call._service, call._to].pop(call._request.number, None):
            self._count -= 1
            call._timer.cancel()
            self.events.append((call._service, event))
            if reply is not None and call._then is not None:
                ran(call._then(reply))

    def _try(self, call: Call, timeout: float, retries: int) -> None:
        def timed_out() -> None:
            if call._tries <= retries:
                self._try(call, timeout, retries)
            else:
                self.end(call, "timed_out", Reply(False, None, TIMEOUT, call._tries))

        call._tries += 1
        call._timer = self._timers.start(timed_out, timeout, after=self._send(call._service, call._request, call._to))

    def _answer(self, message: Message, request: CallPacket) -> Callable[..., object] | None:
        service, id_, handler = message.topic, CallId(request.since, request.number), None
        client = self._clients[service, message.sender]
        client.forget_before(CallId(request.since, request.oldest or 0))
        if id_ < client.oldest:  # a stray copy, for which no one waits
            return None
        if id_ not in client.replies:
            handler = self._handlers.get(service)
            client.replies[id_] = CallPacket(*id_, **self._outcome(handler, replace(message, data=request.data)))
        self._send(service, client.replies[id_], message.sender)
        return handler

    def _outcome(self, handler: Callable[[Message], object] | None, message: Message) -> dict[str, Any]:
        if handler is None:
            return {"error": f"{self._node} does not serve {message.topic}"}
        try:
            return {"data": _as_sent(message.topic, ran(handler(message)))}
        except Exception as error:
            from_the_handler = error.__traceback__ and error.__traceback__.tb_next
            text = "".join(traceback.format_exception(type(error), error, from_the_handler))
            print(text, end="")
            self.events.append((message.topic, "raised"))
            if message.topic not in self._failed:
                self._failed.add(message.topic)
                self._note(
                    f"{self._node} raised an error in serving {message.topic}, and went on:\n{text[-3000:].rstrip()}"
                )
            return {"error": f"{type(error).__name__}: {error}"[:1000]}


def _as_sent(service: str, data: Any) -> Any:
    """A copy, so that every try carries the same."""
    try:
        return codec.unpack(codec.pack(data))
    except (codec.ProtocolError, OverflowError, TypeError) as error:
        raise TypeError(f"this cannot be sent on {service}: {error}") from None
