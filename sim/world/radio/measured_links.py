"""Measured links, placed on the site and checked."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.measurements import End, MeasuredLinks, read_measurements
from skycell.sim.readers.reading import Hints, ReadAs
from skycell.sim.scenario.keys import Scenario
from skycell.sim.world.city.city import City
from skycell.sim.world.radio.channel import free_space_gain
from skycell.sim.world.radio.radio_maps import ANTENNA_GAIN

FEWEST, MOST_SKIPPED, MARGIN = 10, 0.1, 1.0  # links; the share that may be wrong; metres outside the area
WEAKEST = -250.0  # dB


class Survey(NamedTuple):
    links: Floats  # a row of the UAV's x, y and z, the user's x and y, and the gain in dB
    warnings: list[str]
    read_as: ReadAs


def survey_links(scenario: Scenario, key: str, keys: Any, city: City) -> Survey:
    """`keys` is the table that has the key."""
    path, columns = Path(keys.measurements), dict(keys.measurements_columns or {})
    hints = Hints(key, encoding=keys.measurements_encoding, columns=columns, decimal=keys.measurements_decimal)
    read, warnings = read_measurements(path, hints), list[str]()
    places = _place(path, key, read, keys, scenario.uavs.altitude, city, warnings)
    power = keys.measurements_power_dbm if read.powers is None else read.powers
    if power is None and read.kind == "rss_dbm":
        power = scenario.radio.power_dbm
        warnings.append(
            f"{path.name} is taken to be measured at radio.power_dbm = {power:g}, so changing that changes nothing; "
            f"set {key}_power_dbm to the survey's own"
        )
    links = np.column_stack([places, _gains(path, read, power)])

    def skip(wrong: Any, what: str, fix: str, most: float = MOST_SKIPPED) -> Floats:
        if np.mean(wrong) > most or np.count_nonzero(~wrong) < FEWEST <= len(links):
            raise InputError(f"{np.count_nonzero(wrong):,} of the {len(links):,} links in {path} {what}; {fix}")
        warnings.extend([f"skipped {np.count_nonzero(wrong):,} links that {what}"] * bool(wrong.any()))
        return links.compress(~wrong, axis=0)

    links = skip(np.isnan(links).any(axis=1), "have a blank cell", "fill them in", 1)
    if len(links) < FEWEST:
        raise InputError(f"{path} has {len(links)} links, and kriging needs at least {FEWEST}")
    ends = links[:, [0, 1, 3, 4]]
    off = ((ends < -MARGIN) | (ends > np.tile(city.size, 2) + MARGIN)).any(axis=1)
    site = "are off the site, which runs from 0, 0 to {:g}, {:g} m".format(*city.size)
    links = skip(off, site, "check area.origin and area.size, or cut the table to the site")
    if any(0 < np.ptp(end, axis=0).max() < 0.5 for end in (links[:, :2], links[:, 3:5])):
        raise InputError(f"an end of the links in {path} hardly moves; if x and y are degrees, head them lon and lat")
    rise = links[:, 2] - scenario.users.height
    fix = f"give heights above ground; if the UAV is the receiver, name its columns in {key}_columns"
    links = skip((rise < 2) | (rise > 3000), "have a UAV about as low as the users, or above 3 km", fix)
    distances = np.hypot(np.linalg.norm(links[:, :2] - links[:, 3:5], axis=1), links[:, 2] - scenario.users.height)
    best = free_space_gain(distances, scenario.radio.frequency_ghz) + ANTENNA_GAIN
    fix = "check the unit, the power and radio.frequency_ghz, and leave a cell blank where nothing was heard"
    odd = f"beat free space by over {ANTENNA_GAIN} dB, or are below {WEAKEST:g} dB"
    return Survey(skip((links[:, 5] > best) | (links[:, 5] < WEAKEST), odd, fix), warnings, read.read_as)


def _place(
    path: Path, key: str, read: MeasuredLinks, keys: Any, altitude: float, city: City, warnings: list[str]
) -> Floats:
    def metres(end: End) -> Floats:
        if not end.degrees:
            return end.places
        if city.georeference is None:
            raise InputError(f"{path} is in longitude and latitude, but the city is not; set area.origin")
        blank = np.isnan(end.places).any(axis=1, keepdims=True)
        return np.where(blank, np.nan, city.georeference.to_metres(np.nan_to_num(end.places)))

    count, station, user = len(read.levels), keys.measurements_from, keys.measurements_to
    moving = [end for end in (read.uav, read.user) if end is not None]
    if len(moving) + (station is not None) + (user is not None) != 2:
        raise InputError(
            f"{path} gives both ends of each link, so remove {key}_from and {key}_to"
            if len(moving) == 2
            else f"{path} gives one end of each link; set either {key}_from = [x, y, z] for a fixed transmitter, "
            f"or {key}_to = [x, y] for a fixed receiver"
        )
    if (station and read.uav) or (user and read.user and read.user.named):
        given, other = ("from", "to") if station else ("to", "from")
        raise InputError(f"{path} has the very end that {key}_{given} fixes; set {key}_{other} instead")
    fixed = station or user
    if fixed and city.georeference and np.abs(np.subtract(fixed[:2], city.georeference.centre)).max() < 0.5:
        raise InputError(f"{key}_from and {key}_to are in metres from the area's corner, and not in degrees")
    if station is not None:
        return np.column_stack([np.tile(station, (count, 1)), metres(moving[0])])
    heights = read.heights
    if heights is None:
        warnings.append(
            f"all links are taken to be at uavs.altitude = {altitude:g}, unless {key}_columns names a uav_z"
        )
        heights = np.full(count, altitude)
    ground = metres(moving[1]) if user is None else np.tile(user, (count, 1))
    return np.column_stack([metres(moving[0]), heights, ground])


def _gains(path: Path, read: MeasuredLinks, power_dbm: Any) -> Floats:
    known, name = read.levels[~np.isnan(read.levels)], read.read_as.columns[read.kind]
    if len(known) and np.median(np.abs(known)) <= 1:
        raise InputError(
            f"{name!r} in {path} lies between -1 and 1, so it is linear and not in dB; give 10 log10 of it"
        )
    if len(known) and (np.median(known) > 0) != (read.kind == "loss_db"):
        cause = "below 0, so it holds gains; head it gain_db" if read.kind == "loss_db" else ""
        raise InputError(f"{name!r} in {path} is {cause or 'above 0; if those are path losses in dB, negate them'}")
    return -read.levels if read.kind == "loss_db" else read.levels - (power_dbm if read.kind == "rss_dbm" else 0.0)
