"""`online` on lists, as for a large site, against brute force and the linear relaxation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from test_planning import brute_force, small_problem, weight_of

from skycell.planning import Problem, bits, solve
from skycell.planning.budget import Budget
from skycell.planning.large.solver import solve_large
from skycell.planning.sparse_rows import SparseRows


@given(st.integers(0, 2**32), st.sampled_from([0, 0.001, math.inf]))
def test_the_plan_is_flyable_and_the_bound_is_never_below_the_optimum(seed, time_limit):
    problem = small_problem(seed)
    plan, best = solve_large(problem, Budget(time_limit, 50, seed, 1)), brute_force(problem)
    assert plan.covered == weight_of(problem, problem.check(plan.cells)) <= best <= plan.bound
    assert plan.stopped != "optimal" or plan.covered == pytest.approx(best, rel=1e-12)
    assert time_limit < math.inf or plan.covered >= 0.9 * best


@pytest.mark.parametrize("seed", range(3))
def test_sites_that_can_go_anywhere_come_near_the_linear_relaxation(seed):
    random, count, sites = np.random.default_rng(seed), 400, 25
    places, weights = random.random((count, 2)) ** 2, random.lognormal(0, 1, count)
    covers = np.hypot(*(places[:, None] - places).T) < 0.05
    problem = Problem(covers, weights, np.ones((sites, count)), np.arange(sites))
    rows = np.vstack([np.hstack([-1.0 * covers, np.eye(count)]), np.repeat([1, 0], count)])
    relaxed = -linprog(np.append(0 * weights, -weights), rows, np.append(0 * weights, sites), bounds=(0, 1)).fun
    plan, again = (solve(problem, seed=seed, work=20_000) for _ in range(2))
    assert problem.is_large
    assert 0.99 * relaxed <= plan.covered <= relaxed * (1 + 1e-9)
    assert relaxed <= plan.bound <= 1.005 * relaxed
    assert plan.cells.tolist() == again.cells.tolist()


@given(st.integers(0, 2**32))
def test_sparse_rows_agree_with_the_matrix(seed):
    random = np.random.default_rng(seed)
    matrix, rows = random.random((9, 300)) < random.random() ** 4, random.integers(0, 9, 5)
    sparse, kept = SparseRows.of(bits.pack(matrix)), random.random(300) < 0.5
    assert np.array_equal(sparse.dense(300, rows), bits.pack(matrix[rows]))
    first, columns = sparse.columns(rows, np.where(kept, kept.cumsum() - 1, -1).astype(np.int32))
    assert [part.tolist() for part in np.split(columns, first[1:-1])] == [
        np.flatnonzero(row[kept]).tolist() for row in matrix[rows]
    ]
