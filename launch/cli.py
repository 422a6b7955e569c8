"""The command line. Each command imports what it needs, so that `--help` is quick."""

import gc
import itertools
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, BinaryIO, NoReturn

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
Seed = Annotated[int | None, typer.Option(help="Replace the scenario's seed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def run(
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Seed = None,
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


@app.command("map")
def save_map(
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="A new file.")],
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Seed = None,
) -> None:
    """Build a scenario's connectivity map, and save it for radio.map."""
    from skycell.launch.console import Display
    from skycell.launch.job import prepare
    from skycell.protocol.records import Preparing
    from skycell.sim.coverage import Coverage
    from skycell.sim.files.radio_maps import write_radio_map

    world = prepare(scenario, _overrides(settings), seed).world
    with _new_file(out) as file, Display(world) as display:
        bits = Coverage(world).connectivity(world.user_grid, lambda done: display.show(Preparing("map", done))).bits
        write_radio_map(file, bits, world.airspace.grid, world.user_grid, world.scenario.uavs.altitude)
    print(f"Wrote {out}: {world.airspace.grid.count:,} UAV cells by {world.user_grid.count:,} ground cells")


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
    with _new_file(file) as target:
        target.write((Path(__file__).parent / "scenarios" / "paper.toml").read_bytes())
    print(f"Wrote {file}. Edit it, then: skycell run {file}")


@inspect.command()
def city(
    file: Annotated[Path, typer.Argument(metavar="FILE")], settings: Settings = None, as_json: AsJson = False
) -> None:
    """Count and measure the buildings in a map file."""
    from skycell.launch import inspecting

    inspecting.show(inspecting.city_facts(file, _overrides(settings)), as_json)


@inspect.command()
def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    settings: Settings = None,
    at: Annotated[float | None, typer.Option(metavar="SECONDS", help="Also give the positions at this time.")] = None,
    as_json: AsJson = False,
) -> None:
    """Count the users in a movement file."""
    from skycell.launch import inspecting

    inspecting.show(inspecting.trace_facts(file, _overrides(settings), at), as_json)


@inspect.command()
def link(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    unit: Annotated[str | None, typer.Option(help="As a link's trace_unit: s, ms or us.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure the delay and loss in a link log."""
    from skycell.launch import inspecting

    inspecting.show(inspecting.link_facts(file, unit), as_json)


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


@contextmanager
def _new_file(path: Path) -> Iterator[BinaryIO]:
    """It overwrites nothing, and is removed again if it cannot be finished."""
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another name") from None
    try:
        with file:
            yield file
    except BaseException:
        path.unlink()
        raise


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
