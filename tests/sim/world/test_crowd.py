import numpy as np
import psutil
import pytest
from support import SMALL, awkward_city, world_of

from skycell.launch import run
from skycell.launch.processes import supervisor
from skycell.sim.world.city import crowd, sight
from skycell.sim.world.radio.coverage import Coverage


@pytest.fixture(params=["lattice", "awkward", "empty"])
def world(request, tmp_path):
    cities = {"lattice": {"area.size": [1500, 1200], "city.blocks": 500}, "empty": {"city.blocks": 0}}
    return world_of((cities.get(request.param) or awkward_city(tmp_path)) | {"radio.power_dbm": -8})


def scattered(world, seed):
    """Users indoors, beyond the edge, on the lattice's corners and nowhere, and UAVs of which two share a place."""
    dice = np.random.default_rng(seed)
    users = dice.uniform(-0.1, 1.1, (crowd.CROWD + 2000, 2)) * world.city.size
    users[:500], users[500:520], users[520:530, 0] = (users[:500] / 15.625).round() * 15.625, np.nan, np.inf
    uavs = dice.uniform(0, 1, (3 + 2 * seed, 2)) * world.city.size
    uavs[0] = uavs[1] = users[0]
    return users, uavs


@pytest.mark.parametrize("seed", range(4))
def test_a_crowd_is_covered_as_its_parts_are(world, seed):
    users, places = scattered(world, seed)
    coverage = Coverage(world)
    for shift in (0, 0, 37.5):  # the second time, the skylines are known
        uavs = [(x + shift, y, 90.0) for x, y in places[:-1]] + [(*places[-1], 60.0)]
        parts = np.concatenate([coverage.actual(uavs, part) for part in np.array_split(users, 4)])
        assert 0.05 < parts.mean() < 0.999
        assert np.array_equal(coverage.actual(uavs, users), parts)
    assert coverage._crowd._skylines.cache_info()[:2] == (1, 2)


def test_a_skyline_hides_only_ground_that_a_wall_hides_and_most_of_that(world):
    walls = sight.index_walls(world.city.outlines, world.city.heights, world.city.size)
    ranges, (users, uavs) = sight.Ranges(600.0, 0.0, 1.0, 90.0), scattered(world, 3)
    skylines, users = crowd.Crowd(walls, world.city.indoors)._find_skylines(ranges, uavs.tobytes()), users[530:]
    hidden = beyond = 0
    for uav, skyline in zip(uavs, skylines, strict=True):
        near = users[np.hypot(*(users - uav).T) < ranges.in_sight][:1500]
        sectors = [int(crowd._bearing(*way)) % crowd.SECTORS for way in near - uav]
        past = ((near - uav) ** 2).sum(axis=1) >= skyline[sectors]
        seen = sight.covered_users(walls, ranges, near, np.zeros(len(near), bool), uav[None])
        assert not (past & seen).any()
        hidden, beyond = hidden + (~seen).sum(), beyond + past.sum()
    assert beyond >= hidden / 3


def test_a_run_with_huge_pages_has_the_same_digest(monkeypatch):
    keys, asked = SMALL | {"time.duration": 2, "planner.solver": "hold"}, {}
    start = supervisor.Processes.start

    def spy(self, name, *arguments):
        start(self, name, *arguments)
        asked[name] = "hugetlb" in psutil.Process(self.table[name].pid).environ().get("GLIBC_TUNABLES", "")

    monkeypatch.delenv("GLIBC_TUNABLES", raising=False)
    monkeypatch.setattr(supervisor, "HUGE_PAGES_FROM", 1)
    monkeypatch.setattr(supervisor.Processes, "start", spy)
    assert run("paper", keys).summary["digest"] == run("paper", keys, inline=True).summary["digest"]
    assert asked["clock"] and asked["reporter0"] and not asked["uav0"]
