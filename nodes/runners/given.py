"""Classes and functions that are passed to `run` in place of their names."""

import contextlib
import inspect
import io
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from skycell.nodes.runners.module_scope import is_library_folder
from skycell.nodes.runners.plugins import PlugIn


def plug_in_for(given: Any) -> PlugIn:
    """Each node gets a copy of the object as it is now, with the globals that it uses.

    A script's own object, or a local one, may be there to fill the script's lists, so inline nodes get it itself.
    """
    module = sys.modules.get(getattr(given, "__module__", None) or "")
    name, file = getattr(given, "__qualname__", None), getattr(module, "__file__", None)
    if module is None or file is None or name is None or module.__name__ == "__main__" or "<" in name:
        folder = Path(file).absolute().parent if file and Path(file).is_file() else None
        short = getattr(given, "__name__", type(given).__name__).strip("<>")
        return PlugIn(
            f"__main__:{short}",
            None if _is_library(folder) else folder,
            pickled=by_value(given),
            given=given,
            source=_source(given),
        )
    depth = module.__name__.count(".") + (Path(file).name == "__init__.py")
    folder = Path(file).absolute().parents[depth]
    if module.__name__.startswith("skycell.") or _is_library(folder):
        return PlugIn.locate(f"{module.__name__}:{name}")
    plug_in = PlugIn.locate(f"{module.__name__ if depth else file}:{name}")
    return replace(plug_in, folder=folder, pickled=by_value(given), source=_source(given))


def by_value(given: Any) -> bytes | None:
    """None if it holds something that cannot be copied, such as a lock or an open file."""
    module, stream = sys.modules.get(getattr(given, "__module__", None) or ""), io.BytesIO()
    file = getattr(module, "__file__", None)
    with contextlib.ExitStack() as cleanup:
        if module and file and not _is_library(Path(file).parent) and not module.__name__.startswith("skycell."):
            cloudpickle.register_pickle_by_value(module)
            cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Copier(stream).dump(given)
        except Exception:
            return None
    return stream.getvalue()


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle gives each class an id, by which this process would get the original back and not a copy."""
        reduced = super().reducer_override(value)
        if isinstance(reduced, tuple) and getattr(reduced[0], "__name__", "") == "_make_skeleton_class":
            rebuild, (*shape, _, extra), *state = reduced
            return rebuild, (*shape, None, extra), *state
        return reduced


def _source(given: Any) -> bytes:
    try:
        return textwrap.dedent(inspect.getsource(given)).encode()
    except (OSError, TypeError):
        return b""


def _is_library(folder: Path | None) -> bool:
    return folder is not None and any(map(is_library_folder, (folder, *folder.parents)))
