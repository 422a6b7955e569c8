"""Running scenarios."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skycell.launch.running import Result, RunFailed, run
    from skycell.launch.studies.environment import CoverageEnv as CoverageEnv
    from skycell.sim.errors import InputError

__all__ = ["InputError", "Result", "RunFailed", "run"]  # and CoverageEnv, which needs gymnasium

# Imported on first use, so that a process loads only what it needs.
_HOMES = {
    "CoverageEnv": "launch.studies.environment",
    "Result": "launch.running",
    "RunFailed": "launch.running",
    "run": "launch.running",
    "InputError": "sim.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"skycell.{_HOMES[name]}"), name)
