"""The code of the scenario `onboard-computer`: an anytime solver, and a UAV with a 10 Hz control loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skycell.nodes import Uav
from skycell.planning import Problem

SECONDS_A_MOVE = 0.02  # on a desktop; planner.slowdown makes it the onboard computer's


def local_search(problem: Problem, *, time_limit: float, seed: int) -> Iterator[tuple[Any, float]]:
    """Move one UAV after another to its best cell, until a whole round of them gains nothing."""
    cells, moves, unchanged = problem.start.copy(), 0, 0
    while unchanged < len(cells):
        uav = moves % len(cells)
        others = np.delete(cells, uav)
        gains = problem.covers @ (problem.weights * ~problem.covers[others].any(axis=0))
        gains[~problem.reach[uav]] = gains[others] = -1
        better = gains.max() > gains[cells[uav]]
        cells[uav] = gains.argmax() if better else cells[uav]
        moves, unchanged = moves + 1, 0 if better else unchanged + 1
        yield cells.copy(), moves * SECONDS_A_MOVE


class ControlledUav(Uav):
    def on_start(self) -> None:
        self.every(0.1, self.control, deadline=0.1)

    def control(self) -> None:
        """An attitude controller would run here. [compute.uav] says how long it takes."""
