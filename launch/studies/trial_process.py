"""A worker's process for trials. One that hangs or dies there costs only itself, and the next gets a new process."""

import pickle
import select
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from skycell.launch.processes.table import Processes, describe_exit, log_tail
from skycell.launch.studies.call_board import CallBoard
from skycell.launch.studies.job_bundle import Trial, failed_row

NAME = "trial"
POLL_SECONDS = 0.2
MOST_LOG_BYTES = 1_000_000  # kept of each log's end


class TrialProcess:
    def __init__(self, parent: str | None = None) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="skycell-", dir=parent)
        self._folder = Path(self._scratch.name)
        (self._folder / "calls").write_bytes(bytes(CallBoard.LAYOUT.size))
        self._board = CallBoard(self._folder / "calls")
        self._processes = None if sys.platform == "win32" else Processes(self._folder)
        self._abandoned = False

    def run(self, trial: Trial) -> dict[str, Any]:
        """Its row. That of a failed trial has its logs too."""
        logs = Path(tempfile.mkdtemp(dir=self._folder))
        try:
            trial = replace(trial, logs=str(logs))
            row = self._run_here(trial) if self._processes is None else self._run_apart(self._processes, trial)
            if row["status"] != "finished":
                files = *logs.iterdir(), *self._folder.glob("*.log")
                row["logs"] = {log.name: log_tail(log, MOST_LOG_BYTES) for log in files}
            return row
        finally:
            shutil.rmtree(logs, ignore_errors=True)

    def abandon(self) -> None:
        """From another thread: have `run` give up its trial."""
        self._abandoned = True

    def close(self) -> None:
        if self._processes is not None:
            self._processes.stop(self._processes.table)
        self._scratch.cleanup()

    def _run_here(self, trial: Trial) -> dict[str, Any]:
        from skycell.launch.studies.trial import run_trial

        return run_trial(trial, lambda node, allowance: None)

    def _run_apart(self, processes: Processes, trial: Trial) -> dict[str, Any]:
        (self._folder / f"{NAME}.log").write_bytes(b"")
        self._board.post("", 0)
        if NAME not in processes.table:
            processes.start(NAME, "skycell.launch.studies.trial")
            processes.tell(NAME, self._folder / "calls")
        processes.tell(NAME, trial)
        row, fit = self._await_row(processes, trial)
        if not fit:
            processes.stop([NAME])
        return row

    def _await_row(self, processes: Processes, trial: Trial) -> tuple[dict[str, Any], bool]:
        process, last_call, waited = processes.table[NAME], -1, 0.0
        assert process.stdout is not None
        pipe = select.poll()
        pipe.register(process.stdout, select.POLLIN)
        while not pipe.poll(1000 * POLL_SECONDS) and process.poll() is None:
            if self._abandoned:
                return failed_row(trial.keys["seed"], "it was abandoned"), False
            call, allowance, node = self._board.read()
            waited = waited + POLL_SECONDS if call == last_call else 0
            last_call = call
            if node and waited > (limit := trial.keys["nodes"]["watchdog"] + allowance):
                hang = f"{node} gave no answer for {limit:g} s; raise nodes.watchdog if it is only slow"
                return failed_row(trial.keys["seed"], hang), False
        try:
            if process.poll() is None:
                answer: tuple[dict[str, Any], bool] = pickle.load(process.stdout)  # from its own child
                return answer
        except (EOFError, pickle.UnpicklingError):
            pass
        death = f"{self._board.read().node or 'its process'} {describe_exit(process.wait())}"
        return failed_row(trial.keys["seed"], death), False
