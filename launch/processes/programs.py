"""The transport of an inline run. Nodes that are programs still need a process each."""

import secrets
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from skycell.launch.processes.table import LEAVING_SECONDS, Processes
from skycell.nodes.runners.code import Program, Starter
from skycell.nodes.runners.inline import Inline, OnCall
from skycell.protocol.messages import Answer, Briefing, NodeError, Wake
from skycell.protocol.records import Listening, Pulse, Record, Spawned
from skycell.protocol.transport.node_socket import Credentials
from skycell.protocol.transport.zmq_transport import ZmqTransport

if TYPE_CHECKING:
    from skycell.sim.clock.dispatcher import Transport


def inline_transport(
    nodes: Mapping[str, Starter | Program],
    logs: Path | None,
    watchdog: float,
    record: Callable[[Record], None],
    cleanup: ExitStack,
    on_call: OnCall | None = None,
) -> "Transport":
    """With no `logs`, classes print to the terminal, and programs' logs last until the `cleanup`."""
    programs = {name: code for name, code in nodes.items() if isinstance(code, Program)}
    classes = {name: code for name, code in nodes.items() if not isinstance(code, Program)}
    inline = Inline(classes, logs, cleanup, on_call)
    if not programs:
        return inline
    logs = logs or Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    return cleanup.enter_context(InlineWithPrograms(inline, programs, logs, watchdog, record))


class InlineWithPrograms:
    def __init__(
        self,
        inline: Inline,
        programs: Mapping[str, Program],
        logs: Path,
        watchdog: float,
        record: Callable[[Record], None],
    ) -> None:
        self._inline, self._programs, self._record = inline, programs, record
        self._processes = Processes(logs)
        self._secrets = {name: secrets.token_hex(16) for name in programs}
        self._sockets = ZmqTransport(self._secrets, None, watchdog, self._hear, {})

    def join(self, briefings: Mapping[str, Briefing]) -> None:
        theirs = {name: briefing for name, briefing in briefings.items() if name in self._programs}
        for name in theirs:
            self._processes.start(name, self._programs[name])
            self._processes.tell(name, Credentials(self._address, name, self._secrets[name]))
            self._record(Spawned({name: self._processes.table[name].pid}))
        self._inline.join({name: briefing for name, briefing in briefings.items() if name not in theirs})
        self._sockets.join(theirs)

    def exchange(self, wakes: Mapping[str, Wake], allowance: float, timed: bool) -> dict[str, Answer]:
        theirs = {name: wake for name, wake in wakes.items() if name in self._programs}
        ours = {name: wake for name, wake in wakes.items() if name not in theirs}
        return self._sockets.exchange(theirs, allowance, timed) | self._inline.exchange(ours, allowance, timed)

    def crash(self, name: str) -> None:
        if name in self._programs:
            self._processes.stop([name])
        (self._sockets if name in self._programs else self._inline).crash(name)

    def idle(self, seconds: float) -> None:
        self._sockets.idle(seconds)

    def __enter__(self) -> "InlineWithPrograms":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._sockets.close(None if failure is None else "the run was stopped")
        self._processes.stop(self._processes.table, LEAVING_SECONDS if failure is None else 0)

    def _hear(self, record: Record) -> None:
        if isinstance(record, Listening):
            self._address = record.address
        elif not isinstance(record, Pulse):
            self._record(record)
        elif death := self._processes.find_death():
            raise NodeError(death)
