"""Running scenarios.

It may import every other folder.
"""

from typing import TYPE_CHECKING

from skycell.lazy import lazy_exports

if TYPE_CHECKING:
    from skycell.launch.running import RunFailed, run
    from skycell.launch.studies.environment import CoverageEnv as CoverageEnv
    from skycell.results.result import Result, load
    from skycell.sim.errors import InputError

__all__ = ["InputError", "Result", "RunFailed", "load", "run"]  # and CoverageEnv, which needs gymnasium

_HOMES = {
    "CoverageEnv": "launch.studies.environment",
    "Result": "results.result",
    "load": "results.result",
    "RunFailed": "launch.running",
    "run": "launch.running",
    "InputError": "sim.errors",
}
if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, _HOMES)
