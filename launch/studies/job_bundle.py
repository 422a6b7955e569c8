"""Checked scenarios with all their files and plug-ins, for a worker that shares no disk with the client."""

import hashlib
import json
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell.launch.job import check_job, find_scenario
from skycell.sim.readers.cities.layers import sidecars
from skycell.sim.scenario.toml_file import is_code_key, is_file_key, load_scenario


@dataclass(frozen=True)
class JobBundle:
    scenarios: list[dict[str, Any]]
    files: dict[str, bytes]  # by the client's absolute paths
    folder: str  # the client's current one, from which "module:Name" plug-ins are imported
    fingerprint: str  # of the keys and the files' contents, wherever the files lie
    notices: tuple[str, ...]  # what any cell's run would say about its input


def pack_bundle(source: str, cells: Iterable[Mapping[str, Any]]) -> JobBundle:
    """Raises InputError if any cell could not run."""
    scenarios, files, code_folders = [], dict[str, bytes](), set[Path]()
    notices: dict[str, None] = {}

    def take(path: Path) -> str:
        for file in (path, *sidecars(path)):
            files[str(file)] = files.get(str(file)) or file.read_bytes()
        return path.name

    def take_code(reference: str) -> None:
        source = reference.rpartition(":")[0]
        code_folders.add(Path(source).parent if source.endswith(".py") else Path.cwd())

    for overrides in cells:
        scenario = load_scenario(find_scenario(source), overrides)
        notices |= dict.fromkeys(check_job(scenario).world.notices)
        scenarios.append(scenario.model_dump(exclude_none=True))
    nameless = [_map_paths(tree, (), take, take_code) for tree in scenarios]
    for file in _imported_from(code_folders):
        take(file)
    contents = sorted((Path(path).name, hashlib.sha256(data).hexdigest()) for path, data in files.items())
    fingerprint = hashlib.sha256(json.dumps([nameless, contents], sort_keys=True).encode()).hexdigest()
    return JobBundle(scenarios, files, str(Path.cwd()), fingerprint, tuple(notices))


def _imported_from(folders: set[Path]) -> Iterator[Path]:
    """The files of the modules that plug-ins have imported from beside themselves."""
    for module in list(sys.modules.values()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        if file.suffix != ".py" or module.__name__ == "__main__":
            continue
        packages = module.__name__.count(".") + (1 if file.name == "__init__.py" else 0)
        if packages < len(file.parents) and file.parents[packages] in folders:
            yield file


class Unpacked:
    """A bundle on this host, in a scratch folder that mirrors the client's paths."""

    def __init__(self, bundle: JobBundle) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="skycell-")
        self._kit, self._root = bundle, Path(self._scratch.name).resolve()
        for path, data in bundle.files.items():
            self._here(path).parent.mkdir(parents=True, exist_ok=True)
            self._here(path).write_bytes(data)
        sys.path.append(str(self._here(bundle.folder)))

    def scenario(self, cell: int) -> Any:
        return _map_paths(
            self._kit.scenarios[cell], (), lambda path: str(self._here(str(path))), lambda reference: None
        )

    def close(self) -> None:
        """A later bundle may hold other code under the same names."""
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(self._root)):
                del sys.modules[name]
        sys.path[:] = [folder for folder in sys.path if not folder.startswith(str(self._root))]
        self._scratch.cleanup()

    def _here(self, path: str) -> Path:
        return self._root.joinpath(*Path(path).parts[1:])


def _map_paths(value: Any, key: tuple[str, ...], change: Callable[[Path], str], note: Callable[[str], None]) -> Any:
    if isinstance(value, dict):
        return {name: _map_paths(item, (*key, name), change, note) for name, item in value.items()}
    if isinstance(value, str) and is_file_key(key) and value != "measured":
        return change(Path(value))
    if isinstance(value, str) and is_code_key(key) and ":" in value:
        note(value)
        file, _, name = value.rpartition(":")
        return f"{change(Path(file))}:{name}" if file.endswith(".py") else value
    return value
