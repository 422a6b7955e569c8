"""Checked scenarios with all their files and plug-ins, for a worker that may share no disk with the client."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell import __version__
from skycell.sim.scenario.paths import PathKind, map_paths


@dataclass(frozen=True)
class JobBundle:
    scenarios: list[dict[str, Any]]
    inputs: dict[str, bytes]  # by the client's absolute paths
    code: dict[str, bytes]  # likewise: the plug-ins and the neighbours that they may import, and programs' files
    data: dict[str, bytes]  # likewise, for a cluster: the other files that the code names
    folder: str  # the client's current one
    code_folders: tuple[str, ...]  # of its plug-ins and programs
    module_folders: tuple[str, ...]  # those of them that hold a "module:Name"
    local: bool  # whether its workers see the client's disk
    fingerprint: str  # of the keys and the files' contents, wherever the files lie
    notices: tuple[str, ...]  # what any cell's run would say about its input
    workers: int  # how many of its trials the client's host should run at once


@dataclass(frozen=True)
class Trial:
    """One run, with paths that hold on its worker."""

    keys: dict[str, Any]
    sources: dict[str, bytes]
    folder: str
    code_folders: tuple[str, ...]
    module_folders: tuple[str, ...]
    series: bool = False  # whether the coverage at each step is wanted too
    logs: str | None = None  # a folder


class Unpacked:
    """A bundle on a worker, in a scratch folder that mirrors the client's paths.

    Local plug-ins run where they lie, so that they find their own files, but from the code that was bundled.
    """

    def __init__(self, bundle: JobBundle, parent: str | None = None) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="skycell-", dir=parent)
        self._bundle, self._root = bundle, Path(self._scratch.name).resolve()
        for path, data in (bundle.inputs | ({} if bundle.local else bundle.data | bundle.code)).items():
            Path(self._here(path, "input")).parent.mkdir(parents=True, exist_ok=True)
            Path(self._here(path, "input")).write_bytes(data)
        for folder in (bundle.folder, *bundle.code_folders):
            Path(self._here(folder, "input")).mkdir(parents=True, exist_ok=True)
        for path in () if bundle.local else bundle.code:
            Path(self._here(path, "code")).chmod(0o700)  # it may be a program

    def trial(self, cell: int, number: int, series: bool) -> Trial:
        bundle, keys = self._bundle, map_paths(self._bundle.scenarios[cell], self._here)
        return Trial(
            keys | {"seed": keys["seed"] + number},
            {self._here(path, "code"): code for path, code in bundle.code.items() if path.endswith(".py")},
            self._here(bundle.folder, "folder"),
            tuple(self._here(folder, "folder") for folder in bundle.code_folders),
            tuple(self._here(folder, "folder") for folder in bundle.module_folders),
            series,
        )

    def close(self) -> None:
        self._scratch.cleanup()

    def _here(self, path: str, kind: PathKind) -> str:
        return path if self._bundle.local and kind != "input" else str(self._root.joinpath(*Path(path).parts[1:]))


def failed_row(seed: int, error: str) -> dict[str, Any]:
    first, *rest = error.splitlines()
    return {"seed": seed, "status": "failed", "error": " ".join([first, *rest[-1:]]), "skycell": __version__}
