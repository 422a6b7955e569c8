"""Running a recording again: the whole of it, or one node against it."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from skycell.launch.running.execution import execute
from skycell.launch.running.job import Job
from skycell.launch.running.memory import check_memory
from skycell.launch.running.node_code import NodeCode
from skycell.nodes.runners.audit import Audit, Difference, first_unplayed
from skycell.nodes.runners.code import Code, Program
from skycell.nodes.runners.inline import Inline
from skycell.nodes.runners.playback import Script, read_scripts
from skycell.protocol.records import RULES, ClientEnded, Goal, Input, Record, Sent, Since, Spawned
from skycell.protocol.timing import NEVER, SECOND
from skycell.protocol.topics import unpack_payload
from skycell.results.folder.folder import claim_folder
from skycell.results.folder.summary import Summary
from skycell.results.recording.recording import Recording
from skycell.results.recording.replay_check import Checksums, figure_differences
from skycell.sim.basics.errors import InputError, MissingCode, suggest
from skycell.sim.clock.clock import Clock
from skycell.sim.network.recorded_fates import RecordedFates
from skycell.sim.scenario.computers import computer_of


class Replay:
    def __init__(self, folder: Path) -> None:
        recording = Recording(folder)
        self.recording, self._code = recording, NodeCode(recording.world.scenario)
        self.world = replace(recording.world, models=self._code.lazy_models())
        self._summary = Summary(self.world, began=0)
        self._checksums = Checksums(self.world.timing)
        self._compute_times = [0.0] * self.world.timing.periods
        self._local: set[str] = set()
        self._orders: list[Goal | Input | ClientEnded] = []

    def whole(self, out: Path | None, watch: Callable[[Record], None], say: Callable[[str], None]) -> tuple[bool, str]:
        """Whether all is as recorded; and if not, what. The planner answers from the recording."""
        roles, code, classes = self.world.roles, self._code, dict[str, Code | Program]()
        measured = [
            name for name in roles if name != "planner" and computer_of(self.world.scenario, name, roles).measured
        ]
        scripts = self._read({"planner", *measured} & roles.keys())
        recorded = self._summary.as_dict()
        code.recorded = recorded["code"] or {}
        if measured:
            say(f"{', '.join(measured)} had measured computing times, and will answer from the recording")
        for name in (name for name in roles if name in self._local and name not in measured):
            try:
                classes[name] = code.find(name, roles[name])
            except MissingCode as error:
                say(f"{name} answers from the recording, as its code cannot be loaded: {error}")
        if remote := roles.keys() - self._local - {"planner"}:
            say(f"{', '.join(sorted(remote))} ran on another host, and will answer from the recording")
        if absent := roles.keys() - classes.keys() - scripts.keys():
            scripts |= read_scripts(self.recording.records(), absent, self.world.users_of)
        if "planner" in roles:
            say("the planner answers from the recording; --node planner=FILE:CLASS runs a planner's code again")
        if edited := self._edited(NodeCode(self.world.scenario), scripts.keys() & self._local):
            say(f"{', '.join(edited)} changed after the run, which nodes that answer from the recording do not show")
        if recorded["status"] != "finished":
            say(
                f"the recorded run did not finish ({recorded['status']}), so only its first {self._end() / SECOND:g} s "
                "are compared"
            )
        again = Checksums(self.world.timing)
        job = Job(
            self.world,
            {**classes, **scripts},
            until=self._end(),
            fates=self._fates(),
            orders=tuple(self._orders),
            audit=again.add,
            code=code,
            replays=True,
        )
        check_memory(job, inline=True)
        if out is not None:
            claim_folder(out)
        replayed = execute(job, out, inline=True, watch=watch, began=time.monotonic()).summary
        return self._verdict(recorded, replayed, again, edited=bool(self._edited(code, ())))

    def _verdict(
        self, recorded: dict[str, Any], replayed: dict[str, Any], again: Checksums, edited: bool
    ) -> tuple[bool, str]:
        if recorded["status"] == "finished":
            found = [*figure_differences(recorded, replayed), *self._checksums.differences(again, NEVER)]
        else:  # its counts are from some earlier moment, and a message that was under way may be missing
            found = list(self._checksums.differences(again, self._end(), only="the values"))
        digest, lines = recorded["digest"], "".join(f"\n  {line}" for line in found)
        if digest != replayed["digest"]:
            return False, f"the digest DIFFERS: {digest} became {replayed['digest']}{lines}"
        if not found:
            return True, f"the same digest: {digest}"
        if self.world.rules < RULES and not edited:
            note = f"your code is as it was, and these come from changes to skycell since {self.recording.version}:"
            return True, f"{note}{lines}\nthe same digest: {digest}"
        return False, f"the replay DIFFERS, although the digest does not show it:{lines}"

    def _edited(self, code: NodeCode, nodes: Iterable[str]) -> list[str]:
        """The files that are not as they were in the run, of those that `code` has found and those of these nodes."""
        for name in nodes:
            with contextlib.suppress(InputError):  # it is not run, so it may be gone or broken
                code.find(name, self.world.roles[name])
        then = self._summary.as_dict()["code"] or {}
        return [file for file, checksum in code.checksums.items() if then.get(file, checksum) != checksum]

    def one_node(self, name: str, reference: str) -> tuple[bool, str]:
        """Whether this class, given the node's recorded inputs, gives its recorded outputs; and if not, where."""
        roles = self.world.roles
        if name not in roles:
            raise InputError(f"--node {name}: the run had no such node; {suggest(name, roles)}")
        check_memory(Job(self.world, {}), inline=True)
        code = NodeCode(self.world.scenario)
        node = code.check("--node", reference, roles[name])
        scripts = self._read(set(roles))
        measured = self.world.scenario.planner.compute_time == "measured" and name == "planner"
        times = tuple(self._compute_times) if measured else None
        leads = self.world.rules < Since.ALL_WORK_IS_JOBS
        audit = Audit(
            code.with_solvers(node) if name == "planner" else Code(node, models=code.models),
            scripts[name],
            times,
            leads,
        )
        with ExitStack() as cleanup:
            try:
                clock = Clock(self.world, lambda record: None, fates=self._fates())
                clock.start(Inline({**scripts, name: audit}, None, cleanup))
                for order in self._orders:
                    clock.enter(order)
                clock.advance(self._end())
            except Difference as difference:
                return False, str(difference)
        if leads and (missing := first_unplayed(scripts[name], self._end())) is not None:
            return False, f"{name} first differs at {missing / SECOND:g} s, where it lacks a timer that was recorded"
        if not audit.compared:
            return False, f"{name} has no recorded turn, so nothing was compared"
        return True, f"{name} gave the recorded outputs in all {audit.compared:,} of its turns"

    def _fates(self) -> RecordedFates | None:
        """Under today's rules the network meets the same fates again by itself."""
        scenario = self.world.scenario
        cut = scenario.media and any(fault.kind == "cut" for fault in scenario.faults)
        if self.world.rules >= (Since.CUTS_KEEP_QUEUES if cut else Since.KEYED_FATES):
            return None
        return RecordedFates(self.recording.records(), self.world.scenario.links)

    def _read(self, names: set[str]) -> dict[str, Script]:
        return read_scripts(self._noting(self.recording.records()), names, self.world.users_of)

    def _noting(self, records: Iterator[Any]) -> Iterator[Any]:
        for record in records:
            self._summary.add(record)
            self._checksums.add(record)
            if isinstance(record, Spawned):
                self._local |= record.pids.keys()
            elif isinstance(record, Goal | Input | ClientEnded):
                self._orders.append(record)
            elif isinstance(record, Sent) and record.topic == "plans":
                plan = unpack_payload("plans", record.payload)
                if 1 <= plan.period <= len(self._compute_times):
                    self._compute_times[plan.period - 1] = plan.compute_time
            yield record

    def _end(self) -> int:
        steps: int = self._summary.as_dict()["steps"]
        if not steps:
            raise InputError(f"{self.recording.folder} ended before its first step, so there is nothing to replay")
        return steps * self.world.timing.step
