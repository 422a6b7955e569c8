"""A user's solver in a process of its own, which can be killed where compiled code ignores every interruption."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from skycell.nodes.planner.attempt import Attempt, Ending, Limits, Offer
from skycell.nodes.runners.code import Code, LoadedCode
from skycell.planning.problem import Problem

GRACE = 1.0  # wall seconds in which it may still end by itself
READY = "ready"


class SolverProcess:
    """It is in the planner's process group, and so ends with it."""

    def __init__(self, code: Code, seed: int) -> None:
        self._task = sys.path, code, seed
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(self, *_: object, **__: object) -> None:
        raise TypeError("this solver is in another process")

    def prepare(self) -> None:
        """Start it, for the first time or after it was killed."""
        if self._process is None:
            command = [sys.executable, "-Pu", "-m", __name__]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
            threading.Thread(target=_relay, args=(self._process.stdout, self._replies), daemon=True).start()
            self._send(*self._task)
            if self._replies.get() != READY:
                raise RuntimeError("planner.solver could not be loaded in a process of its own; see the planner's log")

    def attempt(
        self, problem: Problem, limits: Limits, author: str, keywords: dict[str, Any], offer: Callable[[Offer], None]
    ) -> Ending:
        began, yields, stamp = time.perf_counter(), 0, None
        self._send((problem, limits, author, keywords))
        while True:
            by_the_wall = limits.measured and stamp is None and limits.cut <= limits.patience
            left = (limits.cut if by_the_wall else limits.patience) + GRACE - (time.perf_counter() - began)
            try:
                reply = self._replies.get(timeout=min(max(left, 0), 1e8))
            except queue.Empty:
                self._kill()
                return Ending("cut" if by_the_wall else "given up", yields, stamp, time.perf_counter() - began)
            if isinstance(reply, Offer):
                yields, stamp = (reply.place or 0) + 1, reply.stamp
                offer(reply)
            elif isinstance(reply, Ending):
                return reply
            else:
                text = reply or f"the solver's process ended with the code {self._kill()}"
                if reply or not limits.forgiving:
                    raise RuntimeError(text)
                return Ending("error", yields, stamp, time.perf_counter() - began, text)

    def _send(self, *messages: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        for message in messages:
            pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def _kill(self) -> int:
        assert self._process is not None
        process, self._process = self._process, None
        process.kill()
        return process.wait()


def _relay(pipe: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            replies.put(pickle.load(pipe))  # from its own child, down a private pipe
    except (EOFError, pickle.UnpicklingError):
        replies.put(None)


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    from skycell.nodes.runners.process_runner import describe_failure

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
