"""Checking every cell of a sweep, and gathering what its trials need into a bundle."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from skycell.launch.job import prepare
from skycell.launch.memory import check_memory
from skycell.launch.studies.job_bundle import JobBundle
from skycell.nodes.runners.module_scope import is_library_folder
from skycell.sim.readers.cities.layers import sidecars
from skycell.sim.scenario.toml_file import PathKind, map_paths


def pack_bundle(source: str, cells: Iterable[Mapping[str, Any]], local: bool = True) -> JobBundle:
    """Raises InputError if any cell could not run."""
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
        if local:  # a cluster's workers check against their own memory
            check_memory(job, inline=True)
        notices |= dict.fromkeys(job.world.notices)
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
    return JobBundle(
        scenarios, inputs, code, str(Path.cwd()), tuple(folders), modules, local, fingerprint, tuple(notices)
    )


def _fingerprint(scenarios: list[Any], files: Mapping[str, bytes]) -> str:
    """Stored sweeps hold this, so it must never change: a key that is added to the scenario defaults to None."""
    contents = sorted((Path(path).name, hashlib.sha256(data).hexdigest()) for path, data in files.items())
    return hashlib.sha256(json.dumps([scenarios, contents], sort_keys=True).encode()).hexdigest()
