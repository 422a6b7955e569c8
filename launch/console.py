"""What `skycell run` shows in the terminal."""

import os
import sys
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from skycell.protocol.records import Notice, Preparing, Record, Scored, Started, Verdict
from skycell.sim.world import World


class Terminal(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has gone, as with `| head`, is no reason to lose the run."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


class Display:
    def __init__(self, world: World) -> None:
        self._world = world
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
        self._task = self._progress.add_task("starting (the first run compiles, once)", total=1)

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
        elif isinstance(record, Preparing):
            job = f"building the {record.job}" if record.done < 1 else "waiting for the nodes"
            self._progress.update(self._task, description=job, completed=record.done % 1)
        elif isinstance(record, Started):
            self._progress.update(self._task, description="running", completed=0)
        elif isinstance(record, Notice):
            self._console.print(f"note: {record.text}", style="yellow")

    def conclude(self, summary: dict[str, Any], folder: Path) -> None:
        coverage, deadline, wall = summary["coverage"], summary["deadline"], summary["wall"]
        rules = ", ".join(f"{count} {rule}" for rule, count in summary["violations_by_rule"].items())
        rows = {
            "coverage": f"{_percent(coverage['actual'])} actual, {_percent(coverage['grid'])} on the grid",
            "deadlines": f"{deadline['met']} of {deadline['periods']} met, {deadline['on_time']} on time",
            "lost": ", ".join(f"{n['lost']:,} of {n['sent']:,} {link}" for link, n in summary["links"].items()),
            "violations": f"{summary['violations']}" + (f" ({rules})" if rules else ""),
            "flown": f"{summary['flown']:,.0f} m",
            "wall time": f"{wall['startup']:.1f} s to start, {wall['run']:.1f} s to run"
            + ("" if wall["lag"] is None else f", at most {wall['lag']:.3f} s of lag"),
            "results": str(folder),
        }
        self._console.print()
        for label, text in rows.items():
            self._console.print(f"{label:<11}{text}")
        for key, check in summary["expect"].items():
            self._console.print(
                f"expect.{key} = {check['least']:g} {'held' if check['held'] else 'FAILED'}: "
                f"reached {_percent(check['reached'])}",
                style=None if check["held"] else "bold red",
            )

    def _verdict(self, verdict: Verdict) -> str:
        periods = self._world.timing.periods
        took = "no plan" if verdict.compute_time is None else f"{verdict.compute_time:.3f} s"
        parts = [
            f"period {verdict.period:>{len(str(periods))}}/{periods}",
            f"{took:>9} of {self._world.scenario.time.planning:g} s",
            "met   " if verdict.met else "MISSED",
            "on time" if verdict.on_time else "NOT on time",
        ]
        if verdict.covered is not None:
            parts.append(f"plan covers {verdict.covered:,.6g}")
        if verdict.refused:
            parts.append(f"refused: {verdict.refused}")
        return "  ".join(parts)


def _percent(share: float | None) -> str:
    return "none" if share is None else f"{share:.1%}"
