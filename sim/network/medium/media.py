"""The run's media: packets go on to them, the clock advances them, and what gets through goes on along its link."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from skycell.protocol.messages import NodeError
from skycell.protocol.records import Hearing, MediumCount, Record, Since
from skycell.protocol.timing import nanoseconds
from skycell.sim.basics.arrays import Bools, Ints
from skycell.sim.basics.random_streams import RandomStream, entity_of
from skycell.sim.network.clock_interfaces import FaultTimetable, GroundTruth, Scheduler
from skycell.sim.network.medium.forwarding import longest_wait
from skycell.sim.network.medium.medium import Medium
from skycell.sim.network.medium.state import HOP, NONE, Records
from skycell.sim.network.packets import Cause, Envelope, PacketBatch
from skycell.sim.scenario.media import airtime, media_in_use, no_position, why_it_cannot_fit
from skycell.sim.scenario.positions import positions_of
from skycell.sim.world.radio.hearing import Earshot
from skycell.sim.world.world import World

USUAL_HOPS = 5

# A batch for one receiver, and who takes its packets as they leave the medium, with their causes and hops.
Part = tuple[PacketBatch, Callable[[PacketBatch, Ints, Ints], None]]


@dataclass(slots=True)
class Ticket:
    """What was submitted together."""

    parts: dict[int, Part]  # by the receiver's station
    awaited: int  # outcomes
    wakes: bool
    ways: dict[int, tuple[str, ...]] = field(default_factory=dict)  # to each station, from the source on


class Media:
    def __init__(
        self,
        world: World,
        clock: Scheduler,
        faults: FaultTimetable,
        truth: GroundTruth,
        record: Callable[[Record], None] | None,
    ) -> None:
        scenario, placed = world.scenario, positions_of(world.scenario)
        self._world, self._clock, self._faults, self._truth, self._record = world, clock, faults, truth, record
        self._nodes = [name for name in world.roles if name in world.starts or name in placed]
        self._stations = {name: index for index, name in enumerate(self._nodes)}
        self._flying = np.array([name in world.starts or isinstance(placed[name], str) for name in self._nodes])
        self._users = np.full((scenario.users.count, 2), np.nan)
        self._entities = np.array([entity_of(name) for name in world.roles])
        self._media: dict[str, Medium] = {}
        self._earshots: dict[str, Earshot] = {}
        self._with_users: set[str] = set()
        self._carriers = [name if name in world.starts else placed[name] for name in self._nodes]
        for name, topics in media_in_use(scenario).items():
            keys, users = (scenario.media or {})[name], scenario.users.count * ("reports" in topics)
            self._media[name] = Medium(name, keys, scenario.seed, self._nodes, self._relays(), users)
            if record is not None:
                self._media[name].trace()
            self._earshots[name] = Earshot(world, truth.coverage, keys)
            self._with_users |= {name} if users else set()
        self._tickets: dict[int, Ticket] = {}
        self._numbers = itertools.count()
        self._waking = dict.fromkeys(self._media, 0)  # each medium's tickets whose receivers must be woken
        self._places, self._node_links, self._recorded = b"", dict[str, Bools](), dict[str, bytes]()
        self._compile()
        self.listen()

    def send(self, name: str, envelope: Envelope, parts: list[Part], addressed: bool) -> None:
        """One try of a message, for these receivers. Their batches have the same rows."""
        medium = self._media[name]
        if why := why_it_cannot_fit(name, medium.keys, envelope.topic, envelope.size):
            raise NodeError(f"{envelope.sender}: {why}")
        channels = parts[0][0].channels if parts else envelope.channels
        if envelope.topic == "reports":
            sources = channels + len(self._nodes)
        else:
            sources = np.array([self._station(envelope.sender, envelope.topic, name)])
        times, frame = self._leaving_times(medium, envelope, channels), airtime(medium.keys, envelope.size)
        one_each = addressed or medium.keys.routing == "shortest"
        for group in [[part] for part in parts] if one_each else [parts]:
            by_station = {self._station(part[0].receiver, envelope.topic, name): part for part in group}
            wanted, number = np.array(list(by_station), np.int64), next(self._numbers)
            wakes = self._world.topics[envelope.topic].wakes
            if group:
                self._tickets[number] = Ticket(by_station, len(group) * len(sources), wakes)
                self._waking[name] += wakes
            medium.submit(sources, times, wanted, int(wanted[0]) if one_each else NONE, frame, number, wakes)

    def usual_time(self, name: str, envelope: Envelope) -> int:
        """Within which a try crosses the medium, unless it is crowded."""
        keys = self._media[name].keys
        frame, slot = airtime(keys, envelope.size), nanoseconds(keys.slot_seconds or 0)
        senders = len(self._nodes) + len(self._users) * (name in self._with_users) if keys.access == "tdma" else 1
        hop = frame + senders * slot + longest_wait(frame, slot) * (keys.routing == "flood")
        return hop * (1 if keys.routing == "direct" else min(len(self._nodes), USUAL_HOPS))

    def longest_offset(self, name: str, envelope: Envelope) -> int:
        """By which a try is put off."""
        keys = self._media[name].keys
        if not self._world.topics[envelope.topic].wakes:
            return self._world.timing.step
        return longest_wait(airtime(keys, envelope.size), nanoseconds(keys.slot_seconds or 0))

    @property
    def may_wake(self) -> bool:
        return any(self._waking.values())

    def advance(self, until: int) -> int:
        """Up to `until`, or to an earlier instant in which a node may wake, which is returned."""
        asked = until
        while due := [medium for medium in self._media.values() if medium.upcoming <= until]:
            due.sort(key=lambda medium: (not self._waking[medium.name], medium.upcoming))
            limit = due[1].upcoming if len(due) > 1 and self._waking[due[1].name] else until
            until = self._hand_on(due[0].name, due[0].run(limit), until)
        return until if self._world.rules >= Since.MEDIA_GO_ON else asked

    def listen(self) -> None:
        """The UAVs or the users may have moved."""
        places = np.array([self._truth.place(name) for name in self._nodes])
        aloft = self._flying & [carrier not in self._truth.grounded for carrier in self._carriers]
        if places.tobytes() + aloft.tobytes() != self._places:
            self._places = places.tobytes() + aloft.tobytes()
            self._node_links = {name: it.between_nodes(places, aloft) for name, it in self._earshots.items()}
        for name, medium in self._media.items():
            stations, in_range = places, self._node_links[name]
            if name in self._with_users:
                # One who has left still sends a last report, from where they were.
                np.copyto(self._users, self._truth.users, where=np.isfinite(self._truth.users))
                heights = np.full((len(self._users), 1), self._world.scenario.users.height)
                stations = np.vstack([places, np.hstack([self._users, heights])])
                in_range = np.hstack([in_range, self._earshots[name].of_users(places, aloft, self._users)])
            medium.listen(stations, in_range, self._relays())
            if self._record is not None and (links := np.packbits(in_range).tobytes()) != self._recorded.get(name):
                self._recorded[name] = links
                self._record(Hearing(self._clock.now, name, medium.nodes, links))

    def apply_faults(self) -> None:
        now = self._clock.now
        nodes = [self._why_down(name) for name in self._nodes]
        users = [np.full(len(users), self._why_down(name)) for name, users in self._world.users_of.items()]
        for name, medium in self._media.items():
            medium.set_down(np.concatenate([nodes, *(users if name in self._with_users else [])]), now)
        self.listen()

    def counts(self) -> dict[str, MediumCount]:
        return {name: medium.count(self._clock.now) for name, medium in self._media.items()}

    def _relays(self) -> Bools:
        nodes = zip(self._nodes, self._carriers, strict=True)
        return np.array([name != "planner" and carrier not in self._truth.grounded for name, carrier in nodes])

    def _why_down(self, node: str) -> int:
        now = np.array([self._clock.now])
        crashed, cut = (self._faults.during(node, kind, now)[0] for kind in ("crash", "cut"))
        return int(Cause.CRASH if crashed else Cause.CUT if cut else Cause.NONE)

    def _station(self, node: str, topic: str, medium: str) -> int:
        if node not in self._stations:
            raise NodeError(no_position(node, topic, medium))
        return self._stations[node]

    def _leaving_times(self, medium: Medium, envelope: Envelope, channels: Ints) -> Ints:
        """Retries, and what is sent at each step, leave at random offsets, as real clocks do not tick together.

        A sender's offset changes from time to time, or two senders that collided once would do so for ever.
        """
        now, topic, again = self._clock.now, envelope.topic, self._clock.now > envelope.sent
        if self._world.topics[topic].wakes and not again:
            return np.array([now])
        entities = channels if topic == "reports" else self._entities[channels]
        stream = RandomStream(self._world.scenario.seed, f"{topic}/{'retry' if again else 'offset'}")
        kept = nanoseconds(medium.keys.keep_offset)
        shares = stream.uniform(entities, now if again else now // kept)
        return now + (shares * self.longest_offset(medium.name, envelope)).astype(np.int64)

    def _hand_on(self, name: str, outcomes: Records, until: int) -> int:
        """Returns the time at which a node must wake, or else `until`."""
        if self._record is not None and (hopped := outcomes["cause"] == HOP).any():
            self._follow(outcomes[hopped])
            outcomes = outcomes[~hopped]
        if len(outcomes) > 1:
            outcomes = outcomes[np.lexsort((outcomes["row"], outcomes["receiver"], outcomes["ticket"]))]
        columns = outcomes.view(np.int64).reshape(-1, 6).T.copy()
        begin = 0
        for (number, receiver), group in itertools.groupby(zip(*columns[:2].tolist(), strict=True)):
            end = begin + len(list(group))
            rows, times, causes, hops = columns[2:, begin:end]
            ticket, begin = self._tickets[number], end
            batch, take = ticket.parts[receiver]
            batch = batch.only(rows)
            batch.times, batch.via = times, ticket.ways.get(receiver, ())[1:] or None
            if ticket.wakes and not causes[0]:
                until = min(until, int(times[0]))
            take(batch, causes, hops)
            ticket.awaited -= len(rows)
            if not ticket.awaited:
                self._waking[name] -= self._tickets.pop(number).wakes
        return until

    def _follow(self, hops: Records) -> None:
        for number, receiver, _, _, _, sender in hops.tolist():
            if ticket := self._tickets.get(number):
                ticket.ways[receiver] = (*ticket.ways.get(sender, ()), self._nodes[sender])

    def _compile(self) -> None:
        """Now, and not in the middle of a paced run."""
        spare = Medium("", next(iter(self._media.values())).keys, 0, [""], np.zeros(1, bool), 0)
        nothing = np.zeros(0, np.int64)
        spare.submit(nothing, nothing, nothing, NONE, 1, 0, False)
        spare.set_down(np.array([Cause.CUT], np.int64), 0)
        spare.run(0)
