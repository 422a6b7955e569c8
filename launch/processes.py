"""The table of a run's processes, and the one way to stop them."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from skycell.protocol.messages import NodeError

LOG_TAIL_BYTES = 2000


class Processes:
    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self.table: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, reference: str | None = None) -> None:
        """Start a node of this class, or with none the clock. Its own session keeps Ctrl-C from reaching it."""
        command = [sys.executable, "-P", "-u", "-X", "faulthandler", "-m", "skycell.launch.child", name]
        with (self._logs / f"{name}.log").open("ab") as log:
            try:
                self.table[name] = subprocess.Popen(
                    command if reference is None else [*command, reference],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE if reference is None else log,
                    stderr=log,
                    start_new_session=True,
                )
            except OSError as error:
                raise NodeError(f"{name} could not be started: {error.strerror}") from None
        self.tell(name, (os.getpid(), sys.path))

    def tell(self, name: str, instructions: object) -> None:
        pipe = self.table[name].stdin
        assert pipe is not None
        with contextlib.suppress(BrokenPipeError):  # its death is reported by `obituary`
            pickle.dump(instructions, pipe)
            pipe.flush()

    def obituary(self) -> str | None:
        """Which process has ended, how, and its last output. None while all are running."""
        for name, process in self.table.items():
            if (code := process.poll()) is not None:
                how = f"exited with code {code}" if code >= 0 else f"was killed ({signal.strsignal(-code)})"
                with (self._logs / f"{name}.log").open("rb") as log:
                    log.seek(max(log.seek(0, os.SEEK_END) - LOG_TAIL_BYTES, 0))
                    tail = log.read().decode(errors="replace").strip()
                return f"{name} {how}" + (f"; its log ends:\n{tail}" if tail else "")
        return None

    def stop(self, names: Iterable[str], grace: float) -> None:
        """Wait up to `grace` seconds for these to leave, then kill them and all that they started."""
        deadline = time.monotonic() + grace
        for process in [self.table.pop(name) for name in list(names)]:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()
