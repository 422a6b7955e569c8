"""Whether each period's plan met its deadline and reached the UAVs in time, and if not, why."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from skycell.protocol.records import Verdict
from skycell.protocol.timing import SECOND, Timing, nanoseconds
from skycell.protocol.topics import Command, PlanResult, Receipt
from skycell.sim.links.link import Cause, Fate

REASONS = {
    Cause.NONE: "packet delayed",
    Cause.LOSS: "packet lost",
    Cause.RADIO: "packet lost (radio)",
    Cause.QUEUE: "packet lost (queue full)",
    Cause.CUT: "link cut",
    Cause.CRASH: "packet lost (crash)",
}


@dataclass
class Round:
    """What the clock has seen of one period's plan."""

    unsent: str  # why the plan is missing, for as long as no command has left
    result: PlanResult | None = None
    left: int | None = None  # when the planner sent its first command
    fates: dict[str, Fate] = field(default_factory=dict)  # of the first try to reach each UAV
    holders: set[str] = field(default_factory=set)
    declined: dict[str, str] = field(default_factory=dict)
    missing: dict[str, str] | None = None  # at the deadline: each live UAV without the plan, and why
    on_time: bool = False


class Verdicts:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._rounds: dict[int, Round] = {}
        self._belated: list[tuple[str, str]] = []  # declines of plans whose verdict has gone out

    def open(self, period: int, planner_down: bool) -> None:
        self._rounds[period] = Round("planner down" if planner_down else "solver late")

    def published(self, sender: str, data: Any, fates: Mapping[str, Fate], now: int) -> None:
        if not isinstance(data, Command | PlanResult | Receipt):
            return
        this = self._rounds.get(data.period)
        if this is None:
            if isinstance(data, Receipt) and data.declined:
                self._belated.append((sender, f"{data.declined} (period {data.period})"))
        elif isinstance(data, PlanResult):
            this.result, this.unsent = data, "plan refused" if data.refused else this.unsent
        elif isinstance(data, Command) and sender == "planner":
            this.left = now if this.left is None else this.left
            this.fates = {uav: fate for uav, fate in fates.items() if data.uav in (None, uav)} | this.fates
        elif isinstance(data, Receipt) and this.left is not None:
            this.holders.add(sender)
            if data.declined:
                this.declined[sender] = data.declined

    def delivered(self, receiver: str, command: Command) -> None:
        if command.period in self._rounds and command.uav in (None, receiver):
            self._rounds[command.period].holders.add(receiver)

    def crashed(self, node: str, now: int) -> None:
        for this in self._rounds.values():
            if node == "planner":
                this.unsent = "planner down"
            elif node in this.holders:
                this.holders.remove(node)
                this.fates[node] = Fate(Cause.CRASH, now)

    def judge(self, period: int, live_uavs: Iterable[str]) -> None:
        """The flight phase begins."""
        this = self._rounds[period]
        if this.left is None:
            this.missing = dict.fromkeys(live_uavs, this.unsent)
            return
        lacking = [uav for uav in live_uavs if uav not in this.holders]
        deadline = self._timing.deadline(period)
        reasons = {uav: REASONS[cause if time <= deadline else Cause.NONE] for uav, (cause, time) in this.fates.items()}
        this.missing = {uav: reasons.get(uav, "not sent") for uav in lacking}
        this.on_time = not lacking

    def judged(self) -> list[int]:
        return [period for period, this in self._rounds.items() if this.missing is not None]

    def close(self, period: int) -> Verdict:
        """The planner's claim stands only if its commands really left by the deadline."""
        this, deadline = self._rounds.pop(period), self._timing.deadline(period)
        result, met = this.result, this.left is not None and this.left <= deadline
        if result is not None:
            claimed = result.met and nanoseconds(result.compute_time) <= self._timing.planning
            met = claimed and (met or result.refused is not None)
        elif this.left is not None:
            result = PlanResult(period, (this.left - self._timing.opening(period)) / SECOND, met)
        declined = [*self._belated, *this.declined.items()]
        self._belated = []
        return Verdict(period, met, this.on_time, result, this.missing or {}, tuple(declined))
