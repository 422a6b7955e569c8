"""The command line. Each command imports what it needs, so that `--help` is quick."""

import gc
import itertools
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from skycell.sim.errors import InputError

EXPECT_FAILED, BAD_INPUT, RUN_FAILED, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="Simulate UAV base stations over a city.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
inspect = typer.Typer(help="Say what skycell makes of a file.", no_args_is_help=True)
app.add_typer(inspect, name="inspect")

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file or a bundled name.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in uavs.count=8.")
]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="CURVE keys from `skycell keygen`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def run(
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Annotated[int | None, typer.Option(help="Replace the scenario's seed.")] = None,
    out: Annotated[Path | None, typer.Option(help="A new run folder; by default runs/NAME-001 and so on.")] = None,
    inline: Annotated[bool, typer.Option("--inline", help="Run all nodes in this process.")] = False,
    speed: Annotated[float | None, typer.Option(help="Pace the run: 1 is real time.")] = None,
    listen: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where remote nodes join.")] = None,
    remote: Annotated[str, typer.Option(metavar="NAME,...", help="Nodes to wait for, and not start.")] = "",
    keys: Keys = None,
) -> None:
    """Run a scenario and write a run folder."""
    began = time.monotonic()
    from skycell.launch.console import Display
    from skycell.launch.job import prepare
    from skycell.launch.remote import invite
    from skycell.launch.running import RunFailed, execute
    from skycell.results.folder import claim_folder

    guests = invite(listen, [name.strip() for name in remote.split(",") if name.strip()], keys)
    if guests and inline:
        raise InputError("--inline runs every node in this process, so it cannot wait for --remote ones")
    job = prepare(scenario, _overrides(settings), seed, speed, guests)
    folder = out or _numbered_folder(Path(scenario).stem)
    claim_folder(folder)
    try:
        with Display(job.world) as display:
            summary = execute(job, folder, inline, display.show, began).summary
    except RunFailed as error:
        _fail(RUN_FAILED, f"error: {error}\nThe results so far are in {folder}")
    except KeyboardInterrupt:
        _fail(INTERRUPTED, f"Interrupted. The results so far are in {folder}")
    display.conclude(summary, folder)
    if not all(check["held"] for check in summary["expect"].values()):
        raise typer.Exit(EXPECT_FAILED)


@app.command()
def node(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="The run's --listen address.")],
    keys: Keys = None,
    reference: Annotated[str | None, typer.Option("--class", metavar="FILE:NAME", help="A class of your own.")] = None,
    solver: Annotated[str | None, typer.Option(metavar="FILE:NAME", help="The planner's own solver.")] = None,
) -> None:
    """Join a run on another host as one of its --remote nodes."""
    from skycell.launch.remote import join_run

    if error := join_run(name, connect, keys, reference, solver):
        _fail(BAD_INPUT if error.startswith("refused") else RUN_FAILED, f"error: {error}")


@app.command()
def keygen(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    names: Annotated[list[str], typer.Argument(metavar="NAME...")],
) -> None:
    """Make CURVE keys for remote nodes, and for the clock."""
    from skycell.launch.keys import generate

    print(f"Wrote keys for {', '.join(generate(folder, names))} to {folder}.")
    print("Each node's host needs NAME.key_secret and clock.key; the run's host, NAME.key and clock.key_secret.")


@app.command()
def new(file: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Write a commented scenario to start from."""
    template = (Path(__file__).parent / "scenarios" / "paper.toml").read_text(encoding="utf-8")
    try:
        with file.open("x", encoding="utf-8") as target:
            target.write(template)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}; choose another name") from None
    print(f"Wrote {file}. Edit it, then: skycell run {file}")


@inspect.command()
def city(
    file: Annotated[Path, typer.Argument(metavar="FILE")], settings: Settings = None, as_json: AsJson = False
) -> None:
    """Count and measure the buildings in a map file."""
    from skycell.launch import inspecting

    inspecting.show(inspecting.city_facts(file, _overrides(settings)), as_json)


def main() -> None:
    # Idle BLAS threads spin as they start, in every process, and skycell's own code has no use for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # the default spends a fifth of the imports' time on finding no garbage
    try:
        app(prog_name="skycell")
    except InputError as error:
        _fail(BAD_INPUT, f"error: {error}")
    except OSError as error:
        _fail(RUN_FAILED, f"error: {error}")
    finally:
        gc.freeze()  # spares the exit a search through every imported module


def _fail(code: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(code)


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from skycell.sim.files.scenario import parse_value

    overrides = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: should be KEY=VALUE, as in --set uavs.count=8")
        overrides[key.strip()] = parse_value(value.strip())
    return overrides


def _numbered_folder(name: str) -> Path:
    for number in itertools.count(1):
        folder = Path("runs") / f"{name}-{number:03}"
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if not folder.exists():
                raise InputError(f"cannot make {folder}: {error.strerror}; give --out") from None
        else:
            break
    return folder
