"""TD3 from stable-baselines3, exported as plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.noise import NormalActionNoise

from skycell.launch.studies.environment import CoverageEnv
from skycell.planning.baselines.policy import Policy

LEARNING_RATE, DISCOUNT = 0.0003, 0.995  # the paper's
NETWORK, EXPLORATION = [128, 128], 0.2  # the paper states neither
FIRST_SEED = 2**31  # so that no world with a small seed is ever trained on


def train(environment: CoverageEnv, steps: int, seed: int, progress: Callable[[], None]) -> Any:
    torch.set_num_threads(1)  # the networks are too small to gain from more
    size = 2 * environment.keys.uavs.count
    model = TD3(
        "MlpPolicy",
        environment,
        learning_rate=LEARNING_RATE,
        gamma=DISCOUNT,
        buffer_size=steps,
        learning_starts=min(steps // 5, 1000),
        action_noise=NormalActionNoise(np.zeros(size), np.full(size, EXPLORATION)),
        policy_kwargs={"net_arch": NETWORK},
        seed=FIRST_SEED + seed % FIRST_SEED,
        device="cpu",
    )

    def on_step(*_: object) -> bool:
        progress()
        return True

    try:
        return model.learn(steps, on_step)
    finally:
        environment.close()


def export(model: Any, environment: CoverageEnv) -> Policy:
    dense = [layer for layer in model.actor.mu if isinstance(layer, torch.nn.Linear)]
    layers = tuple((layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in dense)
    return Policy(environment.keys.uavs.count, environment.keys.users.count, layers)
