"""Running scenarios.

It may import every other folder.
"""

from typing import TYPE_CHECKING

from skycell.lazy import lazy_exports

if TYPE_CHECKING:
    from skycell.launch.running import Result, RunFailed, run
    from skycell.launch.studies.environment import CoverageEnv as CoverageEnv
    from skycell.sim.errors import InputError

__all__ = ["InputError", "Result", "RunFailed", "run"]  # and CoverageEnv, which needs gymnasium

_HOMES = {
    "CoverageEnv": "launch.studies.environment",
    "Result": "launch.running",
    "RunFailed": "launch.running",
    "run": "launch.running",
    "InputError": "sim.errors",
}
if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, _HOMES)
