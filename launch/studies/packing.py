"""Checking every cell of a sweep, and gathering what its trials need into a bundle."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from skycell.launch.running.job import prepare
from skycell.launch.running.memory import check_memory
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
    fitting = workers or len(cores())
    scenarios, notices = list[dict[str, Any]](), dict[str, None]()
    inputs, code, loaded = dict[str, bytes](), dict[str, bytes](), dict[str, bytes]()
    folders = dict[str, bool]()  # each with whether it holds a "module:Name"

    def take(path: str, kind: PathKind) -> str:
        for file in () if kind == "folder" else (Path(path), *sidecars(Path(path))):
            files = inputs if kind == "input" else loaded
            files[str(file)] = files.get(str(file)) or file.read_bytes()
        return "" if kind == "folder" else Path(path).name

    for overrides in cells:
        job = prepare(source, overrides)
        assert job.code is not None
        fitting = 1 if job.world.scenario.mavlink and not workers else fitting  # its ports serve one run at a time
        if local:  # a cluster's workers check against their own memory
            fitting = min(fitting, check_memory(job, inline=True, workers=workers or 1))
        notices |= dict.fromkeys(job.world.notices)
        notices |= {notice: None for key in varied for notice in hidden_key_notices(job.world.scenario, key)}
        scenarios.append(job.code.scenario.model_dump(exclude_none=True))
        code |= job.code.reachable
        for plug_in, checked in job.code.checked.values():
            if plug_in.folder is not None:
                folders[str(plug_in.folder)] = folders.get(str(plug_in.folder)) or bool(plug_in.module)
                for file in checked.loaded:
                    if plug_in.folder in Path(file).parents and (not plug_in.module or plug_in.folder == Path.cwd()):
                        take(file, "code")
        for program in job.code.programs:
            folders.setdefault(program.folder, False)
            code |= {str(file): file.read_bytes() for file in program.files if str(file) not in code}
    fingerprint = _fingerprint([map_paths(tree, take) for tree in scenarios], inputs | loaded)
    modules = tuple(folder for folder, is_root in folders.items() if is_root and not is_library_folder(Path(folder)))
    data, remarks = ({}, []) if local else _data_of(scenarios, code, folders)
    if fitting < (workers or len(cores())):
        remarks.append(f"this host's memory holds only {fitting} of these runs at once, so some cores stay idle")
    said = *remarks, *notices
    return JobBundle(
        scenarios, inputs, code, data, str(Path.cwd()), tuple(folders), modules, local, fingerprint, said, fitting
    )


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
