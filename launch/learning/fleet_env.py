"""The simulation as a PettingZoo environment, in which each UAV is an agent."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from skycell.launch.learning.fleet_episode import Agent, FleetEpisode
from skycell.launch.learning.worlds import job_with_seed, world_seed
from skycell.launch.running.job import Job, prepare
from skycell.launch.terminal.printable import printable
from skycell.nodes.observation import HEIGHT, observation_size
from skycell.nodes.policy_uav import PolicyUav, action_size, as_action
from skycell.protocol.topics import SERVED
from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.basics.errors import InputError

Vector = NDArray[np.float32]
Infos = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Truth:
    """What a `reward` of your own gets."""

    now: float  # seconds
    uavs: Floats  # (N, 3) where they are
    users: Floats  # (M, 2) likewise, with NaN for one who is absent
    covered: Bools  # (M,) whether each is
    share: float  # of those present who are covered, or 0 if there is no one


class FleetEnv(ParallelEnv):  # type: ignore[misc]
    """A PettingZoo parallel environment, whose agents are the UAVs. A step is `time.step`. It needs the extra `env`."""

    metadata: ClassVar = {"name": "skycell_fleet_v0", "render_modes": []}  # for PettingZoo
    render_mode = None

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        observe: Callable[[PolicyUav], Any] | None = None,
        reward: Callable[[Truth, str], float] | None = None,
    ) -> None:
        """`observe(uav)` gets an agent's `PolicyUav`, and returns an array. `reward(truth, agent)` returns a number."""
        job = _prepare(scenario, overrides or {})
        assert job.code is not None
        replaced = ["nodes.uav is not used, because the agents take its place"] if job.world.scenario.nodes.uav else []
        for notice in (*job.world.notices, *replaced):
            print("skycell:", printable(notice), file=sys.stderr)
        self.keys, self._code = job.world.scenario, replace(job.code, sources=job.code.reachable)
        self._observe, self._reward, self._axes = observe or PolicyUav.observe, reward, action_size(self.keys)
        self._episode: FleetEpisode | None = None
        self._random = np.random.default_rng()
        self.possible_agents = [uav for uav in job.world.starts if uav not in self.keys.nodes.singled_out]
        if not self.possible_agents:
            raise InputError("every UAV has a class of its own in [nodes], so none is left to be an agent")
        shape, most = (observation_size(self.keys.uavs.count),), 1.0
        if observe is not None:
            shape, most = next(iter(self.reset(seed=self.keys.seed)[0].values())).shape, np.inf
        self.close()
        self.observation_spaces = {uav: Box(-most, most, shape) for uav in self.possible_agents}
        self.action_spaces = {uav: Box(-1, 1, (self._axes,)) for uav in self.possible_agents}
        self.state_space = Box(-1, 1, (3 * self.keys.uavs.count + 3 * self.keys.users.count,))

    def observation_space(self, agent: str) -> Box:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """A velocity east and north, and up if any UAV can climb, as shares of the limits."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Vector], Infos]:
        """Start at time 0, in the world of this seed. With none, the world has a seed above 2³²."""
        self.close()
        self._random = self._random if seed is None else np.random.default_rng(seed)
        world = world_seed(seed, self._random)
        job = job_with_seed(self._code, world)
        self._agents = {uav: Agent(self._observe) for uav in self.possible_agents}
        self._episode = FleetEpisode(job, self._agents)
        self._truth, self.agents = self._episode.truth, list(self.possible_agents)
        return self._observations(), {uav: {"seed": world} for uav in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """A UAV that is down for good is terminated, and leaves `agents`. The run's end truncates the others."""
        if (episode := self._episode) is None or not self.agents:
            raise RuntimeError("no episode is going on; call reset first")
        if idle := [uav for uav in self.agents if uav not in actions]:
            raise ValueError(f"there is no action for {idle[0]}")
        if unknown := [uav for uav in actions if uav not in self._agents]:
            known = ", ".join(self.agents)
            raise ValueError(f"there is an action for {unknown[0]!r:.40}, but the agents are {known:.200}")
        chosen = {uav: as_action(uav, actions[uav], self._axes) for uav in self.agents}
        try:
            episode.act(chosen)
        except BaseException:
            self.close()
            raise
        self._truth, agents, seen = episode.truth, self.agents, self._observations()
        rewards = dict.fromkeys(agents, self._truth.actual or 0.0)
        if self._reward is not None:
            truth = Truth(self._truth.step * self.keys.time.step, *self._truth.arrays(), self._truth.actual or 0.0)
            rewards = {uav: float(self._reward(truth, uav)) for uav in agents}
        down = {uav: episode.is_down_for_good(uav) for uav in agents}
        infos: Infos = {uav: {"crashed": episode.is_crashed(uav)} for uav in agents}
        self.agents = [uav for uav in agents if not (down[uav] or episode.over)]
        return seen, rewards, down, dict.fromkeys(agents, episode.over), infos

    def state(self) -> Vector:
        """The truth: each UAV's x, y and z, then each user's x, y and 1 if covered, 0 if not or -1 if absent."""
        if self._episode is None:
            raise RuntimeError("no episode is going on; call reset first")
        (uavs, users, covered), size = self._truth.arrays(), np.array(self.keys.area.size)
        fleet = np.column_stack([2 * uavs[:, :2] / size - 1, uavs[:, 2] / HEIGHT])
        crowd = np.column_stack([np.nan_to_num(2 * users / size - 1), np.where(np.isnan(users[:, 0]), -1, covered)])
        return np.append(fleet, crowd).astype(np.float32).clip(-1, 1)

    def close(self) -> None:
        """End the episode that is going on."""
        if self._episode is not None:
            self._episode.close()
        self._episode, self.agents = None, []

    def _observations(self) -> dict[str, Vector]:
        return {uav: np.array(self._agents[uav].seen, np.float32) for uav in self.agents}


def _prepare(scenario: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Job:
    """Agents fly no plans, so the built-in planner is left out wherever nothing could tell that it is gone."""
    job = prepare(scenario, overrides)
    keys = job.world.scenario
    if keys.mavlink:
        raise InputError("a MAVLink client keeps real time, which an environment cannot; remove [mavlink]")
    if job.world.topics["served"] != SERVED:
        raise InputError("the agents need the built-in topic served; rename that one in nodes.topics")
    planner_matters = keys.media or keys.depots or keys.compute or keys.nodes.extra or keys.nodes.singled_out
    if keys.nodes.planner is None and not planner_matters:
        with suppress(InputError):  # as when a key names the planner
            return prepare(scenario, {**overrides, "nodes.planner": "none"})
    return job
