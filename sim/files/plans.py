"""The computing times in an earlier run's plans.csv."""

from pathlib import Path

import numpy as np

from skycell.sim.errors import InputError
from skycell.sim.files.table import Table

MAX_BYTES = 100_000_000
MAX_PERIODS = 50_000  # they must fit in a scenario file


def read_compute_times(path: Path) -> list[float]:
    """One for each period. A period without a plan takes the mean of the others."""
    table = Table(path, MAX_BYTES, lambda names: "computetime" in names, "a compute_time column, as plans.csv has")
    column = table.column("computetime")
    times = np.concatenate([np.empty(0), *(chunk.numbers(column) for chunk in table.chunks(MAX_PERIODS))])
    if np.isnan(times).all():
        raise InputError(f"{path} holds no computing time")
    filled: list[float] = np.where(np.isnan(times), np.nanmean(times), times).tolist()
    return filled
