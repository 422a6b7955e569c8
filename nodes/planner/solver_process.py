"""A user's solver in a process of its own, which can be killed where compiled code ignores every interruption."""

import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from skycell.nodes.planner.attempt import Ending, Limits, Offer
from skycell.planning.problem import Problem

GRACE = 1.0  # wall seconds in which it may still end by itself
READY = "ready"


class SolverProcess:
    """It is in the planner's process group, and so ends with it."""

    def __init__(self, host: str, code: object, seed: int) -> None:
        """`host` is the module that loads the code, and runs its solver."""
        self._host, self._task = host, (sys.path, code, seed)
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(self, *_: object, **__: object) -> None:
        raise TypeError("this solver is in another process")

    def prepare(self) -> None:
        """Start it, for the first time or after it was killed."""
        if self._process is None:
            command = [sys.executable, "-Pu", "-m", self._host]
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
            left = limits.wall_limit(stamp) + GRACE - (time.perf_counter() - began)
            try:
                reply = self._replies.get(timeout=min(max(left, 0), 1e8))
            except queue.Empty:
                self._kill()
                return Ending(limits.how_interrupted(stamp), yields, stamp, time.perf_counter() - began)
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
