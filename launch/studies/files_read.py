"""The files beside its plug-ins that a trial has read. A sweep cannot be resumed once one of them has changed."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skycell.nodes.runners.module_scope import is_library_folder

OWN_FOLDERS = tuple(
    Path(__file__).parents[2] / name for name in ("launch", "nodes", "planning", "protocol", "results", "sim")
)


class FilesRead:
    """It listens for the rest of this process's life, so there should be only one."""

    def __init__(self) -> None:
        self.watching = False
        self._read, self._written = set[str](), set[str]()
        sys.addaudithook(self._on_event)

    def take(self, folders: Sequence[str]) -> dict[str, str]:
        """The checksum of each, by its `name_in` the folders. A file that was also written is the trial's own."""
        self.watching, found = False, {}
        for path in map(Path, self._read - self._written):
            beside = any(Path(folder) in path.parents for folder in folders)
            ours = any(is_library_folder(it) or it in OWN_FOLDERS or it.name == "__pycache__" for it in path.parents)
            if folders and not ours and (beside or path.suffix == ".py") and (digest := checksum(path)):
                found[name_in(folders, path)] = digest
        self._read, self._written = set(), set()
        return found

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and self.watching and not isinstance(arguments[0], int):
            with contextlib.suppress(OSError):
                path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
                (self._written if arguments[2] & (os.O_WRONLY | os.O_RDWR) else self._read).add(path)


def name_in(folders: Sequence[str], path: Path) -> str:
    """The number of its folder and its way from there, so that a study can be moved as a whole."""
    index = max(range(len(folders)), key=lambda at: len(folders[at]) * (Path(folders[at]) in path.parents))
    return f"{index}/{Path(os.path.relpath(path, folders[index])).as_posix()}"


def path_of(folders: Sequence[str], name: str) -> Path:
    index, _, way = name.partition("/")
    return Path(folders[int(index)]) / way


def checksum(path: Path) -> str | None:
    return _checksum(path, path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


@functools.lru_cache(maxsize=1000)
def _checksum(path: Path, *_: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
