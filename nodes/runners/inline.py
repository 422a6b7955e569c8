"""The transport that calls the nodes directly, in the clock's own process."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, TextIO, TypeVar

from skycell.nodes.node import Assets, Node
from skycell.nodes.runners.process_runner import describe_failure
from skycell.protocol.messages import Answer, NodeError, Setup, Wake

Returned = TypeVar("Returned")


class Maker(Protocol):
    def make(self) -> Node: ...


class Inline:
    """It has no watchdog, so that a debugger may take its time. With no `logs`, nodes print to the terminal."""

    def __init__(self, classes: Mapping[str, Maker], logs: Path | None, cleanup: ExitStack) -> None:
        self._classes = classes
        self._nodes: dict[str, Node] = {}
        self._logs: dict[str, TextIO] = {}
        if logs is not None:
            for name in ("clock", *classes):
                self._logs[name] = cleanup.enter_context((logs / f"{name}.log").open("a", encoding="utf-8"))

    def join(self, briefings: Mapping[str, tuple[Setup, Assets]]) -> None:
        for name, (setup, assets) in briefings.items():
            self._nodes[name] = self._call(name, self._make, setup, assets)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]:
        return {name: self._call(name, self._nodes[name]._handle, wake) for name, wake in wakes.items()}

    def crash(self, name: str) -> None:
        del self._nodes[name]

    def idle(self, seconds: float) -> None:
        time.sleep(seconds)

    def _make(self, setup: Setup, assets: Assets) -> Node:
        node = self._classes[setup.name].make()
        node._prepare(setup, assets)
        return node

    def _call(self, name: str, function: Callable[..., Returned], *arguments: Any) -> Returned:
        self._streams, hook = (sys.stdout, sys.stderr), sys.breakpointhook
        if self._logs:
            sys.stdout = sys.stderr = self._logs[name]
            if hook is sys.__breakpointhook__ and "PYTHONBREAKPOINT" not in os.environ:
                sys.breakpointhook = self._debug
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise NodeError(f"{name} failed:\n{describe_failure(error)}") from error
        finally:
            if self._logs:
                (sys.stdout, sys.stderr), sys.breakpointhook = self._streams, hook

    def _debug(self) -> None:
        """`breakpoint()` talks to the terminal, and not to the node's log."""
        import pdb

        sys.stdout, sys.stderr = self._streams
        pdb.Pdb(nosigint=True).set_trace(sys._getframe(1))
