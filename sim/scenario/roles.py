"""The nodes and topics of a scenario, and the checks that every name in it means one of them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from skycell.protocol.topics import FLIGHT_HINT, FLIGHT_TOPICS, MAVLINK_TOPICS, OWN_TOPIC, SERVED, TOPICS, Topic
from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.names import BUILT_IN_NAME, check_name
from skycell.sim.scenario.network_keys import LinkKeys
from skycell.sim.scenario.uav_tables import uav_names

ROLES = ("uav", "reporter", "planner")
# A node by one of these names could not have a table under [links.TOPIC]. Later keys leave the name to the node.
LINK_KEYS = (
    "delay", "jitter", "loss", "burst", "rate", "queue", "retries", "retry_after", "radio", "trace", "trace_unit",
    "round_trip",
)  # fmt: skip
USUAL_ENDS = {"reports": ("reporter", "planner"), "telemetry": ("uav", "planner"), "commands": ("planner", "uav")}


def roles_of(scenario: Scenario) -> dict[str, str]:
    """Every node's role, in the order in which answers are taken."""
    return (
        ({"planner": "planner"} if scenario.has_planner else {})
        | dict.fromkeys(uav_names(scenario.uavs), "uav")
        | dict.fromkeys(sorted(scenario.nodes.extra), "extra")
        | {f"reporter{n}": "reporter" for n in range(scenario.users.reporters)}
    )


def topics_of(scenario: Scenario) -> dict[str, Topic]:
    flown = "multirotor" in scenario.uavs.anywhere("model") or scenario.uavs.anywhere("state_every")
    return (
        TOPICS
        | {"served": SERVED}
        | (FLIGHT_TOPICS if flown else {})
        | (MAVLINK_TOPICS if scenario.mavlink else {})
        | dict.fromkeys(scenario.nodes.topics_and_services, OWN_TOPIC)
    )


def check_names(scenario: Scenario) -> None:
    nodes = scenario.nodes
    for name in nodes.services or ():
        if name in (*nodes.topics, "served"):
            raise InputError(f"nodes.services: {name} is the name of a topic; choose another")
    for key, names in (
        ("nodes.extra", nodes.extra),
        ("nodes.topics", nodes.topics),
        ("nodes.services", nodes.services or ()),
    ):
        for name in names:
            check_name(key, name)
            if name in TOPICS or name in LINK_KEYS or BUILT_IN_NAME.fullmatch(name):
                raise InputError(f"{key}: the name {name} is built in; choose another")
    if scenario.mavlink and "mavlink" in nodes.topics_and_services:
        raise InputError("nodes: with [mavlink], the name mavlink is built in; choose another for your own topic")
    if scenario.expect.client and not (scenario.mavlink and scenario.mavlink.client):
        raise InputError("expect.client is about mavlink.client, which is unset; set it, or remove the gate")
    _check_nodes(scenario)
    _check_links(scenario)
    _check_faults(scenario)


def tables_for(name: str, roles: Mapping[str, str]) -> list[str]:
    """The tables whose keys apply to a node: its role's, and its own. An extra node may be named like a role."""
    return [roles[name], name] if roles[name] in ROLES and roles[name] not in roles else [name]


def params_of(scenario: Scenario, name: str, roles: Mapping[str, str]) -> list[tuple[str, str, Any]]:
    """The name, whole key and value of each parameter that applies to one node. Of two by one name, the later wins."""
    given = scenario.params or {}
    found = [(key, f"params.{key}", value) for key, value in given.items() if not _is_param_table(key, value, roles)]
    for table in tables_for(name, roles):
        if isinstance(given.get(table), dict):
            found += [(key, f"params.{table}.{key}", value) for key, value in given[table].items()]
    return found


def hidden_link_keys(scenario: Scenario) -> Iterator[str]:
    """Notices about a sender's keys that are lost, because its receiver has a table too."""
    roles = roles_of(scenario)
    for topic, link in scenario.links:
        tables = link.overrides
        changed = {
            node: {key for key in LinkKeys.model_fields if getattr(keys, key) != getattr(link, key)}
            for node, keys in tables.items()
        }
        unusual = {node for node in tables if topic not in USUAL_ENDS or roles[node] not in USUAL_ENDS[topic]}
        senders, receivers = (
            [node for node in tables if node in unusual or roles[node] == USUAL_ENDS[topic][end]] for end in (0, 1)
        )
        for sender in senders:
            if receiver := next((node for node in receivers if changed[sender] - changed[node]), None):
                key = min(changed[sender] - changed[receiver])
                yield (
                    f"links.{topic}.{sender}.{key} does not apply to what it sends to {receiver}, whose own table wins "
                    f"as a whole; set links.{topic}.{receiver}.{key} too"
                )


def _is_param_table(key: str, value: Any, roles: Mapping[str, str]) -> bool:
    """Whether this entry of [params] is for one node or one role, as against being a parameter itself."""
    return isinstance(value, dict) and (key in roles or key in ROLES)


def _check_nodes(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    for name in scenario.nodes.singled_out:
        if name not in roles:
            count = "uavs.count" if name.startswith("uav") else "users.reporters"
            raise InputError(f"nodes.{name} names no node; they count from 0, so check {count}")
    for key, value in (scenario.params or {}).items():
        if isinstance(value, dict) and key not in roles and BUILT_IN_NAME.fullmatch(key):
            raise InputError(f"params.{key} names no node of this run; {suggest(key, [*roles, *ROLES[:2]])}")
    for key in ("met", "on_time", "misses_in_a_row", "errors", "fallback"):
        if getattr(scenario.expect, key) is not None and not scenario.has_planner:
            raise InputError(
                f'expect.{key} is about plans, but nodes.planner = "none"; use expect.coverage or .metrics'
            )


def _check_links(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    linked = [name for name, topic in topics_of(scenario).items() if topic.linked]
    for topic, link in scenario.links:
        if topic in ("states", "setpoints") and topic not in linked:
            raise InputError(f"links.{topic} is no topic's link; {FLIGHT_HINT}")
        if topic not in linked:
            choices = [f"links.{name}" for name in linked]
            raise InputError(
                f"links.{topic} is no topic's link; {suggest(f'links.{topic}', choices)} (nodes.topics adds topics)"
            )
        for node in link.overrides:
            if node not in roles:
                raise InputError(f"links.{topic}.{node} names no node; {suggest(node, roles)}")
            own_code = scenario.nodes.code_of(node, roles[node])[1]
            if topic in USUAL_ENDS and roles[node] not in USUAL_ENDS[topic] and not own_code:
                raise InputError(f"links.{topic}.{node} matches nothing: {node} neither sends nor receives {topic}")
        by_radio = any(keys.radio and not keys.medium for keys in link.tables)
        placed = scenario.planner.position is not None or "planner" in (scenario.positions or {})
        if by_radio and topic in ("commands", "telemetry") and scenario.has_planner and not placed:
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
