"""A node whose code is run again, and is held to what it said in a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from skycell.nodes.runners.code import Code
from skycell.nodes.runners.playback import Playback, Script
from skycell.protocol import codec
from skycell.protocol.messages import Answer, Briefing, Publication, Wake
from skycell.protocol.records import Turn
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import Reports, unpack_payload


class Difference(BaseException):
    """An output that is not the recorded one. No Exception, so that it cannot pass for the node's own failure."""


class Output(NamedTuple):
    kind: str  # as a difference is worded
    value: Any


NOTHING_MORE = Output("nothing more", None)
UNRECORDED_USERS = Output("users", None)


@dataclass
class Audit:
    """A node's code, to be given its recorded inputs and compared with its recorded outputs."""

    code: Code
    script: Script
    compute_times: tuple[float, ...] | None  # for a planner, in place of measuring them again
    leads: bool  # whether its own answers drive the run, since the recorded ones are those of an older scheduler
    compared: int = 0

    def start(self, briefing: Briefing) -> "Audited":
        return Audited(self, briefing)


class Audited(Playback):
    def __init__(self, audit: Audit, briefing: Briefing) -> None:
        super().__init__(audit.script, briefing)
        if audit.compute_times is not None:
            scenario = briefing.setup.scenario
            keys = scenario["planner"] | {"compute_time": audit.compute_times, "slowdown": 1}
            setup = replace(briefing.setup, scenario=scenario | {"planner": keys}, slowdown=1)
            briefing = replace(briefing, setup=setup)
        self._audit, self._node = audit, audit.code.start(briefing)

    def handle(self, wake: Wake) -> Answer:
        if self._audit.leads:
            self._skip_idle_turns(wake.now)
        known, recorded, fresh = self.knows(wake), super().handle(wake), self._node.handle(wake)
        if known:
            self._audit.compared += 1
            self._compare(wake, recorded, fresh)
        return _with_recorded_times(fresh, recorded) if self._audit.leads else recorded

    def _skip_idle_turns(self, now: int) -> None:
        turns, played = self._script.turns[now], self._script.played
        while played[now] < len(turns) and _is_idle(turns[played[now]]):
            played[now] += 1

    def _compare(self, wake: Wake, recorded: Answer, fresh: Answer) -> None:
        outputs = (_outputs(answer, without_timers=self._audit.leads) for answer in (recorded, fresh))
        for was, now in zip_longest(*outputs, fillvalue=NOTHING_MORE):
            if not _alike(was, now) and was != UNRECORDED_USERS:
                mail = "".join(
                    f"\n    {item.topic} from {item.sender}: {_show(item.topic, item.payload, item.sender)}"
                    for item in wake.mail[-5:]
                )
                raise Difference(
                    f"{self._name} first differs at {wake.now / SECOND:g} s\n  recorded  {_describe(*was)}\n"
                    f"  replayed  {_describe(*now)}" + (f"\n  after the mail{mail}" if mail else "")
                )


def _with_recorded_times(fresh: Answer, recorded: Answer) -> Answer:
    work = fresh.work
    if work and recorded.work:
        work = replace(work, solving=recorded.work.solving, measured=recorded.work.measured)
    return replace(fresh, work=work, took=recorded.took)


def first_unplayed(script: Script, end: int) -> int | None:
    """The time of the first recorded turn that a node which led its run was never woken for."""
    left = (time for time, turns in script.turns.items() if not all(map(_is_idle, turns[script.played[time] :])))
    return min((time for time in left if time < end), default=None)


def _is_idle(turn: Turn) -> bool:
    return bool(turn.work and turn.work.idle and turn.published[0] == turn.published[1] and not turn.metrics)


def _outputs(answer: Answer, without_timers: bool) -> Iterator[Output]:
    """What can change a run."""
    yield Output("position", answer.position)
    yield Output("users", answer.users)
    yield Output("subscribed to", sorted(set(answer.subscribe)))
    if answer.errand:
        yield Output("errand", answer.errand)
    yield from (Output("published", publication) for publication in answer.publish)
    yield from (Output("measured", metric) for metric in answer.metrics)
    yield Output("spent", answer.work.spent if answer.work else 0)
    if not without_timers:
        yield Output("timers", answer.timers)
        yield Output("cancelled", answer.cancel)
        yield Output("listeners", answer.listeners)


def _alike(recorded: Output, fresh: Output) -> bool:
    """A figure that the planner's account has gained since the recording was made is no difference."""
    was, now = recorded.value, fresh.value
    if recorded == fresh or not (isinstance(was, Publication) and isinstance(now, Publication)):
        return recorded == fresh
    if (was.topic, was.to) != (now.topic, now.to) or was.topic != "plans":
        return False
    return bool(codec.unpack(was.payload).items() <= codec.unpack(now.payload).items())


def _describe(kind: str, value: Any) -> str:
    if isinstance(value, Publication):
        return f"{kind} on {value.topic}{f' to {value.to}' if value.to else ''}: {_show(value.topic, value.payload)}"
    return f"{kind} {np.frombuffer(value).reshape(-1, 2).tolist() if isinstance(value, bytes) else value!r}"[:600]


def _show(topic: str, payload: bytes, sender: str = "") -> str:
    data = unpack_payload(topic, payload, sender)
    if isinstance(data, Reports):
        data = dict(zip(data.users.tolist(), data.positions.tolist(), strict=True))
    return repr(data)[:600]
