"""A run that is started from Python."""

import dataclasses
import os
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from skycell.launch.running.execution import check_runnable, execute
from skycell.launch.running.job import prepare
from skycell.launch.terminal.printable import printable
from skycell.protocol.messages import COMPILING, Compiling
from skycell.protocol.records import Record, Verdict
from skycell.results.folder.folder import claim_folder
from skycell.results.tables.result import Result
from skycell.results.tables.rows import Rows


def run(
    scenario: str | os.PathLike[str] = "paper",
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    inline: bool = False,
    out: str | os.PathLike[str] | None = None,
    speed: float | None = None,
) -> Result:
    """Run a scenario file or a bundled scenario. `overrides` maps keys such as "uavs.count" to values.

    A class or a function may stand in place of its name. Raises InputError before anything starts, or RunFailed.
    A failed `[expect]` shows in `summary["expect"]`.
    """
    script = ScriptedRun(scenario, overrides, seed, inline, out, speed)
    return script.conclude(execute(script.job, script.folder, inline, script.watch, script.began))


class ScriptedRun:
    """A run from Python: it is checked, its notices go to standard error, and with no folder it keeps its tables."""

    def __init__(
        self,
        scenario: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None,
        seed: int | None,
        inline: bool,
        out: str | os.PathLike[str] | None,
        speed: float | None,
    ) -> None:
        self.began = time.monotonic()
        job = prepare(scenario, overrides or {}, seed, speed)
        check_runnable(job, inline)
        assert job.code is not None
        self._code, self._inline = job.code, inline
        caveats = job.code.inline_caveats() if inline else []
        self.job, self.folder = job.with_notices(caveats), None if out is None else Path(out)
        if self.folder is not None:
            claim_folder(self.folder)
        self._rows = Rows(job.world.timing, job.world.multirotors) if self.folder is None else None
        self._refusals: list[str] = []
        self._has_compiled = False
        self._terminal = sys.stderr  # an inline run swaps it for a node's log
        self._say([*job.code.notices, *caveats])

    def watch(self, record: Record) -> None:
        if self._rows is not None:
            self._rows.add(record)
        if isinstance(record, Verdict) and record.plan and record.plan.refused:
            self._refusals.append(f"period {record.period}: {record.plan.refused}")
        elif isinstance(record, Compiling) and not self._has_compiled:
            self._has_compiled = True
            self._say([COMPILING])

    def conclude(self, result: Result) -> Result:
        self._say(result.summary["notices"][len(self.job.world.notices) :])
        self._say(self._code.shared_state_changes() if self._inline else [])
        if self._refusals:
            warnings.warn(f"{len(self._refusals)} plans were refused; {printable(self._refusals[0])}", stacklevel=3)
        return self.with_rows(result)

    def with_rows(self, result: Result) -> Result:
        return dataclasses.replace(result, _rows=self._rows)

    def _say(self, notices: Iterable[str]) -> None:
        for notice in notices:
            print("skycell:", printable(notice, keep="\n"), file=self._terminal)
