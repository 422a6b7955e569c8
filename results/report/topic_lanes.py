"""A lane for each topic but commands: how much was sent and lost, and an even sample of packets that can be picked."""

import random
from collections import defaultdict
from typing import Any, NamedTuple

from skycell.protocol.mavlink_frames import TOPIC, is_frame, kind_of
from skycell.protocol.records import Outcome, Sent
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import FLIGHT_TOPICS
from skycell.sim.scenario.media import media_in_use
from skycell.sim.world.world import World

MOST_TOPICS, MOST_BARS = 12, 2000  # of a user's own; and of a lane
MOST_PACKETS = 5000


class Packet(NamedTuple):
    topic: str
    sender: str
    receiver: str
    sent: float
    arrived: float | None
    lost: str | None
    via: tuple[str, ...] | None
    period: int | None  # of a command
    kind: str | None  # of a MAVLink frame

    @classmethod
    def of(cls, message: Sent, outcome: Outcome, period: int | None = None) -> "Packet":
        sent, arrived = message.sent / SECOND, None if outcome.arrived is None else outcome.arrived / SECOND
        kind = kind_of(message.payload) if message.topic == TOPIC and is_frame(message.payload) else None
        return cls(
            message.topic, message.sender, outcome.receiver, sent, arrived, outcome.lost, outcome.via, period, kind
        )


def topics_with_lanes(world: World) -> list[str]:
    """Telemetry has one only where it has a route to show."""
    scenario = world.scenario
    on_media = {topic for topics in media_in_use(scenario).values() for topic in topics}
    built_in = ["reports"] * scenario.has_planner + ["telemetry"] * ("telemetry" in on_media)
    flown = {"states": scenario.uavs.anywhere("state_every"), "setpoints": world.multirotors, TOPIC: scenario.mavlink}
    own = world.scenario.nodes.topics_and_services
    built_in += [topic for topic, used in flown.items() if used and topic not in own]
    return [*built_in, *own[:MOST_TOPICS]]


class TopicLanes:
    def __init__(self, world: World) -> None:
        timing = world.timing
        self._bar_time = timing.step * -(-(timing.duration + timing.period) // timing.step // MOST_BARS)
        self._bars: dict[str, dict[int, list[int]]] = {
            topic: defaultdict(lambda: [0, 0]) for topic in topics_with_lanes(world)
        }
        self._left_out = list(world.scenario.nodes.topics_and_services[MOST_TOPICS:])
        self._sample: list[tuple[float, Packet]] = []  # those whose lot is below the share
        self._lots, self._share = random.Random(0), 1.0

    def add(self, message: Sent) -> None:
        """Of reports, only those to the planner count."""
        for outcome in message.outcomes if message.topic in self._bars else ():
            if outcome.causes is None:
                self._count(message, 1, outcome.lost is not None)
                self._keep(message, outcome)
            elif outcome.receiver == "planner":
                self._count(message, len(outcome.causes), len(outcome.causes) - outcome.causes.count(0))

    def as_dict(self) -> dict[str, Any]:
        return {
            "traffic": [
                [topic, [[bar * self._bar_time / SECOND, *counts] for bar, counts in bars.items()]]
                for topic, bars in self._bars.items()
                if bars or topic not in FLIGHT_TOPICS
            ],
            "laneTime": self._bar_time / SECOND,
            "topicsLeftOut": self._left_out,
            "packets": [packet for _, packet in self._sample],
            "packetShare": self._share,
        }

    def _count(self, message: Sent, sent: int, lost: int) -> None:
        counts = self._bars[message.topic][message.sent // self._bar_time]
        counts[0] += sent
        counts[1] += lost

    def _keep(self, message: Sent, outcome: Outcome) -> None:
        if (lot := self._lots.random()) < self._share:
            self._sample.append((lot, Packet.of(message, outcome)))
        if len(self._sample) > MOST_PACKETS:
            self._share /= 2
            self._sample = [(lot, packet) for lot, packet in self._sample if lot < self._share]
