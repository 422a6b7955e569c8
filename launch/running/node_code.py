"""What each node of a scenario runs, checked before anything starts."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skycell.launch.running import hash_seed
from skycell.nodes.params import convert
from skycell.nodes.runners.checks import Checked, check_plug_in
from skycell.nodes.runners.code import BUILT_IN, Code, Program
from skycell.nodes.runners.habits import Habits
from skycell.nodes.runners.module_scope import Sources
from skycell.nodes.runners.own_models import LazyModel
from skycell.nodes.runners.plugins import PlugIn
from skycell.nodes.runners.source_scan import uses_hashes
from skycell.planning.names import BUILT_IN_SOLVERS, KEEP_LINKS
from skycell.sim.basics.errors import InputError, MissingCode, suggest
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.paths import is_code_key
from skycell.sim.scenario.roles import params_of, roles_of
from skycell.sim.scenario.values import ProgramKeys
from skycell.sim.world.radio.stations import own_models

SHARED = (
    "inline, the nodes share the globals and class attributes of {}, where processes would each have a copy; "
    "keep a node's state in self"
)
SCRIPTS = (".py", ".js", ".mjs", ".cjs", ".ts", ".sh", ".jar", ".jl", ".lua", ".rb", ".R")


@dataclass
class NodeCode:
    """Finds the code of one scenario's nodes. `given` holds the objects that were passed in place of names, by key."""

    scenario: Scenario
    given: Mapping[str, PlugIn] = field(default_factory=dict)
    sources: Sources = field(default_factory=dict)
    checked: dict[str, tuple[PlugIn, Checked]] = field(default_factory=dict)  # by key
    programs: dict[Program, None] = field(default_factory=dict)  # in the order in which they were found
    remote: tuple[str, ...] = ()  # the nodes on other hosts, whose code is not known here
    recorded: Mapping[str, str] = field(default_factory=dict)  # in a replay, the checksums of the run's own code

    def find_all(self, names: Iterable[str]) -> dict[str, Code | Program]:
        """For the nodes on this host. Any other may read any parameter."""
        roles = roles_of(self.scenario)
        self._check_solver_names()
        found = {name: self.find(name, roles[name]) for name in names}
        self._check_params(roles, found)
        if client := self.scenario.mavlink and self.scenario.mavlink.client:
            keys = client.model_copy(update={"command": client_command(client)})
            self.programs[_find_program("mavlink.client", keys)] = None
        self.remote = tuple(name for name in roles if name not in found)
        return found

    def find(self, name: str, role: str) -> Code | Program:
        key, named = self.scenario.nodes.code_of(name, role)
        if isinstance(named, ProgramKeys):
            program = _find_program(key, named)
            self.programs[program] = None
            return program
        node = self.check(key, named, role) if named else PlugIn.locate(BUILT_IN[role])
        if role == "planner":
            return self.with_solvers(node)
        return Code(node, None, self.sources, models=self.models if named else {})

    @property
    def models(self) -> dict[str, PlugIn]:
        return {name: self.check(key, name, "model") for key, name in own_models(self.scenario).items()}

    def lazy_models(self) -> dict[str, LazyModel]:
        return {name: LazyModel(Code(it, None, self.sources), self.scenario.seed) for name, it in self.models.items()}

    def with_solvers(self, planner: PlugIn) -> Code:
        own = {key: self.check(key, solver, None) for key, solver in self._own_solvers().items()}
        solver, fallback = own.get("planner.solver"), own.get("planner.fallback")
        return Code(planner, solver, self.sources, fallback, self.scenario.planner.solver, models=self.models)

    def check(self, key: str, reference: str, role: str | None) -> PlugIn:
        if key not in self.checked:
            plug_in = self.given.get(key) or locate(key, reference)
            self.checked[key] = plug_in, check_plug_in(key, plug_in, role, self.scenario.seed, self.sources)
        return self.checked[key][0]

    @property
    def notices(self) -> list[str]:
        roles = roles_of(self.scenario)
        named = {name: self.scenario.nodes.code_of(name, roles[name]) for name in self.remote}
        return [notice for _, checked in self.checked.values() for notice in checked.notices] + [
            f"{name} is remote, so {key} does not apply to it; it runs what skycell node --class gives it"
            for name, (key, code) in named.items()
            if code
        ]

    @property
    def reachable(self) -> dict[str, bytes]:
        return {path: code for _, checked in self.checked.values() for path, code in checked.reachable.items()}

    @property
    def checksums(self) -> dict[str, str]:
        """Of plug-ins' and programs' files by name, and of given objects by key, to tell two runs' code apart."""
        sources = {key: it.source or it.pickled or b"" for key, it in self.given.items()}
        programs = {str(file): file.read_bytes() for program in self.programs for file in program.files}
        for path, source in sorted((self.reachable | programs).items()):
            sources[Path(path).name] = sources.get(Path(path).name, b"") + source
        checksums = {name: hashlib.sha256(source).hexdigest()[:16] for name, source in sources.items()}
        return dict(self.recorded) | checksums | dict.fromkeys(self.remote, "remote")

    def habits(self, classes: Mapping[str, object]) -> dict[str, Habits]:
        """Of the nodes that may run ahead. None may if objects that share state were given."""
        if self.given:
            return {}
        roles = roles_of(self.scenario)
        return {name: self._habits_of(name, roles[name]) for name, code in classes.items() if isinstance(code, Code)}

    def inline_caveats(self) -> list[str]:
        """Where a run in this process cannot promise the answer of one in separate processes."""
        given = (plug_in.source for plug_in, _ in self.checked.values())
        unfixed = not hash_seed.is_fixed() and uses_hashes([*self.reachable.values(), *given])
        return [hash_seed.UNFIXED] * unfixed + [
            f"{key}: {SHARED.format(plug_in.reference)}"
            for key, (plug_in, _) in self.checked.items()
            if plug_in.given is not None and plug_in.pickled is None
        ]

    def shared_state_changes(self) -> list[str]:
        """After an inline run: the objects whose globals or class attributes its nodes have changed."""
        shared = {key: it for key, (it, _) in self.checked.items() if it.given is not None and it.pickled is not None}
        return [f"{key}: {SHARED.format(it.reference)}" for key, it in shared.items() if _has_changed(it)]

    def _habits_of(self, name: str, role: str) -> Habits:
        if name == "planner":
            return Habits(None, True)
        key, own = self.scenario.nodes.code_of(name, role)
        return self.checked[key][1].habits if own else Habits()

    def _own_solvers(self) -> dict[str, str]:
        named = {"planner.solver": self.scenario.planner.solver, "planner.fallback": self.scenario.planner.fallback}
        return {key: solver for key, solver in named.items() if solver and solver not in BUILT_IN_SOLVERS}

    def _check_solver_names(self) -> None:
        keys = self.scenario.planner
        for key, solver, able in (
            ("solver", keys.solver, KEEP_LINKS),
            ("fallback", keys.fallback, (*KEEP_LINKS, "hold")),
        ):
            if keys.connected and solver in BUILT_IN_SOLVERS and solver not in able:
                raise InputError(
                    f'planner.{key} = "{solver}" cannot honour planner.connected; use "online", or your own'
                )
        for key, solver in self._own_solvers().items():
            if ":" not in solver:
                fix = f'{suggest(solver, BUILT_IN_SOLVERS)} (or "file.py:function")'
                raise InputError(f"{key} = {solver!r} is not built in; {fix}")

    def _check_params(self, roles: Mapping[str, str], found: Mapping[str, Code | Program]) -> None:
        read: set[str] = set()
        declared: set[str] = set()
        for name, role in roles.items() if self.scenario.params else ():
            code_key = self.scenario.nodes.code_of(name, role)[0]
            defaults = self.checked[code_key][1].params if code_key in self.checked else {}
            declared |= defaults.keys()
            for param, key, value in params_of(self.scenario, name, roles):
                if param in defaults or not isinstance(found.get(name), Code):
                    read.add(key)
                if param in defaults and isinstance(found.get(name), Code):
                    try:
                        convert(value, defaults[param])
                    except TypeError as error:
                        raise InputError(f"{key} = {value!r:.60}: for {name} it {error}") from None
        for name in roles:
            for param, key, _ in params_of(self.scenario, name, roles):
                if key not in read:
                    fix = f"declare it in the node's class, as in {param} = param(0.5)"
                    others = f"{suggest(param, sorted(declared - {param}))}\nOr " if declared - {param} else ""
                    raise InputError(f"{key}: no node that it applies to has this parameter; {others}{fix}")


def client_command(client: ProgramKeys) -> tuple[str, ...]:
    """For a MAVLink client, "python" is this Python, which has pymavlink."""
    executable, *arguments = client.command
    return sys.executable if executable == "python" else executable, *arguments


def locate(key: str, reference: str) -> PlugIn:
    module, _, name = reference.rpartition(":")
    if module == "__main__" and hasattr(sys.modules[module], name):
        return _plug_in_for(getattr(sys.modules[module], name))
    try:
        return PlugIn.locate(reference)
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None


def take_objects(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, PlugIn]]:
    """The overrides with a name in place of each class or function, and those objects by key."""
    given: dict[str, PlugIn] = {}

    def name(value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            return {inner: name(item, f"{key}.{inner}") for inner, item in value.items()}
        if callable(value) and is_code_key(tuple(key.split("."))):
            given[key] = _plug_in_for(value)
            return given[key].reference
        return value

    return {key: name(value, key) for key, value in overrides.items()}, given


def _has_changed(plug_in: PlugIn) -> bool:
    from skycell.nodes.runners.given import by_value

    return by_value(plug_in.given) != plug_in.pickled


def _plug_in_for(given: Any) -> PlugIn:
    from skycell.nodes.runners.given import plug_in_for

    return plug_in_for(given)


def _find_program(key: str, keys: ProgramKeys) -> Program:
    folder, (executable, *arguments) = Path(keys.folder), keys.command
    if not folder.is_dir():
        raise MissingCode(f"{key}: there is no folder {folder} to start its program in")
    if shutil.which(folder / executable if os.sep in executable else executable) is None:
        fix = (
            "split the command into a list of words" if " " in executable else "install it, or check its path and mode"
        )
        raise MissingCode(f"{key}: there is no program {executable!r} that can be run; {fix}")
    script = next((word for word in arguments if not word.startswith("-")), "")
    if script.endswith(SCRIPTS) and " " not in script and not (folder / script).exists():
        raise MissingCode(f"{key}: there is no file {folder / script}; check the path")
    return Program(keys.command, keys.folder)
