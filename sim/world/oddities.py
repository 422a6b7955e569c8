"""Notices about what a scenario is allowed to say, but may not mean."""

from collections.abc import Iterator

import numpy as np

from skycell.sim.scenario import computers, media
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.roles import hidden_link_keys
from skycell.sim.world.city.city import City
from skycell.sim.world.radio.stations import is_uma_av


def find_oddities(scenario: Scenario, city: City) -> Iterator[str]:
    yield from _odd_places(scenario, city)
    if scenario.expect.flat is not None and not scenario.uavs.anywhere("battery_wh"):
        yield "expect.flat cannot fail without uavs.battery_wh"
    yield from media.idle_keys(scenario)
    yield from computers.idle_keys(scenario)
    yield from hidden_link_keys(scenario)
    yield from _idle_link_keys(scenario)
    if not scenario.has_planner and scenario.planner.solver != "online":
        yield 'planner.solver does nothing, as nodes.planner = "none"'
    yield from _after_the_end(scenario)


def _odd_places(scenario: Scenario, city: City) -> Iterator[str]:
    if (station := scenario.planner.position) and city.indoors(np.array([station]))[0]:
        yield "planner.position is inside a building, so no UAV is ever in its sight"
    fixed = {node: place for node, place in (scenario.positions or {}).items() if not isinstance(place, str)}
    for node, (x, y, z) in fixed.items():
        if not (0 <= x <= city.size[0] and 0 <= y <= city.size[1]):
            yield f"positions.{node} is outside the area, where there are no buildings"
        if city.inside(np.array([[x, y]]), z)[0]:
            yield f"positions.{node} is inside a building, so nothing is ever in its sight"
    for number, (x, y, z) in enumerate(keys.position for keys in scenario.stations or ()):
        if city.inside(np.array([[x, y]]), z)[0]:
            yield f"stations: station{number} is inside a building, so no one is ever in its sight"
        if not 22.5 <= z <= 100 and is_uma_av(scenario.radio):
            yield f"stations: station{number} is at {z:g} m, and the UMa-AV path loss is stated for 22.5 to 100 m"


def _idle_link_keys(scenario: Scenario) -> Iterator[str]:
    for topic, link in scenario.links:
        for key, needs in (("queue", "rate"), ("burst", "loss"), ("retry_after", "retries")):
            tables = [keys for keys in link.tables if key != "queue" or not keys.medium]
            if any(getattr(keys, key) for keys in tables) and not any(getattr(keys, needs) for keys in tables):
                yield f"links.{topic}.{key} does nothing without links.{topic}.{needs}"


def _after_the_end(scenario: Scenario) -> Iterator[str]:
    for zone in scenario.no_fly or ():
        if zone.at >= scenario.time.duration:
            yield f"the no_fly zone at {zone.at:g} s is not within time.duration"
    for fault in scenario.faults:
        if fault.at >= scenario.time.duration:
            yield f"the {fault.kind} of {fault.node} at {fault.at:g} s is not within time.duration"
