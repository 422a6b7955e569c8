"""The inside of a `SolverProcess`."""

import os
import pickle
import signal
import sys
from functools import partial
from typing import IO, Any

from skycell.nodes.planner.attempt import Attempt
from skycell.nodes.planner.solver_process import READY
from skycell.nodes.runners.code import LoadedCode
from skycell.nodes.runners.failure import describe_failure


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    def reply(message: object) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM})  # an interruption must not tear a message
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGALRM})

    sys.path[:] = pickle.load(requests)
    code, seed = pickle.load(requests), pickle.load(requests)
    solver: Any = LoadedCode(code, seed, "planner", alone=True).solver
    reply(READY)
    while requests.peek(1):  # type: ignore[attr-defined]
        problem, limits, author, keywords = pickle.load(requests)
        try:
            reply(Attempt(problem, limits, author, reply).run(partial(solver, problem, **keywords)))
        except (Exception, SystemExit) as error:
            reply(describe_failure(error))


if __name__ == "__main__":
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _serve(*pipes)
