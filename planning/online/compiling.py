"""Compiles the anytime solver on two cores: a helper process puts the search into numba's cache meanwhile."""

import os
import subprocess
import sys
from contextlib import ExitStack, suppress

import numpy as np
from numba.core import event

from skycell.planning.baselines.algorithm_1 import DualPasses
from skycell.planning.online.bound import Bound
from skycell.planning.online.proof import Proof
from skycell.planning.online.search import Search
from skycell.planning.packed_problem import PackedProblem, pack_problem
from skycell.planning.problem import toy_problem

EFFORT = 1000


class _Helper(event.Listener):  # type: ignore[misc]
    """It starts as soon as anything turns out not to be in the cache."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: object) -> None:
        if self.process is None and (os.cpu_count() or 1) > 1:
            command, nowhere = [sys.executable, "-Pm", __name__], subprocess.DEVNULL
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):  # this process then compiles the search itself
                self.process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)
                self._cleanup.enter_context(self.process)
                self._cleanup.callback(self.process.kill)

    def on_end(self, _: object) -> None:
        pass


def compile_online() -> None:
    """Call every kernel, those too that an easy problem never reaches."""
    with ExitStack() as cleanup:
        with event.install_listener("numba:compile", helper := _Helper(cleanup)):
            packed = pack_problem(toy_problem())
            bound = Bound(packed, np.ones(len(packed.weights)))
            bound.advance(1, 0)
            Proof(packed, *bound.prices(), 0).advance(0, EFFORT)
            list(DualPasses(packed, 1, np.random.default_rng(0)).run())
        if helper.process is not None:
            helper.process.wait()
    _compile_search(packed)


def _compile_search(packed: PackedProblem) -> None:
    Search(packed, packed.start, 0).advance(1, 0, EFFORT)


if __name__ == "__main__":
    _compile_search(pack_problem(toy_problem()))
