"""The built-in planner: what it believes, what it forecasts, and how that becomes a placement problem.

It may import `nodes`, `planning`, `sim` and `protocol`.
"""

from skycell.nodes.planner.planner import Planner

__all__ = ["Planner"]
