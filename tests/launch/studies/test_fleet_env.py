import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import SMALL

from skycell.launch import FleetEnv, InputError, run
from skycell.nodes import PolicyUav

KEYS = SMALL | {"uavs.count": 3, "time.duration": 40}
OPEN = KEYS | {"city.blocks": 0, "uavs.start": [[112.5, 112.5], [312.5, 112.5], [312.5, 412.5]]}
POLICY = """
import numpy as np

def act(seen):
    return np.sin([7 * seen.sum(), 5 * seen.sum() + 1])

Mine = PolicyUav.of(act)
"""
WORLDS = {
    "lossy": {"links.telemetry.loss": 0.3, "links.telemetry.delay": 1.5, "links.telemetry.jitter": 1},
    "rate": {"links.telemetry.rate": 900},
    "medium": {"media.air.access": "wifi", "links.telemetry.medium": "air", "planner.position": [0, 0]},
    "crash": {"faults": [{"node": "uav0", "kind": "crash", "at": 3, "until": 9.5}]},
    "cut": {"faults": [{"node": "uav1", "kind": "cut", "at": 0}]},
    "multirotors": {"uavs.model": "multirotor", "uavs.position_noise": 1},
    "service": {"radio.channels": 1, "radio.max_users": 8},
    "computers": {"compute.uav.time": 0.1},
    "busy computers": {"compute.uav.time": 0.3},
    "zones": {"no_fly": [{"outline": [[0, 0], [300, 0], [300, 500], [0, 500]], "at": 4}]},
    "depots": {"uavs.battery_wh": 4, "depots": [{"position": [300, 250], "swap_time": 5}], "time.duration": 120},
}  # fmt: skip


def act(seen):
    return np.sin([7 * seen.sum(), 5 * seen.sum() + 1])


def play(env, policy, seed=3):
    """Each step's five results."""
    seen, steps = env.reset(seed=seed)[0], []
    while env.agents:
        steps.append(env.step({uav: policy(seen[uav]) for uav in env.agents}))
        seen = steps[-1][0]
        assert all(env.observation_space(uav).contains(it) for uav, it in seen.items())
    return steps


def mean_reward(steps):
    return sum(next(iter(rewards.values())) for _, rewards, *_ in steps) / len(steps)


def test_it_passes_the_tests_of_pettingzoo():
    keys = KEYS | WORLDS["lossy"] | {"faults": [{"node": "uav1", "kind": "crash", "at": 7}]}
    parallel_api_test(FleetEnv("paper", keys), num_cycles=50)
    parallel_seed_test(lambda: FleetEnv("paper", keys), num_cycles=50)


@pytest.mark.parametrize("world", WORLDS)
def test_a_policy_that_is_flown_earns_the_return_of_the_environment(world):
    keys = KEYS | WORLDS[world]
    summary = run("paper", keys | {"nodes.uav": PolicyUav.of(act)}, seed=3, inline=True).summary
    assert summary["flown"] > 500
    assert mean_reward(play(FleetEnv("paper", keys), act)) == pytest.approx(summary["coverage"]["actual"], abs=1e-12)


def test_it_flies_alike_in_processes(plugin):
    keys = KEYS | WORLDS["lossy"]
    inline = run("paper", keys | {"nodes.uav": PolicyUav.of(act)}, inline=True).summary
    for named in (plugin("Mine", POLICY), PolicyUav.of(lambda seen: np.sin([7 * seen.sum(), 5 * seen.sum() + 1]))):
        assert run("paper", keys | {"nodes.uav": named}).summary["digest"] == inline["digest"]


def test_an_action_is_a_share_of_the_limits_in_flight_phases_only():
    env = FleetEnv(
        "paper", OPEN | {"uavs.max_speed": 10, "uavs.altitude_range": [40, 100]}, observe=lambda it: it.position
    )
    moves = np.array([seen["uav0"] for seen, *_ in play(env, lambda _: [3, 4, -0.5])]) - (112.5, 112.5, 90)
    assert moves[[0, 9, 19, 20]] == pytest.approx(np.outer([1, 10, 10, 11], [6, 8, -2.5]), abs=1e-3)


@pytest.mark.parametrize(("link", "age"), [({}, 0), ({"delay": 2.5}, 3), ({"loss": 1}, None)])
def test_an_observation_holds_only_what_has_arrived(link, age):
    env = FleetEnv("paper", OPEN | {f"links.telemetry.{key}": value for key, value in link.items()})
    nearest = play(env, lambda _: [0, 0.1])[5][0]["uav0"][26:31]
    assert nearest == pytest.approx([0, 0, 0, 1, 0] if age is None else [1 / 3, -3 * age / 600, 0, age / (age + 20), 1])


def test_a_uav_that_is_down_for_good_leaves():
    faults = [{"node": "uav0", "kind": "crash", "at": 5}, {"node": "uav1", "kind": "crash", "at": 2, "until": 9}]
    steps = play(FleetEnv("paper", OPEN | {"faults": faults, "uavs.uav2.battery_wh": 0.5}), lambda _: [0, 0])
    ends = {uav: number for number, (_, _, down, *_) in enumerate(steps, 1) for uav in down if down[uav]}
    assert ends == {"uav0": 5, "uav2": 11}  # 1,800 J at 168 W
    assert [number for number, step in enumerate(steps, 1) if step[4]["uav1"]["crashed"]] == [*range(2, 9)]
    assert (len(steps), steps[-1][3]) == (40, {"uav1": True})


def test_a_wreck_leaves():
    keys = KEYS | {"uavs.model": "multirotor", "uavs.altitude": 25, "city.blocks": 150}
    assert any(any(down.values()) for _, _, down, *_ in play(FleetEnv("paper", keys), act))


def test_the_state_and_a_reward_of_ones_own_have_the_truth():
    env = FleetEnv("paper", OPEN, reward=lambda truth, uav: truth.covered.sum() + truth.now + int(uav[3]))
    rewards = play(env, lambda _: [0, 0])[-1][1]
    fleet, users = env.state()[:9].reshape(3, 3), env.state()[9:].reshape(40, 3)
    assert fleet[0] == pytest.approx([-0.625, -0.55, 0.3])
    assert rewards["uav2"] == users[:, 2].sum() + 42 > 42
    assert env.state_space.contains(env.state())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"uav1": [1, 2, 3]}, r"uav1 must be numbers in the shape \(2,\)"),
        ({"uav1": np.zeros((2, 1))}, "uav1 must be numbers"),
        ({"uav1": {0: 1, 1: 1}}, "uav1 must be numbers"),
        ({"uav1": "12"}, "uav1 must be numbers"),
        ({"uav2": [0, np.nan]}, "uav2 is not finite"),
        ({"uav7": [0, 0]}, "'uav7', but the agents are"),
        ({"uav0": None}, "no action for uav0"),
    ],
)
def test_a_bad_action_is_named_and_the_episode_goes_on(change, words):
    env = FleetEnv("paper", OPEN)
    good = dict.fromkeys(env.reset(seed=1)[0], (0, 0))
    with pytest.raises(ValueError, match=words):
        env.step({uav: it for uav, it in (good | change).items() if it is not None})
    assert len(env.step(good)[0]) == 3


@pytest.mark.parametrize("key", ["nodes.uav", "nodes.uav1"])
def test_it_says_when_the_agents_replace_a_class(key, capsys):
    FleetEnv("paper", KEYS | {key: PolicyUav.of(lambda seen: seen[:2])})
    assert ("nodes.uav is not used" in capsys.readouterr().err) == (key == "nodes.uav")


def test_a_mavlink_client_is_refused():
    with pytest.raises(InputError, match="keeps real time"):
        FleetEnv("mavlink-survey")
