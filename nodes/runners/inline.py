"""The transport that calls the nodes directly, in the clock's own process."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO, TypeVar

from skycell.nodes.runners.code import Handler, Starter
from skycell.nodes.runners.failure import describe_failure
from skycell.nodes.runners.thread_logs import print_to
from skycell.protocol.messages import STARTUP_SECONDS, Answer, Briefing, NodeError, Wake

Returned = TypeVar("Returned")
OnCall = Callable[[str, float], None]  # gets the node that is about to run, or "", and its seconds beyond the watchdog


class Inline:
    """It has no watchdog, so that a debugger may take its time. With no `logs`, nodes print to the terminal."""

    def __init__(
        self, classes: Mapping[str, Starter], logs: Path | None, cleanup: ExitStack, on_call: OnCall | None = None
    ) -> None:
        self._classes, self._on_call = classes, on_call
        self._nodes: dict[str, Handler] = {}
        self._logs: dict[str, TextIO] = {}
        if logs is not None:
            for name in ("clock", *classes):
                log = (logs / f"{name}.log").open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
                self._logs[name] = cleanup.enter_context(log)

    def join(self, briefings: Mapping[str, Briefing]) -> None:
        for name, briefing in briefings.items():
            self._nodes[name] = self._call(name, STARTUP_SECONDS, self._classes[name].start, briefing)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]:
        return {name: self._call(name, allowance, self._nodes[name].handle, wake) for name, wake in wakes.items()}

    def crash(self, name: str) -> None:
        del self._nodes[name]

    def idle(self, seconds: float) -> None:
        time.sleep(seconds)

    def _call(self, name: str, allowance: float, function: Callable[..., Returned], *arguments: Any) -> Returned:
        if self._on_call:
            self._on_call(name, allowance)
        hook = sys.breakpointhook
        if self._logs:
            before = print_to(self._logs[name])
            if hook is sys.__breakpointhook__ and "PYTHONBREAKPOINT" not in os.environ:
                sys.breakpointhook = self._debug
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise NodeError(f"{name} failed:\n{describe_failure(error)}") from error
        finally:
            if self._on_call:
                self._on_call("", 0)
            if self._logs:
                print_to(before)
                sys.breakpointhook = hook

    def _debug(self) -> None:
        """`breakpoint()` talks to the terminal, and not to the node's log."""
        import pdb

        print_to(None)
        pdb.Pdb(nosigint=True).set_trace(sys._getframe(1))
