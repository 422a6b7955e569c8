"""Topics: who receives what, over which link, and the count of every packet."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Publication
from skycell.protocol.records import LinkCount
from skycell.protocol.timing import NEVER
from skycell.protocol.topics import TOPICS, Phase, Reports, pack_payload, unpack_payload
from skycell.sim.arrays import Ints
from skycell.sim.links import Link
from skycell.sim.mailbox import Mailbox, Parcel
from skycell.sim.world import World


class Network:
    def __init__(self, world: World, alarm: Callable[[int, str], None]) -> None:
        """`alarm(time, name)` is called for each arrival that must wake its receiver."""
        self._world = world
        self._alarm = alarm
        self._ranks = {name: rank for rank, name in enumerate(world.roles)}
        self._subscribers: dict[str, dict[str, None]] = defaultdict(dict)
        self._links: dict[tuple[str, str], Link] = {}
        self._sent, self._delivered, self._lost = Counter[str](), Counter[str](), Counter[str]()
        self.mailboxes = {name: Mailbox(self._delivered) for name in world.roles}

    def subscribe(self, name: str, topic: str) -> None:
        if topic not in TOPICS:
            raise ProtocolError(f"it subscribed to the unknown topic {topic!r:.60}")
        self._subscribers[topic][name] = None

    def publish(self, sender: str, publication: Publication, now: int) -> Any:
        """Check a node's message and send it on its way. Returns its content."""
        topic, payload, to = publication.topic, publication.payload, publication.to
        if topic not in TOPICS or TOPICS[topic].sender not in (None, self._world.roles[sender]):
            raise ProtocolError(f"it may not publish on {topic!r:.60}")
        if to is not None and to not in self.mailboxes:
            raise ProtocolError(f"it wrote to the unknown node {to!r:.60}")
        data = unpack_payload(topic, payload)
        batch = isinstance(data, Reports)
        channels = self._users_of(sender, data) if batch else np.array([self._ranks[sender]])
        for receiver in [to] if to else [name for name in self._subscribers[topic] if name != sender]:
            arrivals = self._carry(topic, receiver, channels, now)
            parcel = Parcel(topic, sender, self._ranks[sender], now, data if batch else payload, arrivals)
            self._post(receiver, parcel)
        return data

    def announce(self, phase: Phase, now: int) -> None:
        last = len(self._ranks)  # a phase changes after all else that arrives in its instant
        parcel = Parcel("phases", "clock", last, now, pack_payload("phases", phase), np.array([now]))
        for receiver in self._subscribers["phases"]:
            self._post(receiver, parcel)

    def counts(self, now: int) -> dict[str, LinkCount]:
        for mailbox in self.mailboxes.values():
            mailbox.settle(now)
        return {
            topic: LinkCount(
                sent=self._sent[topic],
                delivered=self._delivered[topic],
                lost=self._lost[topic],
                in_flight=sum(mailbox.in_flight(topic) for mailbox in self.mailboxes.values()),
            )
            for topic, kind in TOPICS.items()
            if kind.linked
        }

    def _users_of(self, reporter: str, reports: Reports) -> Ints:
        users, own = reports.users.astype(np.int64), self._world.users_of[reporter]
        if len(users) and not (own.start <= users[0] and users[-1] < own.stop and (np.diff(users) > 0).all()):
            raise ProtocolError("a batch of reports must name the reporter's own users, in rising order")
        return users

    def _carry(self, topic: str, receiver: str, channels: Ints, now: int) -> Ints:
        if not TOPICS[topic].linked:
            return np.array([now])
        if (topic, receiver) not in self._links:
            scenario = self._world.scenario
            count = scenario.users.count if topic == "reports" else len(self._ranks)
            settings = getattr(scenario.links, topic)
            self._links[topic, receiver] = Link(settings, count, scenario.seed, f"{topic}/{receiver}")
        self._sent[topic] += len(channels)
        return self._links[topic, receiver].carry(channels, now)

    def _post(self, receiver: str, parcel: Parcel) -> None:
        arriving = parcel.arrivals < NEVER
        if lost := len(arriving) - int(np.count_nonzero(arriving)):
            self._lost[parcel.topic] += lost
            parcel = parcel.only(arriving)
        if len(parcel.arrivals):
            self.mailboxes[receiver].add(parcel)
            if TOPICS[parcel.topic].wakes:
                self._alarm(int(parcel.arrivals[0]), receiver)
