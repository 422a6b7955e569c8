"""The clock's process: it serves the nodes over ZeroMQ, and streams its records to the launcher."""

import contextlib
import pickle
import threading
from typing import BinaryIO

import msgpack

from skycell.launch.processes.interrupts import Interruptible, Interrupts
from skycell.protocol.encoded import Encoded
from skycell.protocol.messages import NodeError
from skycell.protocol.records import Ended, Record, Sent
from skycell.protocol.transport.zmq_transport import ZmqTransport
from skycell.sim.clock.controls import Controls


def host(instructions: BinaryIO, stream: BinaryIO) -> None:
    packer = msgpack.Packer()

    def record(entry: Record) -> None:
        stream.write(packer.pack(Encoded.of(entry)))
        if not isinstance(entry, Sent):  # messages leave together, with the round trip that they belong to
            stream.flush()

    job, secrets, steered = pickle.load(instructions)
    controls = Controls() if steered else None
    if controls is not None:
        threading.Thread(target=_pass_orders, args=(instructions, controls), daemon=True).start()
    transport = ZmqTransport(secrets, job.remote_nodes, job.world.scenario.nodes.watchdog, record)
    from skycell.sim.clock.clock import Clock  # slow to import, so the nodes are told where to join first

    clock = Clock(job.world, record, job.recorded)
    error: str | None = "the clock is gone: its run was stopped"
    with Interrupts() as interrupts:
        try:
            clock.run(Interruptible(transport, interrupts), job.speed, whole_map=job.needs_whole_map, controls=controls)
            error = None
            record(Ended())
        except NodeError as failure:
            error = str(failure)
            record(Ended(error))
        except KeyboardInterrupt:
            pass
        finally:
            transport.close(error)


def _pass_orders(instructions: BinaryIO, controls: Controls) -> None:
    with contextlib.suppress(EOFError):
        while True:
            controls.give(pickle.load(instructions))
