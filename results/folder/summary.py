"""The headline figures of a run, kept up to date record by record."""

import dataclasses
import hashlib
import itertools
import math
import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from skycell import __version__
from skycell.protocol.records import Closing, Metrics, Record, Scored, Spawned, Started, TaskCount, Totals, Verdict
from skycell.results.folder.expectations import check_expectations
from skycell.results.folder.service_figures import ServiceFigures
from skycell.sim.basics.arrays import Floats
from skycell.sim.scenario.computers import measured_nodes
from skycell.sim.world.world import World

FORMAT, COMPACT_FORMAT = 1, 2  # of the run folder
LEAST_TO_NOTE = 10  # collisions
LONG_LAG = 0.25  # seconds


@dataclasses.dataclass(slots=True)
class Tally:
    count: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, value: float) -> None:
        self.count, self.total = self.count + 1, self.total + value
        self.least, self.most = min(self.least, value), max(self.most, value)

    def figures(self) -> dict[str, float | None]:
        if not self.count:
            return {"count": 0, "mean": None, "min": None, "max": None}
        mean = min(max(self.total / self.count, self.least), self.most)  # rounding must not take it outside
        return {"count": self.count, "mean": mean, "min": self.least, "max": self.most}


class Summary:
    def __init__(
        self,
        world: World,
        began: float,
        version: str = __version__,
        code: dict[str, str] | None = None,
        inputs: dict[str, str] | None = None,
    ) -> None:
        """`began` is the monotonic time at which the run was asked for, and `version` that of the skycell it ran on."""
        self._version, self._code, self._inputs = version, code, inputs
        self._closing: Closing | None = None
        self._processes: dict[str, int] = {}
        self._world = world
        self._scenario = world.scenario
        self._began = began
        self._started: float | None = None
        self._latest = self._saved = time.monotonic()
        self._digest = hashlib.sha256()
        self._steps = self._scored = 0
        self._actual = self._grid = self._flown = 0.0
        self._uavs: Floats | None = None
        self._periods = self._met = self._refused = self._declined = self._without_reports = 0
        self._on_time: dict[int, bool] = {}  # by period
        self._stops = Counter[str | None]()
        self._errors, self._first_error = 0, ""
        self._compute_times: list[float] = []
        self._totals = Totals({}, {}, None)
        self._service = ServiceFigures(world.scenario.users.count) if world.uses_service else None
        self._metrics, self._scored_metrics = defaultdict[str, Tally](Tally), defaultdict[str, Tally](Tally)

    def add(self, record: Record) -> None:
        self._latest = time.monotonic()
        if isinstance(record, Scored):
            self._add_step(record)
        elif isinstance(record, Verdict):
            self._add_verdict(record)
        elif isinstance(record, Metrics):
            for name, value in zip(record.names, record.values, strict=True):
                self._metrics[name].add(value)
                if record.time >= 0:
                    self._scored_metrics[name].add(value)
        elif isinstance(record, Totals):
            self._totals = record
        elif isinstance(record, Spawned):
            self._processes |= record.pids
        elif isinstance(record, Closing):
            self._closing = record
        elif isinstance(record, Started):
            self._started = self._latest

    def worth_saving(self, record: Record) -> bool:
        """Once all nodes have joined, for each new process, and then about once a second."""
        due = isinstance(record, Started | Spawned) or (isinstance(record, Totals) and self._latest > self._saved + 1)
        if due and self._started is not None:
            self._saved = self._latest
            return True
        return False

    def closing(self, status: str, error: str | None = None) -> Closing:
        started = self._started or self._latest
        return Closing(status, error, started - self._began, self._latest - started, self._code, self._inputs)

    def as_dict(self) -> dict[str, Any]:
        """What summary.json holds. A mean of nothing is None."""
        closing = self._closing or self.closing("running")
        figures: dict[str, Any] = {
            "format": COMPACT_FORMAT if self._world.scenario.record == "compact" else FORMAT,
            "skycell": self._version,
            "code": closing.code,
            "inputs": closing.inputs,
            "status": closing.status,
            "error": closing.error,
            "seed": self._scenario.seed,
            "steps": self._steps,
            "steps_with_users": self._scored,
            "digest": self._digest.hexdigest(),
            "processes": self._processes,
            "coverage": {
                "actual": _mean(self._actual, self._scored),
                "grid": _mean(self._grid, self._scored),
            },
            **({"service": self._service.as_dict()} if self._service else {}),
            "deadline": self._deadline_figures(),
            "links": {topic: dataclasses.asdict(count) for topic, count in self._totals.links.items()},
            "media": {name: dataclasses.asdict(count) for name, count in self._totals.media.items()},
            "compute": {node: dataclasses.asdict(count) for node, count in self._totals.compute.items()},
            "tasks": {task: _task_figures(count) for task, count in self._totals.tasks.items()},
            "calls": self._totals.calls,
            **({"mavlink": self._totals.mavlink} if self._totals.mavlink else {}),
            "measured": measured_nodes(self._scenario),
            "violations": sum(self._totals.violations.values()),
            "violations_by_rule": self._totals.violations,
            "flown": self._flown,
            "flight": self._totals.flight and dataclasses.asdict(self._totals.flight),
            "energy": self._totals.energy,
            "metrics": {
                name: self._metrics[name].figures() | {"scored": self._scored_metrics[name].figures()}
                for name in sorted(self._metrics)
            },
            "expect": {},
            "crs": self._world.city.georeference and self._world.city.georeference.crs,
            "notices": [
                *self._world.notices,
                *self._totals.notices,
                *self._lockstep_notices(),
                *self._mavlink_notices(),
                *self._error_notices(),
            ],
            "wall": {
                "startup": closing.startup,
                "run": closing.run,
                "lag": self._totals.lag,
                "nodes": self._totals.wall,
            },
        }
        return figures | {"expect": check_expectations(self._scenario.expect, figures)}

    def _deadline_figures(self) -> dict[str, Any]:
        misses = [len(list(run)) for on_time, run in itertools.groupby(self._on_time.values()) if not on_time]
        return {
            "budget": self._scenario.time.planning,
            "periods": self._periods,
            "met": self._met,
            "on_time": sum(self._on_time.values()),
            "misses_in_a_row": max(misses, default=0),
            "plans": len(self._compute_times),
            "refused": self._refused,
            "cut": self._stops["cut"],
            "fallback": self._stops["fallback"],
            "disconnected": self._stops["disconnected"],
            "errors": self._errors,
            "declined": self._declined,
            "without_reports": self._without_reports,
            "mean": _mean(sum(self._compute_times), len(self._compute_times)),
            "worst": max(self._compute_times, default=None),
        }

    def _lockstep_notices(self) -> list[str]:
        return [
            f"{count.simultaneous:,} of the {count.collisions:,} collisions on {name} are of messages that were "
            "published in one instant, which real clocks would not do; start each node's timer at its own time, "
            "as in self.every(1, self.send, first=self.random.random())"
            for name, count in self._totals.media.items()
            if count.simultaneous >= max(LEAST_TO_NOTE, count.collisions / 2)
        ]

    def _mavlink_notices(self) -> list[str]:
        figures, keys = self._totals.mavlink, self._scenario.mavlink
        if not (figures and keys):
            return []
        ignored = ", ".join(f"{count:,} ({why})" for why, count in figures["ignored"].items() if count)
        notices = [f"MAVLink frames that were ignored: {ignored}"] if ignored else []
        if (lag := self._totals.lag or 0) > LONG_LAG:
            notices.append(f"the run fell up to {lag:.2g} s behind the wall clock, which a client sees as more delay")
        if keys.client and self._closing and figures["client_ended"] is None and self._closing.status == "finished":
            notices.append(
                "mavlink.client was still running at the end, and was stopped; expect.client = true gates that"
            )
        return notices

    def _error_notices(self) -> list[str]:
        first = (
            f"the solver failed in {self._errors:,} of {self._periods:,} periods, and the run went on. The first time:"
        )
        return [f"{first}\n{self._first_error}"] if self._errors else []

    def _add_verdict(self, verdict: Verdict) -> None:
        self._on_time[verdict.period] = verdict.on_time
        if verdict.revised:
            return
        self._periods += 1
        self._met += verdict.met
        self._declined += len(verdict.declined)
        if verdict.plan is not None:
            self._stops.update({verdict.plan.stopped, verdict.plan.also})
            if verdict.plan.error is not None:
                self._errors, self._first_error = self._errors + 1, self._first_error or verdict.plan.error
            self._refused += verdict.plan.refused is not None
            self._without_reports += verdict.plan.users_known == 0
            self._compute_times.append(verdict.plan.compute_time)

    def _add_step(self, step: Scored) -> None:
        for part in (step.uavs, step.users, step.covered, repr(step.grid).encode()):
            self._digest.update(part)
        if self._service is not None:
            self._service.add(step)
        uavs, _, _ = step.arrays()
        if self._uavs is not None:
            self._flown += float(np.sqrt(((uavs - self._uavs) ** 2).sum(axis=1)).sum())
        self._uavs, self._steps = uavs, step.step
        if step.step and step.actual is not None and step.grid is not None:
            self._scored += 1
            self._actual += step.actual
            self._grid += step.grid


def _task_figures(count: TaskCount) -> dict[str, Any]:
    """A recording from before version 0.3 has no figures from time 0."""
    figures = {name: figure for name, figure in vars(count).items() if figure is not None}
    return figures | ({"scored": _task_figures(count.scored)} if count.scored else {})


def _mean(total: float, count: int) -> float | None:
    return total / count if count else None
