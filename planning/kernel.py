"""The decorator for numba kernels, and the bit instructions that numba lacks.

numba's cache does not notice a change in another file, so a kernel's name there holds a digest of its folder.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Without numba's runtime a kernel cannot allocate, and does not count references to its arrays.

    That counting is atomic, and took four fifths of the search's time.
    """
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to cache: a read-only install with no home folder
        compiled.enable_caching()
    return cast(Function, compiled)


@functools.cache
def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).hexdigest()[:12]


def subroutine(function: Function) -> Function:
    """A kernel that only kernels call. It needs no entry from Python, which would take longer to compile than it."""
    return cast(Function, numba.extending.register_jitable(no_cfunc_wrapper=True, **OPTIONS)(function))


def _popcount(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


def _lowest_bit(context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.cttz(words[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), emit


popcount: Callable[[Any], int] = numba.extending.intrinsic(_popcount)
lowest_bit: Callable[[Any], int] = numba.extending.intrinsic(_lowest_bit)
