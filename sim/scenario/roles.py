"""The nodes and topics of a scenario, and the checks that every name in it means one of them."""

import itertools
import math

from skycell.protocol.topics import OWN_TOPIC, TOPICS, Topic
from skycell.sim.errors import InputError, suggest
from skycell.sim.scenario.keys import LinkKeys, Scenario
from skycell.sim.scenario.names import BUILT_IN_NAME, NAME

USUAL_ENDS = {"reports": ("reporter", "planner"), "telemetry": ("uav", "planner"), "commands": ("planner", "uav")}


def roles_of(scenario: Scenario) -> dict[str, str]:
    """Every node's role, in the order in which answers are taken.

    A node's place here keys its packets' fates. Reporters come last, so that their number changes none.
    """
    return (
        {"planner": "planner"}
        | {f"uav{n}": "uav" for n in range(scenario.uavs.count)}
        | dict.fromkeys(sorted(scenario.nodes.extra), "extra")
        | {f"reporter{n}": "reporter" for n in range(scenario.users.reporters)}
    )


def topics_of(scenario: Scenario) -> dict[str, Topic]:
    return TOPICS | dict.fromkeys(scenario.nodes.topics, OWN_TOPIC)


def check_names(scenario: Scenario) -> None:
    for key, names in (("nodes.extra", scenario.nodes.extra), ("nodes.topics", scenario.nodes.topics)):
        for name in names:
            if not NAME.fullmatch(name):
                raise InputError(f"{key}: {name!r:.60} is no name; use up to 40 letters, digits, - and _")
            if name in TOPICS or name in LinkKeys.model_fields or BUILT_IN_NAME.fullmatch(name):
                raise InputError(f"{key}: the name {name} is built in; choose another")
    _check_links(scenario)
    _check_faults(scenario)


def _check_links(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    linked = [name for name, topic in topics_of(scenario).items() if topic.linked]
    for topic, link in scenario.links:
        if topic not in linked:
            choices = [f"links.{name}" for name in linked]
            raise InputError(
                f"links.{topic} is no topic's link; {suggest(f'links.{topic}', choices)} (nodes.topics adds topics)"
            )
        for node in link.overrides:
            if node not in roles:
                raise InputError(f"links.{topic}.{node} names no node; {suggest(node, roles)}")
            own_code = roles[node] == "extra" or getattr(scenario.nodes, roles[node])
            if topic in USUAL_ENDS and roles[node] not in USUAL_ENDS[topic] and not own_code:
                raise InputError(f"links.{topic}.{node} matches nothing: {node} neither sends nor receives {topic}")
        by_radio = any(keys.radio for keys in (link, *link.overrides.values()))
        grounded = topic in ("commands", "telemetry") or scenario.nodes.extra or scenario.nodes.planner
        if by_radio and grounded and topic != "reports" and scenario.planner.position is None:
            raise InputError(f"links.{topic}.radio needs the ground station's place; set planner.position = [x, y]")


def _check_faults(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    for fault in scenario.faults:
        if fault.node not in roles:
            raise InputError(f"faults.node = {fault.node!r:.60} names no node; {suggest(fault.node, roles)}")
        if fault.kind == "crash" and roles[fault.node] == "reporter":
            raise InputError(f'faults: {fault.node} cannot crash, for it moves the users; use kind = "cut"')
    crashes = sorted(
        (fault.node, fault.at, fault.until or math.inf) for fault in scenario.faults if fault.kind == "crash"
    )
    for (node, _, until), (other, at, _) in itertools.pairwise(crashes):
        if node == other and at < until:
            raise InputError(f"faults: {node} is still down when it is to crash at {at:g}; give the first an until")
