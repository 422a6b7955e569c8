"""What each node is told when it joins. It needs no file of its own."""

from functools import cache

import numpy as np
import shapely

from skycell.protocol import codec
from skycell.protocol.messages import Briefing, LinksAsset, Setup, SiteAsset
from skycell.sim.scenario.computers import computer_of
from skycell.sim.scenario.media import positions_of
from skycell.sim.scenario.roles import params_of
from skycell.sim.world.coverage import ConnectivityMap, Coverage
from skycell.sim.world.hearing import Earshot
from skycell.sim.world.world import World


def brief_nodes(world: World, coverage: Coverage, planning_map: ConnectivityMap, paced: bool) -> dict[str, Briefing]:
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
    if world.scenario.planner.connected and world.scenario.has_planner:
        assets["planner"]["links"] = _pack_links(world, coverage, world.scenario.planner.connected)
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


def _pack_links(world: World, coverage: Coverage, medium: str) -> bytes:
    """By the medium's own rule of hearing, for a UAV in each cell and for the nodes that stand still."""
    scenario, placed = world.scenario, positions_of(world.scenario)
    keys, centres = (scenario.media or {})[medium], world.airspace.grid.centres
    fixed = tuple(place for name in world.roles if isinstance(place := placed.get(name), tuple))
    points = np.vstack([np.column_stack([centres, np.full(len(centres), scenario.uavs.altitude)]), *fixed])
    hears = Earshot(world, coverage, keys).between_nodes(points, np.arange(len(points)) < len(centres))
    carrier = placed["planner"] if isinstance(placed["planner"], str) else None
    commanded = scenario.links.commands.medium == medium
    return codec.pack(LinksAsset(np.packbits(hears).tobytes(), fixed, carrier, keys.routing != "direct", commanded))
