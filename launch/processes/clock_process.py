"""The clock's process: it serves the nodes over ZeroMQ, and streams its records to the launcher."""

import contextlib
import fcntl
import gc
import pickle
import sys
import threading
import time
from typing import TYPE_CHECKING, BinaryIO

import msgpack

from skycell.launch.processes.interrupts import Interruptible, Interrupts
from skycell.protocol.encoded import Encoded
from skycell.protocol.messages import NodeError
from skycell.protocol.records import Ended, FaultChange, Record, Sent, Steering
from skycell.protocol.transport.zmq_transport import ZmqTransport
from skycell.sim.clock.controls import Controls

if TYPE_CHECKING:
    from skycell.launch.processes.clock_task import ClockTask

GATHER_SECONDS = 0.03
PIPE_BYTES = 1 << 20
Urgent = Steering | FaultChange


class RecordPipe:
    """Records gather for a moment, since encoding and writing them one by one takes twice as long."""

    def __init__(self, stream: BinaryIO, seconds: float) -> None:
        self._stream, self._seconds, self._packer = stream, seconds, msgpack.Packer()
        self._waiting: list[Record] = []
        self._next_write = 0.0

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if isinstance(record, Sent):  # messages leave together, with the round trip that they belong to
            return
        if isinstance(record, Urgent) or time.monotonic() >= self._next_write:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        self._stream.write(b"".join([self._packer.pack(Encoded.of(record)) for record in waiting]))
        self._stream.flush()
        self._next_write = time.monotonic() + self._seconds


def host(instructions: BinaryIO, stream: BinaryIO) -> None:
    task: ClockTask = pickle.load(instructions)
    job = task.job
    if sys.platform == "linux":  # with the usual 64 kB, the clock would wait whenever the launcher writes to disk
        with contextlib.suppress(OSError):
            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    pipe = RecordPipe(stream, 0 if task.steered or job.speed else GATHER_SECONDS)
    record = pipe.add
    controls = Controls() if task.steered else None
    if controls is not None:
        threading.Thread(target=_pass_orders, args=(instructions, controls), daemon=True).start()
    transport = ZmqTransport(task.secrets, job.remote_nodes, job.world.scenario.nodes.watchdog, record, task.groups)
    from skycell.sim.clock.clock import Clock  # slow to import, so the nodes are told where to join first

    clock = Clock(job.world, record, job.recorded)
    gc.freeze()  # spares each collection a search through numba
    error: str | None = "the clock is gone: its run was stopped"
    with Interrupts() as interrupts, contextlib.ExitStack() as cleanup:
        try:
            gateway = job.open_gateway(cleanup)
            interruptible = Interruptible(transport, interrupts)
            clock.start(interruptible, job.speed, job.needs_whole_map, controls, task.topics, gateway=gateway)
            with contextlib.closing(clock):
                clock.advance(job.world.timing.duration)
            error = None
            record(Ended())
        except NodeError as failure:
            error = str(failure)
            record(Ended(error))
        except KeyboardInterrupt:
            pass
        finally:
            transport.close(error)
            pipe.flush()


def _pass_orders(instructions: BinaryIO, controls: Controls) -> None:
    with contextlib.suppress(EOFError):
        while True:
            controls.give(pickle.load(instructions))
