"""Coverage over time, and what went on in the steps in which it changed."""

from typing import NamedTuple

import numpy as np

from skycell.protocol.records import Scored
from skycell.protocol.timing import SECOND, Timing
from skycell.sim.basics.arrays import Bools, Floats

MOST_POINTS = 4000
DIGITS = 5


class CurvePoint(NamedTuple):
    """The last three add up to the change in `actual` since time 0. Each step counts for the first that applies."""

    time: float
    actual: float | None
    grid: float | None
    as_uavs_went_down: float
    as_uavs_flew: float
    as_uavs_hovered: float


class CoverageCurve:
    def __init__(self, timing: Timing, drift: float) -> None:
        """A UAV that is no faster than `drift` counts as hovering."""
        self._still = timing.stride(drift)
        self._timing, self._point_steps = timing, -(-timing.steps // MOST_POINTS)
        self._points: dict[int, CurvePoint] = {}
        self._changes = {"down": 0.0, "flew": 0.0, "hovered": 0.0}
        self._share: float | None = None
        self._before: tuple[Floats, Bools] | None = None

    def add(self, step: Scored, down: Bools, stations_down: list[bool]) -> None:
        """Which UAVs, and which stations on the ground, do not serve in this step."""
        uavs = np.vstack([step.arrays()[0], np.zeros((len(stations_down), 3))])
        circumstance = self._circumstance(uavs, np.append(down, stations_down).astype(bool))
        if step.actual is not None:
            self._changes[circumstance] += 0 if self._share is None else step.actual - self._share
            self._share = step.actual
        point = step.step // self._point_steps
        lowest = self._points[point].actual if point in self._points else None
        if lowest is None or (step.actual is not None and step.actual < lowest):  # thinning must not hide a dip
            self._points[point] = CurvePoint(
                step.step * self._timing.step / SECOND,
                step.actual and round(step.actual, DIGITS),
                step.grid and round(step.grid, DIGITS),
                *(round(change, DIGITS) for change in self._changes.values()),
            )

    def as_list(self) -> list[CurvePoint]:
        return list(self._points.values())

    def _circumstance(self, uavs: Floats, down: Bools) -> str:
        places, were_down = self._before or (uavs, down)
        self._before = uavs, down
        if np.any(down & ~were_down):
            return "down"
        return "flew" if np.any(np.abs(uavs - places)[~down] > self._still) else "hovered"
