"""The jobs that the report's lanes show. Where there are too many, the missed ones come first."""

from typing import Any

from skycell.protocol.records import Jobs
from skycell.protocol.timing import SECOND

MOST_JOBS, MOST_LANES = 40_000, 30


class JobLanes:
    def __init__(self) -> None:
        self._lanes: dict[str, list[tuple[int, float, float, float, int]]] = {}
        self._callbacks: dict[str, int] = {}
        self._kept = self._left_out = 0

    def add(self, jobs: Jobs) -> None:
        for node, callback, due, start, done, missed in zip(*vars(jobs).values(), strict=True):
            has_lane = node in self._lanes or len(self._lanes) < MOST_LANES
            if has_lane and self._kept < (MOST_JOBS if missed or callback == "solve" else MOST_JOBS * 3 // 4):
                name = self._callbacks.setdefault(callback, len(self._callbacks))
                times = round(due / SECOND, 6), round((start - due) / SECOND, 6), round((done - start) / SECOND, 6)
                self._lanes.setdefault(node, []).append((name, *times, int(missed)))
                self._kept += 1
            else:
                self._left_out += 1

    def as_dict(self) -> dict[str, Any]:
        return {"callbacks": list(self._callbacks), "lanes": list(self._lanes.items()), "leftOut": self._left_out}
