"""The planner's second lane. Its solver and its measured work run there, and hold back only its commands."""

from skycell.protocol.messages import Work
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.sim.compute.costs import solving_time
from skycell.sim.scenario.computers import Computer
from skycell.sim.scenario.keys import Scenario, timing_of


class SolverLane:
    def __init__(self, scenario: Scenario, computer: Computer) -> None:
        self._scenario, self._timing, self._computer = scenario, timing_of(scenario.time), computer
        self.unaccounted: set[int] = set()  # open rounds, of which the planner has not said how long they take
        self.reset(-NEVER)

    def reset(self, now: int) -> None:
        self.other_work = 0  # beside solving, since the round began
        self._solved_at = self._busy_until = self._commands_wait = now

    def take(self, work: Work, spent: int, charged: int, now: int) -> tuple[int, int]:
        """A job's time on the processor, and on this lane. With [compute.planner], all of it is on the processor."""
        solving, other = nanoseconds(work.solving or 0), spent + charged
        if work.solving is not None:  # a round begins, behind what the lane has left to do
            self.other_work = max(self._busy_until - now, 0)
        self.other_work += other
        if self._computer.charged:
            return other + solving, 0
        solves = now < self._solved_at or solving > 0  # what it sends meanwhile is not the plan that it works on
        self._solved_at = max(self._solved_at, now + solving)
        queued = other if self._scenario.planner.overrun == "cut" else other + solving  # a cut ends it on time
        self._busy_until = min(max(self._busy_until, now) + queued, NEVER)
        self._commands_wait = now if solves else self._busy_until
        return spent, charged + solving

    def earliest(self, period: int, held: bool) -> int:
        """For a command of the job that was taken last. A planner that gives no account is charged its key's time."""
        time = self._commands_wait if held else -NEVER
        if period in self.unaccounted:
            seconds = solving_time(self._scenario.planner.compute_time, self._scenario.seed, period) or 0
            return max(time, self._timing.opening(period) + nanoseconds(seconds * self._computer.slowdown))
        return time
