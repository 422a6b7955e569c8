"""The output of `ping` on Linux, BusyBox, macOS and Windows."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from skycell.sim.files.text import plain

LOOKS_LIKE_PING = re.compile(r"icmp_[sr]eq[= ]\d|bytes from .*seq=|\bTTL=\d|^Pinging |^PING6?[ (]", re.MULTILINE)
HEADER = re.compile(r"PING6?[ (](?!statistics)|Pinging ", re.IGNORECASE)
FROM_ZERO = re.compile(r"^PING6|: \d+ data bytes$", re.IGNORECASE)  # the headers of BusyBox and macOS
PROBE = re.compile(r"(?:seq|icmp_req)[= ](\d+)", re.IGNORECASE)
REPLY = re.compile(r"[a-z]+ ?[=<] ?(\d+(?:[.,]\d+)?) ?ms\b", re.IGNORECASE)
ANSWERED = re.compile(r"bytes from|TTL=|Reply from", re.IGNORECASE)
# Windows speaks the user's language, and says in one sentence with no figure in it that a probe was lost.
UNANSWERED = re.compile(
    r"timed out|unreachable|general failure|transmit failed|expired|^[^\d:]+[.\u3002]$", re.IGNORECASE
)
TRANSMITTED = re.compile(r"(\d+) packets transmitted|= (\d+),[^=]+= \d+,[^=]+= \d+", re.IGNORECASE)
ELAPSED = re.compile(r"time (\d+) ?ms", re.IGNORECASE)
STAMP = re.compile(r"\[(\d+[.,]\d+)\]")


@dataclass
class Session:
    """One run of ping. A probe is lost if no reply ever comes; one "not answered yet" may still get one."""

    origin: int | None = None  # the number of its first probe
    count: int = 0
    replies: dict[int, float] = field(default_factory=dict)
    sent: dict[int, float] = field(default_factory=dict)
    elapsed: float = 0.0

    @property
    def interval(self) -> float:
        if len(self.sent) > 1:
            first, last = min(self.sent), max(self.sent)
            return (self.sent[last] - self.sent[first]) / (last - first)
        return self.elapsed / (self.count - 1) if self.elapsed and self.count > 1 else 1.0

    def read(self, line: str) -> None:
        if total := TRANSMITTED.search(line):
            self.count = max(self.count, int(total[1] or total[2]))
            self.elapsed = int(elapsed[1]) / 1000 if (elapsed := ELAPSED.search(line)) else 0.0
        elif numbered := PROBE.search(line):
            number = int(numbered[1])
            if self.origin is None:  # a log without its start counts from its first line
                self.origin = number
            ahead = (number - self.origin - self.count + 32768) % 65536 - 32768  # the number wraps round
            self._probe(max(self.count + ahead, 0), line)
        elif ANSWERED.search(line) or UNANSWERED.search(line):  # Windows numbers no probes
            self._probe(self.count, line)

    def _probe(self, index: int, line: str) -> None:
        self.count, reply = max(self.count, index + 1), REPLY.search(line)
        if reply and index not in self.replies:  # the first reply counts, and not a duplicate
            self.replies[index] = float(reply[1].replace(",", ".")) / 1000
            if stamp := STAMP.match(line):
                self.sent[index] = float(stamp[1].replace(",", ".")) - self.replies[index]
        elif not reply and ANSWERED.search(line) and not UNANSWERED.search(line.rpartition(": ")[2]):
            raise ValueError(f"a reply has no time, so the file may be cut short: {line!r:.70}")


def parse_ping(lines: Iterable[str], most: int) -> tuple[list[float], list[float]]:
    """Each probe's round trip in seconds, NaN if it was lost, and when it was sent."""
    sessions = [Session()]
    for line in map(plain, lines):
        if HEADER.match(line):
            sessions.append(Session(origin=0 if FROM_ZERO.search(line) else 1))
        else:
            sessions[-1].read(line)
    if sum(session.count for session in sessions) > most:
        raise ValueError(f"it has more packets than the limit of {most:,}; shorten it")
    delays, times, began = list[float](), list[float](), 0.0
    for session in sessions:
        interval = max(round(session.interval, 6), 1e-6)
        delays += [session.replies.get(index, math.nan) for index in range(session.count)]
        times += [began + index * interval for index in range(session.count)]
        began += session.count * interval
    return delays, times
