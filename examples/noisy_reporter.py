"""A reporter of your own: users report positions with a GPS error.

skycell run paper-0dbm --set nodes.reporter=examples/noisy_reporter.py:NoisyReporter
"""

import numpy as np

from skycell.nodes import Reporter

ERROR = 30  # metres, the standard deviation on each axis


class NoisyReporter(Reporter):
    def on_start(self):
        # Every reporter draws for all users and keeps its own, so the number of reporters changes nothing.
        self.random = np.random.default_rng(self.scenario.seed)

    def reported_positions(self):
        errors = self.random.normal(0, ERROR, (self.scenario.users.count, 2))
        return self.positions + errors[self.users]
