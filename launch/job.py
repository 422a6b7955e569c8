"""A run that has been checked and can start."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import skycell.nodes
from skycell.nodes.plugins import BUILT_IN, load_object
from skycell.planning.names import SOLVERS
from skycell.sim.errors import InputError, suggest
from skycell.sim.files.scenario import load_scenario
from skycell.sim.scenario import Scenario
from skycell.sim.world import World, build_world

BUNDLED = Path(__file__).parent / "scenarios"
BASE_CLASSES = {"uav": "Uav", "reporter": "Reporter", "planner": "Node"}


@dataclass(frozen=True)
class Job:
    world: World
    classes: dict[str, str]  # each node's class, as "file.py:Name" or "module:Name"
    speed: float | None


def prepare(source: str | os.PathLike[str], overrides: Mapping[str, Any], seed: int | None, speed: float | None) -> Job:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"speed = {speed}: should be a number above 0; 1 is real time")
    scenario = load_scenario(find_scenario(source), overrides if seed is None else {**overrides, "seed": seed})
    _check_plugins(scenario)
    world = build_world(scenario)
    classes = {name: getattr(scenario.nodes, role) or BUILT_IN[role] for name, role in world.roles.items()}
    return Job(world, classes, speed)


def find_scenario(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), {file.stem: file for file in sorted(BUNDLED.glob("*.toml"))}
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):  # noqa: PTH113 - pathlib raises on a long name
        return path
    if path.name not in bundled:
        raise InputError(f"{source} is neither a file nor a bundled scenario; {suggest(path.name, bundled)}")
    return bundled[path.name]


def _check_plugins(scenario: Scenario) -> None:
    solver = scenario.planner.solver
    if solver not in SOLVERS and ":" not in solver:
        raise InputError(
            f'planner.solver = {solver!r} is not built in; {suggest(solver, SOLVERS)} (or "file.py:function")'
        )
    if solver not in SOLVERS and not callable(_load("planner.solver", solver)):
        raise InputError(f"planner.solver: {solver} is not a function")
    for role, base in BASE_CLASSES.items():
        if (reference := getattr(scenario.nodes, role)) is not None:
            kind = _load(f"nodes.{role}", reference)
            if not (isinstance(kind, type) and issubclass(kind, getattr(skycell.nodes, base))):
                raise InputError(f"nodes.{role}: {reference} must be a subclass of skycell.nodes.{base}")


def _load(key: str, reference: str) -> Any:
    try:
        return load_object(reference)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: loading {reference} raised {type(error).__name__}: {error}") from error
