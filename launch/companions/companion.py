"""The launcher's side of a companion: its process, the records that it is fed, and the orders that it gives."""

import contextlib
import pickle
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from skycell.launch.processes.pipes import send
from skycell.launch.processes.table import Processes
from skycell.protocol.messages import NodeError
from skycell.protocol.records import Goal, Input, Notice, Pace, Record

BACKLOG = 200  # records; a companion that falls behind loses the oldest, and never holds the run back
LAST_SECONDS = 4  # for it to pass on the run's end


class Companion:
    def __init__(self, name: str, module: str, settings: Any, wanted: tuple[type, ...] = ()) -> None:
        """The module's `host` reads its settings and then the wanted records. It writes a Notice, and then orders."""
        self._name, self._module, self._settings, self._wanted = name, module, settings, wanted
        self._backlog: deque[Record | None] = deque(maxlen=BACKLOG)
        self._fed = threading.Semaphore(0)

    def start(self, folder: Path, world: Any) -> Notice:
        """Returns what the user is to be told, once it is ready."""
        self._processes = Processes(folder / "logs")
        self._processes.start(self._name, self._module)
        self._processes.tell(self._name, (self._settings, folder, world))
        self._process = self._processes.table[self._name]
        threading.Thread(target=self._pass_records, daemon=True).start()
        try:
            greeting: Notice = self._hear()
        except EOFError:
            self._process.wait()
            raise NodeError(self._processes.find_death()) from None
        return greeting

    def listen(self, obey: Callable[[Goal | Input | Pace], None]) -> None:
        self._obey = obey
        threading.Thread(target=self._pass_orders, daemon=True).start()

    def feed(self, record: Record | None) -> None:
        if record is None or isinstance(record, self._wanted):
            self._backlog.append(record)
            self._fed.release()

    def close(self) -> None:
        self.feed(None)
        self._processes.stop(self._processes.table, LAST_SECONDS)

    def _hear(self) -> Any:
        assert self._process.stdout is not None
        return pickle.load(self._process.stdout)  # from its own child, down a private pipe

    def _pass_records(self) -> None:
        """Straight down the pipe, since the table forgets a process as soon as it is asked to leave."""
        pipe = self._process.stdin
        assert pipe is not None
        with contextlib.suppress(OSError, ValueError):  # it has died, or been stopped
            while self._fed.acquire():
                if self._backlog:
                    record = self._backlog.popleft()
                    send(pipe, record)
                    if record is None:
                        return

    def _pass_orders(self) -> None:
        with contextlib.suppress(EOFError, KeyError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                self._obey(self._hear())
        with contextlib.suppress(KeyError, OSError, ValueError):
            self._obey(Pace("resume"))  # a run must not stay paused by a page that is gone
