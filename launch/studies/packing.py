"""Checking every cell of a sweep, and gathering what its trials need into a bundle."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from skycell.launch.running.job import prepare
from skycell.launch.running.memory import check_memory
from skycell.launch.running.node_code import NodeCode
from skycell.launch.studies.cores import cores
from skycell.launch.studies.data_files import gather_data
from skycell.launch.studies.hidden_keys import hidden_key_notices
from skycell.launch.studies.job_bundle import JobBundle
from skycell.nodes.runners.module_scope import is_library_folder
from skycell.sim.readers.cities.layers import sidecars
from skycell.sim.scenario.paths import PathKind, map_paths


def pack_bundle(
    source: str,
    cells: Iterable[Mapping[str, Any]],
    local: bool = True,
    workers: int | None = None,
    varied: Sequence[str] = (),
) -> JobBundle:
    """Raises InputError if any cell could not run, or not on so many `workers`. Unset, they are as many as fit."""
    files, scenarios, notices = _Files(), list[dict[str, Any]](), list[str]()
    wanted = fitting = workers or len(cores())
    has_mavlink = False
    for overrides in cells:
        job = prepare(source, overrides)
        assert job.code is not None
        has_mavlink |= bool(job.world.scenario.mavlink)
        if local:  # a cluster's workers check against their own memory
            fitting = min(fitting, check_memory(job, inline=True, workers=workers or 1))
        notices += job.world.notices
        notices += (notice for key in varied for notice in hidden_key_notices(job.world.scenario, key))
        scenarios.append(job.code.scenario.model_dump(exclude_none=True))
        files.add_code(job.code)
    by_names = [map_paths(tree, files.take) for tree in scenarios]
    data, remarks = ({}, []) if local else _data_of(scenarios, files.code, files.folders)
    if has_mavlink and not workers and wanted > 1:
        fitting = 1
        remarks.append("MAVLink's ports serve one run at a time, so some cores stay idle")
    elif fitting < wanted:
        remarks.append(f"this host's memory holds only {fitting} of these runs at once, so some cores stay idle")
    return JobBundle(
        scenarios=scenarios,
        inputs=files.inputs,
        code=files.code,
        data=data,
        folder=str(Path.cwd()),
        code_folders=tuple(files.folders),
        module_folders=files.module_folders,
        local=local,
        fingerprint=_fingerprint(by_names, files.inputs | files.loaded),
        notices=(*remarks, *dict.fromkeys(notices)),
        workers=fitting,
    )


class _Files:
    """Those of all cells, by their absolute paths."""

    def __init__(self) -> None:
        self.inputs: dict[str, bytes] = {}
        self.code: dict[str, bytes] = {}  # all that the plug-ins and programs may use
        self.loaded: dict[str, bytes] = {}  # the code that is named, or that loading the plug-ins runs
        self.folders: dict[str, bool] = {}  # of the code, each with whether it holds a "module:Name"

    @property
    def module_folders(self) -> tuple[str, ...]:
        roots = (folder for folder, holds_module in self.folders.items() if holds_module)
        return tuple(folder for folder in roots if not is_library_folder(Path(folder)))

    def take(self, path: str, kind: PathKind) -> str:
        """Read it. Returns what stands for it in the fingerprint, wherever it lies."""
        if kind == "folder":
            return ""
        files = self.inputs if kind == "input" else self.loaded
        for file in (Path(path), *sidecars(Path(path))):
            files[str(file)] = files.get(str(file)) or file.read_bytes()
        return Path(path).name

    def add_code(self, code: NodeCode) -> None:
        self.code |= code.reachable
        for plug_in, checked in code.checked.values():
            if (folder := plug_in.folder) is None:
                continue
            self.folders[str(folder)] = self.folders.get(str(folder)) or bool(plug_in.module)
            for file in checked.loaded:
                if folder in Path(file).parents and (not plug_in.module or folder == Path.cwd()):
                    self.take(file, "code")
        for program in code.programs:
            self.folders.setdefault(program.folder, False)
            self.code |= {str(file): file.read_bytes() for file in program.files if str(file) not in self.code}


def _data_of(
    scenarios: list[dict[str, Any]], code: Mapping[str, bytes], folders: Iterable[str]
) -> tuple[dict[str, bytes], list[str]]:
    """A parameter may name a file too, and a name may be meant from the current folder."""
    places = {*map(Path, folders), *(Path(file).parent for file in code)}
    own = {place for place in places if not any(map(is_library_folder, (place, *place.parents)))}
    texts = [source for source in code.values() if b"\0" not in source]  # not compiled programs
    params = {json.dumps(keys.get("params"), ensure_ascii=False).encode() for keys in scenarios}
    return gather_data([*texts, *params], own | {Path.cwd()} if places else (), code)


def _fingerprint(scenarios: list[Any], files: Mapping[str, bytes]) -> str:
    """Stored sweeps hold this, so it must never change: a key that is added to the scenario defaults to None."""
    contents = sorted((Path(path).name, hashlib.sha256(data).hexdigest()) for path, data in files.items())
    return hashlib.sha256(json.dumps([scenarios, contents], sort_keys=True).encode()).hexdigest()
