"""The command line. Each command imports what it needs, so that `--help` is quick."""

import gc
import io
import os
import sys

from skycell.launch.cli import files, recordings, runs, studies  # noqa: F401 - they add their commands
from skycell.launch.cli.shared import BAD_INPUT, RUN_FAILED, app, fail
from skycell.sim.errors import InputError


def main() -> None:
    # Idle BLAS threads spin as they start, in every process, and skycell's own code has no use for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # the default spends a fifth of the imports' time on finding no garbage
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
