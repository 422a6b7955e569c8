"""The runner that connects one node to the clock over ZeroMQ."""

import sys
import time
import traceback
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from skycell.nodes.node import Node
from skycell.protocol.messages import Answer, Answers, Chunk, Compiling, Failure, Hello, Ready, Setup, Stop, Wake
from skycell.protocol.transport.node_socket import Credentials, NodeSocket

FORESIGHT_SECONDS = 0.01  # of work for one reply; beside that, a round trip is cheap


def serve(node: Node, credentials: Credentials) -> str | None:
    """Run the node to the end. Returns the error that ended it early, if any."""
    socket = NodeSocket(credentials)
    try:
        socket.send(Hello(credentials.name))
        while not isinstance(message := socket.receive(), Stop):
            if isinstance(message, Setup):
                with _announcing_compilation(socket):
                    node._prepare(message, _download(message, socket))
                socket.send(Ready())
            else:
                socket.send(_reply(node, message))
        return message.error
    except (Exception, SystemExit) as error:
        failure = Failure(describe_failure(error))
        socket.send(failure)
        return failure.error
    finally:
        socket.close()


def describe_failure(error: BaseException) -> str:
    """Log the whole traceback, and return it from the first frame that is not a runner's."""
    traceback.print_exception(error, file=sys.stderr)
    trace = error.__traceback__
    while trace and trace.tb_next and Path(trace.tb_frame.f_code.co_filename).parent == Path(__file__).parent:
        trace = trace.tb_next
    return "".join(traceback.format_exception(type(error), error, trace)).rstrip()[-4000:]


def _reply(node: Node, wake: Wake) -> Answer | Answers:
    """A user's code may keep any state, so it never answers ahead. Nor does a paced run, which would stutter."""
    enough = time.monotonic() + FORESIGHT_SECONDS
    answers = [node._handle(wake)]
    if wake.start or node._setup.paced or not node._built_in:
        return answers[0]
    foreseen = node._foresee()
    while time.monotonic() < enough and (answer := next(foreseen, None)):
        answers.append(answer)
    if not node._deaf:
        return Answers(tuple(answers))
    return Answers(tuple(answers), deaf=True, resume=next(iter(node._timing.steps_after(answers[-1].now)), None))


def _announcing_compilation(socket: NodeSocket) -> AbstractContextManager[object]:
    if "numba" not in sys.modules:
        return nullcontext()
    from skycell.sim.kernel import on_first_compile

    return on_first_compile(lambda: socket.send(Compiling()))


def _download(setup: Setup, socket: NodeSocket) -> dict[str, bytearray]:
    assets = {asset: bytearray() for asset in setup.assets}
    while any(len(assets[asset]) < size for asset, size in setup.assets.items()):
        chunk = socket.receive()
        if not isinstance(chunk, Chunk):
            raise ConnectionError("the clock stopped during the set-up")
        assets[chunk.asset] += chunk.data
    return assets
