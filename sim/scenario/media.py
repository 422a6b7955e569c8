"""Who is on which medium, and how long a frame takes. Also the checks on those keys."""

import math
from collections.abc import Iterator

from skycell.protocol.mavlink_frames import GROUND, TOPIC
from skycell.protocol.timing import nanoseconds
from skycell.protocol.topics import REPORT_BYTES, Telemetry, pack_payload
from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.names import check_name
from skycell.sim.scenario.network_keys import MediumKeys
from skycell.sim.scenario.positions import positions_of
from skycell.sim.scenario.roles import USUAL_ENDS, roles_of

WIFI_MBITS = (6, 9, 12, 18, 24, 36, 48, 54)
WIFI_ACK_MBITS = (6, 12, 24)
WIFI_HEADER_BYTES, WIFI_ACK_BYTES = 36, 14
MAX_USERS_ON_A_MEDIUM = 20_000
ANYWHERE = 0.0, 0.0, 0.0
KNOWN_SIZES = {
    "reports": REPORT_BYTES,
    "telemetry": len(pack_payload("telemetry", Telemetry(ANYWHERE, ANYWHERE, 0))),
}


def airtime(keys: MediumKeys, payload_bytes: int) -> int:
    """The nanoseconds of one data frame."""
    if keys.access == "wifi":
        return _wifi_airtime(payload_bytes + WIFI_HEADER_BYTES, round(keys.rate / 1e6))
    return max(nanoseconds(8 * payload_bytes / keys.rate), 1)


def ack_airtime(keys: MediumKeys) -> int:
    """The nanoseconds of an acknowledgement, which only wifi has."""
    if keys.access != "wifi":
        return 0
    return _wifi_airtime(WIFI_ACK_BYTES, max(mbits for mbits in WIFI_ACK_MBITS if mbits * 1e6 <= keys.rate))


def _wifi_airtime(frame_bytes: int, mbits: int) -> int:
    """A preamble of 20 microseconds, and symbols of 4 that also carry 22 service and tail bits."""
    return 1000 * (20 + 4 * math.ceil((22 + 8 * frame_bytes) / (4 * mbits)))


def why_it_cannot_fit(name: str, keys: MediumKeys, topic: str, payload_bytes: int) -> str | None:
    slot, needed = keys.slot_seconds, airtime(keys, payload_bytes)
    if slot is None or needed <= nanoseconds(slot):
        return None
    return (
        f"a packet of {payload_bytes:,} bytes on {topic} takes {needed / 1e9:g} s, and does not fit "
        f"media.{name}.slot = {slot:g}; raise that, or media.{name}.rate"
    )


def no_position(node: str, topic: str, medium: str) -> str:
    if node.startswith("reporter") and node[8:].isdigit():
        return (
            f"{node} has no position, so it cannot use links.{topic}.medium = {medium!r}; give {topic} a private link"
        )
    return (
        f"{node} has no position, and needs one for links.{topic}.medium = {medium!r}; "
        f'set positions.{node} = [x, y, z], or "uav0" to ride on that UAV'
    )


def media_in_use(scenario: Scenario) -> dict[str, set[str]]:
    """The topics on each medium that has any."""
    topics: dict[str, set[str]] = {}
    for topic, _, medium in _links_on_media(scenario):
        topics.setdefault(medium, set()).add(topic)
    return dict(sorted(topics.items()))


def check_media(scenario: Scenario) -> None:
    for name, keys in (scenario.media or {}).items():
        check_name("media", name)
        if keys.access == "wifi" and keys.rate / 1e6 not in WIFI_MBITS:
            rates = ", ".join(f"{mbits}e6" for mbits in WIFI_MBITS)
            raise InputError(f"media.{name}.rate = {keys.rate:g} is no rate of 802.11a; use one of: {rates}")
    _check_positions(scenario)
    for topic, node, medium in _links_on_media(scenario):
        keys = _medium_named(scenario, ".".join(filter(None, ("links", topic, node, "medium"))), medium)
        if topic in KNOWN_SIZES and (why := why_it_cannot_fit(medium, keys, topic, KNOWN_SIZES[topic])):
            raise InputError(why)
        _check_ends(scenario, topic, node, medium)
    client_has_a_radio = scenario.mavlink and any(keys.medium or keys.radio for keys in scenario.links.of(TOPIC).tables)
    if client_has_a_radio and GROUND not in positions_of(scenario):
        raise InputError(f"links.mavlink needs the place of the client's radio; set positions.{GROUND} = [x, y, z]")
    _check_routes_to_the_planner(scenario)


def check_users_on_media(scenario: Scenario) -> None:
    """Apart from the other checks, since a trace decides the number of users."""
    shared = any(topic == "reports" for topic, _, _ in _links_on_media(scenario))
    if shared and scenario.users.count > MAX_USERS_ON_A_MEDIUM:
        raise InputError(
            f"links.reports.medium is limited to {MAX_USERS_ON_A_MEDIUM:,} users, not {scenario.users.count:,}; "
            "lower users.count, or give reports a private link"
        )


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Notices about keys that have no effect."""
    used = media_in_use(scenario)
    for name, keys in (scenario.media or {}).items():
        if name not in used and name not in (scenario.planner.connected, scenario.uavs.backhaul):
            yield f'media.{name} does nothing, as no link has medium = "{name}"'
        elif keys.slot is not None and keys.slot_seconds is None:
            yield f'media.{name}.slot does nothing with access = "{keys.access}"'
    for topic, link in scenario.links:
        for key in ("rate", "queue", "radio"):
            tables = [keys for keys in link.tables if getattr(keys, key)]
            if tables and all(keys.medium for keys in tables):
                yield f"links.{topic}.{key} does nothing on a medium, whose own keys decide that"


def _links_on_media(scenario: Scenario) -> Iterator[tuple[str, str | None, str]]:
    """The topic, the node if it is one node's table, and the medium."""
    for topic, link in scenario.links:
        for node, keys in ((None, link), *link.overrides.items()):
            if keys.medium is not None:
                yield topic, node, keys.medium


def _medium_named(scenario: Scenario, key: str, name: str) -> MediumKeys:
    media = scenario.media or {}
    if name not in media:
        fix = suggest(name, media) if media else f"add a table [media.{name[:40]}]"
        raise InputError(f"{key} = {name!r:.60} names no medium; {fix}")
    return media[name]


def _check_routes_to_the_planner(scenario: Scenario) -> None:
    if scenario.uavs.backhaul and not scenario.has_planner:
        raise InputError(
            'uavs.backhaul is a route to the planner, but nodes.planner = "none"; use planner.solver = "hold"'
        )
    for key, medium in (("planner.connected", scenario.planner.connected), ("uavs.backhaul", scenario.uavs.backhaul)):
        if medium and scenario.has_planner:
            _medium_named(scenario, key, medium)
            if "planner" not in positions_of(scenario):
                raise InputError(f'{key} needs the planner\'s place; set positions.planner = [x, y, z], or "uav0"')


def _check_positions(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    placeable = [name for name, role in roles.items() if role in ("planner", "extra")]
    for node, place in (scenario.positions or {}).items():
        if node not in placeable:
            fix = suggest(node, placeable) if placeable else "this run has neither"
            raise InputError(f"positions.{node} is neither the planner nor an extra node; {fix}")
        if isinstance(place, str) and roles.get(place) != "uav":
            uavs = [name for name, role in roles.items() if role == "uav"]
            raise InputError(f"positions.{node} = {place!r:.60} names no UAV to ride on; {suggest(place, uavs[:10])}")


def _check_ends(scenario: Scenario, topic: str, node: str | None, medium: str) -> None:
    """What can be known before the run. Any other node without a position is found when it first uses the medium."""
    extras = list(scenario.nodes.extra)
    if node in extras:
        ends = [node]
    elif topic in USUAL_ENDS:
        ends = ["planner"] if scenario.has_planner else []
    else:
        ends = extras if all(scenario.links.of(own).medium for own in scenario.nodes.topics_and_services) else []
    for end in ends:
        if end not in positions_of(scenario):
            raise InputError(no_position(str(end), topic, medium))
