"""`online` beside its peers: SCIP on the problems of real runs, HiGHS on large ones, and a flow model with links.

python benchmarks/solvers.py [proofs] [metropolis] [covering] [connected]
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import problems
from scipy import optimize, sparse

from skycell.launch import run
from skycell.planning import solve

SEEDS = range(1, 21)
COVERING = [(2000, 50, 0.05), (3000, 50, 0.05), (4000, 50, 0.04), (5000, 50, 0.06)]  # points, sites and radius


def timed(problem, *arguments, **keywords):
    began = time.perf_counter()
    plan = solve(problem, *arguments, **keywords)
    return plan, time.perf_counter() - began


def proofs():
    """Three periods of `paper-0dbm` for each seed, with the default limit of 4 s. The two solvers take turns."""
    print("UAVs/users solver   median      95%    worst (ms)  proven")
    for uavs, users in problems.PAPER_SIZES:
        posed = problems.from_runs("paper-0dbm", {"uavs.count": uavs, "users.count": users, "time.duration": 60}, SEEDS)
        solve(posed[0], "scip")
        pairs = [[timed(it, name, time_limit=4, seed=n) for name in ("online", "scip")] for n, it in enumerate(posed)]
        for name, results in zip(("online", "scip"), zip(*pairs, strict=True), strict=True):
            times = 1000 * np.percentile([seconds for _, seconds in results], [50, 95, 100])
            proven = np.mean([plan.stopped == "optimal" for plan, _ in results])
            print(f"{uavs:4}/{users:<5} {name:6}", *(f"{it:8.2f}" for it in times), f"{proven:12.0%}", flush=True)
        print("    online covers less in", sum(ours[0].covered < theirs[0].covered for ours, theirs in pairs))


def metropolis():
    with tempfile.TemporaryDirectory() as scratch:
        result = run("metropolis", {"time.duration": 100, "record": False}, inline=True, out=Path(scratch, "run"))
        for row in csv.DictReader((result.folder / "plans.csv").read_text().splitlines()):
            covered, bound = float(row["covered"]), float(row["bound"])
            print(f"{float(row['compute_time']):.1f} s, plan {covered:g}, bound {bound:g}: {bound / covered - 1:+.1%}")


def highs(problem):
    """The best value that it finds in 60 s."""
    count, sites = len(problem.weights), np.repeat([1, 0], len(problem.weights))
    covered = sparse.hstack([-sparse.csr_array(problem.covers.T, dtype=float), sparse.eye(count)])
    rows = [optimize.LinearConstraint(covered, ub=0), optimize.LinearConstraint(sites, ub=len(problem.start))]
    costs = np.append(np.zeros(count), -problem.weights)
    return -optimize.milp(costs, constraints=rows, integrality=sites, bounds=(0, 1), options={"time_limit": 60}).fun


def covering():
    print("points  HiGHS in 60 s  online in 5 s, over three seeds: against HiGHS, and its bound above it")
    for seed, size in enumerate(COVERING):
        problem = problems.clustered(*size, seed)
        plans, peer = [solve(problem, time_limit=5, seed=seed) for seed in range(3)], highs(problem)
        shares = (f"{plan.covered / peer - 1:+.2%} {plan.bound / plan.covered - 1:.2%}" for plan in plans)
        print(f"{size[0]:6} {peer:14.0f} ", " | ".join(shares), flush=True)


def connected():
    sys.path.append(str(Path(__file__).parent.parent / "tests" / "planning"))
    from flow_model import best_connected, linked_problem

    pairs = [(solve(it).covered, best_connected(it)) for it in (linked_problem(seed, side=6) for seed in SEEDS)]
    shares = [ours / best for ours, best in pairs if best]
    print(f"of the flow model's optimum: mean {np.mean(shares):.2%}, worst {min(shares):.2%}, on {len(shares)}")
    keys = {"media.air": {"range": 300, "routing": "shortest"}, "positions.planner": "uav0", "planner.connected": "air"}
    for uavs, users in problems.PAPER_SIZES:
        sizes = {"uavs.count": uavs, "users.count": users, "time.duration": 40}
        times = [timed(it)[1] for it in problems.from_runs("paper-0dbm", keys | sizes, SEEDS[:10])]
        print(f"{uavs}/{users} with links: median {np.median(times):.3f} s, worst {max(times):.3f} s", flush=True)


if __name__ == "__main__":
    for part in (proofs, metropolis, covering, connected):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print("==", part.__name__)
            part()
