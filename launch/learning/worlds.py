"""The world of each episode, for both environments."""

from dataclasses import replace

import numpy as np

from skycell.launch.running.job import Job, check_job
from skycell.launch.running.node_code import NodeCode


def world_seed(given: int | None, random: np.random.Generator) -> int:
    """One that is drawn is far above those on which a policy is likely to be judged."""
    return int(random.integers(2**32, 2**62) if given is None else given)


def job_with_seed(code: NodeCode, seed: int) -> Job:
    return check_job(replace(code, scenario=code.scenario.model_copy(update={"seed": seed})))
