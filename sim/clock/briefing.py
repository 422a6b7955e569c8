"""What each node is told when it joins. It needs no file of its own."""

from functools import cache

import shapely

from skycell.protocol import codec
from skycell.protocol.messages import Briefing, Setup, SiteAsset
from skycell.sim.scenario.computers import computer_of
from skycell.sim.scenario.roles import params_of
from skycell.sim.world.coverage import ConnectivityMap
from skycell.sim.world.world import World


def brief_nodes(world: World, planning_map: ConnectivityMap, paced: bool) -> dict[str, Briefing]:
    @cache
    def fetch(asset: str) -> bytes:
        return {"site": _pack_site}[asset](world)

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
            params={param: value for param, _, value in params_of(world.scenario, name, world.roles)},
            slowdown=computer_of(world.scenario, name, world.roles).slowdown,
        )
        briefings[name] = Briefing(setup, blobs, fetch)
    return briefings


def _pack_site(world: World) -> bytes:
    city, measured = world.city, None if world.measured_map is None else world.measured_map.tobytes()
    outlines, heights = tuple(shapely.to_wkb(city.outlines)), tuple(city.heights.tolist())
    return codec.pack(SiteAsset(city.size, outlines, heights, world.radii, measured))
