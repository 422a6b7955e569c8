"""The memory that a scenario's maps and problems need, and the limits on it."""

import math
from collections.abc import Collection, Mapping

from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.keys import Scenario
from skycell.sim.world.city.grid import Grid
from skycell.sim.world.flight.airframe import Airframe

MAX_MAP_BYTES = 2_000_000_000
MAX_OPTIONS = 50_000_000  # pairs of a UAV and a cell in its reach
MAX_CONNECTED_CELLS = 10_000
BYTES_A_WORD = 12  # with its place
WHOLE_MATRIX_SOLVERS = ("online-paper", "scip", "ea", "td3")


def whole_map_bytes(uav_grid: Grid, ground: Grid) -> float:
    """With a bit for every pair of cells."""
    return uav_grid.count * ground.count / 8


def map_bytes(uav_grid: Grid, ground: Grid, radius: float) -> float:
    """At most, with only the words that lie within the radio's range of each UAV cell."""
    columns, rows = (min(2 * radius / ground.cell + 1, side) for side in ground.shape)
    return BYTES_A_WORD * uav_grid.count * min(columns * (math.pi / 4 * rows / 64 + 1), ground.count / 64 + 1)


def check_sizes(
    scenario: Scenario,
    airframes: Mapping[str, Airframe],
    uav_grid: Grid,
    grounds: Collection[Grid],
    radii: Mapping[float, tuple[float, float]],
) -> None:
    keys, cells = scenario.planner, len(radii) * uav_grid.count
    for ground in grounds:
        key = "grid.user_cell" if ground.cell == scenario.grid.user_cell else "grid.forecast_cell"
        whole = len(radii) * whole_map_bytes(uav_grid, ground)
        sparse = sum(map_bytes(uav_grid, ground, max(ranges)) for ranges in radii.values())
        needed = whole if scenario.radio.map else min(whole, sparse)
        if needed > MAX_MAP_BYTES:
            fewer = ", or use fewer altitudes" if len(radii) > 1 else ""
            raise InputError(
                f"the connectivity map would take {needed / 1e9:,.1f} GB, past the limit of "
                f"{MAX_MAP_BYTES / 1e9:g} GB; raise grid.uav_cell or {key}, or lower area.size{fewer}"
            )
        if whole > MAX_MAP_BYTES and (solver := {keys.solver, keys.fallback} & set(WHOLE_MATRIX_SOLVERS)):
            raise InputError(
                f'the solver "{solver.pop()}" needs a bit for each pair of cells, which is {whole / 1e9:,.1f} GB here; '
                'set planner.solver = "online", or raise grid.uav_cell'
            )
    steps = scenario.time.flight / scenario.time.step
    in_reach = sum(min((2 * it.stride * steps / uav_grid.cell + 1) ** 2, uav_grid.count) for it in airframes.values())
    levels = len(keys.altitudes) if keys.altitudes else 1
    if levels * in_reach > MAX_OPTIONS:
        raise InputError(
            f"uavs.count times the number of UAV cells in reach is limited to {MAX_OPTIONS:,}; "
            "lower it, or raise grid.uav_cell"
        )
    if keys.connected and cells > MAX_CONNECTED_CELLS:
        raise InputError(
            f"planner.connected is limited to {MAX_CONNECTED_CELLS:,} UAV cells at all altitudes together, "
            f"not {cells:,}; raise grid.uav_cell"
        )
