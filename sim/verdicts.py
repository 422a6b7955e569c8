"""Whether each period's plan met its deadline, and reached the UAVs in time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from skycell.protocol.records import Verdict
from skycell.protocol.timing import SECOND, Timing, nanoseconds
from skycell.protocol.topics import Command, PlanResult, Receipt


@dataclass
class Round:
    """What the clock has seen of one period's plan."""

    result: PlanResult | None = None
    left: int | None = None  # when the planner sent its first command
    holders: set[str] = field(default_factory=set)
    declined: dict[str, str] = field(default_factory=dict)
    on_time: bool | None = None  # None until the deadline


class Verdicts:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._rounds: dict[int, Round] = {}

    def open(self, period: int) -> None:
        self._rounds[period] = Round()

    def published(self, sender: str, data: Any, now: int) -> None:
        if not isinstance(data, Command | PlanResult | Receipt) or data.period not in self._rounds:
            return
        this = self._rounds[data.period]
        if isinstance(data, PlanResult):
            this.result = data
        elif isinstance(data, Command) and sender == "planner" and this.left is None:
            this.left = now
        elif isinstance(data, Receipt) and this.left is not None:
            this.holders.add(sender)
            if data.declined:
                this.declined[sender] = data.declined

    def delivered(self, receiver: str, command: Command) -> None:
        if command.period in self._rounds:
            self._rounds[command.period].holders.add(receiver)

    def judge(self, period: int, uavs: Iterable[str]) -> None:
        """The flight phase begins."""
        this = self._rounds[period]
        this.on_time = this.left is not None and this.holders.issuperset(uavs)

    def judged(self) -> list[int]:
        return [period for period, this in self._rounds.items() if this.on_time is not None]

    def close(self, period: int) -> Verdict:
        """The planner's claim stands only if its commands really left by the deadline."""
        this, deadline = self._rounds.pop(period), self._timing.deadline(period)
        result, punctual = this.result, this.left is not None and this.left <= deadline
        if result is None:
            took = None if this.left is None else (this.left - deadline + self._timing.planning) / SECOND
            return Verdict(period, took, punctual, bool(this.on_time), None, None, None, this.declined)
        claimed = result.met and nanoseconds(result.compute_time) <= self._timing.planning
        return Verdict(
            period=period,
            compute_time=result.compute_time,
            met=claimed and (punctual or result.refused is not None),
            on_time=bool(this.on_time),
            covered=result.covered,
            bound=result.bound,
            refused=result.refused,
            declined=this.declined,
        )
