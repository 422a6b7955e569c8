"""A UAV and a reporter that override their methods, as a user's do. The benchmarks run them as plug-ins."""

from skycell.nodes import Reporter, Uav


class OwnUav(Uav):
    def next_position(self):
        return super().next_position()


class OwnReporter(Reporter):
    def reported_positions(self):
        return super().reported_positions()
