"""Which of a sweep's many columns are worth showing, in its tables and in its plot."""

from collections import Counter
from collections.abc import Collection, Iterable

from skycell.results.sweeps.estimates import CellResults, Estimate

SERVICE = ("in_range", "rate.mean", "rate.p5", "sinr_db.p50", "fairness", "handovers")


def present_columns(cells: Collection[CellResults]) -> set[str]:
    """Those in which some run has a figure."""
    return {measure for cell in cells for measure, mean in cell.means.items() if mean.count}


def metric_columns(cells: Collection[CellResults]) -> list[str]:
    return _scored_columns(cells, "metrics.", "scored.")


def network_columns(cells: Collection[CellResults], keys: Iterable[str]) -> list[str]:
    """Each medium's, and those of the topics that are on one, or whose keys are varied."""
    present = present_columns(cells)
    topics = {key.split(".")[1] for key in keys if key.startswith("links.")}
    topics |= {column.split(".")[1] for column in present if column.startswith("links.") and column.endswith(".hops")}
    wanted = [f"links.{topic}.{figure}" for topic in sorted(topics) for figure in ("delivered", "age")]
    wanted += sorted(column for column in present if column.startswith("media.") and not column.endswith(".frames"))
    wanted += [f"links.{topic}.hops" for topic in sorted(topics) if any(_relayed(cell, topic) for cell in cells)]
    return [column for column in wanted if column in present]


def service_columns(cells: Collection[CellResults]) -> list[str]:
    present = present_columns(cells)
    return [f"service.{name}" for name in SERVICE if f"service.{name}" in present]


def flight_columns(cells: Collection[CellResults]) -> list[str]:
    """The separation of multirotors, the UAVs on station in a rota, and any mishaps."""
    present, happened = present_columns(cells), _not_zero(cells)
    shown = ["flight.separation"] * ({"flight.separation", "flight.collisions"} <= present)
    shown += ["flight.on_station.mean", "flight.on_station.min"] * ("flight.recharges" in happened)
    return shown + [column for column in ("flight.collisions", "flight.failsafes", "flight.flat") if column in happened]


def computing_columns(cells: Collection[CellResults]) -> list[str]:
    """The plans that were cut or fell back, if any were, and the figures of tasks and calls."""
    happened = _not_zero(cells)
    tasks = _scored_columns(cells, "tasks.", "scored_tasks.")
    more = sorted({measure for cell in cells for measure in cell.means if measure.startswith(("response.", "calls."))})
    return [column for column in ("deadline.cut", "deadline.fallback") if column in happened] + tasks + more


def _scored_columns(cells: Collection[CellResults], whole: str, scored: str) -> list[str]:
    """Each name's figure from time 0. That of the whole run follows if some run, such as an older one, lacks it."""
    counts = Counter[str]()
    for cell in cells:
        counts.update({measure: mean.count for measure, mean in cell.means.items()})
    columns = []
    for name in sorted(measure.removeprefix(whole) for measure in counts if measure.startswith(whole)):
        columns += [scored + name] * (counts[scored + name] > 0)
        columns += [whole + name] * (counts[scored + name] < counts[whole + name])
    return columns


def _relayed(cell: CellResults, topic: str) -> bool:
    return cell.means.get(f"links.{topic}.hops", Estimate()).mean > 1


def _not_zero(cells: Collection[CellResults]) -> set[str]:
    return {measure for cell in cells for measure, estimate in cell.means.items() if estimate.mean}
