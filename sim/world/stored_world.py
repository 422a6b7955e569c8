"""A world as the record that opens a recording, and back, so that a recording needs no other file."""

from dataclasses import replace

import numpy as np
import shapely

from skycell import __version__
from skycell.protocol.records import Opening, StoredLog
from skycell.sim.readers.link_logs.log import LinkLog
from skycell.sim.scenario.keys import Scenario
from skycell.sim.world.city.city import City
from skycell.sim.world.city.georeference import Georeference
from skycell.sim.world.flight.zones import Zone
from skycell.sim.world.inputs import Inputs
from skycell.sim.world.users.movements import Movements
from skycell.sim.world.users.trace import Trace
from skycell.sim.world.world import World, build_world

FORMAT, COMPACT_FORMAT = 1, 2


def pack_world(world: World) -> Opening:
    city, movements, place = world.city, world.movements, world.city.georeference
    return Opening(
        format=COMPACT_FORMAT if world.scenario.record == "compact" else FORMAT,
        scenario=world.scenario.model_dump(exclude_none=True, mode="python"),
        notices=world.notices,
        outlines=tuple(shapely.to_wkb(city.outlines)),
        heights=city.heights.tobytes(),
        georeference=(*place.centre, *place.offset) if place else None,
        user_names=tuple(movements.names) if movements else (),
        trace=movements.trace.samples.tobytes() if movements else None,
        always_present=movements is None or movements.trace.always_present,
        radio_map=None if world.measured_map is None else world.measured_map.tobytes(),
        policy=world.policy,
        skycell=__version__,
        rules=world.rules,
        zones=tuple(zone.pack() for zone in world.airspace.zones),
        radio_arrays={key: array.tobytes() for key, array in world.radio_arrays.items()},
        link_logs=tuple(
            StoredLog(
                path,
                unit,
                log.delays.tobytes(),
                None if log.times is None else log.times.tobytes(),
                log.round_trip,
                options,
            )
            for (path, unit, options), log in world.link_logs.items()
        ),
    )


def unpack_world(opening: Opening) -> World:
    scenario, place = Scenario.model_validate(opening.scenario), opening.georeference
    assert scenario.area.size is not None
    outlines, heights = shapely.from_wkb(np.array(opening.outlines, object)), np.frombuffer(opening.heights).copy()
    movements = None
    if opening.trace is not None:
        trace = Trace(np.frombuffer(opening.trace).reshape(-1, 4), opening.always_present)
        movements = Movements(list(opening.user_names), trace, [])
    inputs = Inputs(
        city=City(scenario.area.size, outlines, heights, place and Georeference(place[:2], place[2:])),
        zones=tuple(map(Zone.unpack, opening.zones)),
        movements=movements,
        measured_map=None if opening.radio_map is None else np.frombuffer(opening.radio_map, np.uint64),
        link_logs={
            (log.path, log.unit, log.options): LinkLog(
                np.frombuffer(log.delays), None if log.times is None else np.frombuffer(log.times), log.round_trip
            )
            for log in opening.link_logs
        },
        policy=opening.policy,
        notices=opening.notices,
        radio_arrays={key: np.frombuffer(data, np.float32) for key, data in opening.radio_arrays.items()},
    )
    return replace(build_world(scenario, inputs), rules=opening.rules)
