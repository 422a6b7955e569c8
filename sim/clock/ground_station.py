"""The client's end of the MAVLink link: frames come in as recorded inputs, and go out as they arrive."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from skycell.protocol.mavlink_frames import GROUND, TOPIC, is_frame
from skycell.protocol.records import ClientEnded, Input
from skycell.protocol.timing import SECOND
from skycell.sim.clock.event_loop import EventLoop
from skycell.sim.network.frame_counts import FrameCounts
from skycell.sim.network.network import Network, Tap
from skycell.sim.network.packets import Envelope

LOOK_EVERY = 5_000_000  # nanoseconds


class Gateway(Protocol):
    """The sockets, and the client if the scenario has one. A replay has none."""

    ignored: dict[str, int]

    def receive(self, now: int) -> list[Input | ClientEnded]: ...
    def send(self, uav: str, frame: bytes) -> None: ...


class GroundStation:
    def __init__(self, loop: EventLoop, network: Network, enter: Callable[[Input | ClientEnded], None]) -> None:
        self._loop, self._enter, self._counts = loop, enter, FrameCounts()
        self._gateway: Gateway | None = None
        self.client_ended: int | None = None
        network.tap(TOPIC, Tap(GROUND, self._on_sending, self._on_its_way))

    def open(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._loop.call_at(0, self._look)

    def count(self) -> dict[str, Any]:
        ended = None if self.client_ended is None else self.client_ended / SECOND
        ignored = dict(self._gateway.ignored) if self._gateway else {}
        return self._counts.as_dict() | {"client_ended": ended, "ignored": ignored}

    def _look(self) -> None:
        assert self._gateway is not None
        for order in self._gateway.receive(self._loop.now):
            self._enter(order)
        self._loop.call_at(self._loop.now + LOOK_EVERY, self._look)

    def _on_sending(self, envelope: Envelope, to: str | None) -> None:
        if is_frame(envelope.payload):
            self._counts.send(envelope.payload, envelope.sender, to or "", envelope.sent)

    def _on_its_way(self, envelope: Envelope, receiver: str, arrival: int) -> None:
        if is_frame(envelope.payload):
            self._loop.call_at(arrival, partial(self._arrive, envelope, receiver))

    def _arrive(self, envelope: Envelope, receiver: str) -> None:
        self._counts.arrive(envelope.payload, envelope.sender, self._loop.now)
        if receiver == GROUND and self._gateway is not None:
            self._gateway.send(envelope.sender, envelope.payload)
