"""The nodes' metrics over time, thinned out for the page."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from skycell.protocol.records import Metrics
from skycell.protocol.timing import SECOND, Timing

MOST_CHARTS, MOST_LINES, MOST_POINTS = 12, 6, 600
DIGITS = 7  # of a chart's range


@dataclass(slots=True)
class Point:
    """The values within one stretch of time."""

    least: float
    most: float
    count: int = 0
    sum_of_times: float = 0
    sum_of_values: float = 0

    def add(self, time: float, value: float) -> None:
        self.count += 1
        self.sum_of_times += time
        self.sum_of_values += value
        self.least, self.most = min(self.least, value), max(self.most, value)

    @property
    def mean(self) -> float:
        """Rounding cannot take it outside the values."""
        return min(max(self.sum_of_values / self.count, self.least), self.most)


Line = dict[int, Point]


class Chart:
    """A line for each node. With too many of those, one line for all."""

    def __init__(self) -> None:
        self._of_all: Line = {}
        self._by_node: dict[str, Line] = {}  # it takes one more than can be shown, and so knows of too many

    def add(self, node: str, place: int, time: float, value: float) -> None:
        lines = [self._of_all]
        if node in self._by_node or len(self._by_node) <= MOST_LINES:
            lines.append(self._by_node.setdefault(node, {}))
        for line in lines:
            if place not in line:
                line[place] = Point(value, value)
            line[place].add(time, value)

    def as_list(self) -> list[dict[str, Any]]:
        lines = self._by_node if len(self._by_node) <= MOST_LINES else {"all nodes": self._of_all}
        return [{"node": node, "points": _rows(line.values())} for node, line in lines.items()]


class MetricCurves:
    def __init__(self, timing: Timing) -> None:
        self._width = -(-(timing.duration + timing.period) // MOST_POINTS)  # of a point, in nanoseconds
        self._charts = defaultdict[str, Chart](Chart)
        self.left_out: set[str] = set()

    def add(self, record: Metrics) -> None:
        place, time = record.time // self._width, record.time / SECOND
        for node, name, value in zip(record.nodes, record.names, record.values, strict=True):
            if name in self._charts or len(self._charts) < MOST_CHARTS:
                self._charts[name].add(node, place, time, value)
            else:
                self.left_out.add(name)

    def as_list(self) -> list[dict[str, Any]]:
        return [{"name": name, "lines": self._charts[name].as_list()} for name in sorted(self._charts)]


def _rows(points: Collection[Point]) -> list[list[float]]:
    """Each is a time, and the mean, least and most value."""
    digits = _digits(min(point.least for point in points), max(point.most for point in points))
    rows = []
    for point in points:
        values = (float(f"{value:.{digits}g}") for value in (point.mean, point.least, point.most))
        rows.append([round(point.sum_of_times / point.count, 6), *values])
    return rows


def _digits(least: float, most: float) -> int:
    """Enough to tell values apart that lie close together and far from 0, such as frequencies."""
    size = max(abs(least), abs(most))
    return DIGITS + math.ceil(math.log10(max(size / (most - least), 1))) if most > least else 15
