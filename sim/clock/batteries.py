"""The energy that each UAV has used since time 0, and the charge that this leaves it."""

import math
from collections.abc import Mapping

import numpy as np

from skycell.protocol.messages import Point
from skycell.sim.world.flight.airframe import Airframe


class Batteries:
    def __init__(self, airframes: Mapping[str, Airframe]) -> None:
        self._airframes = airframes
        self.used = dict.fromkeys(airframes, 0.0)  # joules
        self.charged = dict.fromkeys(airframes, 0.0)  # likewise, at depots
        self.flat: set[str] = set()
        self.fitted = any(airframe.capacity < math.inf for airframe in airframes.values())

    def pay(self, uav: str, here: Point, there: Point) -> None:
        """For one step."""
        airframe = self._airframes[uav]
        self.set_used(uav, self.used[uav] + (airframe.hovering if here == there else airframe.energy(here, there)))

    def set_used(self, uav: str, joules: float) -> None:
        most = self._airframes[uav].capacity + self.charged[uav]
        self.used[uav] = min(joules, most)
        if joules >= most:
            self.flat.add(uav)

    def lacks(self, uav: str) -> float:
        """The joules that would fill its battery."""
        return self.used[uav] - self.charged[uav]

    def add(self, uav: str, joules: float) -> None:
        self.charged[uav] = min(self.charged[uav] + joules, self.used[uav])

    def charge(self, uav: str, used: float | None = None) -> float | None:
        capacity = self._airframes[uav].capacity
        if capacity == math.inf:
            return None
        if uav in self.flat:
            return 0.0
        return 1 - ((self.used[uav] if used is None else used) - self.charged[uav]) / capacity

    def all_charges(self) -> bytes | None:
        """NaN for a UAV with no battery."""
        return np.array([self.charge(uav) for uav in self.used], float).tobytes() if self.fitted else None
