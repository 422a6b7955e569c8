"""Plots of means with their 95% intervals."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from skycell.results.sweeps.estimates import CellResults, Estimate
from skycell.results.sweeps.shown_columns import flight_columns, metric_columns, network_columns, service_columns
from skycell.results.sweeps.sweeps import Labels

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#6a3d9a", "#E69F00", "#56B4E9", "#555555")
MOST_METRICS = 6
FLIGHT = {
    "flight.separation": "Least separation (m)",
    "flight.collisions": "Wrecks",
    "flight.failsafes": "Failsafes",
    "flight.flat": "Flat batteries",
    "flight.on_station.mean": "Mean UAVs on station",
    "flight.on_station.min": "Fewest on station",
}
SERVICE = {"service.rate.mean": "Mean rate (bit/s)", "service.fairness": "Jain's index"}
MARKERS = "osD^vPX<>"


def draw_means(
    axes: Axes, lines: Mapping[str, Mapping[str, Estimate]], x_label: str, y_label: str, shares: bool = True
) -> None:
    """Each line maps values on the x axis, as text, to a mean."""
    values = list(dict.fromkeys(value for line in lines.values() for value in line))
    if all(map(_is_finite, values)):
        places, joined = {value: float(value) for value in values}, "-"
    else:
        places, joined = {value: float(place) for place, value in enumerate(values)}, ""
        axes.set_xticks(range(len(values)), [_literal(label) for label in _tick_labels(values)])
    span = max(places.values(), default=0) - min(places.values(), default=0)
    apart = span * min(0.012, 0.05 / len(lines)) if joined else 0.08  # so that no line hides another
    for index, (name, line) in enumerate(lines.items()):
        shift = apart * (index - (len(lines) - 1) / 2)
        points = sorted((places[value] + shift, it.mean, it.margin) for value, it in line.items() if it.count)
        if points:
            x, means, margins = zip(*points, strict=True)
            style = MARKERS[index % len(MARKERS)] + joined
            axes.errorbar(
                x, means, margins, fmt=style, color=COLOURS[index % len(COLOURS)], capsize=3, ms=4, label=_literal(name)
            )
    gaps = [later - earlier for earlier, later in itertools.pairwise(sorted(places.values()))]
    if joined and min(gaps, default=span) >= span / 12:  # or else the labels would overlap
        axes.set_xticks(list(places.values()), values)
    axes.set(xlabel=_literal(x_label), ylabel=y_label)
    (finish_shares if shares else _finish)(axes)


def finish_shares(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, -0.02), min(top, 1.02 if bottom < 0.8 else 1.002))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes)


def _finish(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)


def draw_sweep(path: Path, keys: Sequence[str], cells: Mapping[Labels, CellResults]) -> None:
    """The first key runs along x, and the others make a line each."""
    panels = {"coverage_actual": "Users covered"}
    if any(cell.periods for cell in cells.values()):
        panels["on_time"] = "Plans on time"
    if any(key.startswith(("uavs.", "energy.", "no_fly", "wind.")) for key in keys):
        panels["energy"] = "Energy (J)"
    panels |= {column: SERVICE[column] for column in service_columns(cells.values()) if column in SERVICE}
    panels |= {column: FLIGHT[column] for column in flight_columns(cells.values())}
    metrics = metric_columns(cells.values())
    panels |= {column: column for column in metrics[:MOST_METRICS]}
    panels |= {column: column.partition(".")[2] for column in network_columns(cells.values(), keys)[:MOST_METRICS]}
    rows, columns = -(-len(panels) // 2), min(len(panels), 2)
    figure = Figure(figsize=(1 + 4.5 * columns, 0.6 + 3.6 * rows), layout="constrained")
    for place, (measure, title) in enumerate(panels.items(), start=1):
        lines: dict[str, dict[str, Estimate]] = {}
        for labels, cell in cells.items():
            name = ", ".join(f"{key} = {label}" for key, label in zip(keys[1:], labels[1:], strict=True))
            lines.setdefault(name, {})[labels[0] if labels else "all"] = cell.means[measure]
        axes, label = figure.add_subplot(rows, columns, place), f"{_literal(_shorten(title, 30))}, with 95% interval"
        draw_means(axes, lines, keys[0] if keys else "", label, shares=_is_share(measure))
    handles, names = figure.axes[0].get_legend_handles_labels()
    if len(keys) > 1 and 0 < len(names) <= 12:
        figure.legend(handles, names, loc="outside lower center", ncols=min(len(names), 3), frameon=False)
    remarks = []
    if failed := sum(cell.failed for cell in cells.values()):
        runs = failed + sum(cell.finished for cell in cells.values())
        remarks.append(f"{failed:,} of {runs:,} runs failed, and are not in these means")
    if metrics[MOST_METRICS:]:
        remarks.append(f"{len(metrics) - MOST_METRICS:,} more metrics are in results.csv")
    if remarks:
        figure.suptitle("; ".join(remarks), color=COLOURS[1], size=11)
    figure.savefig(path, dpi=150)


def _is_share(measure: str) -> bool:
    return not measure.startswith(("metrics.", "scored.", "flight.", "service.")) and not measure.endswith(
        (".age", ".collisions", ".hops", "energy")
    )


def _tick_labels(values: Sequence[str]) -> list[str]:
    """Short, and numbered if two would then look the same."""
    labels = [_shorten(value, 24) for value in values]
    return labels if len(set(labels)) == len(labels) else [f"{n}: {it}" for n, it in enumerate(labels, start=1)]


def _shorten(text: str, most: int) -> str:
    head = most // 3
    return text if len(text) <= most else f"{text[:head]}…{text[head + 1 - most :]}"


def _is_finite(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would read it as a formula
