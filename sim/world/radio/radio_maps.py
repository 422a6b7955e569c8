"""Radio maps as .npz files. docs/own-data.md has the format."""

from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycell.sim.basics.arrays import Floats, Words
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.radio_maps import open_arrays
from skycell.sim.scenario.keys import Scenario
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.radio.channel import free_space_gain, rayleigh_margin

FORMAT = 1
KINDS = ("packed", "covers", "gain_db")
FIXED = "radio.map holds only yes and no, so radio.power_dbm and the other radio keys change no one's coverage"
ANTENNA_GAIN = 20  # dB


class RadioMap(NamedTuple):
    bits: Words  # a packed row for each UAV cell
    array: str  # that they come from
    warnings: list[str]


def write_radio_map(file: BinaryIO, values: NDArray[Any], uav_grid: Grid, user_grid: Grid, altitude: float) -> None:
    """The values are packed bits, or gains in dB."""
    arrays: dict[str, Any] = {"uav_cell": uav_grid.cell, "user_cell": user_grid.cell}
    arrays["gain_db" if values.dtype.kind == "f" else "packed"] = values
    np.savez(file, format=FORMAT, size=uav_grid.size, altitude=altitude, **arrays)


def read_radio_map(path: Path, scenario: Scenario, uav_grid: Grid, user_grid: Grid) -> RadioMap:
    with open_arrays(path) as arrays:
        _check_keys(path, arrays, scenario.uavs.altitude, uav_grid, user_grid)
        kinds = [kind for kind in KINDS if kind in arrays]
        if len(kinds) != 1:
            raise InputError(f"{path} must hold exactly one of the arrays {', '.join(KINDS)}")
        kind, words = kinds[0], -(-user_grid.count // 64)
        values, shape = arrays[kind], (uav_grid.count, words if kind == "packed" else user_grid.count)
    if values.shape != shape or values.dtype.kind not in "biuf" or (kind == "packed" and values.dtype != np.uint64):
        raise InputError(f"{kind} in {path} is {values.dtype} of shape {values.shape}, but the grids need {shape}")
    warnings = [] if kind == "gain_db" else [FIXED]
    if kind == "packed":
        return RadioMap(np.ascontiguousarray(values), kind, warnings)
    if kind == "gain_db":
        if unknown := np.count_nonzero(np.isnan(values)):
            warnings.append(f"{unknown:,} pairs of cells have no gain in radio.map, and count as not covered")
        warnings += _check_gains(path, values, scenario, uav_grid, user_grid)
        radio = scenario.radio
        values = values > np.float64(radio.noise_dbm + radio.snr_db + rayleigh_margin(radio.outage) - radio.power_dbm)
    elif values.dtype != bool and ((values != 0) & (values != 1)).any():
        raise InputError(f"covers in {path} must hold only 0 and 1; give path gains as gain_db")
    packed = np.zeros((uav_grid.count, 8 * words), np.uint8)
    packed[:, : -(-user_grid.count // 8)] = np.packbits(values.astype(bool, copy=False), axis=1, bitorder="little")
    return RadioMap(packed.view(np.uint64), kind, warnings)


def read_gains(path: Path) -> NDArray[np.float32]:
    """Of a map that `read_radio_map` has passed."""
    with open_arrays(path) as arrays:
        if "gain_db" not in arrays:
            raise InputError(
                f"{path} holds only yes and no, but the rule of service and a planner's belief need its array gain_db; "
                "store the gains, or remove the keys that need them"
            )
        return np.asarray(arrays["gain_db"], np.float32).ravel()


def _check_gains(path: Path, gains: Floats, scenario: Scenario, uav_grid: Grid, user_grid: Grid) -> list[str]:
    """No gain in dB beats free space by more than antennas and reflections can give."""
    highest, lowest = np.fmax.reduce(gains, axis=None), np.fmin.reduce(gains, axis=None)
    if lowest >= -1 and highest <= 1:
        raise InputError(
            f"gain_db in {path} lies between -1 and 1, so it is linear and not in dB; store 10 log10 of it"
        )
    if lowest >= 0 or (highest > 0 and np.count_nonzero(gains > 0) > np.count_nonzero(gains < 0)):
        raise InputError(f"gain_db in {path} has values above 0; if they are path losses in dB, negate them")
    rise, carrier = scenario.uavs.altitude - scenario.users.height, scenario.radio.frequency_ghz
    best = free_space_gain(rise, carrier)
    if highest > best + ANTENNA_GAIN:
        cause = "write NaN, and not 0, where there is no path" if highest == 0 else "check it, and radio.frequency_ghz"
        raise InputError(
            f"gain_db in {path} reaches {highest:g} dB, but no gain beats free space, which gives {best:.0f} dB "
            f"straight below a UAV; {cause}"
        )
    rows = np.arange(0, len(gains), -(-gains.size // 1_000_000))
    distances = np.hypot(np.linalg.norm(uav_grid.centres[rows, None] - user_grid.centres, axis=2), rise)
    share = np.mean(gains[rows] > free_space_gain(distances, carrier) + ANTENNA_GAIN)
    doubt = (
        f"{share:.1%} of the gains in radio.map beat free space by over {ANTENNA_GAIN} dB; check the order of its cells"
    )
    return [doubt] if share > 0.001 else []


def _check_keys(path: Path, arrays: Any, altitude: float, uav_grid: Grid, user_grid: Grid) -> None:
    if "format" in arrays and not np.array_equal(arrays["format"], FORMAT):
        raise InputError(f"{path} has format {arrays['format']}, from a newer skycell; upgrade to read it")
    wanted: dict[str, Any] = {
        "area.size": uav_grid.size,
        "grid.uav_cell": uav_grid.cell,
        "grid.user_cell": user_grid.cell,
        "uavs.altitude": altitude,
    }
    for key, value in wanted.items():
        name = key.partition(".")[2]
        if name not in arrays or np.shape(arrays[name]) != np.shape(value) or arrays[name].dtype.kind not in "iuf":
            raise InputError(f"{path} needs an array `{name}` with the {key} that it was made for")
        if not np.allclose(arrays[name], value, rtol=0, atol=0.001):
            raise InputError(f"{path} was made for another {key}; set {key} = {arrays[name].tolist()}")
