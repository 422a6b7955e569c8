"""One way to call every solver, built-in or a user's own."""

import functools
import importlib
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from skycell.planning.budget import Budget
from skycell.planning.matching import complete
from skycell.planning.names import DISCONNECTED, KEEP_LINKS, SOLVERS
from skycell.planning.problem import Geometry, Plan, Problem, UnflyablePlan, toy_problem

MOST_YIELDS = 100_000


class BadTime(ValueError):
    """A generator has yielded a time that cannot be."""


def solve(
    problem: Problem,
    solver: str | Callable[..., Any] = "online",
    *,
    time_limit: float | None = None,
    seed: int = 0,
    work: int | None = None,
    duplication: int = 3,
) -> Plan:
    """Solve a `Problem`, and return a flyable `Plan`. Loading the solver is not in the time limit.

    `solver` is a built-in's name or a function `(problem, *, time_limit, seed)` that returns a cell for each UAV,
    or yields better and better ones.
    """
    time_limit = math.inf if time_limit is None else time_limit
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise ValueError(f"time_limit must be zero or more seconds, not {time_limit!r}")
    for name, value, least in (("seed", seed, 0), ("work", work or 0, 0), ("duplication", duplication, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    if problem.links is not None and isinstance(solver, str) and solver not in (*KEEP_LINKS, "hold"):
        raise ValueError(f"the solver {solver} cannot keep a problem's links; use {' or '.join(KEEP_LINKS)}")
    if isinstance(solver, str):
        load(solver)
        if solver == "online":
            compile_for(problem)
        return _built_in(problem, solver, Budget(time_limit, work, int(seed), duplication))
    return _users_own(problem, solver, Budget(time_limit, work, seed, duplication))


def _users_own(problem: Problem, solver: Callable[..., Any], budget: Budget) -> Plan:
    """What it returns, or the best that it yields."""
    answer, author = solver(problem, time_limit=budget.time_limit, seed=budget.seed), author_of(solver)
    if not isinstance(answer, Generator):
        return accept(problem, answer, author)
    best = None
    with closing(answer):
        for item in itertools.islice(_with_its_return(answer), most_yields(budget.work)):
            plan = accept(problem, split_yield(item, author)[0], author)
            best = plan if best is None or merit(plan) >= merit(best) else best
            if budget.left <= 0:
                return replace(best, stopped="time")
    return best or accept(problem, None, author)


def _built_in(problem: Problem, name: str, budget: Budget) -> Plan:
    """Only `online` knows the rule of service. The others' plans are scored by it."""
    plan = load(name)(problem, budget)
    if problem.service is None or name == "online":
        return plan
    return Plan(plan.cells, problem.value(plan.cells), None, "done" if plan.stopped == "optimal" else plan.stopped)


def most_yields(work: int | None) -> int:
    """That are taken from a generator. Even with no work there has to be a plan."""
    return MOST_YIELDS if work is None else max(work, 1)


def author_of(solver: Any) -> str:
    """As an error names it."""
    return f"solver {getattr(solver, '__name__', solver)}"


def merit(plan: Plan) -> float:
    """What plans are compared by. One that leaves a UAV with no route is worse than any that does not."""
    return -1 if plan.stopped == DISCONNECTED else plan.covered


def _with_its_return(generator: Generator[Any, None, Any]) -> Iterator[Any]:
    if (last := (yield from generator)) is not None:
        yield last


def split_yield(item: Any, author: str) -> tuple[Any, float | None]:
    """What a generator yielded: its plan or cells, and its seconds if it gave any."""
    if not (isinstance(item, tuple) and len(item) == 2 and (isinstance(item[0], Plan) or np.ndim(item[0]))):
        return item, None
    if not isinstance(item[1], Real) or not 0 <= float(item[1]) <= 1e9:
        raise BadTime(f"{author} yielded the time {item[1]!r:.40}; it must be finite seconds, and not negative")
    return item[0], float(item[1])


def in_stages(problem: Problem, name: str, seconds: float, budget: Budget) -> Iterator[tuple[Any, float]]:
    """A built-in solver as a generator that takes this long. Its rounds of search are spread evenly over that time."""
    plan = _built_in(problem, name, budget)
    whole = problem.links or (problem.service and name == "online")
    rounds = max((done for done, _ in budget.progress), default=0) + 1
    yield problem.start, 0.0
    for done, cells in budget.progress:
        yield cells if whole else complete(problem, cells), seconds * done / rounds
    yield plan, seconds


def accept(problem: Problem, answer: Any, author: str) -> Plan:
    """A plan from cells or from a `Plan` that someone else made. Its coverage is counted afresh."""
    given = answer if isinstance(answer, Plan) else Plan(answer, 0)
    try:
        cells = problem.check(given.cells)
    except UnflyablePlan as error:
        raise UnflyablePlan(f"{author} gave an unflyable answer: {error}") from None
    covered, stopped = problem.value(cells), str(given.stopped)
    if problem.links is not None and (cut_off := problem.links.cut_off(cells)).any():
        if not problem.links.cut_off(problem.start).any():
            raise UnflyablePlan(f"{author} gave a plan that leaves uav{cut_off.argmax()} with no route to the planner")
        stopped = DISCONNECTED
    if _is_for_another_problem(given, covered):
        return Plan(cells, covered, None, stopped if stopped == DISCONNECTED else "done")
    if given.bound is not None and not (isinstance(given.bound, Real) and float(given.bound) >= covered * (1 - 1e-9)):
        raise ValueError(f"{author} gave the bound {given.bound!r:.40} for a plan that covers {covered:g}")
    return Plan(cells, covered, None if given.bound in (None, math.inf) else float(given.bound), stopped)


def _is_for_another_problem(plan: Plan, covered: float) -> bool:
    """Its bound and its proof then say nothing of this one. A `covered` of 0 may only have been left blank."""
    if not (isinstance(plan.bound, Real) and isinstance(plan.covered, Real)) or plan.bound < plan.covered * (1 - 1e-9):
        return False
    return not math.isclose(plan.covered, covered, rel_tol=1e-6) and (plan.covered != 0 or plan.bound == 0)


def compile_for(problem: Problem) -> None:
    """The kernels of `online` that only problems like this one need."""
    from skycell.planning.online import anytime

    if problem.service is not None:
        importlib.import_module("skycell.planning.service.solver").compile_kernels()
    if problem.is_large or problem.links is not None:
        anytime.compile_for(problem.is_large, problem.links is not None)


def hold(problem: Problem, budget: Budget) -> Plan:
    return accept(problem, problem.start.copy(), "solver hold")


@functools.cache
def load(name: str) -> Callable[[Problem, Budget], Plan]:
    """Import a built-in solver, and compile all that it may call."""
    if name not in SOLVERS:
        raise ValueError(f"unknown solver {name!r}; use one of: {', '.join(SOLVERS)}")
    path, _, attribute = SOLVERS[name].partition(":")
    module = importlib.import_module(path)
    function: Callable[[Problem, Budget], Plan] = getattr(module, attribute)
    if name == "online":
        importlib.import_module("skycell.planning.online.compiling").compile_online()
    places = np.eye(4, 2)
    function(toy_problem(Geometry(places, places, 1 - np.eye(2, 4))), Budget(math.inf, None, 0, 1))
    return function
