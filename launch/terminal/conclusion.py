"""The figures with which `skycell run` ends, as a label and a text for each line."""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from skycell.protocol.topics import FLIGHT_TOPICS
from skycell.sim.world.flight.airframe import JOULES_IN_A_WH
from skycell.sim.world.world import World

METRICS_SHOWN = 20
NODES_SHOWN = 10
MISHAPS = {
    "cut": "cut",
    "fallback": "fell back",
    "disconnected": "could not connect the fleet",
    "refused": "refused",
    "declined": "declined by a UAV",
    "without_reports": "made without any report",
}

Lines = Iterator[tuple[str, str]]


def conclusion(world: World, summary: dict[str, Any], folder: Path) -> Lines:
    yield "coverage", _coverage(summary)
    if summary.get("service", {}).get("fairness"):
        yield from _service(summary["service"])
    if world.scenario.has_planner:
        yield "deadlines", _deadlines(summary["deadline"])
    yield from _network(world, summary)
    yield from _nodes(world, summary)
    yield from _fleet(world, summary)
    yield "wall time", _wall(summary["wall"])
    if summary["measured"]:
        yield "measured", f"the times of {', '.join(summary['measured'])[:60]}, so results can vary with the load"
    yield "results", str(folder) + ("; open its report.html" if world.scenario.record else "")


def _network(world: World, summary: dict[str, Any]) -> Lines:
    for topic, count in summary["links"].items():
        if count["sent"] or (world.scenario.has_planner and topic not in FLIGHT_TOPICS):
            yield topic, _link(count)
    for name, count in summary["media"].items():
        yield name, _medium(count)


def _nodes(world: World, summary: dict[str, Any]) -> Lines:
    for name, count in _worst(summary["compute"], lambda it: it["busy"] or 0):
        if world.scenario.compute or name != "planner":
            yield name, _computer(count)
    for name, count in _worst(summary["tasks"], lambda it: it["released"] - it["met"]):
        yield name, _task(count)
    for name, count in summary["calls"].items():
        yield name, _calls(count)
    for name, figures in islice(summary["metrics"].items(), METRICS_SHOWN):
        yield name, _metric(figures)


def _fleet(world: World, summary: dict[str, Any]) -> Lines:
    if world.multirotors:
        yield "flight", _flight(summary["flight"])
    if world.scenario.depots:
        yield "rota", _rota(summary["flight"])
    for name, count in islice(summary.get("mavlink", {}).get("commands", {}).items(), METRICS_SHOWN):
        yield name, _mavlink_command(count)
    rules = ", ".join(f"{count} {rule}" for rule, count in summary["violations_by_rule"].items())
    yield "violations", f"{summary['violations']}" + (f" ({rules})" if rules else "")
    yield "flown", _flown(world, summary)


def _coverage(summary: dict[str, Any]) -> str:
    coverage, scored, steps = summary["coverage"], summary["steps_with_users"], summary["steps"]
    text = f"{_percent(coverage['actual'])} actual, {_percent(coverage['grid'])} on the grid"
    return f"{text}, over the {scored:,} of {steps:,} steps that had users" if scored < steps else text


def _deadlines(count: dict[str, Any]) -> str:
    mishaps = [f"{count[key]} {words}" for key, words in MISHAPS.items() if count[key]]
    return ", ".join([f"{count['met']} of {count['periods']} met", f"{count['on_time']} on time", *mishaps])


def _mavlink_command(count: dict[str, Any]) -> str:
    text = "{acknowledged:,} of {given:,} acknowledged"
    if count["acknowledged"]:
        text += ", after {mean:.3g} s on average and {max:.3g} s at worst"
    return text.format(**count)


def _flown(world: World, summary: dict[str, Any]) -> str:
    used, charged = summary["energy"], summary["flight"]["charged"]
    flat = [uav for uav, joules in used.items() if joules >= world.airframes[uav].capacity + charged.get(uav, 0)]
    batteries = "".join(f"; {uav}'s battery is flat" for uav in flat)
    return f"{summary['flown']:,.0f} m, on {sum(used.values()) / JOULES_IN_A_WH:,.1f} Wh{batteries[:200]}"


def _wall(wall: dict[str, Any]) -> str:
    text = f"{wall['startup']:.1f} s to start, {wall['run']:.1f} s to run"
    if wall["lag"] is not None:
        text += f", at most {wall['lag']:.3f} s of lag"
    slow = [f"{name} took {seconds:.1f} s" for name, seconds in _worst(wall["nodes"], float)[:2] if seconds >= 0.5]
    return "; ".join([text, *slow])


def _link(count: dict[str, Any]) -> str:
    causes = ", ".join(f"{lost:,} {cause}" for cause, lost in count["lost_by"].items() if lost)
    parts = [f"{count['sent']:,} sent", f"{count['delivered']:,} delivered"]
    parts += [f"{count['lost']:,} lost ({causes})"] if causes else []
    parts += _counted(count, "in_flight", "retries")
    if count["delay"]["max"]:
        parts.append("delay {p50:g} s, 99% within {p99:g} s".format(**count["delay"]))
    if (count["hops"] or 0) > 1:
        parts.append(f"{count['hops']:.2f} hops")
    if count["age"]["mean"] and (causes or count["delay"]["max"]):
        parts.append(f"mean age {count['age']['mean']:.3g} s")
    return ", ".join(parts)


def _service(figures: dict[str, Any]) -> Lines:
    link = f"mean rate {figures['rate']['mean']:,.0f} bit/s, median SINR {figures['sinr_db']['p50']:.1f} dB"
    yield "service", f"{link}, fairness {figures['fairness']:.3f}, {figures['handovers']:,} handovers"
    unserved = [f"{share:.1%} for {why}" for why, share in figures["unserved"].items() if share]
    yield "unserved", ", ".join(unserved) or "no one"


def _rota(count: dict[str, Any]) -> str:
    serving = "{mean:.2f} UAVs on station, and never fewer than {min}".format(**count["on_station"])
    return f"{serving}; {count['recharges']:,} recharges, {count['flat']:,} flat batteries"


def _flight(count: dict[str, Any]) -> str:
    text = f"{count['collisions']:,} collisions, {count['failsafes']:,} failsafes"
    if closest := count["closest"]:
        pair = " and ".join(closest["uavs"])
        return f"{text}; {pair} came within {count['separation']:.3g} m, at {closest['time']:.4g} s"
    return text


def _medium(count: dict[str, Any]) -> str:
    return f"{_percent(count['busy'])} busy, {count['frames']:,} frames, {count['collisions']:,} collisions"


def _worst(figures: dict[str, Any], badness: Callable[[Any], float]) -> list[tuple[str, Any]]:
    return sorted(figures.items(), key=lambda item: -badness(item[1]))[:NODES_SHOWN]


def _computer(count: dict[str, Any]) -> str:
    parts = [f"{_percent(count['busy'])} busy"]
    parts += ["response {mean:.3g} s, 99% within {p99:.3g} s".format(**count["response"])] if count["jobs"] else []
    return ", ".join(parts + _counted(count, "dropped", "skipped", "late_steps"))


def _counted(count: dict[str, Any], *keys: str) -> list[str]:
    """Those that are not zero, as in "3 late steps"."""
    return [f"{count[key]:,} {key.replace('_', ' ')}" for key in keys if count[key]]


def _calls(count: dict[str, int]) -> str:
    troubles = {"failed": "failed", "timed_out": "timed out", "cancelled": "cancelled", "raised": "raised an error"}
    parts = [f"{count[key]:,} {words}" for key, words in troubles.items() if count[key]]
    return ", ".join([f"{count['answered']:,} of {count['made']:,} calls answered", *parts])


def _task(count: dict[str, Any]) -> str:
    text = "{met:,} of {released:,} met, {missed:,} missed, {skipped:,} skipped, at worst {misses_in_a_row:,} in a row"
    worst = count["response"]["max"]
    return text.format(**count) + (f"; longest response {worst:.4g} s" if worst else "")


def _metric(figures: dict[str, Any]) -> str:
    return "mean {mean:.6g}, from {min:.6g} to {max:.6g}, of {count:,} values".format(**figures)


def _percent(share: float | None) -> str:
    return "none" if share is None else f"{share:.1%}"
