"""A node's end of the wire: one DEALER socket."""

from typing import Any

import zmq

from skycell.protocol import codec
from skycell.protocol.messages import FROM_CLOCK


class Line:
    def __init__(self, address: str, name: str, secret: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 500  # long enough for a last Failure to leave
        self._socket.plain_username = name.encode()
        self._socket.plain_password = secret.encode()
        self._socket.connect(address)

    def send(self, message: object) -> None:
        self._socket.send(codec.encode(message))

    def receive(self) -> Any:
        return codec.decode(self._socket.recv(), FROM_CLOCK)

    def close(self) -> None:
        self._socket.close()
        self._context.term()
