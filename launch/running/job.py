"""A run that has been checked and can start."""

import importlib.util
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skycell.launch.processes.fork_server import ForkServer
from skycell.launch.running.input_files import input_checksums
from skycell.launch.running.node_code import NodeCode, take_objects
from skycell.launch.scenarios import find_scenario
from skycell.nodes.runners.code import Program
from skycell.nodes.runners.habits import Habits
from skycell.protocol.messages import NodeError
from skycell.protocol.records import ClientEnded, Goal, Input, Record
from skycell.protocol.transport.authenticator import RemoteNodes
from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.network.recorded_fates import RecordedFates
from skycell.sim.scenario.computers import computer_of, measured_nodes
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.network_keys import LinkKeys
from skycell.sim.scenario.positions import faults_of
from skycell.sim.scenario.roles import roles_of
from skycell.sim.scenario.toml_file import load_scenario
from skycell.sim.scenario.values import ProgramKeys
from skycell.sim.world.radio.stations import own_models
from skycell.sim.world.world import World, build_world

if TYPE_CHECKING:
    from skycell.sim.clock.ground_station import Gateway


@dataclass(frozen=True)
class Job:
    world: World
    classes: Mapping[str, Any]  # each local node's `Code` or `Program`; in a replay, perhaps its `Script`
    speed: float | None = None
    remote_nodes: RemoteNodes | None = None
    until: int | None = None  # a replay stops where its recording does
    observers: RemoteNodes | None = None  # on other hosts
    recorded: bool = False  # `execute` sets it: a run with no folder is not
    fates: RecordedFates | None = None  # for the replay of an older recording
    orders: tuple[Goal | Input | ClientEnded, ...] = ()  # from outside, for a replay
    companions: tuple[Any, ...] = ()  # the live page and the bridge to ROS
    audit: Callable[[Record], None] | None = None  # it gets every record of an inline run, even with no folder
    fork_server: ForkServer | None = None
    code: NodeCode | None = None  # what was learnt of the plug-ins
    logs: Path | None = None  # set as it starts
    replays: bool = False
    inputs: dict[str, str] | None = None  # the checksums of its input files; a replay reads none

    def open_gateway(self, cleanup: ExitStack) -> "Gateway | None":
        """In the clock's process."""
        if self.world.scenario.mavlink is None or self.replays or self.logs is None:
            return None
        from skycell.launch.companions.mavlink_gateway import MavlinkGateway

        return MavlinkGateway(self.world.scenario.mavlink, self.logs, cleanup)

    @property
    def programs(self) -> set[str]:
        """The nodes that are programs, and so have a process even in an inline run."""
        return {name for name, code in self.classes.items() if isinstance(code, Program)}

    @property
    def needs_whole_map(self) -> bool:
        """A planner that is a program, or on another host, may know only the dense `map` asset."""
        remote = self.remote_nodes is not None and "planner" in self.remote_nodes.names
        return remote or isinstance(self.world.scenario.nodes.planner, ProgramKeys)

    @property
    def topics(self) -> dict[str, frozenset[str] | None]:
        """As `Horizons` takes them."""
        return {name: habits.topics for name, habits in self._habits.items()}

    @property
    def deaf(self) -> list[str]:
        """The reporters that may work while others do, which must not disturb a measured time."""
        scenario, roles = self.world.scenario, self.world.roles
        quiet = [name for name, habits in self._habits.items() if roles[name] == "reporter" and not habits.listens]
        measured = set(measured_nodes(scenario)) - {"planner"}  # for whose round the clock waits until all are idle
        if measured or scenario.nodes.services:  # any node answers a call, if only with an error
            return []
        return [name for name in quiet if not computer_of(scenario, name, roles).charged]

    @cached_property
    def _habits(self) -> dict[str, Habits]:
        steered = self.speed is not None or self.companions
        allowed = not steered and self.world.scenario.nodes.run_ahead is not False
        return self.code.habits(self.classes) if self.code and allowed else {}

    def with_notices(self, notices: Iterable[str]) -> "Job":
        return replace(self, world=replace(self.world, notices=(*self.world.notices, *notices)))


def prepare(
    source: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    seed: int | None = None,
    speed: float | None = None,
    remote_nodes: RemoteNodes | None = None,
) -> Job:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"speed = {speed}: should be a number above 0; 1 is real time")
    named, given = take_objects(overrides)
    scenario = load_scenario(find_scenario(source), named if seed is None else {**named, "seed": seed})
    job = check_job(NodeCode(scenario, given), speed, remote_nodes)
    return job.with_notices(_unreached_links(scenario, named))


def _unreached_links(scenario: Scenario, overrides: Mapping[str, Any]) -> Iterator[str]:
    """A node's own link key wins over its topic's. A run's stored scenario spells out every key of such a node."""
    for key in overrides:
        match key.split("."):
            case ["links", topic, name] if name in LinkKeys.model_fields:
                shared = scenario.links.of(topic)
                for node, own in shared.overrides.items():
                    its_key = f"links.{topic}.{node}.{name}"
                    set_too = its_key in overrides or f"links.{topic}.{node}" in overrides
                    if getattr(own, name) != getattr(shared, name) and not set_too:
                        yield f"{key} does not apply to {node}, because the scenario sets {its_key}"


def check_job(code: NodeCode, speed: float | None = None, remote_nodes: RemoteNodes | None = None) -> Job:
    scenario = code.scenario
    roles, remote = roles_of(scenario), remote_nodes.names if remote_nodes else ()
    for name in remote:
        if name not in roles:
            raise InputError(f"--remote {name}: there is no such node; {suggest(name, roles)}")
        if any((fault.node, fault.kind) == (name, "crash") for fault in faults_of(scenario)):
            raise InputError(f'faults: {name} is remote, so it cannot be made to crash; use kind = "cut"')
    if scenario.mavlink:
        speed = speed or 1
        if importlib.util.find_spec("pymavlink") is None:
            raise InputError(
                "MAVLink needs pymavlink, from skycell[mavlink]; in skycell's checkout, run: pip install '.[mavlink]'"
            )
    world = replace(build_world(scenario), models=code.lazy_models())
    if world.models:
        _check_models(world)
    if world.policy is not None:
        _check_policy(world.policy, world.scenario)
    classes = code.find_all(name for name in roles if name not in remote)
    inputs = input_checksums([scenario.model_dump(exclude_none=True)])
    return Job(world, classes, speed, remote_nodes, code=code, inputs=inputs).with_notices(code.notices)


def _check_models(world: World) -> None:
    """On links from each UAV's start to a lattice over the area."""
    import numpy as np

    from skycell.sim.world.radio.propagation import Places, Propagation

    starts = np.array(list(world.starts.values()))[:20]
    users = np.vstack([np.indices((6, 7)).reshape(2, -1).T / (5, 6) * world.city.size, starts[:, :2]])
    for key in own_models(world.scenario):
        radio = Propagation(
            world.scenario, world.city, world.airspace, world.radio_arrays, world.models, "planner" in key
        )
        try:
            radio.gains(Places(starts, np.ones(len(starts), bool)), users)
        except NodeError as error:
            raise InputError(f"{key}: {error}") from error.__cause__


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
