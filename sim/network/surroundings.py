"""What the network needs from the clock."""

from collections.abc import Callable
from typing import Protocol

from skycell.sim.arrays import Bools, Ints


class Scheduler(Protocol):
    @property
    def now(self) -> int: ...
    def call_at(self, time: int, callback: Callable[[], None]) -> None: ...


class FaultTimetable(Protocol):
    def touch(self, node: str) -> bool: ...
    def during(self, node: str, kind: str, times: Ints) -> Bools: ...
    def crashed_between(self, node: str, since: int | Ints, until: int | Ints) -> Bools: ...


class GroundTruth(Protocol):
    crashed: set[str]

    def covers(self, users: Ints) -> Bools: ...
    def outage(self, sender: str, receiver: str) -> float: ...
