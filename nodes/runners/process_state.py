"""What each node would have to itself in a process of its own: global generators, the current folder and logging."""

import ctypes
import hashlib
import logging
import os
import random
import sys
import threading
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MT19937_BYTES = 4 * 624 + 4  # its words, and its place among them


def claim_process(seed: str) -> None:
    """For a node that is alone in its process. numpy's generator is seeded when it is imported, if it ever is."""
    random.seed(f"{seed}/random")
    sys.argv = sys.argv[:1]
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed(_numpy_seed(seed))
    else:
        sys.meta_path.insert(0, _SeedOnImport(_numpy_seed(seed)))


class ProcessState:
    """For a node that shares its process. `swap` puts its state in place, and the next `swap` takes it out again."""

    def __init__(self, seed: str, is_own_logger: Callable[[str], bool]) -> None:
        self._random = random.Random(f"{seed}/random").getstate()
        self._numpy = _NumpyState(_numpy_seed(seed))
        self._folder, self._argv = os.getcwd(), sys.argv[:1]  # noqa: PTH109 - a Path takes ten times as long
        self._handlers, self._level = list[logging.Handler](), logging.WARNING
        loggers = logging.root.manager.loggerDict.copy()
        self._loggers = {name: logger for name, logger in loggers.items() if not is_own_logger(name)}
        self._daemon = True  # a thread takes this from the one that starts it, and then cannot hold up the exit

    def swap(self) -> None:
        randoms = random.getstate()
        random.setstate(self._random)
        self._random = randoms
        self._numpy.swap()
        if (folder := _current_folder()) != self._folder:
            os.chdir(self._folder)
            self._folder = folder or self._folder
        sys.argv, self._argv = self._argv, sys.argv
        thread: Any = threading.current_thread()
        thread._daemonic, self._daemon = self._daemon, thread.daemon
        self._swap_logging(logging.root)

    def _swap_logging(self, root: logging.Logger) -> None:
        root.handlers, self._handlers = self._handlers, root.handlers
        root.manager.loggerDict, self._loggers = self._loggers, root.manager.loggerDict
        if (level := root.level) != self._level:
            root.setLevel(self._level)
            self._level = level


class _NumpyState:
    """Reading the state of numpy's global generator costs more than a node's turn, so it is read only if changed."""

    def __init__(self, seed: int) -> None:
        import numpy as np

        self._module: Any = np.random
        self._waiting = self._in_place = self._read(np.random.RandomState(seed))
        self._memory = b""  # of the generator, when `_in_place` was put there

    def swap(self) -> None:
        unchanged = self._look() == self._memory and not self._in_place["has_gauss"]
        self._waiting, self._in_place = self._in_place if unchanged else self._read(self._module), self._waiting
        self._module.set_state(self._in_place)
        self._memory = self._look()

    def _look(self) -> bytes:
        generator = self._module.get_bit_generator()
        if not isinstance(generator, self._module.MT19937):
            raise TypeError("numpy.random.set_bit_generator needs separate processes; use numpy.random.default_rng")
        return ctypes.string_at(generator.ctypes.state_address, MT19937_BYTES)

    def _read(self, generator: Any) -> dict[str, Any]:
        state: dict[str, Any] = generator.get_state(legacy=False)
        return state | {"state": state["state"] | {"key": state["state"]["key"].tolist()}}  # a list is set far sooner


class _SeedOnImport:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "numpy.random" else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_seed(module: ModuleType) -> None:
                execute(module)
                module.seed(self._seed)

            spec.loader.exec_module = execute_and_seed  # type: ignore[method-assign]
        return spec


def _numpy_seed(seed: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/numpy".encode()).digest()[:4], "little")


def _current_folder() -> str | None:
    try:
        return os.getcwd()  # noqa: PTH109
    except FileNotFoundError:  # a node has moved into a folder, and removed it
        return None
