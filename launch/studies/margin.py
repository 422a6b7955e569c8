"""How far one key can go before the scenario's [expect] fails."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from skycell.launch.job import prepare
from skycell.launch.running import execute
from skycell.results.expectations import describe_check
from skycell.sim.errors import InputError
from skycell.sim.scenario.toml_file import parse_value

PRECISION = 0.01  # of the value, or for a range that starts at zero, of a tenth of the range
HALVINGS = 3  # of a range whose ends agree, which tries up to 7 values inside it
WHOLE_STEPS = ("time.planning", "time.flight", "time.serving", "time.duration")


def find_margin(
    source: str, overrides: Mapping[str, Any], key: str, between: str, trials: int, say: Callable[[str], None]
) -> tuple[float, float] | None:
    """A value at which every trial holds, and one next to it at which a trial fails. None if no edge was found.

    Where both ends agree it looks between them. Of several edges that it then finds, it returns the first.
    """
    ends = _parse_ends(between)
    scenario, _ = (prepare(source, {**overrides, key: end}).world.scenario for end in ends)  # checks both
    if not scenario.expect.model_dump(exclude_none=True):
        raise InputError("the scenario expects nothing, so nothing can fail; add, for example, --set expect.on_time=1")
    whole = _is_whole(source, overrides, key, ends[0])
    grain = 1 if whole else scenario.time.step if key in WHOLE_STEPS else 0
    said: set[str] = set()

    @functools.cache
    def holds(value: float) -> bool:
        for seed in range(scenario.seed, scenario.seed + trials):
            job = prepare(source, {**overrides, key: value}, seed)
            for notice in job.world.notices:
                if notice not in said:
                    said.add(notice)
                    say(f"note: {notice}")
            checks = execute(job, None, True, lambda record: None, time.monotonic()).summary["expect"]
            if failed := [describe_check(name, check) for name, check in checks.items() if not check["held"]]:
                say(f"{key} = {value:g}: fails for seed {seed}, with {'; '.join(failed)}")
                return False
        say(f"{key} = {value:g}: holds in {trials} of {trials} trials")
        return True

    values = ends
    for _ in range(HALVINGS):
        if len(set(map(holds, values))) == 1:
            middles = [_middle(*pair, grain) for pair in itertools.pairwise(values)]
            values = sorted({*values, *middles}, reverse=ends[0] > ends[1])
    edges = [_bisect(holds, *pair, grain) for pair in itertools.pairwise(values) if holds(pair[0]) != holds(pair[1])]
    for good, bad in edges:
        say(f"{'An' if edges[1:] else 'The'} edge: [expect] holds at {key} = {good:g}, and fails at {bad:g}.")
    if not edges:
        say(
            f"No edge between {ends[0]:g} and {ends[1]:g}: [expect] {'holds' if holds(ends[0]) else 'fails'} at both "
            f"ends, and at the {len(values) - 2} values that were tried between them."
        )
    return next(iter(edges), None)


def _bisect(holds: Callable[[float], bool], first: float, second: float, grain: float) -> tuple[float, float]:
    good, bad = (first, second) if holds(first) else (second, first)
    least = 0 if good * bad > 0 else abs(good - bad) / 10
    while abs(good - bad) > max(1.5 * grain, PRECISION * max(abs(good), abs(bad), least)):
        middle = _middle(good, bad, grain)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good, bad


def _middle(first: float, second: float, grain: float) -> float:
    middle = math.sqrt(first * second) if min(first, second) > 0 and not grain else (first + second) / 2
    return round(round(middle / grain) * grain, 9) if grain else float(f"{middle:.4g}")


def _parse_ends(between: str) -> list[float]:
    ends = [parse_value(end.strip()) for end in between.split(",")]
    numbers = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    if len(ends) != 2 or not numbers or ends[0] == ends[1]:
        raise InputError(f"--between {between}: should be two different numbers, as in 1,100")
    return ends


def _is_whole(source: str, overrides: Mapping[str, Any], key: str, value: float) -> bool:
    """Whether the key takes whole numbers only."""
    try:
        prepare(source, {**overrides, key: float(value)})
    except InputError:
        return True
    return False
