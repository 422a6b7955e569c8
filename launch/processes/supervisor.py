"""A run as separate processes: start them, pass on the clock's records, and leave none behind."""

import os
import secrets
import select
import time
import typing
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import msgpack

from skycell.launch.processes.clock_task import ClockTask
from skycell.launch.processes.groups import processes_of
from skycell.launch.processes.interrupts import Interrupts
from skycell.launch.processes.table import LEAVING_SECONDS, Processes
from skycell.launch.running.job import Job
from skycell.launch.running.outputs import Outputs
from skycell.nodes.runners.code import Code, Group
from skycell.protocol import codec
from skycell.protocol.encoded import Encoded
from skycell.protocol.messages import NodeError
from skycell.protocol.records import Ended, FaultChange, Listening, Record, Spawned, Started
from skycell.protocol.transport.node_socket import Credentials

POLL_SECONDS = 0.05
GATHER_SECONDS, SMALL_READ_BYTES = 0.002, 32 << 10
LAST_WORDS_SECONDS = 0.7  # for the clock to send its final counts
STARTUP_SECONDS = 300  # that the clock may be silent before the run begins, on top of the watchdog
HUGE_PAGES_FROM = 250_000  # users; each step then fills so much new memory that small pages would slow it
RECORDS = typing.get_args(Record)


class Supervisor:
    def __init__(self, job: Job, outputs: Outputs, cleanup: ExitStack) -> None:
        self._outputs = outputs
        self._secrets = {name: secrets.token_hex(16) for name in job.classes}
        self._homes = {"clock": "clock"}  # the name of each node's process
        self._stream = msgpack.Unpacker(max_buffer_size=0)
        self._started = self._closed = False
        self._ended: Ended | None = None
        self._job, self._address = job, ""
        self._seed = job.world.scenario.seed
        self._processes = Processes(outputs.logs)
        cleanup.callback(self._stop_all)

    def run(self, interrupts: Interrupts) -> None:
        """Return when the run has finished, or raise NodeError."""
        self._start_all(interrupts)
        table = self._processes.table
        self._outputs.add(Spawned({name: table[self._homes[name]].pid for name in ("clock", *self._job.classes)}))
        interrupts.allow(self._processes.tell, "clock", self._clock_task())
        for companion in self._job.companions:
            companion.listen(partial(self._processes.tell, "clock"))
        try:
            trouble = self._follow(interrupts)
        finally:
            self._hear_out()
        error = trouble if self._ended is None else self._ended.error
        if error:
            raise NodeError(error)

    def _clock_task(self) -> ClockTask:
        return ClockTask(
            job=replace(self._job, classes={}, code=None, companions=(), fork_server=None),
            secrets=self._secrets,
            steered=bool(self._job.companions),
            topics=self._job.topics,
            groups={name: process for name, process in self._homes.items() if name != process},
        )

    def _start_all(self, interrupts: Interrupts) -> None:
        """UAVs and extra nodes load little, and start afresh so as to stay small. The others may be forked."""
        tasks, roles = processes_of(self._job, self._outputs.logs), self._job.world.roles
        for process, task in tasks.items():
            self._homes |= dict.fromkeys(task.codes if isinstance(task, Group) else [process], process)
        server = self._job.fork_server
        heavy = [
            it for it, task in tasks.items() if roles.get(it) in ("planner", "reporter") and isinstance(task, Code)
        ]
        for process in (process for process in tasks if process not in heavy):
            interrupts.check()
            self._processes.start(process, tasks[process], self._seed)
        huge_pages = self._job.world.scenario.users.count >= HUGE_PAGES_FROM  # which only a new program can ask for
        ready = server if server and not huge_pages and interrupts.allow(server.wait_until_ready) else None
        self._processes.start("clock", "skycell.launch.processes.clock_process", 0, ready, huge_pages)
        for process in heavy:
            self._processes.start(process, tasks[process], self._seed, ready, huge_pages)
        if server is not None:
            server.close()

    def _follow(self, interrupts: Interrupts) -> str | None:
        """Pass on records until the run ends, or until a process dies or the clock hangs, which is returned."""
        silence, next_look = 0.0, 0.0
        while self._ended is None:
            if interrupts.allow(self._readable, POLL_SECONDS) and self._read():
                silence = 0
            elif not self._closed:  # a closed pipe is readable at once, so no time has passed
                silence += POLL_SECONDS
            if silence > self._job.world.scenario.nodes.watchdog + (3 if self._started else STARTUP_SECONDS):
                return f"clock gave no sign of life for {silence:.0f} s; raise nodes.watchdog if it is only slow"
            if time.monotonic() > next_look:
                next_look = time.monotonic() + POLL_SECONDS
                if death := self._processes.find_death():
                    return death
        return None

    def _readable(self, timeout: float) -> bool:
        poller = select.poll()
        poller.register(self._pipe, select.POLLIN)
        return bool(poller.poll(1000 * max(timeout, 0)))

    @property
    def _pipe(self) -> int:
        pipe = self._processes.table["clock"].stdout
        assert pipe is not None
        return pipe.fileno()

    def _read(self) -> bool:
        """Take the records that have come. False once the clock has closed its pipe."""
        data = os.read(self._pipe, 1 << 20)
        self._stream.feed(data)
        for encoded in map(Encoded._make, self._stream):
            self._outputs.store(encoded)
            if not encoded.traffic:
                record = codec.decode(encoded.data, RECORDS)
                self._outputs.tabulate(record)
                self._act_on(record)
        if len(data) < SMALL_READ_BYTES:  # let records gather: waking this process for each would slow the clock
            time.sleep(GATHER_SECONDS)
        self._closed = not data
        return not self._closed

    def _act_on(self, record: Record) -> None:
        if isinstance(record, Listening):
            self._address = record.address
            for name in self._secrets:
                self._admit(name)
        elif isinstance(record, FaultChange) and record.kind == "crash":
            if record.begins:
                self._processes.stop([record.node])
            else:
                self._processes.start(record.node, self._job.classes[record.node], self._seed)
                self._admit(record.node)
                self._outputs.add(Spawned({record.node: self._processes.table[record.node].pid}))
        elif isinstance(record, Started):
            self._started = True
        elif isinstance(record, Ended):
            self._ended = record

    def _admit(self, name: str) -> None:
        self._processes.tell(self._homes[name], Credentials(self._address, name, self._secrets[name]))

    def _hear_out(self) -> None:
        """The clock may know better why the run ended, and holds its last counts."""
        if self._ended is None:
            self._processes.table["clock"].terminate()
            deadline = time.monotonic() + LAST_WORDS_SECONDS
            while time.monotonic() < deadline and self._readable(deadline - time.monotonic()) and self._read():
                pass

    def _stop_all(self) -> None:
        self._processes.stop(self._processes.table, LEAVING_SECONDS if self._ended == Ended() else 0)
