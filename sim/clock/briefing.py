"""What each node is told when it joins. It needs no file of its own."""

from collections.abc import Mapping

import shapely

from skycell.protocol.messages import Setup
from skycell.sim.world.coverage import ConnectivityMap
from skycell.sim.world.world import World

Briefing = tuple[Setup, Mapping[str, bytes | memoryview]]


def brief_nodes(world: World, planning_map: ConnectivityMap, paced: bool) -> dict[str, Briefing]:
    scenario = world.scenario.model_dump()
    assets: dict[str, dict[str, bytes | memoryview]] = {
        "planner": {"map": planning_map.bits.data.cast("B"), "towers": shapely.to_wkb(world.airspace.towers)},
        "reporter": {"footprint": shapely.to_wkb(world.city.footprint)},
    }
    if world.scenario.planner.forecast:
        assets["planner"]["outdoors"] = (~world.city.indoors(world.planning_grid.centres)).tobytes()
    if world.policy is not None:
        assets["planner"]["policy"] = world.policy
    briefings: dict[str, Briefing] = {}
    for name, role in world.roles.items():
        blobs, users = assets.get(role, {}), world.users_of.get(name, range(0))
        if role == "reporter" and world.movements is not None:
            trace = world.movements.trace
            blobs = {"trace": trace.of(users).tobytes(), "always_present": bytes([trace.always_present])}
        setup = Setup(
            name=name,
            timing=world.timing,
            scenario=scenario,
            nodes=tuple(world.roles),
            topics=tuple(world.topics),
            starts=world.starts,
            users=(users.start, users.stop),
            assets={asset: len(data) for asset, data in blobs.items()},
            paced=paced,
        )
        briefings[name] = setup, blobs
    return briefings
