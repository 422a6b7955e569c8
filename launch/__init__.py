"""Running scenarios.

It may import every other folder.
"""

from typing import TYPE_CHECKING

from skycell.lazy import lazy_exports

if TYPE_CHECKING:
    from skycell.launch.learning.environment import CoverageEnv as CoverageEnv
    from skycell.launch.learning.fleet_env import FleetEnv as FleetEnv
    from skycell.launch.running.execution import RunFailed
    from skycell.launch.running.scripted import run
    from skycell.launch.running.simulation import Simulation
    from skycell.results.tables.result import Result, load
    from skycell.sim.basics.errors import InputError

__all__ = ["InputError", "Result", "RunFailed", "Simulation", "load", "run"]  # the environments need an extra

_HOMES = {
    "CoverageEnv": "launch.learning.environment",
    "FleetEnv": "launch.learning.fleet_env",
    "Result": "results.tables.result",
    "load": "results.tables.result",
    "RunFailed": "launch.running.execution",
    "Simulation": "launch.running.simulation",
    "run": "launch.running.scripted",
    "InputError": "sim.basics.errors",
}
if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, _HOMES)
