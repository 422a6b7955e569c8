"""How far one key can go before the scenario's [expect] fails."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from skycell.launch.job import prepare
from skycell.launch.running import execute
from skycell.sim.errors import InputError
from skycell.sim.files.scenario import parse_value

PRECISION = 0.01  # of the value, or for a range that starts at zero, of a tenth of the range
WHOLE_STEPS = ("time.planning", "time.flight", "time.serving", "time.duration")


def find_margin(
    source: str, overrides: Mapping[str, Any], key: str, between: str, trials: int, say: Callable[[str], None]
) -> tuple[float, float] | None:
    """The last value at which every trial holds and the first at which one fails; None if both ends agree.

    It bisects, so where the outcome flips more than once it finds one of the edges.
    """
    ends = _parse_ends(between)
    scenario, _ = (prepare(source, {**overrides, key: end}).world.scenario for end in ends)  # checks both
    if not scenario.expect.model_dump(exclude_none=True):
        raise InputError("the scenario expects nothing, so nothing can fail; add, for example, --set expect.on_time=1")
    whole = isinstance(_look_up(scenario.model_dump(), key), int)
    grain = 1 if whole else scenario.time.step if key in WHOLE_STEPS else 0

    def holds(value: float) -> bool:
        for seed in range(scenario.seed, scenario.seed + trials):
            job = prepare(source, {**overrides, key: value}, seed)
            checks = execute(job, None, True, lambda record: None, time.monotonic()).summary["expect"]
            if failed := [
                f"{name} = {check['reached'] or 0:.3f}" for name, check in checks.items() if not check["held"]
            ]:
                say(f"{key} = {value:g}: fails, with {', '.join(failed)} for seed {seed}")
                return False
        say(f"{key} = {value:g}: holds in {trials} of {trials} trials")
        return True

    outcomes = [holds(end) for end in ends]
    if outcomes[0] == outcomes[1]:
        say(
            f"No edge between {ends[0]:g} and {ends[1]:g}: [expect] {'holds' if outcomes[0] else 'fails'} at both ends."
        )
        return None
    good, bad = ends if outcomes[0] else ends[::-1]
    least = 0 if good * bad > 0 else abs(good - bad) / 10
    while abs(good - bad) > max(1.5 * grain, PRECISION * max(abs(good), abs(bad), least)):
        middle = math.sqrt(good * bad) if min(good, bad) > 0 and not grain else (good + bad) / 2
        middle = round(round(middle / grain) * grain, 9) if grain else float(f"{middle:.4g}")
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    say(f"The edge: [expect] holds at {key} = {good:g}, and fails at {bad:g}.")
    return good, bad


def _parse_ends(between: str) -> list[float]:
    ends = [parse_value(end.strip()) for end in between.split(",")]
    numbers = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    if len(ends) != 2 or not numbers or ends[0] == ends[1]:
        raise InputError(f"--between {between}: should be two different numbers, as in 1,100")
    return ends


def _look_up(tree: Any, key: str) -> Any:
    for name in key.split("."):
        tree = tree[name.strip()]
    return tree
