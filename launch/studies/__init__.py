"""Many runs: sweeps, margins, learning, and the paper's results.

It may import all but `launch.cli`.
"""
