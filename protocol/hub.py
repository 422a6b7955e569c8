"""The transport over ZeroMQ: the clock in lockstep with every node."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from types import UnionType
from typing import Any

from skycell.protocol.foresight import Foresight
from skycell.protocol.gate import Guests
from skycell.protocol.messages import Answer, Answers, Chunk, Compiling, Failure, NodeError, Ready, Setup, Wake
from skycell.protocol.records import Pulse, Record
from skycell.protocol.switchboard import ATTEND_SECONDS, Switchboard

CHUNK_BYTES = 4 << 20
PULSE_SECONDS = 0.25
STARTUP_SECONDS, STARTUP_SECONDS_EACH = 60, 0.5  # on top of the watchdog: imports and compilation
LAST_MESSAGE_SECONDS = 0.2  # for the Failure that may precede a closed connection


class Hub:
    def __init__(
        self, secrets: dict[str, str], guests: Guests | None, watchdog: float, record: Callable[[Record], None]
    ) -> None:
        self._watchdog, self._record = watchdog, record
        self._board = Switchboard(secrets, guests, record)
        self._guests = set(guests.names if guests else ())
        self._joining: set[str] = set()
        self._foresights = defaultdict[str, Foresight](Foresight)
        self._next_pulse = 0.0
        self.close = self._board.close

    def join(self, briefings: Mapping[str, tuple[Setup, Mapping[str, bytes | memoryview]]]) -> None:
        """Wait for these nodes, in any order, hand each its data, and wait until all are ready."""
        allowance = STARTUP_SECONDS + STARTUP_SECONDS_EACH * len(briefings)
        self._joining = set(briefings)
        self._await(lambda: briefings.keys() - self._board.routes.keys(), allowance, "did not join within")
        self._joining = set()
        for name, (setup, assets) in briefings.items():
            self._board.send(name, setup)
            for asset, data in assets.items():
                for offset in range(0, len(data), CHUNK_BYTES):
                    self._board.send(name, Chunk(asset, bytes(data[offset : offset + CHUNK_BYTES])))
        self._collect(briefings, Ready, allowance)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float) -> dict[str, Answer]:
        """Wake those that have not answered ahead, then wait for all. `allowance` is on top of the watchdog."""
        woken = [name for name, wake in wakes.items() if not self._foresights[name].covers(wake)]
        for name in woken:
            self._board.send(name, wakes[name])
        for name, reply in self._collect(woken, Answer | Answers, allowance).items():
            self._foresights[name].renew(reply)
        return {name: self._foresights[name].take(wake) for name, wake in wakes.items()}

    def crash(self, name: str) -> None:
        """Wait until the launcher, which has been told of the fault, has killed this node."""
        self._await(lambda: {name} - self._board.gone.keys(), STARTUP_SECONDS, "was not killed within")
        self._board.forget([name])

    def idle(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if heard := self._receive(wait=left > 2 * ATTEND_SECONDS):
                raise _out_of_turn(*heard)
            if left <= 2 * ATTEND_SECONDS:
                time.sleep(max(deadline - time.monotonic(), 0))

    def _collect(self, names: Iterable[str], kind: type | UnionType, allowance: float) -> dict[str, Any]:
        waiting, received = set(names), {}

        def take(name: str, message: object) -> None:
            if name in waiting and isinstance(message, kind):
                waiting.remove(name)
                received[name] = message
            elif kind is Ready and isinstance(message, Compiling):
                self._record(message)
            else:
                raise _out_of_turn(name, message)

        self._await(lambda: waiting, allowance, "gave no answer for", take)
        return received

    def _await(
        self,
        missing: Callable[[], set[str]],
        allowance: float,
        complaint: str,
        take: Callable[[str, object], None] | None = None,
    ) -> None:
        limit, waited, last = self._watchdog + allowance, 0.0, time.monotonic()
        while missing():
            if heard := self._receive():
                if take is None:
                    raise _out_of_turn(*heard)
                take(*heard)
            elif waited > limit:
                names = ", ".join(sorted(missing()))
                raise NodeError(f"{names} {complaint} {limit:g} s; raise nodes.watchdog if it is only slow")
            now = time.monotonic()
            waited, last = waited + min(now - last, 1), now  # a longer gap was this process's own, not the node's

    def _receive(self, wait: bool = True) -> tuple[str, Any] | None:
        board, now = self._board, time.monotonic()
        if now > self._next_pulse:
            self._record(Pulse())
            self._next_pulse = now + PULSE_SECONDS
        if board.gone:
            board.forget(board.gone.keys() & self._joining)  # it may try again until the run begins
            for name in board.gone.keys() & self._guests:  # the launcher reports its own children, with their logs
                if now > board.gone[name] + LAST_MESSAGE_SECONDS:
                    raise NodeError(f"{name} is gone: its connection closed")
        return board.receive(wait)


def _out_of_turn(name: str, message: object) -> NodeError:
    if isinstance(message, Failure):
        return NodeError(f"{name} failed:\n{message.error}")
    return NodeError(f"{name} broke the protocol: it sent {type(message).__name__} out of turn")
