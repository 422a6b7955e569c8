"""`online` against SCIP, side by side.

python benchmarks/solvers.py [FOLDER of .npz problems] [--only speed|quality|overrun|stages|cores|vector]
"""

import argparse
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import problems
from pyscipopt import Model, quicksum

from skycell.planning import Problem, solve
from skycell.planning.baselines import scip
from skycell.planning.budget import Budget
from skycell.planning.online import anytime as online
from skycell.planning.online import search
from skycell.planning.packed_problem import grain_of, pack_problem, undominated

SEEDS = 20


def timed(arrays, solver="online", **options):
    """The plan, and the seconds from plain arrays to it."""
    began = time.perf_counter()
    plan = solve(Problem(*(arrays[key] for key in ("covers", "weights", "reach", "start"))), solver, **options)
    return plan, time.perf_counter() - began


def plain_model(arrays, pairs):
    """The paper's model with SCIP's defaults. `pairs` adds its rows C_v >= a_u z_uv, which change no optimum."""
    began, model = time.perf_counter(), Model()
    model.hideOutput()
    cells = {cell: model.addVar(vtype="B") for cell in np.flatnonzero(arrays["reach"].any(axis=0))}
    model.addCons(quicksum(cells.values()) == len(arrays["start"]))
    for reach in arrays["reach"]:
        model.addCons(quicksum(cells[cell] for cell in np.flatnonzero(reach)) >= 1)
    for column, weight in zip(arrays["covers"].T, arrays["weights"], strict=True):
        covered = model.addVar(vtype="B", obj=float(weight))
        covering = [cells[cell] for cell in np.flatnonzero(column) if cell in cells]
        model.addCons(covered <= quicksum(covering))
        for cell in covering if pairs else ():
            model.addCons(covered >= cell)
    model.setMaximize()
    model.setParam("limits/time", 60)
    model.optimize()
    return time.perf_counter() - began


def first_found(arrays):
    """Seconds until the tight model holds the solution that it later proves."""
    began = time.perf_counter()
    packed = pack_problem(Problem(*(arrays[key] for key in ("covers", "weights", "reach", "start"))))
    options = undominated(packed, np.arange(len(packed.options)))
    model, _ = scip.build_model(packed, options, grain_of(packed), Budget(np.inf, None, 0, 1))
    built = time.perf_counter() - began
    model.optimize()
    return built + model.getSolTime(model.getBestSol())


def speed(small, large):
    print("problem       optimum  hits  bound  online ms |  paper's  no pair rows  tight: proven  found (s)")
    ratios = []
    for name, arrays in small.items():
        exact, tight = timed(arrays, "scip")
        plans, times = zip(*(timed(arrays, time_limit=0.05, seed=seed) for seed in range(SEEDS)), strict=True)
        theirs = [plain_model(arrays, True), plain_model(arrays, False), tight, first_found(arrays)]
        ours, hits = statistics.median(times), sum(plan.covered == exact.covered for plan in plans)
        bound = timed(arrays, time_limit=0.2)[0].bound
        ratios.append(np.array(theirs) / ours)
        print(f"{name} {exact.covered:8g} {hits:2}/{SEEDS} {bound:6g} {1000 * ours:10.2f} |", np.round(theirs, 3))
    print("times faster, median:", np.median(ratios, axis=0).round(), "worst:", np.min(ratios, axis=0).round())


def quality(small, large):
    print("problem       SCIP in 60 s  online in 1 s (worst of 3 seeds)  bound")
    for name, arrays in large.items():
        best = arrays["best"] if "best" in arrays else timed(arrays, "scip", time_limit=60)[0].covered
        plan = min((timed(arrays, time_limit=1, seed=seed)[0] for seed in range(3)), key=lambda plan: plan.covered)
        print(f"{name} {best:13g} {plan.covered:14g} {plan.bound:25g}")


def overrun(small, large):
    for limit in (0.005, 0.02):
        made = [Problem(*(one[key] for key in ("covers", "weights", "reach", "start"))) for one in large.values()]
        late = []
        for seed in range(40):
            for problem in made:
                began = time.perf_counter()
                if solve(problem, time_limit=limit, seed=seed).stopped == "time":
                    late.append(1000 * (time.perf_counter() - began - limit))
        print(f"{limit} s limit, {len(late)} runs cut short: 99th percentile {np.percentile(late, 99):.2f} ms over")


def stages(small, large):
    """What each stage adds, as a share of the best value that any of them finds."""
    rows = {}
    for arrays in (small | large).values():
        results = {
            "hold": timed(arrays, "hold"),
            "ea": timed(arrays, "ea"),
            "Algorithm 1, repaired": timed(arrays, "online-paper"),
            "+ best responses": timed(arrays, work=0),
            "+ 100 rounds and the bound": timed(arrays, work=100),
            "+ all, up to 1 s": timed(arrays, time_limit=1),
        }
        passes, online._algorithm_1 = online._algorithm_1, lambda packed, _: (packed.start, 0 * packed.weights)
        results["best responses without Algorithm 1"] = timed(arrays, work=0)
        results["all without Algorithm 1"] = timed(arrays, time_limit=1)
        online._algorithm_1 = passes
        best = max(plan.covered for plan, _ in results.values())
        for stage, (plan, seconds) in results.items():
            rows.setdefault(stage, []).append((plan.covered / best, 1000 * seconds))
    for stage, results in rows.items():
        groups = np.split(np.array(results), [len(small)])
        print(f"{stage:36}", *(f"{part[:, 0].mean():7.2%} {np.median(part[:, 1]):7.1f} ms  |" for part in groups))


def cores(small, large):
    with ThreadPoolExecutor(2) as pool:
        for label, group, limit in (("2 and 5 UAVs", small, 0.05), ("8 to 20 UAVs", large, 1)):
            alone, paired = [], []
            for arrays in group.values():
                plan, seconds = timed(arrays, time_limit=limit)
                alone.append((plan.covered, seconds))
                both = [pool.submit(timed, arrays, time_limit=limit, seed=seed) for seed in range(2)]
                paired.append((max(job.result()[0].covered for job in both), min(job.result()[1] for job in both)))
            print(label, "mean value and seconds, one core:", np.mean(alone, 0), "two:", np.mean(paired, 0))


def vector(small, large):
    problem = Problem(np.eye(2), [1, 1], [[1, 1]], [0])
    packed = pack_problem(problem)
    fresh = numba.njit(search._weigh)  # code from the cache cannot be inspected
    fresh(packed, search.Search(packed, packed.start, 0)._walk, 0, np.zeros(2, np.int64))
    assembly = next(iter(fresh.inspect_asm().values()))
    print("vector popcounts in the search's inner loop:", assembly.count("vpopcnt") + assembly.count("vpshufb"))


def main():
    parts = {part.__name__: part for part in (speed, quality, overrun, stages, cores, vector)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", choices=parts, action="append")
    arguments = parser.parse_args()
    loaded = problems.load(arguments.folder)
    small = {name: arrays for name, arrays in loaded.items() if len(arrays["start"]) <= 5}
    large = {name: arrays for name, arrays in loaded.items() if name not in small}
    for solver in ("online", "online-paper", "scip", "ea", "hold"):
        solve(Problem(np.eye(2), [1, 1], [[1, 1]], [0]), solver)
    np.set_printoptions(suppress=True)
    for name in arguments.only or parts:
        print(f"\n== {name}")
        parts[name](small, large)


if __name__ == "__main__":
    main()
