"""The clock's minutes of what the nodes did: their turns, jobs, metrics, calls and notices."""

from collections import Counter
from collections.abc import Callable

from skycell.protocol.codec import ProtocolError
from skycell.protocol.messages import CALL_EVENTS, Answer, NodeError
from skycell.protocol.records import Jobs, Metrics, Record, Turn, Turns
from skycell.sim.compute.jobs import Job
from skycell.sim.scenario.computers import Computer
from skycell.sim.world.world import World

MAX_METRICS = 1000  # names
MAX_NOTICES = 20


class Minutes:
    def __init__(self, world: World, record: Callable[[Record], None], recorded: bool) -> None:
        """Turns and jobs are kept only in a run that is `recorded`."""
        self._record, self._recorded = record, recorded
        self._metric_names: dict[str, str] = {}  # the node that first used each
        self._jobs: list[tuple[str, str, int, int, int, bool, tuple[int, ...]]] = []
        self.wall = dict.fromkeys(world.roles, 0.0)  # seconds
        self.notices: dict[str, None] = {}  # in order, and each once
        self.calls = {service: dict.fromkeys(CALL_EVENTS, 0) for service in world.scenario.nodes.services or ()}

    def note(self, notice: str) -> None:
        if len(self.notices) < MAX_NOTICES:
            self.notices[notice[:5000]] = None

    def turn(self, name: str, answer: Answer, numbers: range, computer: Computer) -> Turn:
        if not 0 <= (answer.took or 0) < 1e9:
            raise ProtocolError(f"Answer.took must be zero or more seconds, not {answer.took}")
        self.wall[name] += answer.took or 0
        for notice in answer.notices:
            self.note(notice)
        for service, event in answer.calls:
            if event not in self.calls.get(service, ()):
                raise ProtocolError(f"Answer.calls: there is no service {service!r:.60} with the event {event!r:.60}")
            self.calls[service][event] += 1
        if (answer.timers or answer.listeners) and computer.scheduler != "priority":
            self._check_priorities(name, answer)
        return Turn(
            name,
            (numbers.start, numbers.stop),
            answer.subscribe,
            answer.timer,
            answer.position,
            answer.metrics,
            answer.on_stop,
            answer.work,
            answer.took if computer.measured else None,
            answer.timers,
            answer.cancel,
            answer.listeners,
            answer.calls,
            answer.errand,
        )

    def add_turns(self, now: int, turns: list[Turn]) -> None:
        """Those of one round trip."""
        if self._recorded:
            self._record(Turns(now, tuple(turns)))
        if measured := [(turn.node, it.name, it.value) for turn in turns for it in turn.metrics]:
            nodes, names, values = zip(*measured, strict=True)
            self._check_names(nodes, names)
            self._record(Metrics(now, nodes, names, values))

    def add_job(self, name: str, job: Job, done: int, late: bool) -> None:
        if self._recorded:
            pauses = job.slices[1:-1]
            if job.slices[-1] < done and not job.beside:
                pauses += [job.slices[-1], done]
            self._jobs.append((name, job.name, job.due, job.slices[0], done, late, tuple(pauses)))

    def record_jobs(self) -> None:
        if self._jobs:
            self._record(Jobs(*zip(*self._jobs, strict=True)))
            self._jobs = []

    def _check_priorities(self, name: str, answer: Answer) -> None:
        if any(it.priority for it in answer.timers) or any(it.priority for it in answer.listeners):
            self.note(f'{name} gives a priority, which counts only with scheduler = "priority" in its [compute] table')

    def _check_names(self, nodes: tuple[str, ...], names: tuple[str, ...]) -> None:
        for node, name in zip(nodes, names, strict=True):
            self._metric_names.setdefault(name, node)
        if len(self._metric_names) > MAX_METRICS:
            node = Counter(self._metric_names.values()).most_common(1)[0][0]
            last = next(name for name, its in reversed(self._metric_names.items()) if its == node)
            raise NodeError(
                f"{node} made the metrics' names more than {MAX_METRICS:,}, with {last}; "
                "keep times and other values out of a name"
            )
