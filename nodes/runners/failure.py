"""How an error in a node's code is told, by every runner."""

import sys
import traceback
from pathlib import Path

from skycell.sim.basics.errors import MissingCode

NODES_FOLDER = Path(__file__).parent.parent


def describe_failure(error: BaseException) -> str:
    """Log the whole traceback, and return it from the first frame that is not skycell's own."""
    if isinstance(error, MissingCode):  # no fault of any code
        return str(error)
    traceback.print_exception(error, file=sys.stderr)
    trace = error.__traceback__
    while trace and trace.tb_next and NODES_FOLDER in Path(trace.tb_frame.f_code.co_filename).parents:
        trace = trace.tb_next
    return "".join(traceback.format_exception(type(error), error, trace)).rstrip()[-4000:]
