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
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def run(
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Annotated[int | None, typer.Option(help="Replace the scenario's seed.")] = None,
    out: Annotated[Path | None, typer.Option(help="A new run folder; by default runs/NAME-001 and so on.")] = None,
    inline: Annotated[bool, typer.Option("--inline", help="Run all nodes in this process.")] = False,
    speed: Annotated[float | None, typer.Option(help="Pace the run: 1 is real time.")] = None,
) -> None:
    """Run a scenario and write a run folder."""
    began = time.monotonic()
    from skycell.launch.console import Display
    from skycell.launch.job import prepare
    from skycell.launch.running import RunFailed, execute
    from skycell.results.folder import claim_folder

    job = prepare(scenario, _overrides(settings), seed, speed)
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
