"""What a node runs, and that code loaded for one node, apart from every other's."""

import functools
import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from skycell.nodes.runners.module_scope import Sources
from skycell.nodes.runners.plugins import PlugIn
from skycell.nodes.runtime import Runtime
from skycell.protocol.messages import Answer, Briefing, Wake

Returned = TypeVar("Returned")

BUILT_IN = {
    "uav": "skycell.nodes.uav:Uav",
    "reporter": "skycell.nodes.reporter:Reporter",
    "planner": "skycell.nodes.planner:Planner",
}


class Handler(Protocol):
    def handle(self, wake: Wake) -> Answer: ...


class Starter(Protocol):
    """Whatever can stand for a node in the clock's own process."""

    def start(self, briefing: Briefing) -> Handler: ...


@dataclass(frozen=True)
class Program:
    """A program that is a node."""

    words: tuple[str, ...]
    folder: str


@dataclass(frozen=True)
class Code:
    """It reaches a node's process down a private pipe, and never over ZeroMQ."""

    node: PlugIn
    solver: PlugIn | None = None
    sources: Sources = field(default_factory=dict)

    @property
    def is_users(self) -> bool:
        return self.node.is_users or (self.solver is not None and self.solver.is_users)

    def for_another_process(self) -> "Code":
        return replace(
            self, node=replace(self.node, given=None), solver=self.solver and replace(self.solver, given=None)
        )

    def start(self, briefing: Briefing) -> Handler:
        loaded = LoadedCode(self, briefing.setup.scenario["seed"], briefing.setup.name, alone=False)
        return loaded.start(briefing)


class LoadedCode:
    def __init__(self, code: Code, seed: int, name: str, alone: bool) -> None:
        """`alone` says that the node has this process to itself, so nothing needs swapping for each call."""
        first = code.node if code.node.is_users or code.solver is None else code.solver
        self._folder = first.folder
        self.scope = self._solver_scope = first.new_scope(code.sources)
        self._swap: Callable[[], None] | None = None
        if code.is_users:
            self._isolate(f"{seed}/{name}", alone)
        self.kind = self.call(code.node.load, self.scope)
        self.solver = self.call(self._load_solver, code.solver, code) if code.solver else None

    @property
    def files(self) -> dict[str, bytes]:
        """The code that has been run so far."""
        return self.scope.loaded | self._solver_scope.loaded

    def start(self, briefing: Briefing) -> Handler:
        self._runtime = self.call(Runtime, self.kind, replace(briefing, solver=self.solver))
        return self._runtime if self._swap is None else self

    def handle(self, wake: Wake) -> Answer:
        return self.call(self._runtime.handle, wake)

    def call(self, function: Callable[..., Returned], *arguments: Any) -> Returned:
        if self._swap is None:
            return function(*arguments)
        self._swap()
        self.scope.enter()
        try:
            return function(*arguments)
        finally:
            self.scope.leave()
            self._swap()

    def _isolate(self, seed: str, alone: bool) -> None:
        from skycell.nodes.runners.process_state import ProcessState, claim_process

        importlib.invalidate_caches()
        if alone:
            claim_process(seed)
            self.scope.enter()
        else:
            self._swap = ProcessState(seed, self.scope.owns).swap

    def _load_solver(self, plug_in: PlugIn, code: Code) -> Any:
        """One that lies in another folder than its planner has a scope of its own."""
        if plug_in.folder in (self._folder, None):
            return plug_in.load(self.scope)
        self.scope.leave()
        self._solver_scope = plug_in.new_scope(code.sources)
        self.scope.enter()
        solver = self._in_solver_scope(plug_in.load, self._solver_scope)
        return functools.update_wrapper(functools.partial(self._in_solver_scope, solver), solver, updated=())

    def _in_solver_scope(self, function: Callable[..., Returned], /, *arguments: Any, **keywords: Any) -> Returned:
        self.scope.leave()
        self._solver_scope.enter()
        try:
            return function(*arguments, **keywords)
        finally:
            self._solver_scope.leave()
            self.scope.enter()


def warm_up() -> None:
    if planner := sys.modules.get("skycell.nodes.planner.planner"):
        planner.warm_up()
