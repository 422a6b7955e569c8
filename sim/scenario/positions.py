"""Where the planner and the extra nodes are, and the crashes that they share with a UAV that carries them."""

import math
from collections.abc import Iterator

from skycell.protocol.messages import Point
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.network_keys import Fault


def positions_of(scenario: Scenario) -> dict[str, str | Point]:
    """The planner and the extra nodes that have a position: a point, or the UAV that each rides on."""
    station = scenario.planner.position if scenario.has_planner else None
    grounded: dict[str, str | Point] = {"planner": (*station, scenario.users.height)} if station else {}
    return grounded | (scenario.positions or {})


def faults_of(scenario: Scenario) -> list[Fault]:
    """The scenario's faults, and the crashes of nodes that ride on a UAV that crashes."""
    faults = list(scenario.faults)
    for rider, carrier in (scenario.positions or {}).items():
        crashes = [fault for fault in faults if fault.kind == "crash" and fault.node in (rider, carrier)]
        if any(fault.node == carrier for fault in crashes):
            faults = [fault for fault in faults if (fault.node, fault.kind) != (rider, "crash")]
            faults += _merged(rider, crashes)
    return faults


def _merged(node: str, crashes: list[Fault]) -> Iterator[Fault]:
    spans: list[list[float]] = []
    for fault in sorted(crashes, key=lambda fault: fault.at):
        if not spans or fault.at >= spans[-1][1]:
            spans.append([fault.at, 0])
        spans[-1][1] = max(spans[-1][1], fault.until or math.inf)
    for at, until in spans:
        yield Fault(node=node, kind="crash", at=at, until=until if until < math.inf else None)
