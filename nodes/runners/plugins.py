"""Loading a class or function named as "file.py:Name" or "module:Name"."""

import importlib
import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import skycell.nodes
from skycell.nodes.node import Node
from skycell.sim.errors import InputError, suggest

BUILT_IN = {
    "uav": "skycell.nodes.uav:Uav",
    "reporter": "skycell.nodes.reporter:Reporter",
    "planner": "skycell.nodes.planner:Planner",
}
BASE_CLASSES = {"uav": "Uav", "reporter": "Reporter", "planner": "Node", "extra": "Node"}


class MissingCode(InputError):
    """The plug-in's own file or module is not there, as against being there and broken."""


@dataclass(frozen=True)
class Code:
    """What a node runs. It is named on the node's own command line, and never crosses ZeroMQ."""

    reference: str
    solver: str | None = None

    def make(self) -> Node:
        node: Node = load_object(self.reference)()
        node._own_solver, node._built_in = self.solver, self.reference in BUILT_IN.values()
        return node


def load_checked(key: str, reference: str, base: str | None) -> None:
    """Refuse a plug-in that does not load, or is not a subclass of this `skycell.nodes` class (None: a function)."""
    try:
        found = load_object(reference)
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: loading {reference} raised {type(error).__name__}: {error}") from error
    if base is None and not callable(found):
        raise InputError(f"{key}: {reference} is not a function")
    if base is not None and not (isinstance(found, type) and issubclass(found, getattr(skycell.nodes, base))):
        raise InputError(f"{key}: {reference} must be a subclass of skycell.nodes.{base}")


def load_object(reference: str) -> Any:
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(f'{reference!r} must have the form "file.py:Name" or "module:Name"')
    module = _run_file(Path(source)) if source.endswith(".py") else _import(source)
    if not hasattr(module, name):
        public = [known for known, value in vars(module).items() if callable(value) and known[0] != "_"]
        raise InputError(f"{source} defines no {name}; {suggest(name, public)}")
    return getattr(module, name)


def _import(name: str) -> ModuleType:
    if not name.startswith("skycell."):
        _search_last(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise MissingCode(f"there is no module {name}; check its name, or name a file.py") from None
        raise


def _run_file(path: Path) -> ModuleType:
    """Afresh each time, so that nodes in one process share no more than they would in several."""
    spec = importlib.util.spec_from_file_location(f"skycell_plugin_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise MissingCode(f"there is no file {path}; check the path")
    _search_last(path.resolve().parent)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _search_last(folder: Path) -> None:
    """Let a plug-in import its neighbours, without their shadowing anything that is installed."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
