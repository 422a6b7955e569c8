"""The PUB socket on which observers hear a run's records. One that is slow loses messages, and holds up nothing."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence

import zmq

from skycell.protocol import codec
from skycell.protocol.transport.authenticator import Authenticator, RemoteNodes

OBSERVER = "observer"
CHANNELS, END = b"channels", b"end"  # every other first frame is a channel's name, and starts with "/"
BACKLOG = 300  # messages held for each observer


class Broadcast:
    """A message is three frames: the channel's name, how many that channel has carried, and the record."""

    def __init__(
        self, channels: Sequence[str], secret: str, remote_nodes: RemoteNodes | None, refuse: Callable[[str], None]
    ) -> None:
        self._channels, self._counts = codec.pack(list(channels)), Counter[str]()
        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = Authenticator(self._context, {OBSERVER: secret}, remote_nodes, refuse)
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm, self._socket.maxmsgsize = BACKLOG, 1024
        self.address = self._authenticator.bind_local(self._socket)
        self.remote = self._authenticator.bind_remote(self._socket, remote_nodes.address) if remote_nodes else None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._attendant = threading.Thread(target=self._attend, daemon=True)
        self._attendant.start()

    def send(self, channel: str, data: bytes) -> None:
        self._counts[channel] += 1
        if self._authenticator.admitted:
            self._send(channel.encode(), self._counts[channel], data)

    def close(self) -> None:
        self._closing.set()
        self._attendant.join()
        self._send(END, 0, b"")
        self._socket.close(linger=200)
        self._context.destroy(linger=0)

    def _send(self, channel: bytes, count: int, data: bytes) -> None:
        with self._lock:
            self._socket.send_multipart([channel, codec.pack(count), data])

    def _attend(self) -> None:
        while not self._closing.wait(0.1):
            self._authenticator.attend()
            self._send(CHANNELS, 0, self._channels)
