"""What the oldest allowed versions of the libraries have broken before. `make test-lowest` runs these on them."""

import numpy as np
import pytest
from support import skycell

from skycell.planning import Problem, solve


@pytest.mark.parametrize("command", [[], ["run"], ["inspect", "link"]])
def test_the_help_is_printed(tmp_path, command):
    done = skycell(*command, "--help", cwd=tmp_path)
    assert (done.returncode, done.stdout[:14]) == (0, "Usage: skycell")


def test_scip_solves_a_problem_that_needs_its_search():
    covers = np.random.default_rng(0).random((12, 30)) < 0.25
    best = max(np.count_nonzero(first | second) for first in covers for second in covers)
    assert solve(Problem(covers, np.ones(30), np.ones((2, 12)), [0, 1]), "scip").covered == best
