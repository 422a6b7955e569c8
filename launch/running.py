"""One run from start to end: check, simulate, and keep the results whatever happens."""

import importlib
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skycell.launch.interrupts import Interruptible, Interrupts
from skycell.launch.job import Job, prepare
from skycell.launch.supervisor import Supervisor
from skycell.protocol.messages import NodeError
from skycell.protocol.records import Record, Spawned, Verdict
from skycell.results.folder import RunFolder, claim_folder
from skycell.results.summary import Summary

OVERVIEW = "skycell.results.overview"


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]  # as in summary.json
    folder: Path | None


class RunFailed(RuntimeError):
    """A process died, hung or raised. `result` holds the figures up to then."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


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

    Raises InputError before anything starts, or RunFailed. A failed `[expect]` shows in `summary["expect"]`.
    """
    began = time.monotonic()
    job = prepare(scenario, overrides or {}, seed, speed)
    folder = None if out is None else Path(out)
    if folder is not None:
        claim_folder(folder)
    refusals: list[str] = []

    def watch(record: Record) -> None:
        if isinstance(record, Verdict) and record.plan and record.plan.refused:
            refusals.append(f"period {record.period}: {record.plan.refused}")

    result = execute(job, folder, inline, watch, began)
    if refusals:
        warnings.warn(f"{len(refusals)} plans were refused; {refusals[0]}", stacklevel=2)
    return result


def execute(
    job: Job,
    path: Path | None,
    inline: bool,
    watch: Callable[[Record], None],
    began: float,
    pictures: bool = True,
) -> Result:
    """Run a job into a folder that has been claimed, showing each record to `watch`."""
    summary = Summary(job.world, began)
    with Interrupts() as interrupts, ExitStack() as cleanup:
        folder = None if path is None else RunFolder(path, job.world)
        logs = path / "logs" if path else Path(cleanup.enter_context(tempfile.TemporaryDirectory()))

        def record(entry: Record) -> None:
            summary.add(entry)
            if folder is not None:
                folder.add(entry)
                if (
                    isinstance(entry, Spawned) and "clock" in entry.pids and pictures and not inline
                ):  # matplotlib loads while the launcher is idle
                    threading.Thread(target=importlib.import_module, args=[OVERVIEW], daemon=True).start()
                if summary.worth_saving(entry):
                    folder.write_summary(summary.as_dict())
            watch(entry)

        try:
            if inline:
                _simulate_inline(job, logs, record, interrupts, cleanup)
            else:
                Supervisor(job, logs, record, cleanup).run(interrupts)
            summary.status = "finished"
        except KeyboardInterrupt:
            summary.status = "interrupted"
            raise
        except BaseException as error:
            summary.status, summary.error = "failed", str(error)
            if isinstance(error, NodeError):
                raise RunFailed(str(error), Result(summary.as_dict(), path)) from error.__cause__
            raise
        finally:
            if folder is not None:
                folder.close()
                folder.write_summary(summary.as_dict())
        if path is not None and pictures:
            interrupts.allow(_draw, path, job, summary)
    return Result(summary.as_dict(), path)


def _simulate_inline(
    job: Job, logs: Path, record: Callable[[Record], None], interrupts: Interrupts, cleanup: ExitStack
) -> None:
    from skycell.nodes.inline import Inline
    from skycell.sim.clock import Clock

    record(Spawned(dict.fromkeys(["clock", *job.classes], os.getpid())))
    clock = interrupts.allow(Clock, job.world, record)
    clock.run(Interruptible(Inline(job.classes, logs, cleanup), interrupts), job.speed)


def _draw(path: Path, job: Job, summary: Summary) -> None:
    from skycell.results.overview import draw_overview

    draw_overview(path, job.world, summary.as_dict()["coverage"]["actual"])
