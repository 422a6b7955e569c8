"""The program of every process that a run starts: `python -m skycell.launch.child NAME [CLASS]`.

Its instructions come pickled down standard input, a private pipe, and it dies when that pipe closes.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
from typing import BinaryIO

PR_SET_PDEATHSIG = 1


def main(name: str, reference: str | None = None) -> int:
    gc.set_threshold(50_000)  # the default spends a fifth of the imports' time on finding no garbage
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    launcher, search_path = pickle.load(pipe)
    if sys.platform == "linux":  # this works even while compiled code holds the interpreter's lock
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != launcher:
        return 1
    sys.path += [folder for folder in search_path if folder not in sys.path]
    return _run_clock(pipe) if reference is None else _run_node(name, reference, pipe)


def _run_clock(pipe: BinaryIO) -> int:
    records = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    job, secrets = pickle.load(pipe)
    _die_with(pipe)
    from skycell.launch.hosting import host_clock

    host_clock(job, secrets, records)
    os._exit(0)  # all is flushed, and unloading numba would only keep the launcher waiting


def _run_node(name: str, reference: str, pipe: BinaryIO) -> int:
    from skycell.nodes.plugins import load_object
    from skycell.nodes.serving import serve
    from skycell.protocol.line import Line

    kind = load_object(reference)
    gc.freeze()  # spares the exit a search through every imported module
    address, secret = pickle.load(pipe)
    _die_with(pipe)
    return 0 if serve(kind, name, Line(address, name, secret)) is None else 1


def _die_with(pipe: BinaryIO) -> None:
    def watch() -> None:
        while os.read(pipe.fileno(), 1):
            pass
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
