"""The simulation as a Gymnasium environment. A step is a period, and the agent is the planner's solver."""

import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from skycell.launch.job import Job, prepare
from skycell.nodes.planner.planner import Planner
from skycell.nodes.runners.inline import Inline
from skycell.planning.baselines import policy
from skycell.planning.problem import Problem
from skycell.protocol.records import Record, Scored
from skycell.sim.clock.clock import Clock

Vector = NDArray[np.float32]


class Abandoned(BaseException):
    """Ends an episode's thread from within its planner."""


class Episode(Planner):
    """One run, in a thread that waits inside `solve` for each action. Only one of the two threads runs at a time."""

    def __init__(self, job: Job) -> None:
        self.reward = 0.0
        self._job = job
        self._problems: SimpleQueue[Problem | Exception | None] = SimpleQueue()
        self._actions: SimpleQueue[Vector | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def make(self) -> Planner:
        return self

    def solve(self, problem: Problem) -> Any:
        if len(problem.start) < self.scenario.uavs.count:  # as a trained policy does
            return problem.start
        self._problems.put(problem)
        if (action := self._actions.get()) is None:
            raise Abandoned
        return policy.act(problem, action.astype(float))

    def advance(self, action: Vector | None) -> Problem | None:
        """The next problem, or None at the end of the run."""
        if action is not None:
            self.reward = 0.0
            self._actions.put(action)
        outcome = self._problems.get()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def abandon(self) -> None:
        self._actions.put(None)
        self._thread.join()

    def _run(self) -> None:
        try:
            with ExitStack() as cleanup:
                Clock(self._job.world, self._score).run(Inline({**self._job.classes, "planner": self}, None, cleanup))
            self._problems.put(None)
        except Abandoned:
            pass
        except Exception as error:
            self._problems.put(error)

    def _score(self, record: Record) -> None:
        if isinstance(record, Scored) and record.step and record.actual is not None:
            self.reward += record.actual * self._timing.step / self._timing.period


class CoverageEnv(gymnasium.Env[Vector, Vector]):
    """`reset(seed=s)` gives the world of the scenario's seed s. docs/studies.md describes the spaces."""

    def __init__(self, scenario: str | os.PathLike[str] = "paper", overrides: Mapping[str, Any] | None = None) -> None:
        self._scenario, self._overrides = scenario, {**(overrides or {}), "planner.solver": "hold"}
        self.keys = prepare(scenario, self._overrides).world.scenario
        if self.keys.planner.compute_time == "measured":  # or else the agent's own pace would be charged
            self._overrides["planner.compute_time"] = 0
        self.observation_space = gymnasium.spaces.Box(-1, 1, (policy.observation_size(self.keys.uavs.count),))
        self.action_space = gymnasium.spaces.Box(-1, 1, (2 * self.keys.uavs.count,))
        self._episode: Episode | None = None
        self._seen = np.zeros(self.observation_space.shape or (), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self.close()
        world = int(self.np_random.integers(2**32, 2**62)) if seed is None else seed
        self._episode = Episode(prepare(self._scenario, self._overrides, world))
        if not self._advance(self._episode, None):
            raise RuntimeError("the planner never had a problem for the whole fleet; check the scenario's faults")
        return self._seen.copy(), {"seed": world}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if (episode := self._episode) is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        if np.shape(action) != self.action_space.shape or not np.isfinite(action).all():
            raise ValueError(f"an action is {self.action_space.shape} finite numbers, not {action!r}")
        going_on = self._advance(episode, np.asarray(action))
        return self._seen.copy(), episode.reward, False, not going_on, {}

    def close(self) -> None:
        if self._episode is not None:
            self._episode.abandon()
        self._episode = None

    def _advance(self, episode: Episode, action: Vector | None) -> bool:
        self._episode = None
        problem = episode.advance(action)
        if problem is not None:
            self._episode, self._seen = episode, policy.observe(problem).astype(np.float32)
        return problem is not None
