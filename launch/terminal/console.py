"""What `skycell run` shows in the terminal."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from skycell.launch.terminal.conclusion import conclusion
from skycell.launch.terminal.printable import printable
from skycell.protocol.messages import COMPILING, Compiling
from skycell.protocol.records import (
    FaultChange,
    Flown,
    Goal,
    Listening,
    MapProgress,
    ModeChange,
    Notice,
    Record,
    Scored,
    Started,
    Verdict,
)
from skycell.protocol.timing import SECOND
from skycell.results.folder.expectations import describe_check
from skycell.sim.world.world import World

FAULTS = {
    ("crash", True): "crashes",
    ("crash", False): "starts afresh",
    ("cut", True): "is cut off",
    ("cut", False): "has its links back",
}
CHANGES_SHOWN = 30  # of mode
UAVS_NAMED = 6  # more with the same trouble are only counted, as in the report
USUAL_FUNCTIONS = 38  # that a first run compiles


class Terminal(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has gone, as with `| head`, is no reason to lose the run."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


class Display:
    def __init__(self, world: World) -> None:
        self._world, self._compiled, self._changes = world, 0, 0
        # No markup: names from a user's files stay text. The file is fixed, as --inline swaps sys.stdout.
        self._console = Terminal(file=sys.stdout, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._progress.add_task("starting", total=1)

    def __enter__(self) -> Self:
        scenario, (width, depth) = self._world.scenario, self._world.city.size
        self._console.print(
            f"{scenario.uavs.count:,} UAVs and {scenario.users.count:,} users over {width:,.0f} x {depth:,.0f} m "
            f"for {scenario.time.duration:g} s, seed {scenario.seed}",
            style="bold",
        )
        for notice in self._world.notices:
            self.show(Notice(notice))
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def show(self, record: Record) -> None:
        if isinstance(record, Scored):
            self._progress.update(self._task, completed=record.step / self._world.timing.steps)
        elif isinstance(record, Verdict):
            self._console.print(self._verdict(record), style=None if record.on_time else "yellow")
        elif isinstance(record, MapProgress):
            job = "building the map" if record.done < 1 else "waiting for the nodes"
            self._progress.update(self._task, description=job, completed=record.done % 1)
        elif isinstance(record, Started):
            self._progress.update(self._task, description="running", completed=0)
        elif isinstance(record, Compiling):
            if not self._compiled:
                self.show(Notice(COMPILING))
            self._compiled += 1
            done = min(self._compiled / USUAL_FUNCTIONS, 0.95)
            self._progress.update(self._task, description=f"compiling function {self._compiled}", completed=done)
        elif isinstance(record, Notice):
            self._console.print("note:", printable(record.text, keep="\n"), style="yellow")
        elif isinstance(record, Flown):
            for change in (change for change in record.changes if not change.asked):
                self._show_change(change)
        elif isinstance(record, Goal):
            goal = (
                "is handed back to its planner"
                if record.point is None
                else "heads for ({:g}, {:g})".format(*record.point)
            )
            self._console.print(f"{record.time / SECOND:g} s: {record.uav} {goal}")
        elif isinstance(record, FaultChange):
            self._console.print(f"{record.time / SECOND:g} s: {record.node} {FAULTS[record.kind, record.begins]}")
        elif isinstance(record, Listening) and record.remote:
            options = f"{'--keys DIR ' if record.keyed else ''}--connect {record.remote}"
            self._console.print(f"waiting for remote nodes; join with: skycell node NAME {options}")

    def conclude(self, summary: dict[str, Any], folder: Path) -> None:
        self._console.print()
        for label, text in conclusion(self._world, summary, folder):
            self._console.print(printable(f"{label:<10} {text}"))
        for notice in summary["notices"]:
            if notice not in self._world.notices:
                self.show(Notice(notice))
        for key, check in summary["expect"].items():
            self._console.print(describe_check(key, check), style=None if check["held"] else "bold red")

    def _show_change(self, change: ModeChange) -> None:
        self._changes += 1
        if self._changes <= CHANGES_SHOWN:
            text = f"{change.time / SECOND:g} s: {change.uav}'s mode is {change.mode}: {change.why}"
            self._console.print(text, style=None if change.mode == "flying" else "yellow")
        elif self._changes == CHANGES_SHOWN + 1:
            self._console.print("later changes of mode are in the report")

    def _verdict(self, verdict: Verdict) -> str:
        periods, plan = self._world.timing.periods, verdict.plan
        took = "no plan" if plan is None else f"{plan.compute_time:.3f} s"
        parts = [
            f"period {verdict.period:>{len(str(periods))}}/{periods}" + " (revised)" * verdict.revised,
            f"{took:>9} of {self._world.scenario.time.planning:g} s",
            "met   " if verdict.met else "MISSED",
            "on time" if verdict.on_time else "NOT on time",
        ]
        if plan and plan.covered is not None:
            words = "scores {:,.6g}" if self._world.scenario.planner.objective == "fair" else "covers {:,.6g} users"
            parts.append(f"{words.format(plan.covered)} ({plan.stopped})")
        elif plan and plan.stopped:
            parts.append(plan.stopped)
        if plan and plan.report_age:
            parts.append(f"reports {plan.report_age:.1f} s old")
        if plan and plan.users_known is not None and plan.users_known < self._world.scenario.users.count:
            parts.append(f"knows of {plan.users_known:,} users")
        notes = [*_by_reason(verdict.missing.items(), ""), *_by_reason(verdict.declined, "declined, ")]
        notes += _by_reason(((uav, "silent, so not planned for") for uav in (plan.silent if plan else ())), "")
        notes += [f"refused: {plan.refused}"] if plan and plan.refused else []
        notes += [f"the solver failed: {plan.error.splitlines()[-1]}"] if plan and plan.error else []
        if sum(verdict.chain.values()) > self._world.scenario.time.planning:
            notes.append(" + ".join(f"{time:.3g} s {stage}" for stage, time in verdict.chain.items() if time))
        return "\n    ".join(map(printable, ["  ".join(parts), *notes]))


def _by_reason(reasons: Iterable[tuple[str, str]], prefix: str) -> list[str]:
    groups: dict[str, list[str]] = {}
    for uav, reason in reasons:
        groups.setdefault(reason, []).append(uav)
    return [f"{_names_or_count(uavs)}: {prefix}{reason}" for reason, uavs in groups.items()]


def _names_or_count(uavs: list[str]) -> str:
    return f"{len(uavs):,} UAVs" if len(uavs) > UAVS_NAMED else ", ".join(uavs)
