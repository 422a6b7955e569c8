"""How far a node may run ahead: up to the first moment at which anything could reach it.

Whatever is already under way is an event in the loop. What is not yet, only a node that takes steps can set going, and
it then needs at least its links' delay.
"""

from collections import deque
from collections.abc import Collection, Mapping

from skycell.protocol.messages import Answer, Horizon, NodeError, Point, Status, Wake
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.sim.clock.event_loop import EventLoop, Stage
from skycell.sim.network.network import Network
from skycell.sim.world.world import World

AT_EACH_STEP = ("reports", "telemetry", "served")  # their listeners get mail at every step


class Horizons:
    def __init__(
        self, world: World, loop: EventLoop, network: Network, topics: Mapping[str, Collection[str] | None]
    ) -> None:
        """`topics` has the nodes that may run ahead, each with the topics that its own code may publish on, or None."""
        self._world, self._loop, self._network, self._topics = world, loop, network, topics
        self._delays = {name: self._least_delay(topics.get(name)) for name in world.roles}
        self._delay = min(self._delays[name] for name in (*world.starts, *world.users_of))
        steps = Horizon.most_steps(max(map(len, world.users_of.values())))
        self._delay = min(self._delay, steps * world.timing.step) if topics else 0
        self._until = -NEVER
        self._answers: dict[str, deque[tuple[Point | None, Status | None, Answer]]] = {}  # with what each assumed

    def look(self, end: int, attentive: Collection[str]) -> None:
        """At a step. The `attentive` nodes are woken by reports and telemetry, and the run may pause at `end`."""
        self._until, now, media = -NEVER, self._loop.now, self._network.media
        if self._delay >= self._world.timing.step and not (media and media.may_wake):
            time, stage = self._loop.upcoming
            self._listeners = {name for topic in AT_EACH_STEP for name in self._network.listeners(topic)}
            delays = (
                self._delays[it] for it in attentive if it in self._listeners or self._network.mailboxes[it].packets
            )
            self._until = min(end, time - (stage <= Stage.STEP), now + min(self._delay, *delays, NEVER))

    def is_ahead(self, name: str) -> bool:
        return name in self._answers

    def of(self, name: str, position: Point | None) -> Horizon | None:
        """For a node that is free at this step. A battery's charge or a multirotor's state is news at every step."""
        if self._until < self._loop.now + self._world.timing.step or name not in self._topics:
            return None
        if name in self._listeners or self._network.mailboxes[name].packets:
            return None
        if position is None:
            return Horizon(self._until)
        if self._world.airframes[name].has_battery or self._world.airframes[name].multirotor:
            return None
        room = self._world.airspace.room(position)
        return Horizon(self._until, room) if room is None or room > 0 else None  # or else a zone may close on it

    def keep(self, name: str, wake: Wake, answer: Answer) -> None:
        position, self._answers[name] = answer.position or wake.position, deque()
        for later in answer.ahead:
            self._answers[name].append((position, wake.status, later))
            position = later.position or position

    def take(self, name: str, wake: Wake) -> Answer | None:
        """The answer that the node has already given to this wake."""
        if name not in self._answers:
            return None
        position, status, answer = self._answers[name].popleft()
        if not self._answers[name]:
            del self._answers[name]
        if wake.now != answer.now or not wake.step or wake.mail or (wake.position, wake.status) != (position, status):
            cause = f"a message from {wake.mail[0].sender}" if wake.mail else "something"
            raise NodeError(
                f"{name} had run ahead when {cause} reached it at {wake.now / SECOND:g} s, "
                "of which the nodes' classes gave no sign; set nodes.run_ahead = false"
            )
        return answer

    def _least_delay(self, topics: Collection[str] | None) -> int:
        delays = [NEVER]
        for name, topic in self._world.topics.items():
            if topic.linked and (topics is None or name in topics):
                tables = self._world.scenario.links.of(name).tables
                delays += [nanoseconds(keys.delay) if topic.wakes and not keys.jitter else 0 for keys in tables]
        return min(delays)
