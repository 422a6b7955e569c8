"""Many runs: sweeps, margins, learning, and the paper's results."""
