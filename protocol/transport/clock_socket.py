"""The clock's ROUTER socket: which connection is which node. Strangers are turned away here."""

import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import zmq

from skycell.protocol import codec
from skycell.protocol.messages import FROM_NODE, Hello, NodeError, Stop
from skycell.protocol.records import Listening, Notice, Record
from skycell.protocol.transport.authenticator import REFUSALS_LOGGED, Authenticator, RemoteNodes
from skycell.protocol.transport.node_socket import read_event

MAX_MESSAGE_BYTES = 64 << 20
MAX_HELLO_BYTES = 4096
ATTEND_SECONDS = 0.02  # between two looks at handshakes and closed connections
REFUSALS_SHOWN = 5
MORE, AT_ONCE = int(zmq.SNDMORE), int(zmq.NOBLOCK)  # pyzmq's enums are slow to pass
TROUBLE = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class Member(NamedTuple):
    name: str
    proof: str  # the name that its handshake proved
    descriptor: int


class ClockSocket:
    def __init__(
        self, secrets: dict[str, str], remote_nodes: RemoteNodes | None, record: Callable[[Record], None]
    ) -> None:
        self._record = record
        self._remote_nodes = remote_nodes.names if remote_nodes else ()
        self._expected = {*secrets, *self._remote_nodes}  # who may say Hello
        self.routes: dict[str, bytes] = {}
        self.gone: dict[str, float] = {}  # members whose connection has closed, and when
        self._members: dict[bytes, Member] = {}
        self._answered: set[bytes] = set()
        self._refusals, self._next_look = 0, 0.0
        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = Authenticator(self._context, secrets, remote_nodes, self._refuse)
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.sndhwm, socket.rcvhwm = 0, 4  # lockstep bounds a node's queues; a stranger's is held back
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.rcvtimeo = round(1000 * ATTEND_SECONDS)
        socket.monitor("inproc://trouble", TROUBLE)
        self._events = self._context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would stall ZeroMQ's thread
        self._events.connect("inproc://trouble")
        local = self._authenticator.bind_local(socket)
        remote = self._authenticator.bind_remote(socket, remote_nodes.address) if remote_nodes else None
        record(Listening(local, remote, keyed=bool(remote_nodes and remote_nodes.clock_secret)))

    def send(self, name: str, message: object) -> None:
        """A message to a closed connection is dropped. `gone` tells of that."""
        self._socket.send(self.routes[name], MORE)
        self._socket.send(codec.encode(message))

    def receive(self, wait: bool = True) -> tuple[str, Any] | None:
        """A member's next message. None after a short wait, or if the message was a stranger's."""
        if time.monotonic() > self._next_look:
            self._attend()
        try:
            route = self._socket.recv(0 if wait else AT_ONCE)
        except zmq.Again:
            return None
        frame = self._socket.recv(copy=False)
        single = not frame.more
        while not single and self._socket.recv(copy=False).more:
            pass
        member = self._members.get(route)
        if member is None or member.proof != frame.get("User-Id"):
            self._admit(route, frame, single)
            return None
        try:
            if not single:
                raise codec.ProtocolError("a message must be one frame")
            return member.name, codec.decode(frame.bytes, FROM_NODE)
        except codec.ProtocolError as error:
            raise NodeError(f"{member.name} broke the protocol: {error}") from None

    def forget(self, names: Iterable[str]) -> None:
        """Free these names, so that a new process can take each."""
        for name in list(names):
            self._members.pop(self.routes.pop(name), None)
            self.gone.pop(name, None)

    def close(self, error: str | None) -> None:
        for name in self.routes:
            self.send(name, Stop(error))
        self._attend()
        if self._refusals > REFUSALS_LOGGED:
            print(f"refused {self._refusals:,} connections or messages in all", file=sys.stderr)
        self._socket.disable_monitor()
        self._socket.close(linger=500)
        self._context.destroy(linger=0)

    def _admit(self, route: bytes, frame: zmq.Frame, single: bool) -> None:
        proof = str(frame.get("User-Id"))
        try:
            if not single or len(frame) > MAX_HELLO_BYTES:
                raise codec.ProtocolError(f"a Hello is one frame of at most {MAX_HELLO_BYTES} bytes")
            name = codec.decode(frame.bytes, [Hello]).name
            self._attend()  # an earlier connection may have had the same descriptor, or the same name
            if not (name == proof if proof else name in self._remote_nodes) or name not in self._expected:
                raise codec.ProtocolError(f"this connection may not join as {name!r:.60}")
            if name in self.routes or route in self._members:
                raise codec.ProtocolError(f"duplicate name: {name} has already joined")
        except codec.ProtocolError as error:
            self._turn_away(route, str(error))
            return
        self.routes[name] = route
        self._members[route] = Member(name, proof, int(frame.get(zmq.SRCFD)))

    def _turn_away(self, route: bytes, reason: str) -> None:
        self._refuse(f"a message from a stranger: {reason}")
        if route not in self._answered and route not in self._members and len(self._answered) < REFUSALS_LOGGED:
            self._answered.add(route)
            self._socket.send_multipart([route, codec.encode(Stop(f"refused: {reason}"))])

    def _attend(self) -> None:
        self._next_look = time.monotonic() + ATTEND_SECONDS / 2
        self._authenticator.attend()
        for _ in range(10_000):
            if not self._events.poll(0):
                return
            event, descriptor = read_event(self._events)
            if event != zmq.EVENT_DISCONNECTED:
                self._refuse("a connection: wrong security mechanism, or wrong key for the clock")
                continue
            here = (member for member in self._members.values() if member.name not in self.gone)
            if member := next((member for member in here if member.descriptor == descriptor), None):
                self.gone[member.name] = time.monotonic()
            else:
                self._refuse("a connection that closed without joining: it gave up, or sent an oversized frame")

    def _refuse(self, what: str) -> None:
        self._refusals += 1
        if self._refusals <= REFUSALS_LOGGED:
            print(f"refused {what}", file=sys.stderr)
        if self._refusals <= REFUSALS_SHOWN:
            more = "; more go to logs/clock.log" if self._refusals == REFUSALS_SHOWN else ""
            self._record(Notice(f"refused {what}{more}"))
