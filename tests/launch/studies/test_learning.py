import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import SMALL, arguments, simulate, skycell

from skycell.launch import CoverageEnv, InputError, run
from skycell.planning.baselines.policy import Policy, observation_size

needs_torch = pytest.mark.skipif(
    importlib.util.find_spec("stable_baselines3") is None and "CI" not in os.environ, reason="needs the rl extra"
)


@pytest.fixture
def policy(tmp_path):
    random = np.random.default_rng(0)
    layers = (random.normal(size=(8, observation_size(2))), np.zeros(8)), (random.normal(size=(4, 8)) / 9, np.zeros(4))
    with (tmp_path / "policy.npz").open("wb") as file:
        Policy(2, 40, layers).save(file)
    return tmp_path / "policy.npz"


def test_the_environment_passes_gymnasiums_checker():
    environment = CoverageEnv("paper", SMALL)
    check_env(environment, skip_render_check=True)
    environment.close()


def test_an_episode_is_the_same_simulation_as_a_run(tmp_path, policy):
    environment, network = CoverageEnv("paper", SMALL), Policy.load(policy.read_bytes())
    (seen, _), rewards, over = environment.reset(seed=1), [], False
    while not over:
        seen, reward, _, over, _ = environment.step(network.forward(seen))
        rewards.append(reward)
    summary = simulate(tmp_path, {"planner.solver": "td3", "planner.policy": policy}, inline=False).summary
    assert (len(rewards), np.mean(rewards)) == (4, pytest.approx(summary["coverage"]["actual"]))
    assert (summary["flown"] > 100, summary["violations"]) == (True, 0)


def test_the_planner_needs_no_torch(policy):
    keys = SMALL | {"planner.solver": "td3", "planner.policy": str(policy)}
    code = f"import sys; sys.modules['torch'] = None; from skycell.launch import run; run('paper', {keys}, inline=True)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_policy_for_other_sizes_or_with_a_pickle_is_refused(tmp_path, policy):
    keys = SMALL | {"planner.solver": "td3", "planner.policy": policy}
    with pytest.raises(InputError, match=r"policy\.npz is for uavs\.count = 2 and users\.count = 40, not 3 and 40"):
        run("paper", keys | {"uavs.count": 3})
    np.savez(policy, format=1, uavs=2, users=40, weights0=np.array([print], object), biases0=[0])
    with pytest.raises(InputError, match="not a policy"):
        run("paper", keys)
    with pytest.raises(InputError, match=r"needs planner\.policy"):
        run("paper", {"planner.solver": "td3"})


@needs_torch
def test_the_exported_actor_acts_as_torchs_does():
    from skycell.launch.studies import training

    environment = CoverageEnv("paper", SMALL | {"time.duration": 200})
    model = training.train(environment, 20, 0, lambda: None)
    seen = np.random.default_rng(0).uniform(-1, 1, observation_size(2)).astype(np.float32)
    assert training.export(model, environment).forward(seen) == pytest.approx(
        model.predict(seen, deterministic=True)[0], abs=1e-5
    )
    assert (model.gamma, model.actor.optimizer.param_groups[0]["lr"]) == (0.995, 0.0003)


@needs_torch
def test_train_writes_a_policy_that_flies(tmp_path):
    done = skycell("train", *arguments(), "--steps", 10, "--out", "policy.npz", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    keys = {"planner.solver": "td3", "planner.policy": tmp_path / "policy.npz"}
    assert simulate(tmp_path, keys).summary["deadline"]["on_time"] == 4
