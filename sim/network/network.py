"""Topics: who receives what, and by which route."""

import functools
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import Delivery, Publication, Setpoint
from skycell.protocol.records import LinkCount, Outcome, Sent, Since
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.protocol.topics import OUTSIDE, SERVED, Command, Reports, Topic, command_in, pack_payload, unpack_payload
from skycell.sim.basics.arrays import Floats, Ints
from skycell.sim.basics.random_streams import entity_of
from skycell.sim.network import age
from skycell.sim.network.backlog import Backlog
from skycell.sim.network.clock_interfaces import FaultTimetable, GroundTruth, Scheduler
from skycell.sim.network.counts import LinkCounts
from skycell.sim.network.delivery import Route, Surroundings
from skycell.sim.network.eavesdropper import Eavesdropper
from skycell.sim.network.journal import Journal
from skycell.sim.network.mailbox import Mailbox
from skycell.sim.network.packets import Cause, Envelope, Fate, PacketBatch
from skycell.sim.network.recorded_fates import RecordedFates
from skycell.sim.scenario.media import media_in_use
from skycell.sim.scenario.network_keys import LinkKeys
from skycell.sim.world.world import World

if TYPE_CHECKING:
    from skycell.sim.network.medium.media import Media

ONE_ROW = np.zeros(1, np.int64)


class Tap(NamedTuple):
    """Is told of a topic's messages, and of each packet that will arrive."""

    end: str  # the node whose packets go no further
    on_sending: Callable[[Envelope, str | None], None]  # with the node that it is addressed to
    on_its_way: Callable[[Envelope, str, int], None]  # with a receiver, and the time of arrival


class Network:
    def __init__(
        self,
        world: World,
        loop: Scheduler,
        faults: FaultTimetable,
        truth: GroundTruth,
        alarm: Callable[[int, str], None],
        journal: Journal | None,
        recorded_fates: RecordedFates | None = None,
    ) -> None:
        """`alarm(time, name)` is called for each arrival that must wake its receiver."""
        self._world, self._loop, self._faults, self._truth, self._alarm = world, loop, faults, truth, alarm
        self._around = Surroundings(world, loop, faults, self._radio, self._share, self._time_on_medium, self._settle)
        self._journal, self._recorded_fates = journal, recorded_fates
        self._ranks = {name: rank for rank, name in enumerate(world.roles | {OUTSIDE: OUTSIDE})}
        self._entities = np.array([entity_of(name) for name in self._ranks])
        self._outside = None if OUTSIDE in world.roles else OUTSIDE
        self._own_channels = [ONE_ROW + rank for rank in self._ranks.values()]
        self._plain_delay = functools.cache(self._find_plain_delay)
        self._eavesdropper: Eavesdropper | None = None
        self._users = np.arange(world.scenario.users.count)
        self._last_users: dict[str, tuple[bytes, Ints]] = {}
        self._published = 0  # the number of the next message
        self._subscribers: dict[str, dict[str, None]] = {topic: {} for topic in world.topics}
        self._links = {topic: world.scenario.links.of(topic) for topic in world.topics}
        self._overrides = {topic: link.overrides for topic, link in self._links.items()}
        self._routes: dict[tuple[str, str, str], Route] = {}
        self._counts = {name: LinkCounts(len(self._channels(name))) for name, it in world.topics.items() if it.linked}
        self._backlog = Backlog(len(world.roles))
        report_delay, joins = nanoseconds(self._links["reports"].delay), world.rules >= Since.JOINED_REPORTS
        self.mailboxes = {name: Mailbox(name, self._counts, report_delay, joins) for name in self._ranks}
        self._sinks = {name: Mailbox(name, self._counts, 0) for name in world.starts}  # which only count
        self._taps: dict[str, Tap] = {}
        age.compile_kernels()
        self.media: Media | None = None
        if media_in_use(world.scenario):
            from skycell.sim.network.medium import media

            self.media = media.Media(world, loop, faults, truth, journal.record if journal else None)
        for topic, retries in recorded_fates.retries.items() if recorded_fates else ():
            self._counts[topic].retries = retries

    def subscribe(self, name: str, topics: Collection[str], afresh: bool) -> None:
        """A node that starts `afresh` keeps none of its other subscriptions."""
        for topic in self._subscribers.keys() - topics if afresh else ():
            self._subscribers[topic].pop(name, None)
        for topic in topics:
            if topic not in self._subscribers:
                raise ProtocolError(f"Answer.subscribe: there is no topic {topic!r:.60}")
            if self._world.topics[topic] == SERVED and self._world.roles[name] != "uav":
                raise ProtocolError("only a UAV can subscribe to served; have each publish what others need to know")
            self._subscribers[topic][name] = None

    def check(self, sender: str, publication: Publication) -> Topic:
        kind = self._world.topics.get(publication.topic)
        if kind is None or kind.sender not in (None, self._world.roles.get(sender)):
            raise ProtocolError(f"Publication.topic: it may not publish on {publication.topic!r:.60}")
        if publication.to is not None and publication.to not in self.mailboxes:
            raise ProtocolError(f"Publication.to: there is no node {publication.to!r:.60}")
        return kind

    def publish(
        self, sender: str, publication: Publication, number: int, generation: int
    ) -> tuple[Any, dict[str, Fate]]:
        """Send a message that has passed `check`. Returns its content, and for a command its first tries' fates."""
        topic, payload, to = publication.topic, publication.payload, publication.to
        now, rank, kind = self._loop.now, self._ranks[sender], self._world.topics[publication.topic]
        try:
            data = command_in(publication) or unpack_payload(topic, payload, sender, self._world.topics)
        except ProtocolError as error:
            raise ProtocolError(f"the payload on {topic}: {error}") from None
        if isinstance(data, Reports):
            users = self._users_of(sender, data)
            envelope = Envelope(topic, sender, now, rank, number, payload, users, self._users[: len(users)], data)
        else:
            channel = self._own_channels[rank]
            envelope = Envelope(
                topic, sender, now, rank, number, payload, channel, ONE_ROW, None, generation * kind.wakes
            )
            envelope.setpoint = data if isinstance(data, Setpoint) else None
        if topic in self._taps:
            self._taps[topic].on_sending(envelope, to)
        travels = kind.linked and len(envelope.rows) > 0
        receivers = self._receivers(envelope, to) if travels else []
        if self._eavesdropper and travels and to is None and envelope.reports is None and sender != OUTSIDE:
            self._eavesdropper.hear(envelope, self._keys(topic, sender, OUTSIDE))
        if receivers and envelope.reports is None:
            envelope.share = len(payload) // len(receivers)
            self._counts[topic].bytes_in_flight += envelope.share * len(receivers)
            if not isinstance(data, Command) and self._send_plainly(envelope, receivers, to):
                return data, {}
        if self._journal is not None:
            heard = () if kind.linked else (Outcome("clock", now),)
            self._journal.open(Sent(number, topic, sender, to, now, payload, heard), receivers, len(envelope.rows))
        return data, self._send(envelope, receivers, to) if travels else {}

    def tap(self, topic: str, tap: Tap) -> None:
        self._taps[topic] = tap
        self._sinks[tap.end] = Mailbox(tap.end, self._counts, 0)

    def eavesdrop(self) -> None:
        """From now on, broadcasts reach the outside too."""
        self._eavesdropper = Eavesdropper(self._around, self._entities) if self._outside else None

    def collect_outside(self) -> list[Delivery]:
        """What has reached the outside since the last call."""
        mailboxes = [self.mailboxes[OUTSIDE]] if self._outside else []
        mailboxes += [self._eavesdropper.mailbox] if self._eavesdropper else []
        mail = [item for mailbox in mailboxes if mailbox.packets for item in mailbox.collect(self._loop.now)]
        return sorted(mail, key=lambda item: item.arrived)

    def take_numbers(self, count: int) -> range:
        """For messages that are about to be published, or will be when their callback's time has passed."""
        self._published += count
        return range(self._published - count, self._published)

    def listeners(self, topic: str) -> list[str]:
        return [name for name in self._subscribers[topic] if name not in self._truth.crashed]

    def announce(self, topic: str, data: object, receivers: list[str]) -> None:
        """From the clock itself, at once and over no link."""
        now, number, payload = self._loop.now, self.take_numbers(1).start, pack_payload(topic, data)
        rank = len(self._ranks)  # after all else in this instant
        envelope = Envelope(topic, "clock", now, rank, number, payload, ONE_ROW, ONE_ROW)
        for receiver in receivers:
            self._post_one(envelope, receiver, now)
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
        for mailbox in (*self.mailboxes.values(), *self._sinks.values()):
            mailbox.take_arrivals(self._loop.now)
        return {topic: counts.count(self._loop.now) for topic, counts in self._counts.items()}

    def _receivers(self, envelope: Envelope, to: str | None) -> list[str]:
        if to is not None:
            return [to]
        names = self._subscribers[envelope.topic]
        if envelope.setpoint is not None:
            names = dict.fromkeys(self._world.multirotors) | names
        return [name for name in names if name != envelope.sender]

    def _users_of(self, reporter: str, reports: Reports) -> Ints:
        """A reporter mostly names the same users as before, which are then not checked again."""
        if (last := self._last_users.get(reporter)) and last[0] == reports.ids:
            return last[1]
        users, own = reports.users.astype(np.int64), self._world.users_of[reporter]
        if len(users) and (users[0] < own.start or users[-1] >= own.stop or np.count_nonzero(users[1:] <= users[:-1])):
            raise ProtocolError("a batch of reports must name the reporter's own users, in rising order")
        self._last_users[reporter] = reports.ids, users
        return users

    def _send_plainly(self, envelope: Envelope, receivers: list[str], to: str | None) -> bool:
        """If nothing but a fixed delay can befall any of its packets, they need no stages and no arrays."""
        topic, sender, counts = envelope.topic, envelope.sender, self._counts[envelope.topic]
        arrivals = [envelope.sent + self._plain_delay(topic, sender, receiver) for receiver in receivers]
        if max(arrivals) > NEVER // 2:
            return False
        counts.sent, counts.in_flight = counts.sent + len(receivers), counts.in_flight + len(receivers)
        if self._journal is not None:
            outcomes = tuple(map(Outcome, receivers, arrivals))
            self._journal.record(Sent(envelope.number, topic, sender, to, envelope.sent, envelope.payload, outcomes))
        for receiver, arrival in zip(receivers, arrivals, strict=True):
            self._post_one(envelope, receiver, arrival)
        self._backlog.check(envelope, len(receivers), counts)
        return True

    def _find_plain_delay(self, topic: str, sender: str, receiver: str) -> int:
        """NEVER for a way on which more can happen."""
        troubled = self._recorded_fates or self._faults.touch(sender) or self._faults.touch(receiver)
        return NEVER if troubled else self._route(topic, sender, receiver).plain_delay

    def _send(self, envelope: Envelope, receivers: list[str], to: str | None) -> dict[str, Fate]:
        topic, sender, counts = envelope.topic, envelope.sender, self._counts[envelope.topic]
        recorded = self._recorded_fates.take(envelope, to) if self._recorded_fates else {}
        fates, sent = {}, []
        shared: dict[str, list[tuple[Route, PacketBatch]]] = {}
        if not receivers and sender != self._outside and (medium := self._keys(topic, sender, sender).medium):
            shared[medium] = []  # a broadcast takes its time on the air, whoever listens
        for receiver in receivers:
            route = self._route(topic, sender, receiver)
            batch = route.accept(envelope, receiver)
            if topic == "commands":
                batch.fate = fates[receiver] = Fate()
            if receiver in recorded:
                self._settle_as_recorded(batch, *recorded[receiver])
                continue
            if route.medium is None or receiver == sender:
                route.send(batch)
            else:
                shared.setdefault(route.medium, []).append((route, batch))
            sent.append((route, batch))
        for medium, parts in shared.items():
            self._share(medium, envelope, parts, to is not None)
        for route, batch in sent:
            route.await_acknowledgement(batch)
        self._backlog.check(envelope, len(receivers), counts)
        return fates

    def _channels(self, topic: str) -> Ints:
        """What keys the draws of each of a topic's channels."""
        return self._users if topic == "reports" else self._entities

    def _keys(self, topic: str, sender: str, receiver: str) -> LinkKeys:
        return self._overrides[topic].get(receiver) or self._overrides[topic].get(sender) or self._links[topic]

    def _route(self, topic: str, sender: str, receiver: str) -> Route:
        """Senders share a route, each on its own channels, unless one's keys are overridden."""
        key = topic, receiver, sender if sender in self._overrides[topic] or sender == self._outside else ""
        if key not in self._routes:
            keys, name = self._keys(topic, sender, receiver), f"{topic}/{receiver}"
            keys = keys.off_the_medium() if self._outside in (sender, receiver) else keys
            self._routes[key] = Route(keys, self._channels(topic), name, self._counts[topic], self._around)
        return self._routes[key]

    def _share(self, medium: str, envelope: Envelope, parts: list[tuple[Route, PacketBatch]], addressed: bool) -> None:
        assert self.media is not None
        self.media.send(medium, envelope, [(batch, route.leave_medium) for route, batch in parts], addressed)

    def _time_on_medium(self, medium: str, envelope: Envelope) -> tuple[int, int]:
        assert self.media is not None
        return self.media.longest_offset(medium, envelope), self.media.usual_time(medium, envelope)

    def _radio(self, batch: PacketBatch) -> tuple[Floats, Ints]:
        """A report needs a UAV that covers its user, and can pass it on. A UAV itself hears only its own users."""
        if batch.envelope.reports is None:
            return np.array([self._truth.outage(batch.envelope.sender, batch.receiver)]), ONE_ROW + Cause.RADIO
        live, now = self._truth.live_uavs(), ONE_ROW + self._loop.now
        uavs = [batch.receiver] if batch.receiver in self._world.starts else live
        uncut = [uav for uav in uavs if not (self._faults.touch(uav) and self._faults.during(uav, "cut", now)[0])]
        heard = self._truth.covers(uncut, batch.channels, uavs is live)
        covered = heard if uncut == uavs else self._truth.covers(uavs, batch.channels, uavs is live)
        return np.where(heard, 0.0, 1.0), np.where(covered, Cause.CUT, Cause.RADIO)

    def _settle_as_recorded(self, batch: PacketBatch, arrivals: Ints, causes: Ints) -> None:
        batch.times, known = arrivals, (arrivals < NEVER) | (causes != 0)
        if batch.fate is not None:
            batch.fate.cause, batch.fate.time = Cause(causes[0]), batch.envelope.sent
        self._settle(batch.only(known), causes[known])

    def _settle(self, batch: PacketBatch, causes: Ints) -> None:
        if self._journal is not None:
            self._journal.settle(batch, causes)
        if np.count_nonzero(causes):
            self._counts[batch.envelope.topic].lose(causes[causes != 0])
            self._counts[batch.envelope.topic].bytes_in_flight -= batch.envelope.share
            if causes[0] == Cause.QUEUE:
                self._backlog.dropped(batch.envelope)
            batch = batch.only(causes == 0)
        if len(batch.times) and batch.envelope.reports is None:
            self._post_one(batch.envelope, batch.receiver, int(batch.times[0]))
        elif len(batch.times):
            self.mailboxes[batch.receiver].add_reports(batch)

    def _post_one(self, envelope: Envelope, receiver: str, arrival: int) -> None:
        """A setpoint goes to the autopilot. The UAV's node gets it too only if it has subscribed."""
        subscribed, ends_here = receiver in self._subscribers[envelope.topic], False
        if envelope.setpoint is not None and receiver in self._world.starts:
            if self._world.airframes[receiver].multirotor or not subscribed:
                self._truth.steer(receiver, envelope.setpoint, arrival, envelope.sender, envelope.number)
            ends_here = True
        elif tap := self._taps.get(envelope.topic):
            tap.on_its_way(envelope, receiver, arrival)
            ends_here = receiver == tap.end
        if ends_here and not subscribed:
            self._sinks[receiver].discard(self._loop.now)
            self._sinks[receiver].add_one(envelope, arrival)
            return
        self.mailboxes[receiver].add_one(envelope, arrival)
        if self._world.topics[envelope.topic].wakes and receiver != self._outside:
            self._alarm(arrival, receiver)
