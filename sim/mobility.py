"""How users move. Each walk depends on the seed and the user's id alone."""

from typing import Any

import numpy as np
import shapely

from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.keyed import Dice

TRIES = (1, 7, 56)  # directions tried in turn; the first mostly works, so later ones are drawn in batches


class Streets:
    """The outdoor part of the area."""

    def __init__(self, size: tuple[float, float], footprint: Any) -> None:
        self.size = np.array(size)
        self._footprint = footprint
        shapely.prepare(footprint)

    def scatter(self, dice: Dice, entities: Ints) -> Floats:
        """A uniformly random outdoor point for each entity."""
        points = np.empty((len(entities), 2))
        pending, attempt = np.arange(len(entities)), 0
        while len(pending):
            points[pending] = dice.uniform(entities[pending, None], [attempt, attempt + 1]) * self.size
            pending = pending[shapely.intersects_xy(self._footprint, *points[pending].T)]
            attempt += 2
        return points

    def passable(self, starts: Floats, ends: Floats) -> Bools:
        """Whether each straight move stays in the area and touches no building."""
        moves = shapely.linestrings(np.stack([starts, ends], axis=1))
        blocked: Bools = shapely.intersects(self._footprint, moves)
        return ~blocked & ((ends >= 0) & (ends <= self.size)).all(axis=1)


class RandomDirection:
    """The paper's walk: a constant speed, and at each step a new direction that is not blocked."""

    def __init__(self, streets: Streets, users: Ints, stride: float, seed: int) -> None:
        self._streets, self._users, self._stride = streets, users, stride
        self._dice = Dice(seed, "walk")
        self.start = streets.scatter(Dice(seed, "user starts"), users)

    def move(self, positions: Floats, step: int) -> Floats:
        moved = positions.copy()
        pending, drawn = np.arange(len(positions)), step * sum(TRIES)
        for tries in TRIES:
            if not len(pending):
                break
            starts = np.repeat(positions[pending], tries, axis=0)
            directions = self._dice.direction(self._users[pending, None], drawn + np.arange(tries))
            ends = starts + self._stride * directions.reshape(-1, 2)
            passable = self._streets.passable(starts, ends).reshape(-1, tries)
            found = passable.any(axis=1)
            moved[pending[found]] = ends.reshape(-1, tries, 2)[found, passable[found].argmax(axis=1)]
            pending, drawn = pending[~found], drawn + tries
        return moved
