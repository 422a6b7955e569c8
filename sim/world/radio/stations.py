"""What a scenario says of the stations, and of the radio that its planner believes in. It needs no numpy."""

import math
from collections import Counter
from collections.abc import Iterator
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from skycell.protocol.messages import Point
from skycell.protocol.timing import NEVER, nanoseconds
from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.scenario.uav_tables import is_set, uav_names, value_for

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

MODELS = ("uma-av", "al-hourani")
BANDWIDTH = 1e6
OWN_KEYS = ("channel", "power_dbm", "max_users")
OF_THE_MODEL = ("model", "environment", "shadowing", "map", "measurements")  # a belief in another model drops these


class Station(NamedTuple):
    power_dbm: float
    channel: int | None  # None: one of its own
    room: float
    position: Point | None = None  # None for a UAV
    at: int = 0
    until: int = NEVER

    def is_live(self, time: int) -> bool:
        return self.at <= max(time, 0) < self.until


def stations_of(scenario: "Scenario", radio: Any) -> dict[str, Station]:
    """The UAVs, and then those on the ground."""
    stations: dict[str, Station] = {}
    for name in uav_names(scenario.uavs):
        stations[name] = _station(radio, len(stations), *(value_for(scenario.uavs, name, key) for key in OWN_KEYS))
    for number, keys in enumerate(scenario.stations or ()):
        station = _station(radio, len(stations), keys.channel, keys.power_dbm, keys.max_users)
        (x, y, z), until = keys.position, NEVER if keys.until is None else nanoseconds(keys.until)
        stations[f"station{number}"] = station._replace(position=(x, y, z), at=nanoseconds(keys.at), until=until)
    return stations


def _station(radio: Any, number: int, channel: int | None, power_dbm: float | None, max_users: int | None) -> Station:
    """What it does not have for itself is the radio's. `number` counts all stations from 0."""
    if channel is None and radio.channels:
        channel = number % radio.channels
    return Station(
        radio.power_dbm if power_dbm is None else power_dbm, channel, max_users or radio.max_users or math.inf
    )


def shared_channels(stations: list[Station]) -> list[int]:
    """Numbered from 0, with -1 for a station that has its channel to itself."""
    counts = Counter(station.channel for station in stations if station.channel is not None)
    numbers = {channel: number for number, channel in enumerate(it for it, count in counts.items() if count > 1)}
    return [-1 if station.channel is None else numbers.get(station.channel, -1) for station in stations]


def is_uma_av(radio: Any) -> bool:
    return radio.model in (None, "uma-av")


def is_plain(radio: Any) -> bool:
    """Whether two ranges at each height, or a map's bits, say all that there is to say of who is in range."""
    return is_uma_av(radio) and not (radio.shadowing or radio.beamwidth or radio.measurements)


def uses_service(scenario: "Scenario") -> bool:
    """Whether the referee needs the rule of service."""
    radio, uavs = scenario.radio, scenario.uavs
    own = any(is_set(uavs, key) for key in OWN_KEYS)
    gates = scenario.expect.rate is not None or scenario.expect.fairness is not None
    rule = radio.channels or radio.max_users or radio.bandwidth or scenario.stations or uavs.backhaul
    return bool(own or gates or rule or scenario.planner.objective == "fair" or not is_plain(radio))


def plans_for_service(scenario: "Scenario") -> bool:
    """Whether the planner's objective is more than who is in range of equal UAVs."""
    stations = list(stations_of(scenario, believed_radio(scenario)).values())
    crowded = max(shared_channels(stations)) >= 0 or any(station.room < math.inf for station in stations)
    if scenario.stations or len({station.power_dbm for station in stations}) > 1:
        return True
    return scenario.planner.objective == "fair" or (crowded and scenario.planner.objective != "in-range")


def believed_radio(scenario: "Scenario") -> Any:
    if scenario.planner.radio is None:
        return scenario.radio
    given = {key: value for key, value in vars(scenario.planner.radio).items() if value is not None}
    dropped: dict[str, None] = dict.fromkeys(OF_THE_MODEL) if "model" in given or "map" in given else {}
    if dropped or "measurements" in given:
        dropped |= {key: None for key in vars(scenario.radio) if key.startswith("measurements_")}
    return SimpleNamespace(**vars(scenario.radio) | dropped | given)


def own_models(scenario: "Scenario") -> dict[str, str]:
    """The references to a user's code, by key."""
    named = {"radio.model": scenario.radio.model, "planner.radio.model": getattr(scenario.planner.radio, "model", None)}
    return {key: model for key, model in named.items() if model and model not in MODELS}


def check_stations(scenario: "Scenario") -> Iterator[str]:
    """Yields notices."""
    for key, model in own_models(scenario).items():
        if ":" not in model:
            raise InputError(f'{key} = {model!r:.60} is not built in; {suggest(model, MODELS)} (or "file.py:function")')
    beliefs = {"planner.radio": believed_radio(scenario)} if scenario.planner.radio else {}
    for table, radio in ({"radio": scenario.radio} | beliefs).items():
        yield from _check_model(table, radio, bool(scenario.stations))
    for name, station in stations_of(scenario, scenario.radio).items():
        if station.position and station.position[2] <= scenario.users.height:
            raise InputError(f"stations: {name} must be above users.height = {scenario.users.height:g}; raise it")
        if station.channel is not None and station.channel >= (scenario.radio.channels or math.inf):
            raise InputError(f"{name} has channel = {station.channel}, but they count from 0; raise radio.channels")


def _check_model(table: str, radio: Any, on_the_ground: bool) -> Iterator[str]:
    if radio.map:
        for key in ("model", "shadowing", "beamwidth", "measurements"):
            if getattr(radio, key):
                raise InputError(
                    f"{table}.map replaces the radio model, so {table}.{key} cannot apply; remove one of them"
                )
        if on_the_ground:
            raise InputError(f"{table}.map has no gains for stations on the ground; remove one of the two")
    if radio.shadowing and not is_uma_av(radio):
        raise InputError(f'{table}.shadowing is that of the model "uma-av"; remove it, or {table}.model')
    if radio.environment and radio.model != "al-hourani":
        yield f'{table}.environment does nothing without {table}.model = "al-hourani"'
    for key, value in vars(radio).items():
        if key.startswith("measurements_") and value and not radio.measurements:
            yield f"{table}.{key} does nothing without {table}.measurements"
    if radio.sidelobe_db is not None and not radio.beamwidth:
        yield f"{table}.sidelobe_db does nothing without {table}.beamwidth"
