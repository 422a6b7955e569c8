import numpy as np
import pytest
import shapely
from scipy import stats
from support import awkward_city, moves, simulate, world_of

from skycell.sim.keyed import Dice


def test_users_keep_their_speed_outdoors_and_in_the_area(tmp_path):
    keys = awkward_city(tmp_path) | {"users.speed": 10, "users.count": 200, "planner.solver": "hold"}
    users = simulate(tmp_path, keys).track("users")
    assert np.linalg.norm(np.diff(users, axis=0), axis=2) == pytest.approx(10, abs=1e-9)
    assert not shapely.union_all(world_of(keys).city.outlines).intersects(moves(users)).any()
    assert ((users >= 0) & (users <= [600, 500])).all()


def test_directions_are_uniform_and_new_at_each_step(tmp_path):
    steps = np.diff(simulate(tmp_path, {"city.blocks": 0, "users.speed": 0.01}).track("users"), axis=0)
    angles = np.arctan2(steps[..., 1], steps[..., 0])
    assert stats.kstest(angles.ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    assert abs(np.cos(np.diff(angles, axis=0)).mean()) < 0.04


def test_users_walk_the_same_under_every_solver_and_fleet(tmp_path):
    walks = [
        simulate(tmp_path, keys).track("users")
        for keys in ({}, {"planner.solver": "hold", "uavs.count": 3}, {"planner.solver": "online-paper"})
    ]
    assert np.array_equal(walks[0], walks[1])
    assert np.array_equal(walks[0], walks[2])
    assert not np.array_equal(walks[0], simulate(tmp_path, {"seed": 2}).track("users"))


def test_dice_are_uniform_normal_and_independent():
    dice, index = Dice(1, "test"), np.arange(50_000)
    draws = [
        dice.uniform(index),
        dice.uniform(index, 1),
        dice.uniform(-1, index),
        Dice(2, "test").uniform(index),
    ]
    assert all(stats.kstest(draw, "uniform").pvalue > 0.01 for draw in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(4)).max() < 0.02
    assert stats.kstest(dice.normal(3, index), "norm").pvalue > 0.01
