"""Many runs: sweeps, margins, and the paper's results.

It may import all but `launch.cli`.
"""
