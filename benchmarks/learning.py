"""TD3 with 2 UAVs and 20 users at 5 dBm, for three training seeds, beside hovering and `online` on unseen trials.

python benchmarks/learning.py FOLDER

The policies are kept in FOLDER, and those that are already there are not trained again.
"""

import subprocess
import sys
import time
from pathlib import Path

SEEDS, TRIALS = (0, 1, 2), 40
SKYCELL = [sys.executable, "-m", "skycell.launch"]
SIZE = ["--set", "uavs.count=2", "--set", "users.count=20"]

folder = Path(sys.argv[1]).resolve()
folder.mkdir(parents=True, exist_ok=True)
policies = [folder / f"seed{seed}.npz" for seed in SEEDS]
for seed, policy in zip(SEEDS, policies, strict=True):
    if not policy.exists():
        began = time.perf_counter()
        subprocess.run([*SKYCELL, "train", *SIZE, "--seed", str(seed), "--out", policy], check=True)
        print(f"seed {seed}: {(time.perf_counter() - began) / 60:.1f} minutes", flush=True)

names = ",".join(policy.name for policy in policies)
for name, keys in {
    "td3": ["--set", "planner.solver=td3", "--vary", f"planner.policy={names}"],
    "others": ["--vary", "planner.solver=hold,online"],
}.items():
    subprocess.run(
        [*SKYCELL, "sweep", "paper", *SIZE, *keys, "--trials", str(TRIALS), "--out", name], cwd=folder, check=True
    )
