"""How a trial's process tells the worker that watches it which node is running."""

import mmap
import struct
from pathlib import Path
from typing import NamedTuple


class Call(NamedTuple):
    number: int
    allowance: float  # seconds beyond the watchdog
    node: str  # empty between two calls


class CallBoard:
    """A few bytes that both processes see: which node is running, and how many calls came before."""

    LAYOUT = struct.Struct("Qd48s")

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._bytes, self._calls = mmap.mmap(file.fileno(), self.LAYOUT.size), 0

    def post(self, node: str, allowance: float) -> None:
        self._calls += 1
        self.LAYOUT.pack_into(self._bytes, 0, self._calls, allowance, node.encode())

    def read(self) -> Call:
        calls, allowance, node = self.LAYOUT.unpack(self._bytes)
        return Call(calls, allowance, node.rstrip(b"\0").decode(errors="replace"))
