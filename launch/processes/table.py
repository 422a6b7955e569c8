"""The table of a run's processes, and the one way to stop them."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from skycell.launch.processes.fork_server import PYTHON, Fork, ForkServer
from skycell.launch.processes.pipes import send
from skycell.launch.running import hash_seed
from skycell.nodes.runners.code import Code, Group, Program
from skycell.protocol.messages import NodeError

CHILD = [*PYTHON, "skycell.launch.processes.child"]
LEAVING_SECONDS = 5  # for nodes to close their files after a finished run
LOG_TAIL_BYTES = 2000
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}  # other C libraries ignore it
OPEN_FILES = 4096  # two pipes for each of the most nodes that a scenario may have


class Processes:
    def __init__(self, logs: Path) -> None:
        import resource

        files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= files < OPEN_FILES:
            resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES if most < 0 else min(OPEN_FILES, most), most))
        self._logs = logs
        self._lifelines: dict[str, int] = {}
        self.table: dict[str, subprocess.Popen[bytes] | Fork] = {}

    def start(
        self,
        name: str,
        task: Code | Group | Program | str,
        seed: int = 0,
        server: ForkServer | None = None,
        huge_pages: bool = False,
    ) -> None:
        """Start a node, or else the `host` of the module that is named. Its own session keeps Ctrl-C from it."""
        try:
            theirs, self._lifelines[name] = os.pipe()
            label = [task.node.reference] if isinstance(task, Code) else []
            with os.fdopen(theirs, "rb"), (self._logs / f"{name}.log").open("ab") as log:
                if server is not None:
                    self.table[name] = server.fork([name, *label], theirs, log.fileno(), isinstance(task, str))
                else:
                    self.table[name] = subprocess.Popen(
                        [*CHILD, str(theirs), name, *label],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE if isinstance(task, str) else log,
                        stderr=log,
                        env=(HUGE_PAGES if huge_pages else {}) | os.environ | hash_seed.FIXED,
                        pass_fds=[theirs],
                        start_new_session=True,
                    )
        except OSError as error:
            raise NodeError(f"{name} could not be started: {error.strerror}") from None
        self.tell(name, (sys.path, task.for_another_process() if isinstance(task, Code) else task, seed))

    def tell(self, name: str, instructions: object) -> None:
        pipe = self.table[name].stdin
        assert pipe is not None
        with contextlib.suppress(BrokenPipeError):  # its death is reported by `find_death`
            send(pipe, instructions)

    def find_death(self) -> str | None:
        """Which process has ended, how, and its last output. None while all are running."""
        for name, process in self.table.items():
            if (code := process.poll()) is not None:
                tail = log_tail(self._logs / f"{name}.log", LOG_TAIL_BYTES).decode(errors="replace").strip()
                return f"{name} {describe_exit(code)}" + (f"; its log ends:\n{tail}" if tail else "")
        return None

    def stop(self, names: Iterable[str], grace: float = 0) -> None:
        """Wait up to `grace` seconds for these to leave, then kill them and all that they started."""
        deadline = time.monotonic() + grace
        for name in list(names):
            process = self.table.pop(name)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            os.close(self._lifelines.pop(name))
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()


def log_tail(log: Path, most_bytes: int) -> bytes:
    with log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - most_bytes, 0))
        return file.read()


def describe_exit(code: int) -> str:
    return f"exited with code {code}" if code >= 0 else f"was killed ({signal.strsignal(-code)})"
