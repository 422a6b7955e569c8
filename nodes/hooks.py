"""How a base class joins in its node's turns without taking a name that its subclasses might want."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, Literal, TypeVar, get_args

Event = Literal["setup", "wake", "position", "users", "answer"]
Method = TypeVar("Method", bound=Callable[..., Any])


def hook(event: Event) -> Callable[[Method], Method]:
    """Have a method called, whatever its name. A base class's hooks come before those of its subclasses.

    "setup" gets the node's briefing before the clock starts. Three get each `Wake`: "wake" before any callback,
    and "position" and "users" after them all, to return that field of the answer or None. "answer" gets the finished
    `Answer`, and returns the one to send.
    """
    if event not in get_args(Event):
        raise ValueError(f"there is no hook {event!r}; use one of: {', '.join(get_args(Event))}")

    def mark(method: Method) -> Method:
        vars(method)["skycell_hook"] = event
        return method

    return mark


def hooks_of(node: object, event: Event) -> list[Callable[[Any], Any]]:
    members = {name: member for kind in reversed(type(node).__mro__) for name, member in vars(kind).items()}
    functions = (member for member in members.values() if isinstance(member, FunctionType))
    return [function.__get__(node) for function in functions if vars(function).get("skycell_hook") == event]
