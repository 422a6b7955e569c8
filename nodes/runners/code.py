"""What a node runs, and that code loaded for one node, apart from every other's."""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from skycell.nodes.runners.module_scope import ModuleScope, Sources
from skycell.nodes.runners.plugins import PlugIn
from skycell.nodes.runtime import Runtime
from skycell.protocol.messages import Answer, Briefing, Wake

Returned = TypeVar("Returned")

MAX_PROGRAM_BYTES = 200_000_000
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

    @property
    def files(self) -> list[Path]:
        """Those in its folder that its command names."""
        named = [Path(self.folder, word) for word in self.words if len(word) < 250 and "\n" not in word]
        own = [file for file in named if Path(self.folder) in file.parents and file.is_file()]
        return [file for file in own if file.stat().st_size <= MAX_PROGRAM_BYTES]


@dataclass(frozen=True)
class Code:
    """It reaches a node's process down a private pipe, and never over ZeroMQ."""

    node: PlugIn
    solver: PlugIn | None = None
    sources: Sources = field(default_factory=dict)
    fallback: PlugIn | None = None
    solver_name: str | None = None  # as the scenario has it
    deaf: bool = False  # whether it listens to nothing, and may answer far ahead
    models: dict[str, PlugIn] = field(default_factory=dict)  # of the channel, by the scenario's reference

    @property
    def is_users(self) -> bool:
        return any(plug_in.is_users for plug_in in self.plug_ins)

    @property
    def plug_ins(self) -> list[PlugIn]:
        return list(filter(None, (self.node, self.solver, self.fallback, *self.models.values())))

    def for_another_process(self) -> "Code":
        solver, fallback = (plug_in and replace(plug_in, given=None) for plug_in in (self.solver, self.fallback))
        models = {reference: replace(plug_in, given=None) for reference, plug_in in self.models.items()}
        return replace(self, node=replace(self.node, given=None), solver=solver, fallback=fallback, models=models)

    def start(self, briefing: Briefing) -> Handler:
        loaded = LoadedCode(self, briefing.setup.scenario["seed"], briefing.setup.name, alone=False)
        return loaded.start(briefing)


@dataclass(frozen=True)
class Group:
    """Nodes that share a process."""

    codes: dict[str, Code]
    logs: Path


class LoadedCode:
    def __init__(self, code: Code, seed: int, name: str, alone: bool) -> None:
        """`alone` says that the node has this process to itself, so nothing needs swapping for each call."""
        first = next((plug_in for plug_in in code.plug_ins if plug_in.is_users), code.node)
        self.code, self._alone, self.scope = code, alone, first.new_scope(code.sources)
        self._scopes = {first.folder: self.scope, None: self.scope}
        self._swap: Callable[[], None] | None = None
        if code.is_users:
            self._isolate(f"{seed}/{name}")
        self.kind = self.call(code.node.load, self.scope)
        self.solver = self.call(self._load_function, code.solver) if code.solver else None
        self._fallback = self.call(self._load_function, code.fallback) if code.fallback else None
        self._models = {name: self.call(self._load_function, it) for name, it in code.models.items()}

    @property
    def files(self) -> dict[str, bytes]:
        """The code that has been run so far."""
        return {path: code for scope in self._scopes.values() for path, code in scope.loaded.items()}

    def warm_up(self) -> None:
        if planner := sys.modules.get("skycell.nodes.planner.planner"):
            planner.warm_up(self.code.solver_name)

    def start(self, briefing: Briefing) -> Handler:
        solver = self._killable_solver(briefing.setup.scenario) or self.solver
        briefing = replace(briefing, solver=solver, fallback=self._fallback, models=self._models)
        self._runtime = self.call(Runtime, self.kind, briefing)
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

    def _isolate(self, seed: str) -> None:
        from skycell.nodes.runners.process_state import ProcessState, claim_process

        importlib.invalidate_caches()
        if self._alone:
            claim_process(seed)
            self.scope.enter()
        else:
            self._swap = ProcessState(seed, self.scope.owns).swap

    def _killable_solver(self, scenario: dict[str, Any]) -> Any:
        """A solver that may be cut off gets a process of its own, unless it could share state with other user code."""
        code, keys = self.code, scenario["planner"]
        if not (self._alone and code.solver and (keys.get("overrun") == "cut" or keys.get("fallback"))):
            return None
        from skycell.nodes.planner.solver_process import SolverProcess

        shares_state = code.node.is_users or code.fallback or code.models
        leads_its_group = sys.platform != "win32" and os.getpgrp() == os.getpid()  # so that its children end with it
        if shares_state or not leads_its_group:
            return None
        return SolverProcess("skycell.nodes.runners.solver_host", code, scenario["seed"])

    def _load_function(self, plug_in: PlugIn) -> Any:
        """A solver or a model. One that lies in another folder than its node has a scope of its own."""
        if plug_in.folder not in self._scopes:
            self.scope.leave()
            self._scopes[plug_in.folder] = plug_in.new_scope(self.code.sources)
            self.scope.enter()
        if (scope := self._scopes[plug_in.folder]) is self.scope:
            return plug_in.load(scope)
        function = self._in_scope(scope, plug_in.load, scope)
        return functools.update_wrapper(functools.partial(self._in_scope, scope, function), function, updated=())

    def _in_scope(self, scope: ModuleScope, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        with self._instead(scope):
            result = function(*arguments, **keywords)
        return self._yields_in_scope(scope, result) if isinstance(result, Generator) else result

    def _yields_in_scope(self, scope: ModuleScope, generator: Generator[Any, None, Any]) -> Generator[Any, None, Any]:
        while True:
            with self._instead(scope):
                try:
                    item = next(generator)
                except StopIteration as end:
                    return end.value
            yield item

    @contextmanager
    def _instead(self, scope: ModuleScope) -> Iterator[None]:
        self.scope.leave()
        scope.enter()
        try:
            yield
        finally:
            scope.leave()
            self.scope.enter()
