"""Who may connect to the clock. ZeroMQ asks here during each handshake (ZAP, RFC 27)."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq
from zmq.utils import z85

REFUSALS_LOGGED = 1000  # for each socket, so that strangers cannot fill the disk
HANDSHAKE_SECONDS = 300  # the clock answers none while it builds its map


@dataclass(frozen=True)
class RemoteNodes:
    """The nodes that join from elsewhere. With no keys, `address` must be a loopback one."""

    address: str
    names: tuple[str, ...]
    clock_secret: bytes | None = None
    keys: dict[bytes, str] = field(default_factory=dict)  # the allow-list: each public key's name


class Authenticator:
    def __init__(
        self,
        context: zmq.SyncContext,
        secrets: dict[str, str],
        remote_nodes: RemoteNodes | None,
        refuse: Callable[[str], None],
    ) -> None:
        self._secrets, self._remote_nodes, self._refuse = secrets, remote_nodes, refuse
        self.admitted = False  # whether anyone ever was
        self._requests = context.socket(zmq.REP)
        self._requests.bind("inproc://zeromq.zap.01")

    def bind_local(self, socket: zmq.SyncSocket) -> str:
        """Listen on a free loopback port for those who know a secret."""
        socket.zap_domain = b"skycell"
        socket.handshake_ivl = 1000 * HANDSHAKE_SECONDS
        socket.plain_server = True
        socket.bind("tcp://127.0.0.1:*")
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def bind_remote(self, socket: zmq.SyncSocket, address: str) -> str:
        """Security options hold for each later bind, so one socket can have both doors."""
        socket.plain_server = False
        socket.ipv6 = "[" in address
        if self._remote_nodes and self._remote_nodes.clock_secret:
            socket.curve_server = True
            socket.curve_secretkey = self._remote_nodes.clock_secret
        socket.bind(address)
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def attend(self) -> None:
        """Decide the waiting handshakes. The name that one proves is stamped on all of its messages."""
        for _ in range(1000):  # a flood must not keep the clock here
            if not self._requests.poll(0):
                return
            version, request, _, address, _, mechanism, *credentials = self._requests.recv_multipart()
            name = self._identify(mechanism, credentials)
            if name is None:
                self._refuse(f"a connection from {address.decode()}: wrong secret or key")
            self.admitted |= name is not None
            status = b"400" if name is None else b"200"
            self._requests.send_multipart([version, request, status, b"", (name or "").encode(), b""])

    def _identify(self, mechanism: bytes, credentials: list[bytes]) -> str | None:
        """The name that is proved, "" for a guest where none needs a key, or None."""
        if mechanism == b"PLAIN":
            name = credentials[0].decode(errors="replace")
            return (
                name
                if name in self._secrets and hmac.compare_digest(self._secrets[name].encode(), credentials[1])
                else None
            )
        if self._remote_nodes is None:
            return None
        if mechanism == b"CURVE":
            return self._remote_nodes.keys.get(z85.encode(credentials[0]))
        return None if self._remote_nodes.clock_secret else ""
