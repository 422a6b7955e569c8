"""Commands that start a run, or a part of one."""

import importlib.util
import itertools
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from skycell.launch.cli.shared import (
    BAD_INPUT,
    EXPECT_FAILED,
    INTERRUPTED,
    RUN_FAILED,
    Keys,
    ScenarioName,
    Seed,
    Settings,
    app,
    fail,
    needs_extra,
    new_file,
    overrides_of,
)
from skycell.launch.running.hash_seed import restart_with_fixed_seed
from skycell.launch.terminal.printable import printable
from skycell.sim.basics.errors import InputError


@app.command()
def run(
    context: typer.Context,
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(help="A new run folder; by default runs/NAME-001 and so on.")] = None,
    inline: Annotated[bool, typer.Option("--inline", help="Run all nodes in this process.")] = False,
    speed: Annotated[float | None, typer.Option(help="Pace the run: 1 is real time.")] = None,
    listen: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where remote nodes join.")] = None,
    remote: Annotated[str, typer.Option(metavar="NAME,...", help="Nodes to wait for, and not start.")] = "",
    keys: Keys = None,
    observe: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where remote observers attach.")] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Write no run.mcap, and no report.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Serve the report's page as the run goes.")] = False,
    mavlink: Annotated[bool, typer.Option("--mavlink", help="Let a MAVLink client fly all UAVs.")] = False,
    ros: Annotated[bool, typer.Option("--ros", help="Publish the run to ROS 2, and take goals from it.")] = False,
    ros_domain: Annotated[
        int | None, typer.Option(min=0, max=232, help="The ROS 2 domain; by default ROS_DOMAIN_ID, or 0.")
    ] = None,
    ros_network: Annotated[bool, typer.Option("--ros-network", help="Let ROS 2 on other hosts join.")] = False,
) -> None:
    """Run a scenario and write a run folder."""
    began = time.monotonic()
    if inline and _has_plug_ins(scenario, overrides_of(settings)):
        restart_with_fixed_seed()
    from skycell.launch.processes.fork_server import fork_server

    server = context.with_resource(fork_server(wanted=not inline))
    from skycell.launch.processes.remote import invite
    from skycell.launch.running.execution import RunFailed, check_runnable, execute
    from skycell.launch.running.job import prepare
    from skycell.launch.terminal.console import Display
    from skycell.protocol.transport.broadcast import OBSERVER
    from skycell.results.folder.folder import claim_folder

    remote_nodes = invite(listen, [name.strip() for name in remote.split(",") if name.strip()], keys)
    if remote_nodes and inline:
        raise InputError("--inline runs every node in this process, so it cannot wait for --remote ones")
    if keys and not (listen or observe):
        raise InputError("--keys needs --listen or --observe")
    companions = _companions(live, ros, ros_domain, ros_network)
    flags: dict[str, Any] = ({"record": False} if no_record else {}) | ({"mavlink.uavs": None} if mavlink else {})
    job = prepare(scenario, overrides_of(settings) | flags, seed, speed, remote_nodes)
    if (observe or live) and not job.world.scenario.record:
        raise InputError(f"{'--live' if live else '--observe'} shows what is recorded, so it needs recording on")
    if companions and job.speed is None:
        job = job.with_notices(["this run goes as fast as it can; add --speed 1 to follow it in real time"])
    observers = invite(observe, [OBSERVER] if observe else [], keys, "--observe")
    job = replace(job, companions=companions, observers=observers, fork_server=server)
    check_runnable(job, inline)
    folder = out or _numbered_folder(Path(scenario).stem)
    claim_folder(folder)
    try:
        with Display(job.world) as display:
            summary = execute(job, folder, inline, display.show, began).summary
    except RunFailed as error:
        fail(RUN_FAILED, f"error: {error}\nThe results so far are in {folder}")
    except KeyboardInterrupt:
        fail(INTERRUPTED, f"Interrupted. The results so far are in {folder}")
    display.conclude(summary, folder)
    if not all(check["held"] for check in summary["expect"].values()):
        raise typer.Exit(EXPECT_FAILED)


@app.command("map")
def save_map(
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="A new file.")],
    scenario: ScenarioName = "paper",
    settings: Settings = None,
    seed: Seed = None,
    from_sionna: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Take the gains from Sionna RT's radio map instead.")
    ] = None,
    corner: Annotated[
        tuple[float, float], typer.Option(metavar="X Y", help="The area's south-west corner in Sionna's scene.")
    ] = (0, 0),
) -> None:
    """Build a scenario's connectivity map, and save it for radio.map."""
    from skycell.launch.running.job import prepare
    from skycell.launch.terminal.console import Display
    from skycell.protocol.messages import Compiling
    from skycell.protocol.records import MapProgress
    from skycell.sim.basics.kernel import on_compile
    from skycell.sim.world.radio.coverage import Coverage
    from skycell.sim.world.radio.radio_maps import write_radio_map
    from skycell.sim.world.sizes import MAX_MAP_BYTES, whole_map_bytes

    world = prepare(scenario, overrides_of(settings), seed).world
    bits_a_pair = 32 if from_sionna else 1
    if len(world.altitudes) > 1 or bits_a_pair * whole_map_bytes(world.airspace.grid, world.user_grid) > MAX_MAP_BYTES:
        fail(
            BAD_INPUT,
            "error: a radio map holds one uavs.altitude, and at most 2 GB of pairs of cells; change the scenario",
        )
    altitude = world.altitudes[0]
    if from_sionna is not None:
        from skycell.sim.world.radio.sionna import gains_from_sionna

        gains, notices = gains_from_sionna(from_sionna, world, corner)
        world = replace(world, notices=(*world.notices, *notices))
    with new_file(out) as file, Display(world) as display, on_compile(lambda: display.show(Compiling())):
        values = (
            gains
            if from_sionna
            else Coverage(world).connectivity(world.user_grid, altitude, lambda it: display.show(MapProgress(it))).bits
        )
        write_radio_map(file, values, world.airspace.grid, world.user_grid, altitude)
    print(printable(f"Wrote {out}: {world.airspace.grid.count:,} UAV cells by {world.user_grid.count:,} ground cells"))


@app.command()
def node(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The node to be, such as uav0.")],
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="The run's --listen address.")],
    keys: Keys = None,
    reference: Annotated[str | None, typer.Option("--class", metavar="FILE:NAME", help="A class of your own.")] = None,
    solver: Annotated[str | None, typer.Option(metavar="FILE:NAME", help="The planner's own solver.")] = None,
    fallback: Annotated[str | None, typer.Option(metavar="FILE:NAME", help="The planner's own fallback.")] = None,
) -> None:
    """Join a run on another host as one of its --remote nodes."""
    if reference or solver or fallback:
        restart_with_fixed_seed()
    from skycell.launch.processes.remote import join_run

    if error := join_run(name, connect, keys, reference, solver, fallback):
        fail(BAD_INPUT if error.startswith("refused") else RUN_FAILED, f"error: {error}")


@app.command()
def keygen(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the keys.")],
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The nodes that need a key.")],
) -> None:
    """Make CURVE keys for remote nodes, and for the clock."""
    from skycell.launch.processes.keys import generate

    print(printable(f"Wrote keys for {', '.join(generate(folder, names))} to {folder}."))
    print("Each node's host needs NAME.key_secret and clock.key; the run's host, NAME.key and clock.key_secret.")


def _companions(live: bool, ros: bool, domain: int | None, on_network: bool) -> tuple[Any, ...]:
    if (domain is not None or on_network) and not ros:
        raise InputError("--ros-domain and --ros-network need --ros")
    if not (live or ros):
        return ()
    if sys.platform == "win32":
        raise InputError("--live and --ros need a process of their own, and so Linux, macOS or WSL")
    from skycell.launch.companions.companion import Companion
    from skycell.protocol.records import Flown, Scored, Verdict

    if live:
        _require("live", "aiohttp")
    if ros:
        _require("ros", "cyclonedds", "rosbags")
    given = os.environ.get("ROS_DOMAIN_ID") or "0"
    if ros and domain is None and not (given.isdecimal() and int(given) <= 232):
        raise InputError(f"ROS_DOMAIN_ID = {given!r:.40} is no number from 0 to 232; give --ros-domain")
    companions = [Companion("_live", "skycell.launch.companions.live_page", None)] if live else []
    if ros:
        settings = int(given) if domain is None else domain, not on_network
        companions.append(Companion("_ros", "skycell.launch.companions.ros_bridge", settings, (Scored, Flown, Verdict)))
    return tuple(companions)


def _require(extra: str, *packages: str) -> None:
    """Without importing them, since only a companion's process uses them."""
    with needs_extra(extra):
        for package in packages:
            if importlib.util.find_spec(package) is None:
                raise ModuleNotFoundError(name=package)


def _has_plug_ins(source: str, overrides: dict[str, Any]) -> bool:
    from skycell.launch.scenarios import find_scenario
    from skycell.sim.scenario.toml_file import load_scenario
    from skycell.sim.world.radio.stations import own_models

    scenario = load_scenario(find_scenario(source), overrides)
    nodes = scenario.nodes
    own_solver = any(":" in (name or "") for name in (scenario.planner.solver, scenario.planner.fallback))
    own_node = any((nodes.uav, nodes.planner, nodes.reporter, nodes.extra, nodes.singled_out))
    return own_solver or own_node or bool(own_models(scenario))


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
