import os

from support import arguments, skycell

MODEL = """
import sys
import numpy as np

def gain(stations, users, in_sight):
    assert not sys.flags.hash_randomization
    return -38 - 22 * np.log10(np.linalg.norm(stations - users, axis=1))
"""


def test_an_inline_run_fixes_the_hash_seed_for_a_model_that_only_the_planner_believes_in(tmp_path):
    (tmp_path / "belief.py").write_text(MODEL)
    keys = {"planner.radio.model": "belief.py:gain", "planner.solver": "hold", "time.duration": 20, "record": False}
    done = skycell("run", "--inline", *arguments(keys), cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert done.returncode == 0, done.stderr
