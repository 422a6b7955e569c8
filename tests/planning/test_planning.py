import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import ROOT

from skycell.planning import Geometry, Problem, bits, solve
from skycell.planning.baselines.algorithm_1 import UNPICKED, DualPasses
from skycell.planning.matching import complete
from skycell.planning.names import SOLVERS
from skycell.planning.online.bound import Bound
from skycell.planning.online.proof import Proof
from skycell.planning.packed_problem import cells_of, pack_problem

SEEDS = st.integers(0, 2**32)


def small_problem(seed):
    random = np.random.default_rng(seed)
    uavs, cells, ground = random.integers(1, 4), random.integers(3, 10), random.integers(0, 140)
    weights = [
        random.integers(0, 4, ground),
        random.random(ground),
        random.integers(0, 10**9, ground),
        10.0 ** random.uniform(-9, 9, ground),
    ][random.integers(4)]
    start = random.permutation(cells)[:uavs]
    reach = random.random((uavs, cells)) < random.choice([0.3, 0.7, 1])
    reach[np.arange(uavs), start] = True
    return Problem(random.random((cells, ground)) < random.random() / 2, weights, reach, start)


def weight_of(problem, cells):
    return math.fsum(problem.weights[problem.covers[list(cells)].any(axis=0)])


def brute_force(problem):
    placements = itertools.product(*map(np.flatnonzero, problem.reach))
    return max(weight_of(problem, cells) for cells in placements if len(set(cells)) == len(cells))


@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=SEEDS, time_limit=st.sampled_from([0, None]))
def test_every_plan_is_flyable_and_truly_counted(solver, seed, time_limit):
    problem = small_problem(seed)
    plan = solve(problem, solver, time_limit=time_limit, seed=seed)
    assert len(set(plan.cells)) == len(problem.start)
    assert problem.reach[np.arange(len(plan.cells)), plan.cells].all()
    assert plan.covered == weight_of(problem, plan.cells)
    assert plan.bound is None or plan.bound >= brute_force(problem)


@pytest.mark.parametrize("solver", ["online", "scip"])
@given(seed=SEEDS)
def test_the_exact_solvers_find_and_prove_the_optimum(solver, seed):
    problem = small_problem(seed)
    plan, slack = solve(problem, solver, seed=seed), 1e-6 * problem.weights.sum()
    assert plan.stopped == "optimal"
    assert plan.covered == pytest.approx(
        brute_force(problem), **{"rel": 1e-12} if solver == "online" else {"abs": slack}
    )
    assert plan.bound == pytest.approx(plan.covered, abs=slack)


def hard_problem(seed, uavs=4, cells=22, ground=90):
    """Random coverage, on which the Lagrangian bound leaves a gap."""
    random = np.random.default_rng(seed)
    reach = random.random((uavs, cells)) < 0.5
    reach[np.arange(uavs), np.arange(uavs)] = True
    return Problem(random.random((cells, ground)) < 0.25, random.integers(1, 5, ground), reach, np.arange(uavs))


@pytest.mark.parametrize("seed", range(12))
def test_the_proof_alone_finds_the_optimum_at_any_prices(seed):
    problem = hard_problem(seed)
    packed = pack_problem(problem)
    bound = Bound(packed, np.random.default_rng(seed).random(90))
    bound.advance(1 + 10 * seed, 0)
    proof, best = Proof(packed, *bound.prices(), 1), 0
    while not proof.complete:
        if proof.advance(int(best * packed.scale) + 1, 1000):
            best = problem.covered(problem.check(complete(problem, cells_of(packed, proof.choice))))
    assert best == brute_force(problem) <= bound.value / packed.scale


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_comes_near_the_linear_relaxation(seed):
    problem = hard_problem(seed)
    uav, cell = np.nonzero(problem.reach)
    covering = np.hstack([-1.0 * problem.covers[cell].T, np.eye(90)])
    one_each = np.hstack([uav == np.arange(4)[:, None], np.zeros((4, 90))])
    costs = np.append(0 * cell, -problem.weights)
    relaxed = -linprog(costs, covering, np.zeros(90), one_each, np.ones(4), (0, 1)).fun
    packed = pack_problem(problem)
    bound = Bound(packed, np.ones(90))
    bound.advance(2000, int(brute_force(problem) * packed.scale))
    assert math.floor(relaxed) <= bound.value / packed.scale <= 1.01 * relaxed


@pytest.mark.parametrize("factor", [2.0**-30, 0.1, 1e6, 1e200])
def test_the_size_of_the_weights_does_not_matter(factor):
    problem = hard_problem(0)
    plan = solve(Problem(problem.covers, problem.weights * factor, problem.reach, problem.start))
    assert plan.covered == pytest.approx(brute_force(problem) * factor, rel=1e-12)
    assert plan.covered <= plan.bound == pytest.approx(plan.covered, rel=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("weights", [[], [0, 0]])
def test_with_no_users_every_uav_stays(solver, weights):
    plan = solve(Problem(np.ones((4, len(weights))), weights, np.ones((3, 4)), [3, 0, 2]), solver)
    assert (list(plan.cells), plan.covered) == ([3, 0, 2], 0)


@given(SEEDS)
def test_a_uav_with_nothing_to_gain_stays_put(seed):
    problem = small_problem(seed)
    plan = solve(problem, seed=seed)
    for uav, home in enumerate(problem.start):
        if home not in plan.cells:
            assert weight_of(problem, np.where(np.arange(len(plan.cells)) == uav, home, plan.cells)) < plan.covered
    again = solve(Problem(problem.covers, problem.weights, problem.reach, plan.cells), seed=seed + 1)
    assert list(again.cells) == list(plan.cells)


def test_each_reason_to_stop_and_work_alone_repeats():
    problem = hard_problem(0, uavs=7, cells=300, ground=400)
    assert [solve(problem, **limit).stopped for limit in ({"time_limit": 0}, {"work": 50})] == ["time", "work"]
    plans = [solve(problem, seed=3) for _ in range(2)]
    assert (plans[0].stopped, list(plans[0].cells)) == ("stalled", list(plans[1].cells))
    assert solve(problem, "scip", work=1).stopped == "work"


def test_loading_a_solver_compiles_all_that_it_calls():
    code = """
import sys
sys.path.append('..')
import numba, test_planning
from skycell.planning import bits
from skycell.planning import packed_problem as packed
from skycell.planning.online import bound
from skycell.planning.baselines import algorithm_1 as paper
from skycell.planning.online import proof
from skycell.planning.online import search
from skycell.planning import solvers
def compiled():
    found = [item for module in (bits, packed, bound, paper, proof, search) for item in vars(module).values()]
    return [len(item.signatures) for item in found if isinstance(item, numba.core.dispatcher.Dispatcher)]
solvers.load("online")
before = compiled()
for seed in range(20):
    solvers.solve(test_planning.hard_problem(seed)), solvers.solve(test_planning.small_problem(seed))
assert compiled() == before and sum(before) > 10
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests" / "planning", check=True)


def test_ea_takes_each_uav_to_a_cluster_within_its_reach():
    cells = np.array([(x, y) for x in range(0, 1000, 50) for y in range(0, 200, 50)], float)
    ground = np.array([[200, 100], [210, 110], [900, 50], [890, 60]], float)
    distances = np.linalg.norm(cells - cells[[0, 40], None], axis=2)
    covers = np.linalg.norm(cells[:, None] - ground, axis=2) < 60
    geometry = Geometry(cells, ground, distances)
    for radius, covered in ((300, 2), (500, 4)):
        assert solve(Problem(covers, np.ones(4), distances <= radius, [0, 40], geometry), "ea").covered == covered


def printed_algorithm(packed, passes, random):
    """Algorithm 1 with its whole matrix. Yields x after each pass."""
    covers = bits.unpack(packed.rows, len(packed.weights)).astype(float)
    (cells, ground), uavs = covers.shape, len(packed.start)
    reach = np.zeros((uavs, cells))
    for uav in range(uavs):
        reach[uav, packed.options[packed.first[uav] : packed.first[uav + 1]]] = 1
    matrix = np.block(
        [
            [np.zeros((1, ground)), np.ones((1, cells))],
            [np.zeros((uavs, ground)), -reach],
            [
                -np.tile(np.eye(ground), (cells, 1)),
                np.repeat(np.eye(cells), ground, axis=0) * covers.reshape(-1, 1),
            ],
            [np.eye(ground), -covers.T],
        ]
    )
    variables = ground + cells
    share = np.concatenate([[uavs], -np.ones(uavs), np.zeros(cells * ground + ground)]) / variables
    rewards = np.append(packed.weights / packed.weights.mean(), np.zeros(cells))
    duals = np.zeros(len(matrix))
    for _ in range(passes):
        picked = np.zeros(variables, bool)
        for variable in random.permutation(variables):
            picked[variable] = rewards[variable] > matrix[:, variable] @ duals + 1e-9
            step = (matrix[:, variable] * picked[variable] - share) / math.sqrt(passes * variables)
            duals = np.maximum(duals + step, 0)
        yield picked


@pytest.mark.parametrize("passes", [1, 3, 12])
@pytest.mark.parametrize("seed", range(8))
def test_the_lazy_duals_pick_what_the_printed_algorithm_picks(seed, passes):
    random = np.random.default_rng(seed)
    reach = random.random((3, 30)) < 0.5
    reach[:, :3] = True
    packed = pack_problem(Problem(random.random((30, 70)) < 0.1, random.integers(1, 30, 70), reach, [0, 1, 2]))
    lazy = DualPasses(packed, passes, np.random.default_rng(seed))
    list(lazy.run())
    printed = np.array(list(printed_algorithm(packed, passes, np.random.default_rng(seed))))
    assert 0 < printed[:, 70:].mean() < 1
    assert np.array_equal(lazy.duals.picked_at != UNPICKED, printed)


def test_one_cell_cannot_count_for_two_uavs():
    reach = [[1, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 0, 0, 1, 1]]
    assert solve(Problem(np.eye(5), [5, 1, 1, 9, 9], reach, [1, 2, 3])).covered == 15


def test_uavs_are_matched_to_cells_by_least_distance():
    places = np.array([[0.0, 0], [10, 0], [90, 0], [100, 0]])
    geometry = Geometry(places, places, np.abs(places[[3, 0], :1] - places[:, 0]))
    problem = Problem(np.eye(4), [0, 1, 1, 0], np.ones((2, 4)), [3, 0], geometry)
    assert all(list(solve(problem, seed=seed).cells) == [2, 1] for seed in range(10))


@given(SEEDS)
def test_packed_rows_select_and_unpack_like_plain_ones(seed):
    random = np.random.default_rng(seed)
    covers = random.random((5, random.integers(1, 200))) < 0.5
    rows, columns = random.permutation(5)[:3], random.permutation(covers.shape[1])[: random.integers(200)]
    packed = bits.select(bits.pack(covers), rows, columns)
    problem = Problem.from_packed(packed, np.ones(len(columns)), np.ones((1, 3)), [0])
    assert "covers" not in vars(problem)
    assert np.array_equal(problem.covers, covers[rows][:, columns])


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"weights": [1, 1]}, "covers has 3 columns, but weights has shape"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is -1"),
        ({"weights": [1, 1, np.nan]}, r"weights\[2\] is nan"),
        ({"covers": [1, 0, 1]}, "covers must have two dimensions"),
        ({"covers": np.eye(3) / 2}, "covers must hold only true and false"),
        ({"reach": np.ones((2, 4))}, "reach must have"),
        ({"reach": [[1, 0, 0], [1, 0, 0]]}, "reach allows no plan"),
        ({"start": [1, 1]}, "start is not flyable: uav0 and uav1 share cell 1"),
        ({"start": [1]}, "start is not flyable"),
    ],
)
def test_a_bad_problem_is_refused_with_its_fault(changes, complaint):
    parts = {"covers": np.eye(3), "weights": [1, 1, 1], "reach": np.ones((2, 3)), "start": [0, 1]}
    with pytest.raises(ValueError, match=complaint):
        Problem(**parts | changes)


@pytest.mark.parametrize("options", [{"solver": "best"}, {"time_limit": -1}, {"time_limit": np.nan}, {"work": 1.5}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(small_problem(0), **options)
