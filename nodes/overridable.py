"""Members of a built-in node that give way to a subclass which uses their names for attributes of its own."""

import dis
import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable[..., Any])


def give_way(node: object, name: str) -> None:
    """Raises AttributeError if its class sets an attribute by this name, for it may be asking whether it has yet."""
    kind: Any = type(node)
    if _assigns(kind, name):
        raise AttributeError(f"{kind.__name__} sets its own {name}, and has not yet")


@functools.lru_cache(256)
def _assigns(kind: Any, name: str) -> bool:
    methods = (it for parent in kind.__mro__ for it in vars(parent).values() if isinstance(it, FunctionType))
    steps = (step for method in methods if name in method.__code__.co_names for step in dis.get_instructions(method))
    return any(step.opname == "STORE_ATTR" and step.argval == name for step in steps)


class _Yielding:
    def __init__(self, method: Any) -> None:
        self._method, self.__wrapped__, self.__doc__ = method, method, method.__doc__

    def __get__(self, node: object, kind: type | None = None) -> Any:
        if node is not None:
            give_way(node, self._method.__name__)
        return self._method.__get__(node, kind)


def unless_own(method: Method) -> Method:
    """A method that is not there for a subclass which sets an attribute by its name, and may ask whether it has."""
    return cast(Method, _Yielding(method))


class overridable(Generic[Value]):
    """A property whose name a subclass may also assign to, for a value of its own."""

    def __init__(self, read: Callable[[Any], Value]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, node: object, kind: type | None = None) -> Value:
        return cast(Value, self) if node is None else self._read(node)
