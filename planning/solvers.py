"""One way to call every solver, built-in or a user's own."""

import functools
import importlib
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from skycell.planning.budget import Budget
from skycell.planning.names import SOLVERS
from skycell.planning.problem import Plan, Problem, UnflyablePlan


def solve(
    problem: Problem,
    solver: str | Callable[..., Any] = "online",
    *,
    time_limit: float | None = None,
    seed: int = 0,
    work: int | None = None,
    duplication: int = 3,
) -> Plan:
    """A flyable plan. Loading the solver is not in the time limit.

    `solver` is a built-in's name or a function `(problem, *, time_limit, seed)` that returns a cell for each UAV.
    """
    time_limit = math.inf if time_limit is None else time_limit
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise ValueError(f"time_limit must be zero or more seconds, not {time_limit!r}")
    for name, value, least in (("seed", seed, 0), ("work", work or 0, 0), ("duplication", duplication, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    if isinstance(solver, str):
        function = load(solver)
        return function(problem, Budget(time_limit, work, int(seed), duplication))
    answer = solver(problem, time_limit=time_limit, seed=seed)
    return accept(problem, answer, f"solver {getattr(solver, '__name__', solver)}")


def accept(problem: Problem, answer: Any, author: str) -> Plan:
    """A plan from cells or from a `Plan` that someone else made. Its coverage is counted afresh."""
    given = answer if isinstance(answer, Plan) else Plan(answer, 0)
    try:
        cells = problem.check(given.cells)
    except UnflyablePlan as error:
        raise UnflyablePlan(f"{author} gave an unflyable answer: {error}") from None
    return Plan(cells, problem.covered(cells), given.bound, given.stopped)


def hold(problem: Problem, budget: Budget) -> Plan:
    return Plan(problem.start.copy(), problem.covered(problem.start))


@functools.cache
def load(name: str) -> Callable[[Problem, Budget], Plan]:
    """Import a built-in solver, and run it once so that its kernels are compiled."""
    if name not in SOLVERS:
        raise ValueError(f"unknown solver {name!r}; use one of: {', '.join(SOLVERS)}")
    module, _, attribute = SOLVERS[name].partition(":")
    function: Callable[[Problem, Budget], Plan] = getattr(importlib.import_module(module), attribute)
    function(Problem(np.eye(4), [1, 2, 3, 4], np.ones((2, 4)), [0, 1]), Budget(math.inf, None, 0, 1))
    return function
