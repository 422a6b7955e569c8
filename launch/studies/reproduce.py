"""`skycell reproduce`: the paper's tables and figures, as one report. It resumes where it was interrupted."""

import importlib.util
import platform
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from skycell.launch.studies import paper, paper_figures
from skycell.launch.studies.cluster import ClusterLost, connect, run_trials
from skycell.launch.studies.cores import cores
from skycell.launch.studies.packing import pack_bundle
from skycell.launch.studies.sweep import Cells, Sweep
from skycell.results.sweeps.estimates import CellResults
from skycell.results.sweeps.sweeps import Labels
from skycell.sim.basics.errors import InputError

Results = dict[Labels, CellResults]


def reproduce(out: Path, quick: bool, console: Console) -> Path:
    effort, marker = paper.QUICK if quick else paper.FULL, out / ("quick" if quick else "full")
    if out.exists() and not marker.is_dir() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"{out} is not empty, and holds no {marker.name} reproduction to resume; choose another folder"
        )
    marker.mkdir(parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        client = cleanup.enter_context(connect(None))

        def sweep(name: str, keys: tuple[str, ...], cells: Cells, trials: int) -> Results:
            made = Sweep("paper", ("power", *keys), cells, trials, marker / name)
            with closing(made.folder):
                made.run(client, console)
                found = made.findings()
            if failures := found.failures():
                raise ClusterLost("\n".join([*failures[:1], *found.errors()[:1]]))
            return found.cells

        policies = _train(client, marker, effort.training_steps, console)
        lengths = sweep("table-1", ("length",), paper.grid_lengths(), effort.grid_trials)
        methods = sweep(
            "table-2" if policies else "table-2-no-td3",
            ("size", "method"),
            paper.methods(policies, paper.SIZES, paper.METHODS),
            effort.trials,
        )
        for name, key, values, label in (
            ("buildings", "city.blocks", effort.blocks, "Buildings"),
            ("speeds", "users.speed", effort.speeds, "Users' speed (m/s)"),
        ):
            results = sweep(name, (key, "method"), paper.against(key, values), effort.curve_trials)
            paper_figures.draw_against(out / f"{name}.png", results, label)
        paper_figures.draw_stepwise(out / "stepwise.png", _stepwise(client, policies, effort.stepwise_trials))
    paper_figures.draw_trajectories(out / "trajectory.png")
    (out / "report.md").write_text(_report(effort, lengths, methods, bool(policies), quick), encoding="utf-8")
    return out / "report.md"


def _train(client: Any, folder: Path, steps: int, console: Console) -> dict[str, Path]:
    if importlib.util.find_spec("stable_baselines3") is None:
        console.print("TD3 is left out, for it needs: pip install '.[rl]'")
        return {}
    policies = {power: (folder / f"td3-{power}dbm.npz").resolve() for power in paper.POWERS}
    console.print(f"training TD3 for {steps:,} periods at each power")
    client.gather(
        [client.submit(_train_one, power, steps, path) for power, path in policies.items() if not path.exists()]
    )
    return policies


def _train_one(power: str, steps: int, path: Path) -> None:
    from skycell.launch.learning.environment import CoverageEnv
    from skycell.launch.learning.training import export, train

    environment = CoverageEnv("paper", paper.size_keys(power, paper.SIZES[0]))
    policy = export(train(environment, steps, 0, lambda: None), environment)
    with path.with_suffix(".part").open("wb") as file:
        policy.save(file)
    path.with_suffix(".part").replace(path)


def _stepwise(client: Any, policies: dict[str, Path], trials: int) -> dict[Labels, Any]:
    cells = paper.methods(policies, paper.SIZES[:2], paper.METHODS[:5])
    bundle, series = pack_bundle("paper", (keys | {"time.duration": 400} for keys in cells.values())), defaultdict(list)
    for cell, _, result in run_trials(client, bundle, np.ndindex(len(cells), trials), series=True):
        if result["status"] != "finished":
            raise ClusterLost(f"a run failed: {result['error']}")
        series[cell].append(result["series"])
    return {labels: np.mean(series[cell], axis=0) for cell, labels in enumerate(cells)}


def _report(effort: paper.Effort, lengths: Results, methods: Results, td3: bool, quick: bool) -> str:
    caveats = " This quick form has too few trials to quote." if quick else ""
    if failed := sum(cell.failed for cell in (*lengths.values(), *methods.values())):
        caveats += f" {failed} runs failed, and are left out."
    trained = f"TD3 was trained for {effort.training_steps:,} periods at each power, on other seeds."
    template = (Path(__file__).parent / "report.md").read_text(encoding="utf-8")
    return template.format(
        command="skycell reproduce --out DIR" + " --quick" * quick,
        machine=f"{len(cores())} cores ({platform.machine()}), Python {platform.python_version()}",
        caveats=caveats,
        td3=trained if td3 else "TD3 was left out.",
        table_1=_markdown(_table_1(lengths)),
        table_2=_markdown(_table_2(methods)),
        effort=effort,
    )


def _table_1(lengths: Results) -> Iterator[list[str]]:
    for length, reported in paper.TABLE_1.items():
        row = [length, *(f"{share:.3f}" for share in reported)]
        for cell in (lengths[power, length] for power in paper.POWERS):
            row += [cell.show("coverage_grid", 3), cell.show("coverage_actual", 3)]
        yield row


def _table_2(methods: Results) -> Iterator[list[str]]:
    for size, method in dict.fromkeys(labels[1:] for labels in methods):
        reported = [f"{value:.2f}" for value in paper.TABLE_2.get((size, method), ())]
        row = [size, f"`{method}`", *(reported or ["-", "-"])]
        for cell in (methods[power, size, method] for power in paper.POWERS):
            seconds, met = cell.means["compute_mean"].mean, cell.means["met"].mean
            row += [cell.show("coverage_actual", 3), f"{seconds:.3f}", f"{met:.0%}"]
        yield row


def _markdown(rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
