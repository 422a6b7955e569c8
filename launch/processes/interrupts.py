"""Ctrl-C, SIGTERM and a closed terminal, let in only where they cannot leave a count or a file half updated."""

import signal
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

from skycell.protocol.messages import Answer, Wake

if TYPE_CHECKING:
    from skycell.sim.clock.dispatcher import Transport

Returned = TypeVar("Returned")


class Interrupts:
    def __init__(self) -> None:
        self._received = self._open = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            hangup = getattr(signal, "SIGHUP", None)
            closing = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []  # not under nohup
            for number in (signal.SIGINT, signal.SIGTERM, *closing):
                self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def check(self) -> None:
        if self._received:
            raise KeyboardInterrupt

    def allow(self, function: Callable[..., Returned], *arguments: Any) -> Returned:
        """Call the function. A signal, now or earlier, raises KeyboardInterrupt."""
        self._open = True
        try:
            self.check()
            return function(*arguments)
        finally:
            self._open = False

    def _on_signal(self, *_: object) -> None:
        self._received = True
        if self._open:
            raise KeyboardInterrupt


class Interruptible:
    """A transport whose every wait can be interrupted."""

    def __init__(self, transport: "Transport", interrupts: Interrupts) -> None:
        self._transport, self._allow = transport, interrupts.allow

    def join(self, briefings: Mapping[str, Any]) -> None:
        self._allow(self._transport.join, briefings)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]:
        return self._allow(self._transport.exchange, wakes, allowance, timed)

    def crash(self, name: str) -> None:
        self._allow(self._transport.crash, name)

    def idle(self, seconds: float) -> None:
        self._allow(self._transport.idle, seconds)
