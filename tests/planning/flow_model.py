"""The best connected plan by SCIP, with a flow of one unit from the planner to each occupied cell."""

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

from skycell.planning import Geometry, Links, Problem


def best_connected(problem, seconds=600):
    """Its coverage, or None if there is none. The planner is the one fixed node."""
    model, uavs, root = Model(), len(problem.start), len(problem.packed)
    model.hideOutput()
    model.setSeparating(SCIP_PARAMSETTING.OFF)  # cuts only slow so small a model down
    model.setParam("limits/time", seconds)
    chosen = {(uav, cell): model.addVar(vtype="B") for uav, cell in np.argwhere(problem.reach).tolist()}
    cells = np.flatnonzero(problem.reach.any(axis=0)).tolist()
    used = {cell: model.addVar(vtype="B") for cell in cells}
    flows = {
        (one, other): model.addVar() for one in [*cells, root] for other in cells if problem.links.hears[one, other]
    }
    for uav in range(uavs):
        model.addCons(quicksum(chosen[uav, cell] for cell in cells if (uav, cell) in chosen) == 1)
    for cell in cells:
        model.addCons(quicksum(chosen[uav, cell] for uav in range(uavs) if (uav, cell) in chosen) == used[cell])
        inflow = quicksum(flows[one, cell] for one in [*cells, root] if (one, cell) in flows)
        model.addCons(inflow - quicksum(flows[cell, other] for other in cells if (cell, other) in flows) == used[cell])
        model.addCons(inflow <= uavs * used[cell])
        model.addCons(
            used[cell] <= problem.links.hears[root, cell] + quicksum(used[it] for it in cells if (it, cell) in flows)
        )
    for column, weight in zip(problem.covers.T, problem.weights, strict=True):
        model.addCons(model.addVar(ub=1, obj=float(weight)) <= quicksum(used[cell] for cell in cells if column[cell]))
    model.setMaximize()
    model.optimize()
    assert model.getStatus() in ("optimal", "infeasible")
    return round(model.getObjVal(), 6) if model.getStatus() == "optimal" else None


def linked_problem(seed, side=7, uavs=3):
    """Users in the corners of a square of cells, and a radio that reaches two cells."""
    random = np.random.default_rng(seed)
    cells = 100.0 * np.argwhere(np.ones((side, side)))
    ground = 100 * (side - 1) * random.beta(0.6, 0.6, (60, 2))
    start = random.permutation(len(cells))[:uavs]
    fixed = 100 * (side - 1) * random.random((1, 2))
    places, flights = np.vstack([cells, fixed]), np.linalg.norm(cells - cells[start, None], axis=2)
    hears = (np.linalg.norm(places - places[:, None], axis=2) <= 230) & ~np.eye(len(places), dtype=bool)
    covers = np.linalg.norm(cells[:, None] - ground, axis=2) < 160
    return Problem(
        covers, random.integers(1, 9, 60), flights <= 320, start, Geometry(cells, ground, flights), Links(hears, fixed)
    )
