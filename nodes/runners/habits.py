"""Whether a node's class may listen, and the topics that it may publish on, as far as its source shows.

Only code that holds the node can publish. So it is enough to read the class's own methods, unless one hands `self` on.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FunctionType, MemberDescriptorType
from typing import Any

from skycell.nodes.params import Param
from skycell.nodes.runners.source_scan import walk

SENDING = {"publish", "call", "serve"}
LISTENING = {"subscribe", "after", "every", "spend", "on_message"}
LISTENS = "(listens)"  # among the topics that are found; no topic can have this name
PRYING = {"eval", "exec", "locals", "vars", "getattr", "_getframe", "currentframe"}


@dataclass(frozen=True)
class Habits:
    """Beside those of the built-in class."""

    topics: frozenset[str] | None = frozenset()  # None stands for any
    listens: bool = False  # to mail or to timers, or it spends time


def habits_of(kind: type, sources: Mapping[str, bytes]) -> Habits:
    topics: list[str | None] = []
    for parent in kind.__mro__[:-1]:
        if not parent.__module__.startswith("skycell.nodes."):
            for name, member in vars(parent).items():
                if name not in ("__dict__", "__weakref__"):
                    topics += _of_member(member, sources)
                if name == "on_message" or hasattr(member, "skycell_hook"):
                    topics.append(LISTENS)
    if None in topics:
        return Habits(None, listens=True)
    return Habits(frozenset(filter(None, topics)) - {LISTENS}, LISTENS in topics)


def _of_member(member: Any, sources: Mapping[str, bytes]) -> Iterator[str | None]:
    """Each topic that it publishes on, `LISTENS` if it may listen, and None if it may do anything."""
    if isinstance(member, property | cached_property):
        for name in ("fget", "fset", "fdel", "func"):
            yield from _of_member(getattr(member, name, None), sources)
    elif isinstance(member, FunctionType):
        code = member.__code__
        found = _definitions(code, sources)
        amends = vars(member).get("skycell_hook") == "answer"
        yield from _of_method(found[0]) if len(found) == 1 and code.co_argcount and not amends else [None]
    elif hasattr(type(member), "__get__") and not isinstance(
        member, Param | staticmethod | classmethod | MemberDescriptorType
    ):
        yield None


def _definitions(code: CodeType, sources: Mapping[str, bytes]) -> list[ast.FunctionDef]:
    functions = (node for node in walk(sources.get(code.co_filename, b"")) if isinstance(node, ast.FunctionDef))
    return [it for it in functions if it.name == code.co_name and _first_line(it) == code.co_firstlineno]


def _first_line(function: ast.FunctionDef) -> int:
    return min([function.lineno, *(decorator.lineno for decorator in function.decorator_list)])


def _of_method(method: ast.FunctionDef) -> Iterator[str | None]:
    own, nodes = (*method.args.posonlyargs, *method.args.args)[0].arg, list(ast.walk(method))
    owners = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    first_arguments = {id(node.func): node.args[0] for node in nodes if isinstance(node, ast.Call) and node.args}
    for node in nodes:
        if isinstance(node, ast.Name) and (node.id in PRYING or (node.id == own and id(node) not in owners)):
            yield None
        elif isinstance(node, ast.Attribute) and node.attr in SENDING:
            topic = first_arguments.get(id(node))
            named = node.attr == "publish" and isinstance(topic, ast.Constant)
            yield str(getattr(topic, "value", "")) if named else None
        elif isinstance(node, ast.Attribute) and node.attr in LISTENING:
            yield LISTENS
        elif isinstance(node, ast.Attribute) and _pries(node.attr):
            yield None


def _pries(attribute: str) -> bool:
    special = attribute.endswith("__") and attribute not in ("__init__", "__name__")
    return special or attribute in PRYING or attribute.startswith("_Node__")
