"""The figures of `skycell reproduce`, with a panel for each power."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skycell.launch.running.execution import execute
from skycell.launch.running.job import prepare
from skycell.launch.studies import paper
from skycell.protocol.records import Record, Scored
from skycell.results.folder.overview import BLUE, FLIGHT, VERMILION, draw_buildings
from skycell.results.sweeps.estimates import CellResults, Estimate
from skycell.results.sweeps.sweep_plots import COLOURS, draw_means, finish_shares
from skycell.results.sweeps.sweeps import Labels


def draw_against(path: Path, results: Mapping[Labels, CellResults], label: str) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for place, power in enumerate(paper.POWERS, start=1):
        lines: dict[str, dict[str, Estimate]] = {}
        for (_, value, method), cell in (item for item in results.items() if item[0][0] == power):
            lines.setdefault(method, {})[value] = cell.means["coverage_actual"]
        draw_means(figure.add_subplot(1, 2, place, title=f"{power} dBm"), lines, label, "Users covered")
    _save(figure, path)


def draw_stepwise(path: Path, series: Mapping[Labels, Any]) -> None:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    for place, (size, power) in enumerate(
        ((size, power) for size in paper.SIZES[:2] for power in paper.POWERS), start=1
    ):
        axes = figure.add_subplot(
            2, 2, place, title=f"{size} UAVs/users, {power} dBm", xlabel="Step", ylabel="Users covered"
        )
        for method, colour, dashes in zip(paper.METHODS, COLOURS, ("-", "--", ":", "-", "-."), strict=False):
            if (power, size, method) in series:
                axes.plot(series[power, size, method], dashes, color=colour, linewidth=1.1, label=method)
        finish_shares(axes)
    _save(figure, path)


def draw_trajectories(path: Path) -> None:
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    for place, power in enumerate(paper.POWERS, start=1):
        _draw_flight(figure.add_subplot(1, 2, place, aspect="equal", xlabel="East (m)", ylabel="North (m)"), power)
    _save(figure, path)


def _draw_flight(axes: Axes, power: str) -> None:
    job = prepare(
        "paper", paper.size_keys(power, paper.SIZES[0]) | paper.method_keys("online-paper") | {"time.duration": 10}
    )
    records: list[Record] = []
    execute(job, None, inline=True, watch=records.append, began=time.monotonic())
    steps = [record for record in records if isinstance(record, Scored)]
    x, y, _ = np.array([step.arrays()[0] for step in steps]).transpose(2, 0, 1)
    _, users, covered = steps[-1].arrays()
    east, north = users.T
    draw_buildings(axes, job.world)
    axes.scatter(east[covered], north[covered], 24, BLUE, label="covered user")
    axes.scatter(east[~covered], north[~covered], 40, VERMILION, marker="X", linewidths=0, label="not covered")
    axes.scatter(x[:-1], y[:-1], 22, "white", edgecolors=FLIGHT, label="UAV at each step")
    axes.scatter(x[-1], y[-1], 130, FLIGHT, marker="^", edgecolors="white", label="UAV at the end")
    axes.set(
        xlim=(0, 1000),
        ylim=(0, 1000),
        title=f"{power} dBm: coverage from {steps[0].actual:.0%} to {steps[-1].actual:.0%}",
    )


def _save(figure: Figure, path: Path) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=120)
