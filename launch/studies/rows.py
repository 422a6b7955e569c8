"""A finished trial's row in a sweep's results.csv."""

from collections.abc import Sequence
from typing import Any

from skycell.results.folder.expectations import describe_check
from skycell.results.tables.result import flatten

MEDIUM_COLUMNS = ("busy", "frames", "collisions")


def row_of(summary: dict[str, Any], refusals: Sequence[str] = ()) -> dict[str, Any]:
    """Its columns, and as `unmet` the words for each [expect] that failed."""
    deadline, checks = summary["deadline"], summary["expect"].values()
    return {
        **{key: summary[key] for key in ("seed", "status", "flown", "digest", "violations", "skycell")},
        **{f"coverage_{kind}": share for kind, share in summary["coverage"].items()},
        **{key: deadline[key] for key in ("met", "on_time", "periods", "refused")},
        **_network_columns(summary),
        **{f"deadline.{key}": deadline[key] for key in ("misses_in_a_row", "cut", "fallback") if deadline["periods"]},
        **_own_columns(summary),
        **_flight_columns(summary["flight"]),
        **{key: figure for key, figure in flatten(summary.get("service", {}), "service.") if figure is not None},
        "energy": sum(summary["energy"].values()),
        "compute_mean": deadline["mean"],
        "error": f"{deadline['refused']} plans were refused: {refusals[0]}" if refusals else _solver_error(summary),
        "expect_held": all(check["held"] for check in checks) if checks else None,
        "unmet": [describe_check(name, check) for name, check in summary["expect"].items() if not check["held"]],
    }


def _solver_error(summary: dict[str, Any]) -> str | None:
    errors = summary["deadline"]["errors"]
    notice = next((notice for notice in summary["notices"] if notice.startswith("the solver failed")), "?")
    return f"the solver failed in {errors} periods: {notice.splitlines()[-1]}" if errors else None


def _own_columns(summary: dict[str, Any]) -> dict[str, Any]:
    """Each metric's mean and each task's share of met jobs: over the whole run, and from time 0. And calls."""
    columns = {}
    for name, metric in summary["metrics"].items():
        for family, figures in (("metrics", metric), ("scored", metric["scored"])):
            if figures["count"]:
                columns[f"{family}.{name}"] = figures["mean"]
    for name, task in summary["tasks"].items():
        for family, counts in (("tasks", task), ("scored_tasks", task["scored"])):
            if counts["released"]:
                columns[f"{family}.{name}"] = counts["met"] / counts["released"]
        if (worst := task["scored"]["response"]["max"]) is not None:
            columns[f"response.{name}"] = worst
    for service, counts in summary["calls"].items():
        if ended := counts["answered"] + counts["failed"] + counts["timed_out"]:
            columns[f"calls.{service}.answered"] = counts["answered"] / ended
    return columns


def _flight_columns(flight: dict[str, Any]) -> dict[str, Any]:
    keys = ("separation", "collisions", "failsafes") if flight["multirotors"] else ("separation",)
    figures = {key: flight[key] for key in keys}
    if flight["batteries"]:
        figures |= {key: flight[key] for key in ("flat", "recharges", "on_station")}
    return {column: figure for column, figure in flatten(figures, "flight.") if figure is not None}


def _network_columns(summary: dict[str, Any]) -> dict[str, Any]:
    columns = {f"media.{name}.{key}": it[key] for name, it in summary["media"].items() for key in MEDIUM_COLUMNS}
    for topic, count in summary["links"].items():
        settled = count["delivered"] + count["lost"]
        columns[f"links.{topic}.delivered"] = count["delivered"] / settled if settled else None
        columns |= {f"links.{topic}.age": count["age"]["mean"], f"links.{topic}.hops": count["hops"]}
    return {column: value for column, value in columns.items() if value is not None}
