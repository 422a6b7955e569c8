"""The solvers that `online` is compared with: the paper's Algorithm 1, SCIP, evolution and a learned policy.

It may import `planning`, but not `planning.online`.
"""
