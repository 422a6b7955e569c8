"""tracks.npz and states.npz. Rows wait on disk until the run ends, so that memory does not grow with its length."""

import math
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycell.protocol.records import SERVICE_TYPES, STATE_COLUMNS, Flown, Scored
from skycell.sim.world.world import World

Layout = dict[str, tuple[str, tuple[int, ...]]]  # each array's type, and the shape of one of its rows


class Tracks:
    def __init__(self, folder: Path, world: World) -> None:
        uavs, users, multirotors = len(world.starts), world.scenario.users.count, world.multirotors
        layout: Layout = {"uavs": ("<f8", (uavs, 3)), "users": ("<f8", (users, 2)), "covered": ("|b1", (users,))}
        layout |= {"charge": ("<f8", (uavs,))} if world.has_batteries else {}
        layout |= {name: (kind, (users,)) for name, kind in SERVICE_TYPES.items()} if world.uses_service else {}
        if compact := world.scenario.record == "compact":
            del layout["users"]  # which the recording has
        self._archives: dict[type, Archive] = {Scored: Archive(folder / "tracks.npz", layout, {}, compact)}
        if multirotors:
            layout = {"times": ("<i8", ()), "states": ("<f8", (len(multirotors), len(STATE_COLUMNS)))}
            labels = {"uavs": multirotors, "columns": STATE_COLUMNS}
            self._archives[Flown] = Archive(folder / "states.npz", layout, labels, compact)

    def add(self, record: Scored | Flown) -> None:
        self._archives[type(record)].add(record)

    def close(self) -> None:
        with ExitStack() as each:
            for archive in self._archives.values():
                each.callback(archive.close)


class Archive:
    def __init__(self, path: Path, layout: Layout, labels: Mapping[str, Sequence[str]], compact: bool) -> None:
        self._path, self._layout, self._labels = path, layout, labels
        self._spools = {name: tempfile.TemporaryFile(dir=path.parent) for name in layout}  # noqa: SIM115
        self._rows, self._compression = 0, zipfile.ZIP_DEFLATED if compact else zipfile.ZIP_STORED

    def add(self, record: Scored | Flown) -> None:
        for name, spool in self._spools.items():
            spool.write(getattr(record, name))
        self._rows += len(record.times) // 8 if isinstance(record, Flown) else 1

    def close(self) -> None:
        with ExitStack() as cleanup:
            for spool in self._spools.values():
                cleanup.enter_context(spool)
            try:
                self._pack()
            except OSError:
                self._path.unlink(missing_ok=True)  # a torn archive is worse than none
                raise

    def _pack(self) -> None:
        with zipfile.ZipFile(self._path, "w", self._compression, compresslevel=1) as archive:
            for name, (dtype, shape) in self._layout.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    header = {"descr": dtype, "fortran_order": False, "shape": (self._rows, *shape)}
                    np.lib.format.write_array_header_1_0(entry, header)
                    self._spools[name].seek(0)
                    shutil.copyfileobj(self._spools[name], entry)
            for name, labels in self._labels.items():
                with archive.open(f"{name}.npy", "w") as entry:
                    np.save(entry, labels)


def rows_of(path: Path, name: str, first: int = 0) -> Iterator[NDArray[Any]]:
    """One array's steps from this one on, without loading them all."""
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as entry:
        np.lib.format.read_magic(entry)
        (steps, *shape), _, dtype = np.lib.format.read_array_header_1_0(entry)
        size = math.prod(shape) * dtype.itemsize
        entry.seek(first * size, os.SEEK_CUR)
        for _step in range(first, steps):
            yield np.frombuffer(entry.read(size), dtype).reshape(shape)
