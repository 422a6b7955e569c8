"""Topics: who receives what, and by which route."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Publication
from skycell.protocol.records import LinkCount, Outcome, Sent
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.protocol.topics import SERVED, Reports, pack_payload, unpack_payload
from skycell.sim.arrays import Floats, Ints
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.delivery import Route, Surroundings
from skycell.sim.network.journal import Journal
from skycell.sim.network.link import Cause, Fate
from skycell.sim.network.mailbox import Mailbox
from skycell.sim.network.packets import PacketBatch
from skycell.sim.network.surroundings import FaultTimetable, GroundTruth, Scheduler
from skycell.sim.world.world import World


class Network:
    def __init__(
        self,
        world: World,
        loop: Scheduler,
        faults: FaultTimetable,
        referee: GroundTruth,
        alarm: Callable[[int, str], None],
        journal: Journal | None,
    ) -> None:
        """`alarm(time, name)` is called for each arrival that must wake its receiver."""
        self._world, self._loop, self._referee, self._alarm = world, loop, referee, alarm
        self._around = Surroundings(
            loop, faults, self._outage, self._settle, world.scenario.seed, world.timing.duration, world.link_logs
        )
        self._ranks = {name: rank for rank, name in enumerate(world.roles)}
        self._journal = journal
        self.published = 0  # the number of the next message
        self._subscribers: dict[str, dict[str, None]] = {topic: {} for topic in world.topics}
        self._links = {topic: world.scenario.links.of(topic) for topic in world.topics}
        self._routes: dict[tuple[str, str, str], Route] = {}
        self._counts = {name: LinkCounts() for name, topic in world.topics.items() if topic.linked}
        report_delay = nanoseconds(self._links["reports"].delay)
        self.mailboxes = {name: Mailbox(self._counts, report_delay) for name in world.roles}

    def subscribe(self, name: str, topic: str) -> None:
        if topic not in self._subscribers:
            raise ProtocolError(f"Answer.subscribe: there is no topic {topic!r:.60}")
        if self._world.topics[topic] == SERVED and self._world.roles[name] != "uav":
            raise ProtocolError("only a UAV can subscribe to served; have each publish what others need to know")
        self._subscribers[topic][name] = None

    def publish(self, sender: str, publication: Publication) -> tuple[Any, dict[str, Fate]]:
        """Check a node's message and send it. Returns its content, and what became of each first try."""
        self._check(sender, publication)
        topic, payload, to = publication.topic, publication.payload, publication.to
        now, number, rank = self._loop.now, self._next_number(), self._ranks[sender]
        try:
            data, linked = unpack_payload(topic, payload), self._world.topics[topic].linked
        except ProtocolError as error:
            raise ProtocolError(f"the payload on {topic}: {error}") from None
        content: bytes | Reports
        if isinstance(data, Reports):
            content, channels = data, self._users_of(sender, data)
        else:
            content, channels = payload, np.array([rank])
        receivers = self._receivers(sender, publication) if linked and len(channels) else []
        if self._journal is not None:
            heard = () if linked else (Outcome("clock", now),)
            self._journal.open(Sent(number, topic, sender, to, now, payload, heard), receivers, channels)
        fates = {}
        for receiver in receivers:
            batch = PacketBatch(
                topic, sender, receiver, now, rank, number, content, channels, np.full(len(channels), NEVER)
            )
            fates[receiver] = self._route(topic, sender, receiver).send(batch)
        return data, fates

    def listeners(self, topic: str) -> list[str]:
        return [name for name in self._subscribers[topic] if name not in self._referee.crashed]

    def announce(self, topic: str, data: object, receivers: list[str]) -> None:
        """From the clock itself, at once and over no link."""
        now, number, payload = self._loop.now, self._next_number(), pack_payload(topic, data)
        rank = len(self._ranks)  # after all else in this instant
        for receiver in receivers:
            self._post(
                PacketBatch(topic, "clock", receiver, now, rank, number, payload, np.array([0]), np.array([now]))
            )
        if self._journal is not None:
            heard = tuple(Outcome(receiver, now) for receiver in receivers)
            self._journal.record(Sent(number, topic, "clock", None, now, payload, heard))

    def crash(self, node: str) -> None:
        """Its unread mail and its queues go with it."""
        self.mailboxes[node].collect(self._loop.now)
        for (topic, _, _), route in self._routes.items():
            if topic != "reports":
                route.empty_queue(self._ranks[node])

    def counts(self) -> dict[str, LinkCount]:
        for mailbox in self.mailboxes.values():
            mailbox.take_arrivals(self._loop.now)
        return {
            topic: counts.count(sum(mailbox.in_flight(topic) for mailbox in self.mailboxes.values()))
            for topic, counts in self._counts.items()
        }

    def _check(self, sender: str, publication: Publication) -> None:
        kind = self._world.topics.get(publication.topic)
        if kind is None or kind.sender not in (None, self._world.roles[sender]):
            raise ProtocolError(f"Publication.topic: it may not publish on {publication.topic!r:.60}")
        if publication.to is not None and publication.to not in self.mailboxes:
            raise ProtocolError(f"Publication.to: there is no node {publication.to!r:.60}")

    def _next_number(self) -> int:
        self.published += 1
        return self.published - 1

    def _receivers(self, sender: str, publication: Publication) -> list[str]:
        if publication.to is not None:
            return [publication.to]
        return [name for name in self._subscribers[publication.topic] if name != sender]

    def _users_of(self, reporter: str, reports: Reports) -> Ints:
        users, own = reports.users.astype(np.int64), self._world.users_of[reporter]
        if len(users) and (users[0] < own.start or users[-1] >= own.stop or np.count_nonzero(users[1:] <= users[:-1])):
            raise ProtocolError("a batch of reports must name the reporter's own users, in rising order")
        return users

    def _route(self, topic: str, sender: str, receiver: str) -> Route:
        """Senders share a route, each on its own channels, unless one's keys are overridden."""
        link = self._links[topic]
        key = topic, receiver, sender if sender in link.overrides else ""
        if key not in self._routes:
            keys = link.overrides.get(receiver, link.overrides.get(sender, link))
            channels = self._world.scenario.users.count if topic == "reports" else len(self._ranks)
            self._routes[key] = Route(keys, channels, f"{topic}/{receiver}", self._counts[topic], self._around)
        return self._routes[key]

    def _outage(self, batch: PacketBatch) -> Floats:
        if batch.topic == "reports":
            return np.where(self._referee.covers(batch.channels), 0.0, 1.0)
        return np.array([self._referee.outage(batch.sender, batch.receiver)])

    def _settle(self, batch: PacketBatch, causes: Ints) -> None:
        counts, arriving = self._counts[batch.topic], batch.arrivals < NEVER
        counts.unsettled -= len(arriving)
        if self._journal is not None:
            self._journal.settle(batch, causes)
        if np.count_nonzero(arriving) < len(arriving):
            counts.lost += np.bincount(causes[~arriving], minlength=len(Cause))
            batch = batch.only(arriving)
        if len(batch.arrivals):
            self._post(batch)

    def _post(self, batch: PacketBatch) -> None:
        self.mailboxes[batch.receiver].add(batch)
        if self._world.topics[batch.topic].wakes:
            self._alarm(int(batch.arrivals[0]), batch.receiver)
