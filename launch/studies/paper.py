"""The paper's experiments, and what it reports for them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell.launch.studies.sweep import Cells

POWERS = ("5", "0")  # dBm: as stated, and the fit
SIZES = ("2/20", "5/100", "5/500")  # UAVs and users

# Grid length: the paper's "simplified" and "actual" coverage.
TABLE_1 = {"12.5": (0.942, 0.929), "25": (0.917, 0.891), "50": (0.891, 0.855)}
# Size and method: coverage, and seconds for a plan. `online-paper` is the paper's "Ours".
TABLE_2 = {
    ("2/20", "scip"): (0.90, 1.47), ("2/20", "online-paper"): (0.84, 0.92), ("2/20", "td3"): (0.79, 0.96),
    ("2/20", "ea"): (0.64, 1.18),
    ("5/100", "scip"): (0.95, 5.56), ("5/100", "online-paper"): (0.91, 1.79), ("5/100", "ea"): (0.78, 1.87),
    ("5/500", "scip"): (0.89, 20.61), ("5/500", "online-paper"): (0.84, 2.18), ("5/500", "ea"): (0.74, 2.26),
}  # fmt: skip
METHODS = ("scip", "online-paper", "ea", "online", "td3", "forecast", "hold")


@dataclass(frozen=True)
class Effort:
    grid_trials: int
    trials: int
    curve_trials: int  # for each point against buildings and speed
    stepwise_trials: int
    training_steps: int
    blocks: tuple[str, ...]
    speeds: tuple[str, ...]


FULL = Effort(20, 10, 10, 5, 10_000, ("100", "200", "300", "400", "500"), ("2", "4", "6", "8", "10"))
QUICK = Effort(2, 2, 2, 1, 300, ("100", "500"), ("2", "10"))


def size_keys(power: str, size: str) -> dict[str, Any]:
    uavs, users = map(int, size.split("/"))
    return {"radio.power_dbm": int(power), "uavs.count": uavs, "users.count": users, "users.reporters": 1}


def method_keys(method: str, policy: Path | None = None) -> dict[str, Any]:
    if method == "forecast":
        return {"planner.forecast": True, "planner.work": 1000, "uavs.pace": "fastest"}
    return {"planner.solver": method} | ({"planner.policy": policy} if method == "td3" else {})


def grid_lengths() -> Cells:
    return {
        (power, length): size_keys(power, "5/100")
        | method_keys("online-paper")
        | dict.fromkeys(("grid.uav_cell", "grid.user_cell"), float(length))
        for power in POWERS
        for length in TABLE_1
    }


def methods(policies: dict[str, Path], sizes: tuple[str, ...], names: tuple[str, ...]) -> Cells:
    """TD3 is trained for the smallest size alone, as in the paper."""
    return {
        (power, size, method): size_keys(power, size) | method_keys(method, policies.get(power))
        for power in POWERS
        for size in sizes
        for method in names
        if method != "td3" or (size == SIZES[0] and power in policies)
    }


def against(key: str, values: tuple[str, ...]) -> Cells:
    return {
        (power, value, method): size_keys(power, "5/100") | method_keys(method) | {key: int(value)}
        for power in POWERS
        for value in values
        for method in METHODS[:4]
    }
