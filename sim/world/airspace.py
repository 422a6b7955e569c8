"""Where a UAV may be: the cells at flight level that keep a clearance from every tower."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from skycell.sim.arrays import Bools, Floats, Ints
from skycell.sim.world.grid import Grid


@dataclass(frozen=True)
class Airspace:
    grid: Grid
    towers: Any  # the union of the outlines that reach flight level
    clearance: float

    @cached_property
    def keep_out(self) -> Any:
        return self.around_towers(self.clearance)

    def around_towers(self, margin: float) -> Any:
        # A mitre cut off at twice the margin still holds every point within the margin.
        zone = shapely.buffer(self.towers, margin, join_style="mitre", mitre_limit=2)
        shapely.prepare(zone)
        return zone

    @cached_property
    def free(self) -> Bools:
        """Whether a UAV can hover at each cell's centre."""
        blocked: Bools = shapely.intersects_xy(self.keep_out, *self.grid.centres.T)
        return ~blocked

    def nearest_cells(self, points: Floats) -> Ints:
        """The cell that holds each point, or the nearest free one if that is not free."""
        cells = self.grid.index(points)
        for index in np.flatnonzero(~self.free[cells]):
            distances = np.linalg.norm(self.grid.centres - points[index], axis=1)
            cells[index] = np.argmin(np.where(self.free, distances, np.inf))
        return cells
