"""A solver of your own: each UAV in turn takes the cell that adds the most users.

skycell run --set planner.solver=examples/greedy_solver.py:greedy
"""

import numpy as np


def greedy(problem, *, time_limit, seed):
    cells = problem.start.copy()
    for uav in range(len(cells)):
        others = np.delete(cells, uav)
        uncovered = ~problem.covers[others].any(axis=0)
        gains = problem.covers @ (problem.weights * uncovered)
        gains[~problem.reach[uav]] = -1
        gains[others] = -1  # each UAV needs a cell of its own
        if gains.max() > gains[cells[uav]]:
            cells[uav] = gains.argmax()
    return cells
