"""Steps a second with a user's own UAVs and reporters, beside another install of skycell.

python benchmarks/steps.py OTHER_PYTHON
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

STEPS, ROUNDS = 1500, 7
HERE = str(Path(__file__).parent.resolve())
CODE = f"import sys; sys.path.append({HERE!r}); import peers; print(peers.plugged_in({STEPS}))"

rates = {python: [] for python in (sys.executable, *sys.argv[1:])}
for _ in range(ROUNDS):
    for python, seen in rates.items():
        with tempfile.TemporaryDirectory() as scratch:
            seen.append(STEPS / float(subprocess.check_output([python, "-c", CODE], cwd=scratch)))
for python, seen in rates.items():
    print(f"{statistics.median(seen):6.0f} steps a second ({min(seen):.0f} to {max(seen):.0f}), {python}")
