"""The MAVLink frames by kind, and the time from each command to its acknowledgement."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from skycell.protocol.mavlink_frames import GROUND, command_of, kind_of
from skycell.protocol.timing import SECOND

GIVEN_UP = 10 * SECOND  # after the last try, a command by the same name is a new one


@dataclass
class Waits:
    """The seconds that one kind of command has waited for its acknowledgements."""

    count: int = 0
    total: float = 0.0
    most: float = 0.0


class FrameCounts:
    def __init__(self) -> None:
        self._sent, self._arrived = Counter[str](), Counter[str]()
        self._open: dict[tuple[str, str], tuple[int, int]] = {}  # by UAV and command: its first try and its last
        self._given, self._waits = Counter[str](), defaultdict[str, Waits](Waits)

    def send(self, frame: bytes, sender: str, receiver: str, time: int) -> None:
        self._sent[kind_of(frame)] += 1
        if sender == GROUND and kind_of(frame) != "COMMAND_ACK" and (command := command_of(frame)):
            first, last = self._open.get((receiver, command), (time, time - GIVEN_UP))
            again = time - last < GIVEN_UP
            self._open[receiver, command] = first if again else time, time
            self._given[command] += not again

    def arrive(self, frame: bytes, sender: str, time: int) -> float | None:
        """For an acknowledgement, it returns the seconds since its command's first try."""
        self._arrived[kind := kind_of(frame)] += 1
        if kind != "COMMAND_ACK" or (sender, command := command_of(frame) or "") not in self._open:
            return None
        first_try, _ = self._open.pop((sender, command))
        seconds, waits = (time - first_try) / SECOND, self._waits[command]
        waits.count, waits.total, waits.most = waits.count + 1, waits.total + seconds, max(waits.most, seconds)
        return seconds

    def as_dict(self) -> dict[str, Any]:
        commands = {}
        for command, given in sorted(self._given.items()):
            waits = self._waits[command]
            mean, most = (waits.total / waits.count, waits.most) if waits.count else (None, None)
            commands[command] = {"given": given, "acknowledged": waits.count, "mean": mean, "max": most}
        frames = {kind: {"sent": sent, "arrived": self._arrived[kind]} for kind, sent in sorted(self._sent.items())}
        return {"frames": frames, "commands": commands}
