"""The topic `states`: each UAV's autopilot tells its state at a fixed rate, without waking the UAV's node."""

from collections import defaultdict
from functools import partial

from skycell.protocol.messages import Publication
from skycell.protocol.timing import nanoseconds
from skycell.protocol.topics import pack_payload
from skycell.sim.basics.random_streams import RandomStream, entity_of
from skycell.sim.clock.event_loop import EventLoop
from skycell.sim.clock.referee import Referee
from skycell.sim.network.network import Network
from skycell.sim.world.world import World


class Beacons:
    def __init__(self, world: World, loop: EventLoop, referee: Referee, network: Network) -> None:
        self._world, self._loop, self._referee, self._network = world, loop, referee, network
        self._offsets = RandomStream(world.scenario.seed, "states/offset")
        link, media = world.scenario.links.of("states"), world.scenario.media or {}
        rates = defaultdict[tuple[int, int], list[str]](list)
        for uav, airframe in world.airframes.items():
            if airframe.state_every:
                medium = link.overrides.get(uav, link).medium
                kept = nanoseconds(media[medium].keep_offset) if medium else 0
                rates[nanoseconds(airframe.state_every), kept].append(uav)
        for (every, kept), uavs in rates.items():
            loop.call_at(-(world.timing.period // every) * every, partial(self._round, uavs, every, kept))

    def _round(self, uavs: list[str], every: int, kept: int) -> None:
        """On a medium each leaves at an offset, which it keeps for a while, as real clocks do not tick together."""
        now = self._loop.now
        if kept:
            shares = self._offsets.uniform([entity_of(uav) for uav in uavs], now // kept).tolist()
            for uav, share in zip(uavs, shares, strict=True):
                self._loop.call_at(now + int(share * every), partial(self._send, [uav]))
        else:
            self._send(uavs)
        self._loop.call_at(now + every, partial(self._round, uavs, every, kept))

    def _send(self, uavs: list[str]) -> None:
        for uav in uavs:
            if uav not in self._referee.crashed:
                payload = pack_payload("states", self._referee.state(uav), self._world.topics)
                self._network.publish(uav, Publication("states", payload), self._network.take_numbers(1).start, 0)
