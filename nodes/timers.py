"""A node's side of its timers: their callbacks and names. The clock keeps their times."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from skycell.nodes.callbacks import check_callback, check_priority, check_seconds, function_of, name_of
from skycell.protocol.messages import SHORTEST_INTERVAL, TimerStart

MOST_NAMESAKES = 100  # tasks that are told apart by a number; any more are counted with the last


class Timer:
    """What `after` and `every` return."""

    def __init__(self, timers: "Timers", keys: TimerStart, callback: Callable[[], object]) -> None:
        self._timers, self._keys, self._callback = timers, keys, callback

    def cancel(self) -> None:
        """It will not call back again, not even in this instant."""
        if self._timers.live.pop(self._keys.id, None):
            self._timers.cancelled.append(self._keys.id)


class _Task(NamedTuple):
    code: Any  # of its callback; None if the user has named it
    loop: int = 0  # the id of its newest periodic timer


class Timers:
    def __init__(self, node: str, note: Callable[[str], None]) -> None:
        self._node, self._note, self._count = node, note, 0
        self._tasks: dict[str, list[_Task]] = {}  # by name
        self.live: dict[int, Timer] = {}
        self.started: list[TimerStart] = []  # since the node's last answer
        self.cancelled: list[int] = []  # likewise

    def start(
        self,
        callback: Callable[[], object],
        first: float,
        every: float | None = None,
        deadline: float | None = None,
        overrun: str = "skip",
        priority: float = 0,
        name: str | None = None,
        after: int | None = None,
    ) -> Timer:
        """All is checked before anything is kept, since the caller may go on after an error."""
        check_callback(callback)
        priority = check_priority(priority)
        if every is not None and not every >= SHORTEST_INTERVAL:
            raise ValueError(f"a periodic timer needs an interval of at least {SHORTEST_INTERVAL:g} s, not {every}")
        if math.isnan(first) or first < 0:
            raise ValueError(f"a timer needs zero or more seconds, not {first}")
        if overrun not in ("skip", "queue"):
            raise ValueError(f'overrun must be "skip" or "queue", not {overrun!r:.60}')
        if name is not None and not (isinstance(name, str) and 0 < len(name) <= 80 and name.isprintable()):
            raise ValueError(f"a timer's name must be 1 to 80 printable characters, not {name!r:.100}")
        self._count += 1
        shown = name or name_of(callback) or "timer"
        if deadline is not None:
            deadline = check_seconds("deadline", deadline)
            shown = self._task_name(shown, None if name else getattr(function_of(callback), "__code__", None), every)
        interval = None if every is None else min(float(every), 1e18)
        keys = TimerStart(self._count, float(first), interval, shown, deadline, priority, overrun == "queue", after)
        self.started.append(keys)
        self.live[keys.id] = timer = Timer(self, keys, callback)
        return timer

    def fire(self, id_: int) -> Timer | None:
        """None if it has been cancelled."""
        timer = self.live.get(id_)
        if timer is not None and timer._keys.every is None:
            del self.live[id_]
        return timer

    def _task_name(self, name: str, code: Any, every: float | None) -> str:
        """With a number, if another task has this name."""
        namesakes = self._tasks.setdefault(name, [])
        free = (place for place, task in enumerate(namesakes) if self._may_share(task, code, every))
        place = next(free, min(len(namesakes), MOST_NAMESAKES - 1))
        if place == len(namesakes):
            namesakes.append(_Task(code))
            if place == 1:
                self._note(
                    f"{self._node} has several timers named {name}, so the later ones are {name}#2 and so on, and a "
                    f"gate on {name} judges each; tell them apart with name="
                )
        if every:
            namesakes[place] = _Task(code, self._count)
        return f"{name}#{place + 1}" if place else name

    def _may_share(self, task: _Task, code: Any, every: float | None) -> bool:
        """Timers are one task if they run the same code, unless both are periodic and run at the same time."""
        return task.code is code and not (every and task.loop in self.live)
