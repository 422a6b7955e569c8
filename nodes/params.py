"""Parameters: attributes of a node that the scenario's [params] table can set."""

import copy
from typing import Any, TypeVar, cast

Value = TypeVar("Value")
KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", list: "a list", dict: "a table"}


class Param:
    def __init__(self, default: Any) -> None:
        self.default = default

    def __get__(self, node: object, owner: type | None = None) -> Any:
        """In a run the node's own attribute comes first."""
        return self.default

    def __repr__(self) -> str:
        return f"<param({self.default!r}), which works only as an attribute in the body of a class>"


def param(default: Value) -> Value:
    """Declare a parameter in the body of a class. A value for it must have its default's type; None allows any."""
    if default is not None and _kind(default) is None:
        raise TypeError(f"a param's default is a number, text, a bool, a list, a dict or None, not {default!r:.60}")
    return cast(Value, Param(default))


def declared_params(kind: type) -> dict[str, Any]:
    """Each one's default. A subclass may give another, with or without `param`."""
    defaults: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, Param):
                defaults[name] = member.default
            elif name in defaults and (member is None or _kind(member)):
                defaults[name] = float(member) if (_kind(defaults[name]), _kind(member)) == (float, int) else member
            elif name in defaults:
                del defaults[name]
    return defaults


def convert(value: Any, default: Any) -> Any:
    """A copy of the value in its default's type. Raises TypeError, with what it should be."""
    wanted, given = _kind(default), _kind(value)
    if (wanted, given) == (float, int):
        return float(value)
    if wanted is not None and given is not wanted:
        hint = f"; to allow fractions, write param({default}.0)" if (wanted, given) == (int, float) else ""
        raise TypeError(f"should be {KINDS[wanted]}, like its default {default!r:.40}{hint}")
    return tuple(copy.deepcopy(value)) if isinstance(default, tuple) else copy.deepcopy(value)


def _kind(value: Any) -> type | None:
    return list if isinstance(value, tuple) else next((kind for kind in KINDS if isinstance(value, kind)), None)
