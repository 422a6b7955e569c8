"""The start of every process of a run: `python -m skycell.launch.processes.child LIFELINE NAME [WHAT IT RUNS]`.

Its instructions come pickled down standard input, a private pipe. LIFELINE is the number of another pipe,
on which nothing is ever written: when that closes, the launcher is gone.
"""

import fcntl
import gc
import importlib
import os
import pickle
import signal
import sys
import threading
from typing import BinaryIO

from skycell.launch.processes.preload import speed_up_imports
from skycell.nodes.runners.code import Code, Group, LoadedCode, Program


def main(lifeline: str, name: str, *_: str) -> int:
    _die_with(int(lifeline))
    speed_up_imports()
    with os.fdopen(os.dup(0), "rb") as pipe:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        folders, task, seed = pickle.load(pipe)
        sys.path += [folder for folder in folders if folder not in sys.path]
        if isinstance(task, Code):
            return _run_node(task, seed, name, pipe)
        if isinstance(task, Group):
            return _run_group(task, pipe)
        return _run_program(task, pipe) if isinstance(task, Program) else _run_host(task, pipe)


def _run_host(module: str, pipe: BinaryIO) -> int:
    """The clock, or a sweep's trials: a module whose `host` answers down standard output."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    importlib.import_module(module).host(pipe, answers)
    os._exit(0)  # all is flushed, and unloading numba would only keep the launcher waiting


def _run_node(code: Code, seed: int, name: str, pipe: BinaryIO) -> int:
    from skycell.nodes.runners.process_runner import serve

    loaded = LoadedCode(code, seed, name, alone=True)

    def warm_up() -> None:
        loaded.warm_up()
        gc.freeze()  # spares the exit a search through every imported module

    return 0 if serve(lambda setup: loaded, pickle.load(pipe), warm_up) is None else 1


def _run_group(group: Group, pipe: BinaryIO) -> int:
    from skycell.nodes.runners.shared_process import serve_together

    return 0 if serve_together(group.codes, group.logs, [pickle.load(pipe) for _ in group.codes]) is None else 1


def _run_program(program: Program, pipe: BinaryIO) -> int:
    """On Linux the program takes this process's place. Elsewhere the thread that watches the lifeline must stay."""
    credentials = pickle.load(pipe)
    os.chdir(program.folder)
    os.environ.update(SKYCELL_ADDRESS=credentials.address, SKYCELL_NAME=credentials.name)
    os.environ.update(SKYCELL_SECRET=credentials.secret, PWD=program.folder, PYTHONUNBUFFERED="1")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and a program would inherit that
    if sys.platform == "linux":
        os.execvp(program.words[0], program.words)
    return os.spawnvp(os.P_WAIT, program.words[0], list(program.words))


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
