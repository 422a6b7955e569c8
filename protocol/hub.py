"""The clock's end of the wire: one ROUTER socket, in lockstep with every node."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import zmq

from skycell.protocol import codec
from skycell.protocol.gate import Gate
from skycell.protocol.messages import (
    FROM_NODE,
    Answer,
    Chunk,
    Failure,
    Hello,
    NodeError,
    Ready,
    Setup,
    Stop,
    Wake,
)
from skycell.protocol.records import Notice, Pulse, Record

PULSE_SECONDS = 0.25
CHUNK_BYTES = 4 << 20
MAX_MESSAGE_BYTES = 64 << 20
STARTUP_SECONDS = 300  # on top of the watchdog: imports and compilation on a busy machine


class Hub:
    def __init__(self, secrets: Mapping[str, str], watchdog: float, record: Callable[[Record], None]) -> None:
        self._watchdog = watchdog
        self._record = record
        self._next_pulse = 0.0
        self._context = zmq.Context()
        self._context.linger = 0
        self._gate = Gate(self._context, secrets, lambda text: record(Notice(text)))
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.sndhwm = 0  # lockstep bounds the queue; a limit could only drop or block
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self.address = self._gate.bind_local(self._socket)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._gate.socket, zmq.POLLIN)
        self._routes: dict[str, bytes] = {}

    def join(self, briefings: Mapping[str, tuple[Setup, Mapping[str, bytes | memoryview]]]) -> None:
        """Wait for these nodes, in any order, hand each its data, and wait until all are ready."""
        self._collect(briefings, Hello, STARTUP_SECONDS)
        for name, (setup, assets) in briefings.items():
            self._send(name, setup)
            for asset, data in assets.items():
                for offset in range(0, len(data), CHUNK_BYTES):
                    self._send(name, Chunk(asset, bytes(data[offset : offset + CHUNK_BYTES])))
        self._collect(briefings, Ready, STARTUP_SECONDS)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float) -> dict[str, Answer]:
        """Wake all of these nodes, then wait for all. `allowance` is wall seconds on top of the watchdog."""
        for name, wake in wakes.items():
            self._send(name, wake)
        return self._collect(wakes, Answer, allowance)

    def idle(self, seconds: float) -> None:
        name, message = self._receive(time.monotonic() + seconds)
        if name is not None:
            raise _out_of_turn(name, message)

    def close(self, error: str | None) -> None:
        for name in self._routes:
            with contextlib.suppress(NodeError):
                self._send(name, Stop(error))
        self._socket.close(linger=500)
        self._context.destroy(linger=0)

    def _send(self, name: str, message: object) -> None:
        try:
            self._socket.send(self._routes[name], zmq.SNDMORE)
            self._socket.send(codec.encode(message))
        except zmq.ZMQError:
            raise NodeError(f"{name} is gone: its connection closed") from None

    def _collect(self, names: Iterable[str], kind: type, allowance: float) -> dict[str, Any]:
        waiting, received = set(names), {}
        limit = self._watchdog + allowance
        deadline = time.monotonic() + limit
        while waiting:
            name, message = self._receive(deadline)
            if name is None:
                silent = ", ".join(sorted(waiting))
                raise NodeError(f"{silent} gave no answer for {limit:g} s; raise nodes.watchdog if it is only slow")
            if name not in waiting or not isinstance(message, kind):
                raise _out_of_turn(name, message)
            waiting.remove(name)
            received[name] = message
        return received

    def _receive(self, deadline: float) -> tuple[str | None, Any]:
        """The next message from an admitted node and its name, or no name once the deadline has passed."""
        while (left := deadline - time.monotonic()) > 0:
            if time.monotonic() > self._next_pulse:
                self._record(Pulse())
                self._next_pulse = time.monotonic() + PULSE_SECONDS
            ready = dict(self._poller.poll(math.ceil(1000 * min(left, PULSE_SECONDS))))
            if self._gate.socket in ready:
                self._gate.answer()
            if self._socket in ready:
                route, *frames = self._socket.recv_multipart(copy=False)
                name = str(frames[0].get("User-Id"))
                self._routes.setdefault(name, route.bytes)
                try:
                    return name, codec.decode(frames[0].bytes, FROM_NODE)
                except codec.ProtocolError as error:
                    raise NodeError(f"{name} broke the protocol: {error}") from None
        return None, None


def _out_of_turn(name: str, message: object) -> NodeError:
    if isinstance(message, Failure):
        return NodeError(f"{name} failed:\n{message.error}")
    return NodeError(f"{name} broke the protocol: it sent {type(message).__name__} out of turn")
