"""The exact model, solved by SCIP.

A binary for each UAV and cell, of which each UAV has one, and a share for each ground column that those
cells bound. UAVs may share a cell in the model, because `matching.complete` parts them at no loss. That makes
it exact to leave out a cell when another in the same reach covers all that it does.
"""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

from skycell.planning import bits
from skycell.planning.arrays import Ints
from skycell.planning.budget import Budget
from skycell.planning.matching import complete
from skycell.planning.packed_problem import PackedProblem, cells_of, grain_of, pack_problem, undominated
from skycell.planning.problem import Plan, Problem

MOST_UNITS = 10**9  # the objective's range, within which SCIP's tolerances hold
TOLERANCE = 1e-8  # of the whole weight, added to SCIP's bound
REASONS = {"optimal": "optimal", "nodelimit": "work"}


def scip(problem: Problem, budget: Budget) -> Plan:
    packed = pack_problem(problem)
    total, grain = int(packed.weights.sum()), grain_of(packed.weights)
    unit = max(grain, total // MOST_UNITS)
    options = undominated(packed, np.arange(len(packed.options)))
    model, chosen = build_model(packed, options, unit, budget)
    cells, bound, stopped = problem.start.copy(), total, "time"
    if budget.left > 0:
        _optimise(model, budget)
        stopped = REASONS.get(model.getStatus(), "time")
        bound = min(int(model.getDualbound() * unit + TOLERANCE * total) // grain * grain, total)
        if model.getNSols():
            choice = options[[model.getVal(variable) > 0.5 for variable in chosen]]
            cells = max(cells, complete(problem, cells_of(packed, choice)), key=problem.covered)
    return Plan(cells, problem.covered(cells), bound / packed.scale, stopped)


def build_model(packed: PackedProblem, options: Ints, unit: int, budget: Budget) -> tuple[Any, list[Any]]:
    """The model, unfinished if the time runs out, and its variable for each option."""
    model = Model()
    model.hideOutput()
    # The relaxation is nearly whole and its rows are dense: cuts and presolving cost more than they save.
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setParam("branching/pscost/priority", 100_000)
    model.setParam("randomization/randomseedshift", budget.seed % 2**30)
    model.setParam("misc/catchctrlc", False)
    chosen = np.array([model.addVar(vtype="B") for _ in options], object)
    for variables in np.split(chosen, options.searchsorted(packed.first[1:-1])):
        model.addCons(quicksum(variables) == 1)
    columns: dict[bytes, int] = {}  # columns that the same options cover count as one
    for column, weight in zip(_columns(packed, options), packed.weights.tolist(), strict=True):
        columns[column] = columns.get(column, 0) + weight
    for column, weight in columns.items():
        if budget.left <= 0:
            break
        covering = chosen[np.unpackbits(np.frombuffer(column, np.uint8), count=len(chosen)).view(bool)]
        model.addCons(model.addVar(vtype="B", obj=weight / unit) <= quicksum(covering))
    model.setMaximize()
    return model, list(chosen)


def _columns(packed: PackedProblem, options: Ints) -> Iterator[bytes]:
    for word in range(packed.rows.shape[1]):
        covers = bits.unpack(packed.rows[packed.options[options], word, None], min(len(packed.weights) - 64 * word, 64))
        yield from (column.tobytes() for column in np.packbits(covers.T, axis=1))


def _optimise(model: Any, budget: Budget) -> None:
    """SCIP runs in a thread of its own, so that this one still hears Ctrl-C."""
    model.setParam("limits/time", min(max(budget.left, 0), 1e20))
    model.setParam("limits/nodes", -1 if budget.work is None else budget.work)
    thread = threading.Thread(target=model.optimizeNogil, daemon=True)
    thread.start()
    try:
        thread.join()
    except KeyboardInterrupt:
        model.interruptSolve()
        raise
