"""One call of a solver: the plans that it offers, when it offers each, and how it ends."""

import itertools
import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from skycell.planning import solvers
from skycell.planning.names import DISCONNECTED
from skycell.planning.problem import Plan, Problem, UnflyablePlan

INSIST = 0.05  # wall seconds between interruptions of a solver that swallows them


class Overrun(BaseException):
    """Raised inside a solver whose time is up. No Exception, so that it passes through most handlers."""


@dataclass(frozen=True)
class Limits:
    """In the seconds of the solver's own computer, before any slowdown."""

    cut: float  # from the solver's start; infinite if it may finish
    measured: bool
    patience: float  # wall seconds after which it is given up, even though its time is modelled
    most_yields: int
    forgiving: bool  # whether an error only ends the attempt
    time_limit: float  # wall seconds after which a generator is asked for no more, unless it gives its own times

    def cuts_by_the_wall(self, stamp: float | None) -> bool:
        """Whether the cut is at a wall time. It is not, once the solver has given a time of its own."""
        return self.measured and stamp is None and self.cut < math.inf

    def wall_limit(self, stamp: float | None) -> float:
        """The wall seconds after which the solver is interrupted."""
        return min(self.cut, self.patience) if self.cuts_by_the_wall(stamp) else self.patience

    def how_interrupted(self, stamp: float | None) -> str:
        """As `Ending.how`."""
        return "cut" if self.cuts_by_the_wall(stamp) and self.cut <= self.patience else "given up"


@dataclass(frozen=True)
class Offer:
    plan: Plan
    place: int | None  # among the yields; None if it was returned
    stamp: float | None  # the newest time that the solver itself has given
    wall: float  # seconds since the solver's start
    spent: float  # through `spend`, so far


@dataclass(frozen=True)
class Ending:
    how: str  # "done", "work", "time", "cut", "given up", "refused" or "error"
    yields: int
    stamp: float | None
    wall: float
    text: str | None = None

    @property
    def refusal(self) -> str | None:
        """Why its answer cannot be flown."""
        return self.text if self.how == "refused" else None

    @property
    def error(self) -> str | None:
        """How it failed."""
        if self.how == "given up":
            return f"the solver had not ended after {self.wall:.3g} s of wall time, and was given up"
        return self.text if self.how == "error" else None


class Attempt:
    """It offers only plans that are at least as good as those before."""

    def __init__(self, problem: Problem, limits: Limits, author: str, offer: Callable[[Offer], None]) -> None:
        self._problem, self._limits, self._author, self._offer = problem, limits, author, offer
        self._yields, self._merit, self._began = 0, -math.inf, time.perf_counter()
        self._stamp: float | None = None

    def run(self, solve: Callable[[], Any], spent: Callable[[], float] = lambda: 0.0) -> Ending:
        how, text, self._spent = "done", None, spent
        try:
            with _interruptible() as self._interrupt_in:
                self._arm()
                answer = solve()
                if isinstance(answer, Generator):
                    how = self._follow(answer)
                else:
                    self._take(answer, None)
        except Overrun:
            how = self._limits.how_interrupted(self._stamp)
        except UnflyablePlan as error:
            how, text = "refused", str(error)
        except (Exception, SystemExit) as error:
            if not self._limits.forgiving or isinstance(error, solvers.BadTime):
                raise
            how, text = "error", _users_traceback(error)
        return Ending(how, self._yields, self._stamp, self._wall(), text)

    def _follow(self, generator: Generator[Any, None, Any]) -> str:
        with closing(generator):
            for self._yields in itertools.count():
                try:
                    item = next(generator)
                except StopIteration as end:
                    if end.value is not None:
                        self._take(end.value, None)
                    return "done"
                self._take(item, self._yields)
                if self._stamp is not None and self._stamp + self._spent() > self._limits.cut:
                    return "cut"
                if self._wall() > self._limits.wall_limit(self._stamp):  # where no signal can be had
                    raise Overrun
                if self._stamp is None and self._wall() > self._limits.time_limit:
                    return "time"
                if self._yields + 1 >= self._limits.most_yields and not self._limits.cuts_by_the_wall(self._stamp):
                    self._yields += 1
                    break
        return "work"

    def _take(self, item: Any, place: int | None) -> None:
        answer, stamp = solvers.split_yield(item, self._author)
        if stamp is not None:
            self._stamp = max(stamp, self._stamp or 0)
            self._arm()
        plan = solvers.accept(self._problem, answer, self._author)
        wins_a_tie = place is None or plan.bound is not None or plan.stopped == DISCONNECTED
        if solvers.merit(plan) > self._merit or (solvers.merit(plan) == self._merit and wins_a_tie):
            self._merit = solvers.merit(plan)
            self._offer(Offer(plan, place, self._stamp, self._wall(), self._spent()))

    def _arm(self) -> None:
        self._interrupt_in(self._limits.wall_limit(self._stamp) - self._wall())

    def _wall(self) -> float:
        return time.perf_counter() - self._began


def _users_traceback(error: BaseException) -> str:
    """From the first frame that is not skycell's."""
    trace = error.__traceback__
    while trace and trace.tb_next and trace.tb_frame.f_globals.get("__name__", "").startswith("skycell."):
        trace = trace.tb_next
    return "".join(traceback.format_exception(type(error), error, trace)).rstrip()[-4000:]


@contextmanager
def _interruptible() -> Iterator[Callable[[float], None]]:
    """Gives a function that has Overrun raised in this many seconds. Only the main thread can be interrupted."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield lambda seconds: None
        return
    theirs: list[Any] = []  # the handler and the timer that were there before

    def interrupt(_: int, frame: Any) -> None:
        if theirs and frame.f_code.co_filename != __file__ and not frame.f_code.co_filename.endswith("contextlib.py"):
            raise Overrun

    def interrupt_in(seconds: float) -> None:
        if not theirs and seconds < math.inf:
            theirs.extend([signal.signal(signal.SIGALRM, interrupt), signal.getitimer(signal.ITIMER_REAL)])
        if theirs:
            signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-6), 1e8), INSIST)

    try:
        yield interrupt_in
    finally:
        if theirs:
            signal.setitimer(signal.ITIMER_REAL, *theirs[1])
            signal.signal(signal.SIGALRM, theirs[0])
