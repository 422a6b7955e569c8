"""A planner of your own: the fleet moves only for a gain that is worth the flight.

skycell run paper-0dbm --set nodes.planner=examples/thrifty_planner.py:ThriftyPlanner
"""

from skycell.nodes import Planner

LEAST_GAIN = 0.05  # of all users


class ThriftyPlanner(Planner):
    def solve(self, problem):
        plan = super().solve(problem)
        gain = plan.covered - problem.covered(problem.start)
        print(f"period {self.period}: moving would gain {gain:g} users")
        return plan if gain >= LEAST_GAIN * problem.weights.sum() else problem.start
