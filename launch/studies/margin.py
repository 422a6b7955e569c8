"""How far one key can go before the scenario's [expect] fails."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any

from skycell.launch.running.execution import RunFailed, execute
from skycell.launch.running.job import Job, prepare
from skycell.launch.running.memory import check_memory
from skycell.launch.studies.edges import Edge, find_edges
from skycell.launch.studies.hidden_keys import hidden_key_notices
from skycell.launch.studies.rows import row_of
from skycell.launch.studies.trial_pool import Rows, TrialPool
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.computers import is_measured
from skycell.sim.scenario.toml_file import parse_value

WHOLE_STEPS = ("time.planning", "time.flight", "time.serving", "time.duration")
MEASURED = "computing times are measured, so the edge holds for this machine only, and may move from run to run"


def find_margin(
    source: str,
    overrides: Mapping[str, Any],
    key: str,
    between: str,
    trials: int,
    say: Callable[[str], None],
    workers: int = 1,
) -> Edge | None:
    """A value at which every trial holds, and one next to it at which a trial fails. None if no edge was found.

    Of several edges it returns the first. One worker runs the trials in this process.
    """
    ends, key = _parse_ends(between), ".".join(part.strip() for part in key.split("."))
    if key == "seed":
        raise InputError("--key seed: seeds have no order, so there is no edge; --trials says how many must hold")
    if workers > 1 and sys.platform == "win32":
        raise InputError("--workers needs Linux, macOS or WSL; leave it out")
    with ExitStack() as cleanup:
        search = _Search(source, overrides, key, trials, say, workers)
        scenario = search.job_at(ends[0]).world.scenario
        search.job_at(ends[1])  # only to check it
        if all(value == {} for value in scenario.expect.model_dump(exclude_none=True).values()):
            raise InputError(
                "the scenario expects nothing, so nothing can fail; add, for example, --set expect.on_time=1"
            )
        grain = 1 if search.is_whole(ends[0]) else scenario.time.step if key in WHOLE_STEPS else 0
        if workers > 1:
            search.pool = cleanup.enter_context(closing(TrialPool(workers)))
        edges = find_edges(search.judge, ends, grain)
    for good, bad in edges:
        say(f"{'An' if edges[1:] else 'The'} edge: [expect] holds at {key} = {good:.15g}, and fails at {bad:.15g}.")
    if not edges:
        if all(row == search.first_rows[0] for row in search.first_rows):
            say(f"note: {key} changed no figure of the first trial, so it may have no effect in this scenario")
        say(
            f"No edge between {ends[0]:.15g} and {ends[1]:.15g}: [expect] {'holds' if search.held else 'fails'} at "
            f"both ends, and at the {len(search.first_rows) - 2} values that were tried between them."
        )
    return next(iter(edges), None)


class _Search:
    """Judges values of the key. The verdicts are the same for any number of workers."""

    def __init__(
        self, source: str, overrides: Mapping[str, Any], key: str, trials: int, say: Callable[[str], None], workers: int
    ) -> None:
        self._source, self._key, self._trials, self._say, self._workers = source, key, trials, say, workers
        self._overrides = {name: value for name, value in overrides.items() if name != key}  # so the key is set last
        self._said: set[str] = set()
        self.pool: TrialPool | None = None
        self.first_rows: list[dict[str, Any]] = []  # of each value's first trial
        self.held = False  # at any value

    def job_at(self, value: float, seed: int | None = None) -> Job:
        job = prepare(self._source, self._overrides | {self._key: value}, seed)
        check_memory(job, inline=True, workers=self._workers)
        return job

    def is_whole(self, value: float) -> bool:
        """Whether the key takes whole numbers only."""
        try:
            self.job_at(float(value))
        except InputError:
            return True
        return False

    def judge(self, values: list[float]) -> list[bool]:
        started = [self._start(value) for value in values]
        return [self._holds(value, rows) for value, rows in zip(values, started, strict=True)]

    def _start(self, value: float) -> Rows:
        job = self.job_at(value)
        scenario = job.world.scenario
        for notice in (
            *job.world.notices,
            *hidden_key_notices(scenario, self._key),
            *[MEASURED] * is_measured(scenario),
        ):
            if notice not in self._said:
                self._said.add(notice)
                self._say(f"note: {notice}")
        seeds = range(scenario.seed, scenario.seed + self._trials)
        return self.pool.start(job, seeds) if self.pool else (self._run_here(value, seed) for seed in seeds)

    def _run_here(self, value: float, seed: int) -> dict[str, Any]:
        job = self.job_at(value, seed)
        try:
            return row_of(execute(job, None, inline=True, watch=lambda record: None, began=time.monotonic()).summary)
        except RunFailed as error:
            return {"seed": seed, "status": "failed", "error": str(error)}

    def _holds(self, value: float, rows: Rows) -> bool:
        setting = f"{self._key} = {value:.15g}"
        with closing(rows):
            for trial, row in enumerate(rows):
                if row["status"] != "finished":
                    raise RunFailed(f"{setting}, seed {row['seed']}: {row['error']}")
                if trial == 0:
                    self.first_rows.append(row)
                if row["unmet"]:
                    self._say(f"{setting}: fails for seed {row['seed']}, with {'; '.join(row['unmet'])}")
                    return False
        self._say(f"{setting}: holds in {self._trials} of {self._trials} trials")
        self.held = True
        return True


def _parse_ends(between: str) -> list[float]:
    ends = [parse_value(end.strip()) for end in between.split(",")]
    numbers = all(type(end) in (int, float) and abs(end) < sys.float_info.max / 2 for end in ends)
    if len(ends) != 2 or not numbers or ends[0] == ends[1]:
        raise InputError(f"--between {between}: should be two different numbers, as in 1,100")
    return ends
