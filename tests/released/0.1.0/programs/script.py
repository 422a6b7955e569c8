"""The Python API. It prints what it finds as JSON."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from skycell.launch import CoverageEnv, InputError, Result, RunFailed, run
from skycell.planning import Geometry, Plan, Problem, UnflyablePlan, solve

here, out, found = Path(__file__).parent, Path(sys.argv[1]), {}

result = run(here / "small.toml", {"expect.met": 1, "links.commands.delay": 0.5}, seed=3, inline=True, out=out)
assert isinstance(result, Result) and result.folder == out and Result({}, None).summary == {}
found["run"] = {key: result.summary[key] for key in ("digest", "coverage", "deadline", "expect", "flown", "steps")}
found["bare"] = run(here / "small.toml", {"nodes.planner": f"{here}/plugins.py:Bare"}, speed=1e6).summary["digest"]

try:
    run("paper", {"uavs.cuont": 2})
except InputError as error:
    found["bad input"] = "uavs.count" in str(error)
try:
    with warnings.catch_warnings(action="ignore"):
        run(here / "small.toml", {"nodes.uav": f"{here}/plugins.py:Tethered"}, inline=True)
except RunFailed as error:
    found["failed"] = error.result.summary["status"]

places = np.eye(4, 2)
problem = Problem(np.eye(4), [1, 5, 2, 7], np.ones((2, 4)), [0, 2], Geometry(places, places, 1 - np.eye(2, 4)))
plan = solve(problem, solver="online", time_limit=None, seed=0, work=100, duplication=3)
assert isinstance(plan, Plan)
found["plan"] = [sorted(plan.cells.tolist()), plan.covered, plan.bound, plan.stopped]
packed = Problem.from_packed(problem.packed, problem.weights, problem.reach, problem.start)
found["solvers"] = [solve(packed, name).covered for name in ("scip", "hold")]
try:
    solve(problem, lambda problem, *, time_limit, seed: [1, 1])
except UnflyablePlan:
    found["unflyable"] = True

environment = CoverageEnv(here / "small.toml", {"users.count": 10})
seen, info = environment.reset(seed=4)
steps, truncated = 0, False
while not truncated:
    seen, reward, terminated, truncated, _ = environment.step(np.full(environment.action_space.shape, 0.2, np.float32))
    assert environment.observation_space.contains(seen) and np.isfinite(reward) and not terminated
    steps += 1
environment.close()
found["environment"] = [info["seed"], steps, list(seen.shape)]

print(json.dumps(found, indent=2))
