"""Commands that make many runs."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skycell.launch.cli.shared import (
    EXPECT_FAILED,
    INTERRUPTED,
    RUN_FAILED,
    ScenarioName,
    Settings,
    app,
    fail,
    needs_extra,
    new_file,
    overrides_of,
)
from skycell.launch.running.hash_seed import restart_with_fixed_seed
from skycell.launch.terminal.printable import printable, shell_word
from skycell.sim.basics.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from skycell.launch.studies.sweep import Sweep

NOTICES_SHOWN = 20  # a large grid may have one of its own for each cell

Folder = Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or one to resume.")]


@app.command()
def sweep(
    out: Folder,
    scenario: ScenarioName = "paper",
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="An axis of the grid.")] = None,
    settings: Settings = None,
    trials: Annotated[int, typer.Option(min=1, help="Seeds for each cell of the grid.")] = 10,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="An existing Dask cluster.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Runs at once. Unset, one for each core, if memory allows.")
    ] = None,
) -> None:
    """Run a grid of scenarios, many times each."""
    if scheduler and workers:
        raise InputError("--workers is for this host, and a --scheduler has its own; give one of the two")
    with _studying(out) as console:
        from skycell.launch.studies.cluster import connect
        from skycell.launch.studies.sweep import Sweep, make_grid

        made = Sweep(scenario, *make_grid(vary or [], overrides_of(settings)), trials, out, scheduler is None, workers)
        with closing(made.folder):
            for notice in _first(made.bundle.notices):
                console.print(f"note: {printable(notice)}", style="yellow", soft_wrap=True)
            console.print(f"{made.left} of {trials * len(made.labels)} runs to do")
            if made.left:
                with connect(scheduler, min(made.bundle.workers, made.left)) as client:
                    if not client.nthreads():
                        console.print("waiting for a worker to join the scheduler")
                    made.run(client, console)
        _conclude(made, console)


@app.command()
def margin(
    key: Annotated[str, typer.Option(help="Such as planner.slowdown or links.commands.loss.")],
    between: Annotated[str, typer.Option(metavar="A,B", help="The range to search.")],
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    trials: Annotated[int, typer.Option(min=1, help="Seeds that must all hold.")] = 5,
    workers: Annotated[int, typer.Option(min=1, help="Runs at once.")] = 1,
) -> None:
    """Find how far a key can go before [expect] fails. Exits with 1 if the range holds no such edge."""
    restart_with_fixed_seed()
    from skycell.launch.running.execution import RunFailed
    from skycell.launch.studies.margin import find_margin

    try:
        edge = find_margin(
            scenario, overrides_of(settings), key, between, trials, lambda line: print(printable(line)), workers
        )
    except RunFailed as error:
        fail(RUN_FAILED, f"error: {error}")
    raise typer.Exit(0 if edge else EXPECT_FAILED)


@app.command()
def train(
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="A new file.")],
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    steps: Annotated[int, typer.Option(min=10, max=10**7, help="Periods to learn from.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="Of the training.")] = 0,
) -> None:
    """Train a policy for planner.solver = "td3"."""
    restart_with_fixed_seed()
    from rich.progress import Progress

    with needs_extra("rl"):
        from skycell.launch.learning.environment import CoverageEnv

        environment = CoverageEnv(scenario, overrides_of(settings))
        from skycell.launch.learning import training
    with new_file(out) as file, Progress(transient=True) as progress:
        task = progress.add_task("training", total=steps)
        model = training.train(environment, steps, seed, lambda: progress.advance(task))
        training.export(model, environment).save(file)
    print(f"Wrote {out}. Use it with: --set planner.solver=td3 --set {shell_word(f'planner.policy={out}')}")


@app.command()
def reproduce(
    out: Folder, quick: Annotated[bool, typer.Option("--quick", help="Few trials, in a few minutes.")] = False
) -> None:
    """Make the paper's tables and figures."""
    with _studying(out) as console:
        from skycell.launch.studies import reproduce

        console.print(f"The report is {reproduce.reproduce(out, quick, console)}")


def _conclude(made: "Sweep", console: "Console") -> None:
    from skycell.results.sweeps.sweep_plots import draw_sweep

    found, out = made.findings(), made.folder.path
    draw_sweep(out / "sweep.png", made.folder.keys, found.cells)
    console.print(*found.tables())
    for line in (*found.mixed_versions(), *found.idle_keys(), *_first(found.errors()), *_first(found.unmet())):
        console.print(line, style="yellow", soft_wrap=True)
    console.print(f"Each run, with its error if it failed, is in {out / 'results.csv'}; the plot is sweep.png.")
    if any(cell.failed for cell in found.cells.values()):
        console.print(f"The logs of each failed run are in {out / 'logs'}.")
    if failures := found.failures():
        fail(RUN_FAILED, "\n".join(f"error: {failure}" for failure in _first(failures)))


def _first(lines: Sequence[str]) -> list[str]:
    more = len(lines) - NOTICES_SHOWN
    return [*lines[:NOTICES_SHOWN], *[f"and {more:,} more"] * (more > 0)]


@contextmanager
def _studying(out: Path) -> Iterator["Console"]:
    """A console, and the ways in which a study can end."""
    import signal

    from skycell.launch.terminal.console import Terminal

    with needs_extra("sweep"):
        from skycell.launch.studies.cluster import ClusterLost
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    resume = f"The same command resumes from what is in {out}."
    try:
        yield Terminal(
            file=sys.stdout, markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
        )
    except KeyboardInterrupt:
        fail(INTERRUPTED, f"Interrupted. {resume}")
    except ClusterLost as error:
        fail(RUN_FAILED, f"error: {error}\n{resume}")
