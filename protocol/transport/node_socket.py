"""A node's end of the wire, a DEALER socket; or an observer's, a SUB."""

import contextlib
import struct
from dataclasses import dataclass
from typing import Any

import zmq

from skycell.protocol import codec
from skycell.protocol.messages import FROM_CLOCK, Stop

LOOK_MILLISECONDS = 200  # between two looks at whether the connection still stands
REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
WATCHED = REFUSED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
NO_KEY = "refused: the run at this address does not admit this name without a key; give --keys DIR"
WRONG_KEY = (
    "refused: the clock did not accept this name's key; the run must have been started with --keys from the same "
    "keygen, and must expect this name"
)
WRONG_CLOCK = (
    "refused: no run at this address has the key in clock.key; copy that file from the run's host again, and check "
    "that the run was started with --keys"
)
KEEPALIVE = {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 30, zmq.TCP_KEEPALIVE_INTVL: 10, zmq.TCP_KEEPALIVE_CNT: 6}


@dataclass(frozen=True)
class Credentials:
    """Where to connect, and the proof of a name: a secret, CURVE keys (own public, own secret, clock's), or none."""

    address: str
    name: str
    secret: str | None = None
    keys: tuple[bytes, bytes, bytes] | None = None

    def connect(self, socket: zmq.SyncSocket) -> None:
        socket.handshake_ivl = 0  # the clock answers none while it builds its map
        socket.ipv6 = "[" in self.address
        for option, value in KEEPALIVE.items():  # a host that vanishes closes no connection
            socket.setsockopt(option, value)
        if self.secret is not None:
            socket.plain_username, socket.plain_password = self.name.encode(), self.secret.encode()
        elif self.keys is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self.keys
        socket.connect(self.address)


class NodeSocket:
    def __init__(
        self, credentials: Credentials, kind: int = zmq.DEALER, context: zmq.Context[Any] | None = None
    ) -> None:
        """Sockets that are given one context share its threads."""
        self._context, self._own_context = context or zmq.Context(), context is None
        self._context.linger = 0
        self._socket = self.handle = self._context.socket(kind)
        self._socket.rcvtimeo = self._socket.sndtimeo = LOOK_MILLISECONDS
        self._events = self._socket.get_monitor_socket(WATCHED)
        self._admitted = False
        self._keyed = credentials.keys is not None
        credentials.connect(self._socket)

    def send(self, message: object) -> None:
        with contextlib.suppress(zmq.Again):  # the connection is gone, and `receive` will say so
            self._socket.send(codec.encode(message))

    def receive(self) -> Any:
        """The clock's next message, or a Stop in its name if the connection is refused or closes."""
        frame = self._next_frame()
        return Stop(frame) if isinstance(frame, str) else codec.decode(frame, FROM_CLOCK)

    def receive_frames(self) -> list[bytes] | str:
        """All parts of the next message, or why none will come."""
        if isinstance(frame := self._next_frame(), str):
            return frame
        return [frame, *(self._socket.recv_multipart() if self._socket.rcvmore else ())]

    def subscribe(self, *prefixes: bytes) -> None:
        for prefix in prefixes:
            self._socket.subscribe(prefix)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._socket.close(linger=500)  # long enough for a last Failure to leave
        self._events.close()
        if self._own_context:
            self._context.destroy(linger=0)

    def _next_frame(self) -> bytes | str:
        broken = None
        while True:
            try:
                return self._socket.recv()
            except zmq.Again:
                if broken:
                    return broken
                broken = self._trouble()  # and wait once more, for what the clock sent before it closed

    def _trouble(self) -> str | None:
        while self._events.poll(0):
            event, _ = read_event(self._events)
            if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return "the clock is gone" if self._admitted else self._refusal(event)
            self._admitted = True
        return None

    def _refusal(self, event: int) -> str:
        """A node's own key is looked at only once the clock has proved its own."""
        if not self._keyed:
            return NO_KEY
        return WRONG_KEY if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH else WRONG_CLOCK


def read_event(monitor: zmq.SyncSocket) -> tuple[int, int]:
    """A socket monitor's next event and its value. pyzmq's own reader would import asyncio."""
    event, value = struct.unpack("=hi", monitor.recv_multipart()[0])
    return event, value
