"""The modules of one plug-in for one node: loaded afresh, under their natural names, and seen by no other.

While a scope is entered, `sys.modules` and `sys.path` are as they would be in a process of the node's own. So lazy
imports, pickling and numba's cache all work. What is installed is shared, and a neighbour never shadows it.
"""

import functools
import os
import site
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

Sources = Mapping[str, bytes]  # code by its path, in place of what is on disk


class ModuleScope:
    def __init__(self, folder: Path | None, sources: Sources, package: str | None = None) -> None:
        """Its own modules are those in `folder`, or only `package` there, and those in any folder that it adds."""
        self._folder, self._package, self._sources = folder, package, sources
        self._paths = [] if folder is None or package else [str(folder)]  # what it adds to sys.path
        self._modules: dict[str, ModuleType] = {}
        self._names: set[str] = set()
        self._hidden: dict[str, ModuleType] = {}
        self._outer_path, self._path_inside = list[str](), list[str]()
        self.loaded: dict[str, bytes] = {}  # the code that it has run, by path
        if folder is not None:
            tops = {package} if package else {name.removesuffix(".py") for name in os.listdir(folder)}  # noqa: PTH208
            own = {top for top in tops & sys.modules.keys() if self._find_own(top)}
            self._names = {name for name in list(sys.modules) if name.partition(".")[0] in own and _reloads(name)}

    def enter(self) -> None:
        self._hidden = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._modules)
        self._outer_path = sys.path
        sys.path = [*sys.path, *self._paths]
        self._path_inside = sys.path.copy()
        sys.meta_path.insert(0, self)

    def leave(self) -> None:
        sys.meta_path.remove(self)
        if sys.path != self._path_inside:
            self._paths = self._added_paths()
        sys.path = self._outer_path
        self._modules = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._hidden)

    def owns(self, name: str) -> bool:
        return name in self._names

    def spec_for_file(self, name: str, path: Path) -> ModuleSpec:
        self._names.add(name)
        spec = ModuleSpec(name, _FreshLoader(name, str(path), self._sources, self.loaded), origin=str(path))
        spec.has_location = True
        return spec

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if path is None:
            spec = self._find_own(name)
        else:
            spec = PathFinder.find_spec(name, path) if name.rpartition(".")[0] in self._names else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FreshLoader(name, spec.loader.path, self._sources, self.loaded)
        if spec is not None and (spec.loader is None or isinstance(spec.loader, _FreshLoader)):  # compiled ones stay
            self._names.add(name)
        return spec

    def invalidate_caches(self) -> None:
        pass

    def _find_own(self, name: str) -> ModuleSpec | None:
        if name == self._package:
            return PathFinder.find_spec(name, [str(self._folder)])
        folders = self._added_paths() if self in sys.meta_path else self._paths
        spec = PathFinder.find_spec(name, [folder for folder in folders if not is_library_folder(Path(folder))])
        if spec is None or is_installed(name):
            return None
        elsewhere = spec.loader is None and (other := PathFinder.find_spec(name)) and other.loader
        return None if elsewhere else spec  # a plain folder is a package only if no module has its name

    def _added_paths(self) -> list[str]:
        added = [os.fspath(entry) for entry in sys.path if entry not in self._outer_path]
        return list(dict.fromkeys([*added, *self._paths]))


class _FreshLoader(SourceFileLoader):
    """It keeps no bytecode, which goes stale when a file is edited within a second and keeps its length."""

    def __init__(self, name: str, path: str, sources: Sources, loaded: dict[str, bytes]) -> None:
        super().__init__(name, path)
        self._sources, self._loaded = sources, loaded

    def get_code(self, name: str) -> CodeType:
        source = self._sources.get(self.path)
        self._loaded[self.path] = source = self.get_data(self.path) if source is None else source
        return _compile(source, self.path)


@functools.lru_cache(maxsize=256)
def _compile(source: bytes, path: str) -> CodeType:
    return compile(source, path, "exec", dont_inherit=True)


def is_installed(name: str) -> bool:
    """Whether this top-level module is Python's own, skycell, or in site-packages."""
    if name in sys.stdlib_module_names or name in ("skycell", "__main__"):
        return True
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if is_library_folder(Path(entry))])
    return spec is not None and spec.loader is not None


def is_library_folder(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages") or str(folder) in _library_folders()


@functools.cache
def _library_folders() -> set[str]:
    return {sysconfig.get_path("stdlib"), *site.getsitepackages()}


def _reloads(name: str) -> bool:
    return not str(getattr(sys.modules[name], "__file__", "")).endswith((".so", ".pyd"))
