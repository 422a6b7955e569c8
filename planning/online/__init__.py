"""The anytime solver: local search, a Lagrangian bound, and a proof by branch and bound.

It may import `planning`, and starts from the paper's Algorithm 1 in `planning.baselines`.
"""
