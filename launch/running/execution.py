"""One run from start to end: check, simulate, and keep the results whatever happens."""

import dataclasses
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skycell.launch.processes.interrupts import Interruptible, Interrupts
from skycell.launch.processes.programs import inline_transport
from skycell.launch.processes.supervisor import Supervisor
from skycell.launch.running.job import Job
from skycell.launch.running.memory import check_memory
from skycell.launch.running.outputs import Outputs, disk_trouble
from skycell.nodes.runners.inline import OnCall
from skycell.protocol.messages import Delivery, NodeError
from skycell.protocol.records import Record, Spawned
from skycell.results.tables.result import Result
from skycell.sim.basics.errors import InputError
from skycell.sim.clock.controls import Controls

if TYPE_CHECKING:
    from skycell.sim.clock.clock import Clock

OVERVIEW = "skycell.results.folder.overview"


class RunFailed(RuntimeError):
    """A process died, hung or raised. `result` holds the figures up to then."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


def check_runnable(job: Job, inline: bool) -> None:
    check_memory(job, inline)
    if job.world.scenario.mavlink:
        from skycell.launch.companions.mavlink_gateway import check_ports

        if trouble := check_ports(job.world.scenario.mavlink):
            raise InputError(trouble)
    if sys.platform == "win32" and (not inline or job.programs):
        raise InputError(
            "separate processes need Linux, macOS or WSL; on Windows use --inline, or inline=True, and no programs"
        )
    if inline or job.code is None:
        return
    for key, (plug_in, _) in job.code.checked.items():
        if plug_in.given is not None and plug_in.pickled is None:
            raise InputError(
                f"{key}: {plug_in.reference} uses something that cannot be copied to another process, such as a lock "
                'or an open file; put it in a file of its own and name it as "file.py:Name", or use inline=True'
            )


def execute(
    job: Job,
    path: Path | None,
    inline: bool,
    watch: Callable[[Record], None],
    began: float,
    pictures: bool = True,
    logs: Path | None = None,
    on_call: OnCall | None = None,
) -> Result:
    """Run a job into a folder that has been claimed, showing each record to `watch`.

    `logs` is for a run with no folder, and `on_call` for an inline one.
    """
    with Interrupts() as interrupts:
        execution = Execution(job, path, watch, began, logs)
        with execution.guarded(nodes := ExitStack()), nodes:
            for companion in job.companions:
                execution.cleanup.callback(companion.close)
                watch(interrupts.allow(companion.start, execution.path, job.world))
            if inline:
                start_inline(execution, interrupts, on_call, nodes).advance(job.until or job.world.timing.duration)
            else:
                if path is not None and pictures:
                    # matplotlib loads while the launcher is idle. It is awaited: an exit in mid-load can abort.
                    execution.cleanup.enter_context(ThreadPoolExecutor(1)).submit(importlib.import_module, OVERVIEW)
                Supervisor(execution.job, execution.outputs, execution.cleanup).run(interrupts)
        return execution.conclude("finished", interrupts, pictures)


class Execution:
    """A run's outputs, from their opening to their end. They are kept whatever happens."""

    def __init__(
        self, job: Job, path: Path | None, watch: Callable[[Record], None], began: float, logs: Path | None = None
    ) -> None:
        self._given, self.path = path, path and path.absolute()  # a node may change the current folder
        self.job = dataclasses.replace(job, recorded=path is not None and bool(job.world.scenario.record))
        with ExitStack() as cleanup:
            self.outputs = Outputs(self.job, self.path, logs, watch, began, cleanup)
            self.cleanup = cleanup.pop_all()
        self.job = dataclasses.replace(self.job, logs=self.outputs.logs)
        self.ended = False

    @property
    def result(self) -> Result:
        return Result(self.outputs.summary.as_dict(), self._given)

    @contextmanager
    def guarded(self, nodes: ExitStack) -> Iterator[None]:
        """An error within it ends the run. The `nodes` are stopped first, so that the clock's last counts are kept."""
        try:
            try:
                yield
            except BaseException:
                nodes.__exit__(*sys.exc_info())
                raise
        except (NodeError, OSError) as failure:
            error = self.end("failed", str(failure) if isinstance(failure, NodeError) else disk_trouble(failure))
            raise RunFailed(str(error), self.result) from failure.__cause__
        except BaseException as failure:
            self.end("interrupted" if isinstance(failure, KeyboardInterrupt) else "failed")
            raise

    def conclude(self, status: str, interrupts: Interrupts, pictures: bool) -> Result:
        with self.cleanup.pop_all():  # the nodes' processes leave meanwhile
            if error := self.end(status):
                raise RunFailed(error, self.result)
            if self.path is not None and pictures:
                interrupts.allow(_draw, self.path, self.job, self.result.summary)
        return self.result

    def end(self, status: str, error: str | None = None) -> str | None:
        """Returns the run's error, which may now be the disk's."""
        with self.cleanup:
            ended, self.ended = self.ended, True
            return error if ended else self.outputs.close(status, error)


def start_inline(
    execution: Execution,
    interrupts: Interrupts,
    on_call: OnCall | None,
    cleanup: ExitStack,
    outside: Callable[[Delivery], None] | None = None,
) -> "Clock":
    from skycell.sim.clock.clock import Clock

    job, outputs = execution.job, execution.outputs
    programs, watchdog = job.programs, job.world.scenario.nodes.watchdog
    here = [name for name in ("clock", *job.classes) if name not in programs]
    outputs.add(Spawned(dict.fromkeys(here, os.getpid())))
    clock = interrupts.allow(Clock, job.world, outputs.add, job.recorded or job.audit is not None, job.fates)
    transport = inline_transport(job.classes, outputs.logs, watchdog, outputs.add, cleanup, on_call)
    controls = Controls()
    for companion in job.companions:
        companion.listen(controls.give)
    steered = controls if job.companions else None
    transport, gateway = Interruptible(transport, interrupts), job.open_gateway(cleanup)
    clock.start(transport, job.speed, job.needs_whole_map, steered, job.topics, outside, gateway)
    cleanup.callback(clock.close)
    for order in job.orders:
        clock.enter(order)
    return clock


def _draw(path: Path, job: Job, summary: dict[str, Any]) -> None:
    from skycell.results.folder.overview import draw_overview
    from skycell.results.recording.recording import Recording
    from skycell.results.report.page import write_report

    if job.recorded:
        write_report(path, Recording(path), summary)
    draw_overview(path, job.world, summary)
