"""Who may connect to the clock. ZeroMQ asks here during each handshake (ZAP, RFC 27)."""

import hmac
from collections.abc import Callable, Mapping

import zmq


class Gate:
    def __init__(self, context: zmq.SyncContext, secrets: Mapping[str, str], notice: Callable[[str], None]) -> None:
        self._secrets = secrets
        self._notice = notice
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def bind_local(self, router: zmq.SyncSocket) -> str:
        """Listen on a free loopback port for the launcher's own children."""
        router.zap_domain = b"skycell"
        router.plain_server = True
        router.bind("tcp://127.0.0.1:*")
        return router.getsockopt_string(zmq.LAST_ENDPOINT)

    def answer(self) -> None:
        """Decide one handshake. The name that it proves is stamped on all of that connection's messages."""
        version, request, _, address, _, _, user, password = self.socket.recv_multipart()
        secret = self._secrets.get(user.decode(errors="replace"))
        if secret is not None and hmac.compare_digest(secret.encode(), password):
            self.socket.send_multipart([version, request, b"200", b"", user, b""])
        else:
            self._notice(f"refused a connection from {address.decode()}: wrong secret")
            self.socket.send_multipart([version, request, b"400", b"refused", b"", b""])
