"""A run that has been checked and can start."""

import functools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell.nodes.runners.plugins import BASE_CLASSES, BUILT_IN, Code, load_checked
from skycell.planning.names import BUILT_IN_SOLVERS
from skycell.protocol.transport.authenticator import RemoteNodes
from skycell.sim.errors import InputError, suggest
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.roles import roles_of
from skycell.sim.scenario.toml_file import load_scenario
from skycell.sim.world.world import World, build_world

BUNDLED = Path(__file__).parent / "scenarios"


@dataclass(frozen=True)
class Job:
    world: World
    classes: Mapping[str, Any]  # the `Code` of each node that runs on this host; in a replay, perhaps its `Script`
    speed: float | None
    remote_nodes: RemoteNodes | None
    until: int | None = None  # a replay stops where its recording does
    observers: RemoteNodes | None = None  # on other hosts
    recorded: bool = False  # `execute` sets it: a run with no folder is not


def prepare(
    source: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    seed: int | None = None,
    speed: float | None = None,
    remote_nodes: RemoteNodes | None = None,
) -> Job:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"speed = {speed}: should be a number above 0; 1 is real time")
    scenario = load_scenario(find_scenario(source), overrides if seed is None else {**overrides, "seed": seed})
    return check_job(scenario, speed, remote_nodes)


def check_job(scenario: Scenario, speed: float | None = None, remote_nodes: RemoteNodes | None = None) -> Job:
    roles, remote = roles_of(scenario), remote_nodes.names if remote_nodes else ()
    for name in remote:
        if name not in roles:
            raise InputError(f"--remote {name}: there is no such node; {suggest(name, roles)}")
        if any((fault.node, fault.kind) == (name, "crash") for fault in scenario.faults):
            raise InputError(f'faults: {name} is remote, so it cannot be made to crash; use kind = "cut"')
    world = build_world(scenario)
    if world.policy is not None:
        _check_policy(world.policy, world.scenario)
    classes = find_code(scenario, {name: role for name, role in roles.items() if name not in remote})
    return Job(world, classes, speed, remote_nodes)


def find_scenario(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), {file.stem: file for file in sorted(BUNDLED.glob("*.toml"))}
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):  # noqa: PTH113 - pathlib raises on a long name
        return path
    if path.name not in bundled:
        known = [*bundled, *(file.name for file in Path().glob("*.toml") if file.stem == path.name)]
        raise InputError(f"{source} is neither a file nor a bundled scenario; {suggest(path.name, known)}")
    return bundled[path.name]


def _check_policy(data: bytes, scenario: Scenario) -> None:
    from skycell.planning.baselines.policy import Policy

    try:
        policy = Policy.load(data)
    except ValueError as error:
        raise InputError(f"planner.policy: {scenario.planner.policy} is {error}") from None
    if (policy.uavs, policy.users) != (scenario.uavs.count, scenario.users.count):
        raise InputError(
            f"planner.policy: {scenario.planner.policy} is for uavs.count = {policy.uavs} and users.count = "
            f"{policy.users}, not {scenario.uavs.count} and {scenario.users.count}; set those, or train another"
        )


def find_code(scenario: Scenario, roles: Mapping[str, str]) -> dict[str, Code]:
    solver = None if scenario.planner.solver in BUILT_IN_SOLVERS else scenario.planner.solver
    if solver and ":" not in solver:
        raise InputError(
            f'planner.solver = {solver!r} is not built in; {suggest(solver, BUILT_IN_SOLVERS)} (or "file.py:function")'
        )
    if solver and "planner" in roles:
        load_checked("planner.solver", solver, None)
    check, classes = functools.cache(load_checked), {}
    for name, role in roles.items():
        own = scenario.nodes.extra[name] if role == "extra" else getattr(scenario.nodes, role)
        if own:
            check(f"nodes.extra.{name}" if role == "extra" else f"nodes.{role}", own, BASE_CLASSES[role])
        classes[name] = Code(own or BUILT_IN[role], solver if role == "planner" else None)
    return classes
