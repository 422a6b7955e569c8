"""Frozen dataclasses to and from msgpack maps, checked against their annotations.

Written on msgpack alone, because a validation library would double a UAV process's memory.
Unknown keys are ignored and missing ones take their default, so fields can be added within a version.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any

import msgpack

VERSION = 1

Reader = Callable[[Any], Any]


class ProtocolError(ValueError):
    """The bytes are no message of this protocol version."""


def encode(message: Any) -> bytes:
    """Our own messages have no slots and hold no numpy values, so `vars` will do, at a fraction of the cost."""
    frame: bytes = msgpack.packb({"v": VERSION, "type": type(message).__name__, **vars(message)}, default=vars)
    return frame


def decode(frame: bytes, kinds: Iterable[type]) -> Any:
    return from_map(unpack(frame), kinds)


def from_map(fields: Any, kinds: Iterable[type]) -> Any:
    if not isinstance(fields, dict):
        raise ProtocolError("a message must be a map")
    if fields.get("v") != VERSION:
        raise ProtocolError(f"protocol version {fields.get('v')!r:.20} is not {VERSION}")
    for kind in kinds:
        if kind.__name__ == fields.get("type"):
            return _reader(kind)(fields)
    raise ProtocolError(f"unexpected message type {fields.get('type')!r:.40}")


def pack(value: Any) -> bytes:
    """A payload, which may hold a user's dataclasses and arrays."""
    packed: bytes = msgpack.packb(value, default=_plain)
    return packed


def unpack(data: bytes, kind: Any = Any) -> Any:
    try:
        value = msgpack.unpackb(data, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        if "unhashable" in str(error):
            raise ProtocolError("the keys of a map must be strings or numbers, and not tuples") from None
        raise ProtocolError(f"not msgpack ({type(error).__name__})") from None
    return _reader(kind)(value)


def _plain(value: Any) -> Any:
    if (names := getattr(type(value), "__dataclass_fields__", None)) is not None:
        fields = {name: getattr(value, name) for name in names}
        for name in getattr(value, "left_out_if_none", ()):  # so that it takes no room on a link until it is used
            if fields[name] is None:
                del fields[name]
        return fields
    if hasattr(value, "tolist"):  # numpy arrays and scalars
        return value.tolist()
    raise TypeError(f"msgpack cannot carry a {type(value).__name__}")


@functools.cache
def _reader(kind: Any) -> Reader:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return lambda value: value
    if kind is float:
        return lambda value: value if type(value) is float else float(_expect(value, int))
    if dataclasses.is_dataclass(kind):
        return _dataclass_reader(kind)
    if origin is None:
        return lambda value: _expect(value, kind)
    first = _reader(arguments[0])
    if _is_optional(kind):
        return lambda value: None if value is None else first(value)
    if origin is dict:
        second = _reader(arguments[1])
        return lambda value: {first(key): second(item) for key, item in _expect(value, dict).items()}
    if arguments[-1] is Ellipsis:
        return lambda value: tuple(map(first, _expect(value, list)))
    exact = list(arguments)
    return lambda value: (
        tuple(value)
        if type(value) is list and list(map(type, value)) == exact
        else tuple(map(first, _expect_length(value, len(exact))))
    )


def _dataclass_reader(kind: Any) -> Reader:
    hints = typing.get_type_hints(kind)
    readers = {name: _reader(hint) for name, hint in hints.items()}
    # The types that a field takes as they are. Most values are of one, and then need no reader.
    ready = {name: {hint, *typing.get_args(hint)} if _is_optional(hint) else {hint} for name, hint in hints.items()}

    def read(value: Any) -> Any:
        fields = {}
        for name, item in _expect(value, dict).items():
            if name in ready:
                try:
                    fields[name] = item if type(item) in ready[name] else readers[name](item)
                except ProtocolError as error:
                    raise ProtocolError(f"{kind.__name__}.{name}: {error}") from None
        try:
            return kind(**fields)
        except TypeError:
            unset = dataclasses.MISSING
            required = (
                it.name for it in dataclasses.fields(kind) if it.default is unset and it.default_factory is unset
            )
            missing = next(name for name in required if name not in fields)
            raise ProtocolError(f"{kind.__name__}.{missing} is missing") from None
        except ValueError as error:
            raise ProtocolError(f"bad {kind.__name__}: {error}") from None

    return read


def _is_optional(kind: Any) -> bool:
    return typing.get_origin(kind) is types.UnionType  # only `X | None` occurs


def _expect(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ProtocolError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _expect_length(value: Any, length: int) -> Any:
    if len(_expect(value, list)) != length:
        raise ProtocolError(f"expected {length} items, got {len(value)}")
    return value
