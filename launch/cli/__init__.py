"""The command line. Each command imports what it needs, so that `--help` is quick."""

import gc
import io
import sys

from skycell.launch.cli import files, recordings, runs, studies  # noqa: F401 - they add their commands
from skycell.launch.cli.shared import BAD_INPUT, RUN_FAILED, app, fail
from skycell.launch.processes.preload import speed_up_imports
from skycell.sim.errors import InputError


def main() -> None:
    speed_up_imports()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a user's names, in a terminal that lacks their letters
    try:
        app(prog_name="skycell")
    except InputError as error:
        fail(BAD_INPUT, f"error: {error}")
    except OSError as error:
        fail(RUN_FAILED, f"error: {error}")
    finally:
        gc.freeze()  # spares the exit a search through every imported module
