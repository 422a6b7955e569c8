"""The placement problem and its solvers: arrays in, cells out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skycell.planning.problem import Geometry, Plan, Problem, UnflyablePlan
    from skycell.planning.solvers import solve

__all__ = ["Geometry", "Plan", "Problem", "UnflyablePlan", "solve"]

# Imported on first use, so that a process loads only what it needs.
_HOMES = {
    "Geometry": "planning.problem",
    "Plan": "planning.problem",
    "Problem": "planning.problem",
    "UnflyablePlan": "planning.problem",
    "solve": "planning.solvers",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"skycell.{_HOMES[name]}"), name)
