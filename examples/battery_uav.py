"""A UAV of your own: it stops flying when it has used up its range.

skycell run paper-0dbm --set nodes.uav=examples/battery_uav.py:BatteryUav
"""

import math

from skycell.nodes import Uav

RANGE = 200  # metres


class BatteryUav(Uav):
    def on_start(self):
        self.flown, self.last = 0.0, self.position

    def next_position(self):
        self.flown += math.dist(self.last, self.position)
        self.last = self.position
        wanted = super().next_position()
        return wanted if self.flown + math.dist(self.position, wanted) <= RANGE else self.position
