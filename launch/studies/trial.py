"""One trial, run inline. `host` runs them one after another, in a process that a worker watches over."""

import math
import os
import pickle
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from skycell.launch.processes.pipes import send
from skycell.launch.running.execution import RunFailed, execute
from skycell.launch.running.job import check_job
from skycell.launch.running.memory import check_memory
from skycell.launch.running.node_code import NodeCode
from skycell.launch.studies.call_board import CallBoard
from skycell.launch.studies.cores import own_core
from skycell.launch.studies.files_read import FilesRead
from skycell.launch.studies.job_bundle import Trial, failed_row
from skycell.launch.studies.rows import row_of
from skycell.nodes.runners.code import Code
from skycell.nodes.runners.inline import OnCall
from skycell.protocol.messages import STARTUP_SECONDS
from skycell.protocol.records import Record, Scored, Verdict
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.computers import is_measured
from skycell.sim.scenario.keys import Scenario
from skycell.sim.scenario.roles import roles_of


def host(trials: BinaryIO, rows: BinaryIO) -> None:
    """Each row goes back with whether this process is still fit for another trial."""
    files, environment, path = FilesRead(), dict(os.environ), list(sys.path)
    board = CallBoard(pickle.load(trials))

    def on_call(node: str, allowance: float) -> None:
        files.watching = bool(node) and allowance < math.inf
        board.post(node, allowance)

    while True:
        trial = pickle.load(trials)
        os.chdir(trial.folder)
        sys.path[:] = [*path, *trial.module_folders]
        row = run_trial(trial, on_call)
        row["files"] = files.take(trial.code_folders)
        fit = row["status"] == "finished" and threading.active_count() <= 2 and os.environ == environment
        send(rows, (row, fit))


def run_trial(trial: Trial, on_call: OnCall) -> dict[str, Any]:
    """The columns of its row. Only a user's code is held to the watchdog."""
    shares, refusals = list[float | None](), list[str]()

    def watch(record: Record) -> None:
        if trial.series and isinstance(record, Scored):
            shares.append(record.actual)
        elif isinstance(record, Verdict) and record.plan and record.plan.refused and not refusals:
            refusals.append(record.plan.refused)

    try:
        code = NodeCode(Scenario.model_validate(trial.keys), sources=trial.sources)
        if trial.sources:
            on_call("a plug-in that was loading", STARTUP_SECONDS)
            code.find_all(roles_of(code.scenario))
            on_call("", 0)
        job = check_job(code)
        check_memory(job, inline=True)
        watched = {name for name, node in job.classes.items() if isinstance(node, Code) and node.is_users}
        with ExitStack() as held:
            if is_measured(job.world.scenario):
                held.enter_context(own_core())
            summary = execute(
                job,
                None,
                inline=True,
                watch=watch,
                began=time.monotonic(),
                logs=Path(trial.logs) if trial.logs else None,
                on_call=lambda node, allowance: on_call(node, allowance if node in watched else math.inf),
            ).summary
    except (InputError, RunFailed) as error:
        return failed_row(trial.keys["seed"], str(error))
    return row_of(summary, refusals) | {"series": shares}
