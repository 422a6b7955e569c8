"""A run that its caller steps."""

import math
import os
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from numbers import Real
from typing import Any, Self

from skycell.launch.processes.interrupts import Interrupts
from skycell.launch.running.execution import Execution, start_inline
from skycell.launch.running.inbox import Inbox
from skycell.launch.running.scripted import ScriptedRun
from skycell.nodes.message import Message
from skycell.protocol.codec import ProtocolError
from skycell.protocol.records import Input
from skycell.protocol.timing import SECOND, nanoseconds
from skycell.protocol.topics import OUTSIDE, pack_payload, unpack_payload
from skycell.results.tables.result import Result
from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.basics.errors import InputError, suggest


class Simulation:
    """An inline run that goes on only when it is told to. Use it in a `with` block."""

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> None:
        """The arguments are those of `run`. It then waits at its first step, a period before time 0."""
        self._script = script = ScriptedRun(scenario, overrides, seed, inline=True, out=out, speed=None)
        self._world, self._inbox, self._interrupts = script.job.world, Inbox(script.job.world.topics), Interrupts()
        self._execution = execution = Execution(script.job, script.folder, script.watch, script.began)
        self._result: Result | None = None
        self._nodes = ExitStack()
        weakref.finalize(self, _abandon, execution, self._nodes)
        with self._interrupts, execution.guarded(self._nodes):
            self._clock = start_inline(execution, self._interrupts, None, self._nodes, self._inbox.add)
        self.advance(self.now)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def now(self) -> float:
        """The simulated time, in seconds."""
        return self._clock.now / SECOND

    @property
    def uavs(self) -> Floats:
        """(N, 3) where the UAVs really are."""
        return self._clock.truth().arrays()[0]

    @property
    def users(self) -> Floats:
        """(M, 2) where the users really are; NaN for one who is absent."""
        return self._clock.truth().arrays()[1]

    @property
    def covered(self) -> Bools:
        """(M,) whether each user was covered at the last step."""
        return self._clock.truth().arrays()[2]

    @property
    def result(self) -> Result:
        """The `Result`, as from `run`. Until the run has ended, it has the figures so far."""
        return self._result or self._script.with_rows(self._execution.result)

    def advance(self, time: float | None = None) -> None:
        """Run up to and including this time, or by default to the end. Raises RunFailed if a node does."""
        timing = self._world.timing
        if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
            raise InputError(f"advance needs a time in seconds, not {time!r:.60}")
        until = timing.duration if time is None else nanoseconds(max(float(time), -1e10))
        if until < self._clock.now:
            raise InputError(f"advance({time:g}): that time is in the past, as it is now {self.now:g} s")
        if until > timing.duration:
            raise InputError(f"advance({time:g}): the run ends at time.duration = {timing.duration / SECOND:g} s")
        if until == self._clock.now and self._execution.ended:
            return
        self._check_open()
        with self._interrupts, self._execution.guarded(self._nodes):
            self._clock.advance(until)
        if until == timing.duration:
            self._end("finished")

    def publish(self, topic: str, data: Any, to: str | None = None) -> None:
        """Send now, over that topic's link, from the node "outside". It is recorded, so that a replay repeats it."""
        self._check_open()
        self._check_topic(topic, [name for name, it in self._world.topics.items() if it.linked and not it.sender])
        if to is not None and to not in self._world.roles:
            raise InputError(f"unknown node {to!r}; {suggest(str(to), self._world.roles)}")
        try:
            unpack_payload(topic, payload := pack_payload(topic, data, self._world.topics), "", self._world.topics)
        except (ProtocolError, OverflowError) as error:
            raise TypeError(f"this cannot be published on {topic}: {error}") from None
        self._clock.enter(Input(self._clock.now, topic, payload, to))
        self.advance(self.now)

    def messages(self, topic: str) -> list[Message]:
        """What has reached "outside" on this topic since the last call: broadcasts, and what was sent to it."""
        self._check_topic(topic, [name for name, it in self._world.topics.items() if it.linked and name != "reports"])
        return self._inbox.take(topic)

    def close(self) -> None:
        """End the run where it is. One that has not reached its end counts as interrupted, and no gate holds."""
        if not self._execution.ended:
            self._end("interrupted")

    def _end(self, status: str) -> None:
        with self._interrupts:
            with self._execution.guarded(self._nodes):
                self._nodes.close()
            self._result = self._script.conclude(
                self._execution.conclude(status, self._interrupts, status == "finished")
            )

    def _check_open(self) -> None:
        if self._execution.ended:
            raise InputError(f"this simulation has ended, at {self.now:g} s")

    def _check_topic(self, topic: str, known: list[str]) -> None:
        if OUTSIDE in self._world.roles:
            raise InputError(f"nodes.extra.{OUTSIDE} takes the name by which a Simulation is reached; rename that node")
        known = [name for name in known if name not in (self._world.scenario.nodes.services or ())]
        if topic not in known:
            raise InputError(
                f"{topic!r} is no topic for {OUTSIDE}; {suggest(str(topic), known)}; or add it to nodes.topics"
            )


def _abandon(execution: Execution, nodes: ExitStack) -> None:
    """For one that is dropped without being closed."""
    nodes.close()
    execution.end("interrupted")
