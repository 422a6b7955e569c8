"""The runner that connects one node to the clock over ZeroMQ."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TypeVar

from skycell.nodes.runners.code import Handler, LoadedCode
from skycell.nodes.runners.deaf import Deaf
from skycell.nodes.runners.failure import describe_failure
from skycell.protocol.messages import Briefing, Chunk, Compiling, Failure, Fetch, Hello, Ready, Setup, Stop
from skycell.protocol.transport.node_socket import Credentials, NodeSocket

Started = TypeVar("Started")


def serve(
    load: Callable[[Setup], LoadedCode], credentials: Credentials, warm_up: Callable[[], object] = bool
) -> str | None:
    """Run the node to the end. Returns the error that ended it early, if any."""
    socket = NodeSocket(credentials)
    try:
        socket.send(Hello(credentials.name))
        with _announcing_compilation(socket):
            warm_up()
        if isinstance(node := join(socket, lambda setup: partial(_start, load(setup))), Stop):
            return node.error
        while not isinstance(message := socket.receive(), Stop):
            socket.send(node.handle(message))
        return message.error
    except (Exception, SystemExit) as error:
        failure = Failure(describe_failure(error))
        socket.send(failure)
        return failure.error
    finally:
        socket.close()


def _start(loaded: LoadedCode, briefing: Briefing) -> Handler | Deaf:
    node = loaded.start(briefing)
    return Deaf(node, briefing.setup) if loaded.code.deaf else node


def join(socket: NodeSocket, load: Callable[[Setup], Callable[[Briefing], Started]]) -> Started | Stop:
    """After a `Hello`: get the node's briefing, start it, and tell the clock that it is ready."""
    if isinstance(setup := socket.receive(), Stop):
        return setup
    assets = {asset: _download(socket, size) for asset, size in setup.assets.items()}
    start = load(setup)
    with _announcing_compilation(socket):
        started = start(Briefing(setup, assets, partial(_fetch, socket)))
    socket.send(Ready())
    return started


def _announcing_compilation(socket: NodeSocket) -> AbstractContextManager[object]:
    if "numba" not in sys.modules:
        return nullcontext()
    from skycell.sim.basics.kernel import on_compile

    return on_compile(lambda: socket.send(Compiling()))


def _fetch(socket: NodeSocket, asset: str) -> bytes:
    socket.send(Fetch(asset))
    return b"".join(iter(partial(_next_chunk, socket), b""))


def _download(socket: NodeSocket, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        data += _next_chunk(socket)
    return data


def _next_chunk(socket: NodeSocket) -> bytes:
    if not isinstance(chunk := socket.receive(), Chunk):
        raise ConnectionError("the clock stopped while it was sending data")
    return chunk.data
