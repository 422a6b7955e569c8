"""overview.png: the map, coverage over time, and planning time against the deadline or else a metric."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from skycell.protocol.records import STATE_COLUMNS
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import DOWN, MODES
from skycell.results.folder.tracks import rows_of
from skycell.results.folder.user_tracks import recorded_user_rows
from skycell.results.tables.csv_file import as_cell
from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.clock.faults import Faults
from skycell.sim.world.world import World

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, SKY, ORANGE, VERMILION, INK = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#1a1a1a"
FLIGHT = "#6a3d9a"
TROUBLES = {"fault": VERMILION, "flat battery": INK, "zone closed": SKY, "UAV down": FLIGHT}
HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#eeece7", "#8f8a80"])
STYLE = {"font.size": 10, "axes.titlesize": 11, "axes.titlelocation": "left", "legend.frameon": False}
LOWER_CHART = (0.615, 0.165, 0.37, 0.27)
MOST_USERS = 20_000  # drawn; more would only hide the map


def draw_overview(folder: Path, world: World, summary: dict[str, Any], run: Path | None = None) -> None:
    """If the tables in `folder` are a draft, `run` is the folder that has the recording."""
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(12, 6.2))
        downs, mean = _times_down(folder, world), summary["coverage"]["actual"]
        _draw_map(figure.add_axes((0.06, 0.165, 0.41, 0.78)), folder, run or folder, world, downs)
        _draw_coverage(figure.add_axes((0.615, 0.625, 0.37, 0.32)), folder, world, mean, downs)
        if world.scenario.has_planner:
            _draw_planning(figure.add_axes(LOWER_CHART), folder, world)
        elif summary["metrics"]:
            _draw_metric(figure.add_axes(LOWER_CHART), folder, *next(iter(summary["metrics"].items())))
        figure.savefig(folder / "overview.png", dpi=150, pil_kwargs={"compress_level": 3})


def _columns(path: Path, *names: str) -> Floats:
    with path.open(encoding="utf-8") as file:
        return np.array([[float(row[name] or "nan") for name in names] for row in csv.DictReader(file)]).T


def _outlines(shapes: Any) -> tuple[list[Outline], Any]:
    """One for each polygon, and the shape that it belongs to."""
    polygons, owner = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    return [
        Outline.make_compound_path(*(Outline(shapely.get_coordinates(ring), closed=True) for ring in rings))
        for rings in map(shapely.get_rings, polygons)
    ], owner


def draw_buildings(axes: Axes, world: World) -> None:
    city = world.city
    if not len(city.heights):
        return
    order = np.argsort(city.heights)
    outlines, owner = _outlines(city.outlines[order])
    heights = city.heights[order][owner]
    towers = heights >= min(world.altitudes)
    buildings = PathCollection(outlines, array=heights, cmap=HEIGHTS, edgecolors=INK, linewidths=0.7 * towers)
    axes.add_collection(buildings)
    axes.figure.colorbar(buildings, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label="Building height (m)")
    if towers.any():
        axes.plot([], [], "s", color=INK, mfc=HEIGHTS(0.8), mew=0.7, ms=7, label="above flight level")


def out_of_service(world: World, tracks: Mapping[str, Floats]) -> Bools:
    """Which UAVs are crashed, or have a flat battery, in the last step."""
    steps, count, _ = tracks["uavs"].shape
    faults, end = Faults(world.scenario.faults), np.array([(steps - 1) * world.timing.step])
    crashed = np.concatenate([faults.during(f"uav{number}", "crash", end) for number in range(count)])
    flat = tracks["charge"][-1] <= 0 if "charge" in tracks else False
    down: Bools = crashed | flat
    return down


def _times_down(folder: Path, world: World) -> dict[int, float]:
    """Since when each multirotor has been down that is so at the end, by its number."""
    if not world.multirotors:
        return {}
    path, since = folder / "states.npz", np.full(len(world.multirotors), np.nan)
    down = np.isin(MODES, DOWN)
    for time, states in zip(rows_of(path, "times"), rows_of(path, "states"), strict=True):
        is_down = down[states[:, STATE_COLUMNS.index("mode")].astype(int)]
        since = np.where(is_down, np.fmin(since, time / SECOND), np.nan)
    times = zip(world.multirotors, since.tolist(), strict=True)
    return {int(uav[3:]): time for uav, time in times if not np.isnan(time)}


def _draw_map(axes: Axes, folder: Path, run: Path, world: World, downs: Mapping[int, float]) -> None:
    times, shares = _columns(folder / "steps.csv", "time", "coverage_actual")
    step = int(np.flatnonzero(np.isfinite(shares)).max(initial=-1)) + 1  # the last that has users
    _draw_users(axes, folder, run, world, step)
    _draw_fleet(axes, folder, world, downs)
    draw_buildings(axes, world)
    _draw_zones(axes, world, step * world.timing.step)
    width, depth = world.city.size
    axes.set(xlim=(0, width), ylim=(0, depth), aspect="equal", xlabel="East (m)", ylabel="North (m)")
    axes.set_title(f"(a) Flights, and users at {times[step - 1] if step else 0:g} s")
    _add_map_legend(axes)


def _draw_users(axes: Axes, folder: Path, run: Path, world: World, step: int) -> None:
    drawn = slice(None, None, -(-world.scenario.users.count // MOST_USERS))
    compact = world.scenario.record == "compact"
    users = next(recorded_user_rows(run, step) if compact else rows_of(folder / "tracks.npz", "users", step))[drawn]
    covered = next(rows_of(folder / "tracks.npz", "covered", step))[drawn]
    east, north = users.T
    size = float(np.clip(2500 / len(users), 0.6, 18))
    axes.scatter(east[covered], north[covered], s=size, color=BLUE, linewidths=0, label="covered user", zorder=2)
    axes.scatter(
        east[~covered], north[~covered], s=1.8 * size, c=VERMILION, marker="X", lw=0, label="not covered", zorder=2
    )


def _draw_fleet(axes: Axes, folder: Path, world: World, downs: Mapping[int, float]) -> None:
    """With the stations and the depots."""
    with np.load(folder / "tracks.npz") as tracks:
        x, y, _ = tracks["uavs"].transpose(2, 0, 1)
        down = out_of_service(world, tracks)
    down[list(downs)] = True
    mark = float(np.clip(1500 / x.shape[1], 25, 90))
    axes.plot(x, y, color=FLIGHT, linewidth=1.4, alpha=0.85)[0].set_label("flight")
    axes.scatter(x[0], y[0], s=mark / 2, c="white", edgecolors=FLIGHT, lw=1.4, label="UAV at start", zorder=3)
    for label, uavs, marker, fill, edge in (
        ("UAV at end", ~down, "^", FLIGHT, "white"),
        ("UAV down", down, "v", "white", INK),
    ):
        if uavs.any():
            axes.scatter(x[-1, uavs], y[-1, uavs], s=1.4 * mark, c=fill, ec=edge, marker=marker, label=label, zorder=4)
    if masts := [keys.position[:2] for keys in world.scenario.stations or ()]:
        east, north = np.array(masts).T
        axes.scatter(east, north, s=mark, c=INK, ec="white", marker="D", label="station", zorder=4)
    if depots := [keys.position for keys in world.scenario.depots or ()]:
        axes.plot(*zip(*depots, strict=True), "o", ms=14, mfc="none", mec="#009E73", mew=2, label="depot", zorder=4)


def _add_map_legend(axes: Axes) -> None:
    columns, figure = max(-(-len(axes.get_legend_handles_labels()[1]) // 2), 3), axes.figure.transFigure  # two rows fit
    legend = axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.3 if columns > 4 else 0.28, 0),
        bbox_transform=figure,
        ncols=columns,
        handletextpad=0.4,
        columnspacing=1,
    )
    for handle in filter(None, legend.legend_handles[:2]):
        handle.set(sizes=[30])


def _draw_zones(axes: Axes, world: World, time: int) -> None:
    labelled = set()
    for zone in world.airspace.zones:
        closed = zone.at <= time < zone.until
        label = "no-fly zone" if closed else "open zone"
        style: dict[str, Any] = {"hatch": "///"} if closed else {"linestyle": "--"}
        style |= {"fill": False, "color": VERMILION, "lw": 0.8, "label": "" if label in labelled else label}
        axes.add_patch(PathPatch(Outline.make_compound_path(*_outlines(zone.outline)[0]), **style))
        labelled.add(label)


def troubled_times(world: World, tracks: Mapping[str, Floats]) -> dict[str, list[tuple[float, float]]]:
    """By kind, the start and the length of each stretch that may have cost coverage, as far as the run got."""
    step = world.timing.step / SECOND
    end = (len(tracks["uavs"]) - 1) * step
    flat = tracks["charge"] <= 0 if "charge" in tracks else np.zeros((1, 0), bool)
    stretches = {
        "fault": [(fault.at, fault.until or end) for fault in world.scenario.faults]
        + [(station.until, end) for station in world.scenario.stations or () if station.until],
        "flat battery": [(float(first * step), end) for first in flat.argmax(axis=0)[flat.any(axis=0)]],
        "zone closed": [
            (zone.at / SECOND, zone.until / SECOND)
            for zone in world.airspace.zones
            if zone.at > 0 or zone.until < world.timing.duration
        ],
    }
    return {
        kind: happened
        for kind, its in stretches.items()
        if (happened := [(start, min(stop, end) - start) for start, stop in its if start <= end])
    }


def _draw_coverage(axes: Axes, folder: Path, world: World, mean: float | None, downs: Mapping[int, float]) -> None:
    time, actual, grid = _columns(folder / "steps.csv", "time", "coverage_actual", "coverage_grid")
    keys = world.scenario.time
    if world.timing.periods <= 100:
        flights = [(start, keys.flight) for start in np.arange(0, keys.duration, keys.flight + keys.serving)]
        axes.broken_barh(flights, (0, 1), transform=axes.get_xaxis_transform(), fc="#efedf5", label="flight phase")
    with np.load(folder / "tracks.npz") as tracks:
        troubles = troubled_times(world, tracks)
    troubles |= {"UAV down": [(since, time[-1] - since) for since in downs.values()]} if downs else {}
    for row, (kind, stretches) in enumerate(troubles.items()):
        axes.broken_barh(
            stretches, (0.04 * row, 0.035), transform=axes.get_xaxis_transform(), fc=TROUBLES[kind], label=kind
        )
    axes.plot(time, grid, color=ORANGE, linewidth=1.1, label="on the grid")
    axes.plot(time, actual, color=BLUE, linewidth=1.5, label="actual")
    axes.set(xlim=(0, keys.duration), xlabel="Time (s)", ylabel="Users covered")
    bottom, top = axes.get_ylim()
    bottom -= 0.04 * len(troubles) * (top - bottom)
    axes.set_ylim(max(min(bottom, top - 0.1), -0.005), min(top + 0.01, 1.005))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_title("(b) Coverage" + ("" if mean is None else f": {mean:.1%} on average"))
    _finish_chart(axes, -0.2, columns=3 if len(troubles) > 1 else 4)


def _draw_planning(axes: Axes, folder: Path, world: World) -> None:
    period, took, met, on_time = _columns(folder / "plans.csv", "period", "compute_time", "met", "on_time")
    deadline, made = world.scenario.time.planning, np.isfinite(took)
    shortest, longest = np.min(took[took > 0], initial=deadline), np.max(took[made], initial=deadline)
    axes.axhline(deadline, color=INK, linestyle="--", linewidth=1, label="deadline")
    if longest > 30 * shortest:
        axes.set(yscale="log", ylim=(shortest / 3, longest * 3))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.set_ylim(0, 1.15 * longest)
    for label, rows, colour, hatch in (
        ("on time", (met == 1) & (on_time == 1), BLUE, None),
        ("met, not on time", (met == 1) & (on_time == 0), SKY, ".."),
        ("missed", (met == 0) & made, VERMILION, "//"),
    ):
        if rows.any() and len(period) <= 100:
            axes.bar(period[rows], took[rows], 0.7, color=colour, hatch=hatch, ec="white", lw=0, label=label)
        elif rows.any():
            axes.plot(period[rows], took[rows], ".", color=colour, label=label)
    if not made.all():
        floor = axes.get_xaxis_transform()
        axes.plot(period[~made], 0.06 + 0 * period[~made], "X", c=VERMILION, transform=floor, label="no plan")
    axes.set(xlim=(0.5, len(period) + 0.5), xlabel="Period", ylabel="Planning time (s)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_title(f"(c) Deadlines: {met.sum():g} of {len(period)} met, {on_time.sum():g} on time")
    _finish_chart(axes, -0.24, columns=3)


def _draw_metric(axes: Axes, folder: Path, name: str, figures: dict[str, float]) -> None:
    with (folder / "metrics.csv").open(encoding="utf-8") as file:
        rows = (row for row in csv.DictReader(file) if row["name"] == as_cell(name))
        times, values = np.fromiter(((row["time"], row["value"]) for row in rows), (np.float64, 2)).T
    moments, moment = np.unique(times, return_inverse=True)
    drawn = slice(None, None, -(-len(times) // MOST_USERS))
    axes.plot(times[drawn], values[drawn], ".", color=SKY, ms=3, label="each node")
    axes.plot(moments, np.bincount(moment, values) / np.bincount(moment), color=BLUE, linewidth=1.3, label="their mean")
    axes.set_title(f"(c) {name:.40}: {figures['mean']:.4g} on average", parse_math=False)
    axes.set_xlabel("Time (s)")
    _finish_chart(axes, -0.24, columns=2)


def _finish_chart(axes: Axes, legend_top: float, columns: int) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, legend_top), ncols=columns, handlelength=1.4, columnspacing=1)
