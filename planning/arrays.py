"""Names for the array types, and read-only views."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written to. numba compiles a kernel once for such arrays, and again for any others."""
    view = array.view()
    view.flags.writeable = False
    return view
