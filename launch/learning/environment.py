"""The simulation as a Gymnasium environment. A step is a period, and the agent is the planner's solver."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from skycell.launch.learning.worlds import job_with_seed, world_seed
from skycell.launch.running.job import Job, prepare
from skycell.nodes.planner.planner import Planner
from skycell.nodes.runners.inline import Inline
from skycell.nodes.runtime import Runtime
from skycell.planning.baselines import policy
from skycell.planning.problem import Problem
from skycell.protocol.messages import Briefing, Wake
from skycell.protocol.records import Record, Scored
from skycell.protocol.topics import unpack_payload
from skycell.sim.basics.errors import InputError
from skycell.sim.clock.clock import Clock
from skycell.sim.clock.dispatcher import Paused

Vector = NDArray[np.float32]


class Episode:
    """One run, which pauses whenever the planner is about to solve. It stands in for the planner's solver.

    It is a period longer than the scenario, so that the last action too is followed by a planning window.
    """

    def __init__(self, job: Job) -> None:
        timing = job.world.timing
        self._periods, self._timing = timing.periods, replace(timing, duration=(timing.periods + 1) * timing.period)
        self._world = replace(job.world, timing=self._timing)
        self._shares: dict[int, float | None] = {}  # the coverage at each step
        self._period = 0
        self._cells: Any = None  # that the agent has chosen, until the planner has taken them
        self._problem: Problem | None = None
        self._clock = Clock(self._world, self._score, cache_maps=False)  # its worlds would push the user's maps out
        self._clock.start(Inline({**job.classes, "planner": self}, None, ExitStack()), topics=job.topics)
        self._clock.pause_before(self._is_about_to_solve)

    @property
    def over(self) -> bool:
        return self._period > self._periods

    def start(self, briefing: Briefing) -> Runtime:
        keys = briefing.setup.scenario["planner"] | {"solver": "agent", "overrun": None, "fallback": None}
        setup = replace(briefing.setup, scenario=briefing.setup.scenario | {"planner": keys})
        self._planner = Runtime(Planner, replace(briefing, setup=setup, solver=self._solve))
        return self._planner

    def advance(self, action: Vector | None) -> tuple[Problem | None, float]:
        """The next problem, or None if the run ends without one; and the mean coverage since the last."""
        before, timing = self._period, self._timing
        self._cells = None if action is None or not self._problem else policy.act(self._problem, action.astype(float))
        try:
            self._clock.advance(timing.duration)
            self._problem, self._period = None, self._periods + 1
        except Paused:
            self._period = (self._clock.now + timing.planning) // timing.period + 1
        first, last = (self._timing.opening(period) // self._timing.step for period in (before, self._period))
        # Before time 0 nothing moves, so those steps are covered as step 0 is.
        shares = [self._shares.get(max(step, 0)) for step in range(first + 1, last + 1)]
        return self._problem, sum(filter(None, shares)) * self._timing.step / self._timing.period

    def _is_about_to_solve(self, wakes: dict[str, Wake]) -> bool:
        """For the whole fleet. Without it, the planner holds, as a trained policy does."""
        wake = wakes.get("planner") or Wake(0)
        for place, item in enumerate(wake.mail):
            if item.topic == "phases" and (phase := unpack_payload("phases", item.payload)).name == "planning":
                self._planner.handle(Wake(wake.now, mail=wake.mail[:place]))  # what it reads first
                wakes["planner"] = replace(wake, mail=wake.mail[place:])
                self._problem = self._planner.node._Planner__foresee(phase.period)
                return self._problem is not None and len(self._problem.start) == self._world.scenario.uavs.count
        return False

    def _solve(self, problem: Problem, **_: object) -> Any:
        cells, self._cells = self._cells, None
        return problem.start if cells is None else cells

    def _score(self, record: Record) -> None:
        if isinstance(record, Scored):
            self._shares[record.step] = record.actual


class CoverageEnv(gymnasium.Env[Vector, Vector]):
    """The simulation as a Gymnasium environment, whose agent is the planner's solver. It needs the extra `env`."""

    def __init__(self, scenario: str | os.PathLike[str] = "paper", overrides: Mapping[str, Any] | None = None) -> None:
        """The scenario and its plug-ins are read once."""
        job = prepare(scenario, {**(overrides or {}), "planner.solver": "hold"})
        assert job.code is not None
        self.keys, keys = job.world.scenario, job.code.scenario
        if not keys.has_planner or job.programs:
            raise InputError("the environment needs a planner for the agent to stand in, and no node that is a program")
        if keys.depots or keys.mavlink:
            raise InputError("the agent places the whole fleet, so there may be no [[depots]] and no [mavlink]")
        if keys.planner.compute_time == "measured":  # or else the agent's own pace would be charged
            keys = keys.model_copy(update={"planner": keys.planner.model_copy(update={"compute_time": 0.0})})
        self._code = replace(job.code, scenario=keys, sources=job.code.reachable)  # later edits change nothing
        self.observation_space = gymnasium.spaces.Box(-1, 1, (policy.observation_size(self.keys.uavs.count),))
        self.action_space = gymnasium.spaces.Box(-1, 1, (2 * self.keys.uavs.count,))
        self._episode: Episode | None = None
        self._seen = np.zeros(self.observation_space.shape or (), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """Start an episode, in the world of this seed. With none, the world has a seed above 2³²."""
        super().reset(seed=seed)
        self.close()
        world = world_seed(seed, self.np_random)
        self._episode = Episode(job_with_seed(self._code, world))
        self._advance(self._episode, None)
        if self._episode is None:
            raise RuntimeError("the planner never had a problem for the whole fleet; check the scenario's faults")
        return self._seen.copy(), {"seed": world}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Fly one period. The end of the run truncates the episode."""
        if (episode := self._episode) is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        if np.shape(action) != self.action_space.shape or not np.isfinite(action).all():
            raise ValueError(f"an action is {self.action_space.shape} finite numbers, not {action!r}")
        reward = self._advance(episode, np.asarray(action))
        return self._seen.copy(), reward, False, self._episode is None, {}

    def close(self) -> None:
        """End the episode that is going on."""
        self._episode = None

    def _advance(self, episode: Episode, action: Vector | None) -> float:
        self._episode = None
        problem, reward = episode.advance(action)
        if problem is not None:
            self._seen = policy.observe(problem).astype(np.float32)
        self._episode = None if episode.over else episode
        return reward
