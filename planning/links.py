"""The constraint that every UAV keeps a route to the planner."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skycell.planning.arrays import Bools, Floats


@dataclass(frozen=True)
class Links:
    """Who would hear whom. The rows of `hears` are the U cells, and then the nodes that stand still."""

    hears: Bools  # (U + F, U + F) whether two stations hear each other; it is symmetric
    fixed: Floats  # (F, 2): where those nodes are. They relay. If the planner rides on no UAV, it is the first.
    carrier: int | None = None  # the UAV that the planner rides on
    relays: bool = True  # False: each UAV must hear the planner itself

    def __post_init__(self) -> None:
        if self.hears.dtype != bool or self.hears.shape != (len(self.hears),) * 2 or self.fixed.shape[1:] != (2,):
            raise ValueError("links need a square matrix of true and false as hears, and rows of x and y as fixed")
        if self.carrier is None and not len(self.fixed):
            raise ValueError("links need the planner: either its carrier, or its place as the first row of fixed")

    def cut_off(self, cells: ArrayLike) -> Bools:
        """For each UAV in these cells, whether it has no route to the planner."""
        uavs, count = np.asarray(cells, np.int64), len(self.hears)
        stations = np.append(uavs, np.arange(count - len(self.fixed), count))
        hears = self.hears[np.ix_(stations, stations)]
        reached = np.arange(len(stations)) == (len(uavs) if self.carrier is None else self.carrier)
        for _ in range(len(stations) if self.relays else 1):
            further = reached | hears[reached].any(axis=0)
            if (further == reached).all():
                break
            reached = further
        return np.asarray(~reached[: len(uavs)], bool)
