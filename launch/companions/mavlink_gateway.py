"""The UDP sockets of the MAVLink vehicles, and the scenario's client. It lives in the clock's process."""

import errno
import ipaddress
import select
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from pymavlink.dialects.v20 import common

from skycell.launch.processes.table import Processes
from skycell.launch.running.node_code import client_command
from skycell.nodes.runners.code import Program
from skycell.protocol.mavlink_frames import GROUND, STARTS, TOPIC
from skycell.protocol.messages import NodeError
from skycell.protocol.records import ClientEnded, Input
from skycell.protocol.transport.node_socket import Credentials
from skycell.sim.scenario.mavlink_keys import MAX_VEHICLES, Mavlink

RATE, BURST = 500, 200  # frames to one vehicle: each second of the wall clock, and at once
MOST_READS, MOST_PEERS = 200, 4
DROPS = 40  # Linux's SO_RXQ_OVFL: each datagram tells how many the socket has had no room for
SIGNED, SIGNATURE_BYTES = 1, 13


class Port:
    def __init__(self, uav: str, keys: Mavlink, ignored: dict[str, int], cleanup: ExitStack) -> None:
        self._number, self._ignored = int(uav[3:]), ignored
        self.socket = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.peers = {(keys.host, keys.port + self._number): None}  # then those that have sent frames
        self._decoder = common.MAVLink(None)
        self._allowance, self._since = float(BURST), time.monotonic()  # frames that may come, and when that was so
        self._drops = 0  # as the kernel last counted them
        address = "127.0.0.1" if ipaddress.ip_address(keys.host).is_loopback else "0.0.0.0"
        _bind(self.socket, address, keys.port + MAX_VEHICLES + self._number, f"on which {uav} listens")
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        if sys.platform == "linux":
            self.socket.setsockopt(socket.SOL_SOCKET, DROPS, 1)

    def receive(self) -> Iterator[bytes]:
        now = time.monotonic()
        self._allowance, self._since = min(self._allowance + RATE * (now - self._since), BURST), now
        for _ in range(MOST_READS):
            try:
                datagram, notes, _, peer = self.socket.recvmsg(65536, socket.CMSG_SPACE(4))
            except (BlockingIOError, ConnectionError):
                return
            for _, _, count in notes:
                before, self._drops = self._drops, int.from_bytes(count, sys.byteorder)
                self._ignored["flood"] += self._drops - before
            for frame in self._frames(datagram):
                if peer not in self.peers:
                    first, *others = self.peers
                    self.peers = dict.fromkeys([first, *[*others, peer][1 - MOST_PEERS :]])
                yield frame

    def _frames(self, datagram: bytes) -> Iterator[bytes]:
        """What follows a flaw is not looked at."""
        while datagram:
            if len(datagram) < 8 or datagram[0] not in STARTS:
                self._ignored["no frame"] += 1
                return
            signed = datagram[0] == 0xFD and datagram[2] & SIGNED
            length = STARTS[datagram[0]] + datagram[1] + 2 + SIGNATURE_BYTES * signed
            frame, datagram = datagram[:length], datagram[length:]
            if flaw := self._flaw(frame):
                self._ignored[flaw] += 1
            else:
                self._allowance -= 1
                yield frame

    def _flaw(self, frame: bytes) -> str | None:
        if self._allowance < 1:
            return "flood"
        try:
            message = self._decoder.decode(bytearray(frame))
        except (common.MAVError, ValueError):
            return "no frame"
        return None if getattr(message, "target_system", 0) in (0, self._number + 1) else "wrong system"


class MavlinkGateway:
    def __init__(self, keys: Mavlink, logs: Path, cleanup: ExitStack) -> None:
        self._keys, self._logs, self._cleanup = keys, logs, cleanup
        self.ignored = {"no frame": 0, "wrong system": 0, "flood": 0, "unsent": 0}
        self._ports = {uav: Port(uav, keys, self.ignored, cleanup) for uav in keys.uavs or ()}
        self._client: Processes | None = None
        self._to_start = keys.client
        for uav in self._ports if keys.client and ipaddress.ip_address(keys.host).is_loopback else ():
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                _bind(probe, keys.host, keys.port + int(uav[3:]), f"on which the client is to hear {uav}")

    def receive(self, now: int) -> list[Input | ClientEnded]:
        ready = select.select([port.socket for port in self._ports.values()], [], [], 0)[0]
        frames = ((uav, it) for uav, port in self._ports.items() if port.socket in ready for it in port.receive())
        return [*(Input(now, TOPIC, frame, uav, GROUND) for uav, frame in frames), *self._watch_client(now)]

    def send(self, uav: str, frame: bytes) -> None:
        if port := self._ports.get(uav):
            for peer in port.peers:
                try:
                    port.socket.sendto(frame, peer)
                except OSError:
                    self.ignored["unsent"] += 1

    def _watch_client(self, now: int) -> list[ClientEnded]:
        if keys := self._to_start:
            self._to_start, self._client = None, Processes(self._logs)
            self._cleanup.callback(self._client.stop, self._client.table)
            self._client.start("client", Program(client_command(keys), keys.folder))
            address = f"udpin:{self._keys.host}:{self._keys.port + int(next(iter(self._ports))[3:])}"
            self._client.tell("client", Credentials(address, "client", ""))
        if self._client is None or (death := self._client.find_death()) is None:
            return []
        client, self._client = self._client, None
        if client.table["client"].poll():
            raise NodeError(f"mavlink.{death}")
        return [ClientEnded(now)]


def _bind(udp: socket.socket, address: str, port: int, purpose: str) -> None:
    try:
        udp.bind((address, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise NodeError(f"UDP port {port}, {purpose}, {cause}; stop what holds it, or set mavlink.port") from None


def check_ports(keys: Mavlink) -> str | None:
    """Why they cannot be had now."""
    with ExitStack() as cleanup:
        try:
            MavlinkGateway(keys, Path(), cleanup)
        except NodeError as error:
            return str(error)
    return None
