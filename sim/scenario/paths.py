"""Which of a scenario's keys name a file or code, and how to change the paths in them."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

FILE_KEYS = {
    ("city", "file"), ("radio", "map"), ("planner", "policy"), ("planner", "compute_time"), ("users", "trace"),
    ("users", "trace_network"), ("radio", "measurements"), ("planner", "radio", "map"),
    ("planner", "radio", "measurements"),
}  # fmt: skip
FUNCTION_KEYS = {("planner", "solver"), ("planner", "fallback"), ("radio", "model"), ("planner", "radio", "model")}
PathKind = Literal["input", "code", "folder"]


def is_file_key(key: tuple[str, ...]) -> bool:
    table_and_name = *key[:1], *key[-1:]
    return key in FILE_KEYS or table_and_name in (("links", "trace"), ("no_fly", "file"))


def is_code_key(key: tuple[str, ...]) -> bool:
    of_a_node = key[:-1] == ("nodes",) and re.fullmatch(r"planner|(uav|reporter)\d*", key[1])
    return bool(of_a_node) or key in (*FUNCTION_KEYS, ("mavlink", "client")) or key[:-1] == ("nodes", "extra")


def map_paths(value: Any, change: Callable[[str, PathKind], str], key: tuple[str, ...] = ()) -> Any:
    """A plain copy of these keys, in which `change` has had each path: an input file's, a plug-in's or a program's."""
    if isinstance(value, list | tuple) and is_code_key(key) and key[0] in ("nodes", "mavlink"):
        value = {"command": [os.fspath(it) if isinstance(it, os.PathLike) else it for it in value]}
    if isinstance(value, list | tuple) and key == ("no_fly",):
        return [map_paths(zone, change, key) for zone in value]
    if isinstance(value, Mapping):
        program = {"folder": "."} if is_code_key(key) and "command" in value else {}
        return {name: map_paths(item, change, (*key, name)) for name, item in (program | dict(value)).items()}
    if hasattr(value, "tolist"):  # numpy arrays and scalars
        return value.tolist()
    if not isinstance(value, str | os.PathLike) or not value:
        return value
    text = os.fspath(value)
    if is_file_key(key) and text != "measured":
        return change(text, "input")
    if is_code_key(key[:-1]) and key[-1] == "folder":
        return change(text, "folder")
    file, _, name = text.rpartition(":")
    return f"{change(file, 'code')}:{name}" if is_code_key(key) and file.endswith(".py") else text


def anchor(value: Any, key: tuple[str, ...], folder: Path) -> Any:
    """With each path made absolute. A relative one starts from this folder."""
    return map_paths(value, lambda path, _: _absolute(path, folder), key)


def _absolute(path: str, folder: Path) -> str:
    return os.path.realpath(folder / os.path.expanduser(path.replace("\0", "")))  # noqa: PTH111
