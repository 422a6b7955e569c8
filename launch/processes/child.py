"""Every process of a run: `python -m skycell.launch.processes.child LIFELINE NAME [CLASS [SOLVER]]`.

Its instructions come pickled down standard input, a private pipe. LIFELINE is the number of another pipe,
on which nothing is ever written: when that closes, the launcher is gone.
"""

import fcntl
import gc
import os
import pickle
import signal
import sys
import threading
from typing import BinaryIO

from skycell.launch.processes.preload import speed_up_imports


def main(lifeline: str, name: str, *code: str) -> int:
    _die_with(int(lifeline))
    speed_up_imports()
    with os.fdopen(os.dup(0), "rb") as pipe:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        sys.path += [folder for folder in pickle.load(pipe) if folder not in sys.path]
        return _run_node(code, pipe) if code else _run_clock(pipe)


def _run_clock(pipe: BinaryIO) -> int:
    records = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    from skycell.launch.processes.clock_process import host_clock

    host_clock(pipe, records)
    os._exit(0)  # all is flushed, and unloading numba would only keep the launcher waiting


def _run_node(code: tuple[str, ...], pipe: BinaryIO) -> int:
    from skycell.nodes.runners.plugins import Code
    from skycell.nodes.runners.process_runner import serve

    node = Code(*code).make()
    gc.freeze()  # spares the exit a search through every imported module
    return 0 if serve(node, pickle.load(pipe)) is None else 1


def _die_with(lifeline: int) -> None:
    """End this process, and all that it has started, when the pipe closes."""

    def watch() -> None:
        os.read(lifeline, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    if sys.platform == "linux":  # the kernel does it too, even while compiled code holds the interpreter's lock
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
