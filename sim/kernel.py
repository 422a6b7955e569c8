"""The decorator for numba kernels.

numba's cache does not notice a change in another file, so a kernel calls only kernels of its own file.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callbacks = [callback]

    def on_start(self, _: object) -> None:
        while self._callbacks:
            self._callbacks.pop()()

    def on_end(self, _: object) -> None:
        pass


def on_first_compile(callback: Callable[[], None]) -> AbstractContextManager[object]:
    """Within this context, call back once if a kernel turns out not to be in the cache."""
    listening: AbstractContextManager[object] = event.install_listener("numba:compile", _FirstCompile(callback))
    return listening


def kernel(function: Function) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # nowhere to cache: a read-only install with no home folder
        compiled.enable_caching()
    return cast(Function, compiled)
