"""The table "packets", from a run's recording."""

from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import pandas as pd

from skycell.protocol.mavlink_frames import TOPIC, command_of, is_frame, kind_of
from skycell.protocol.records import CHANNELS, Scored
from skycell.protocol.timing import NEVER, SECOND, nanoseconds
from skycell.protocol.topics import OUTSIDE, REPORT_BYTES
from skycell.results.recording.recording import Recording
from skycell.sim.network.frame_counts import FrameCounts
from skycell.sim.network.packets import CAUSE_NAMES
from skycell.sim.world.world import World

NO_USER = (-1).to_bytes(4, "little", signed=True)
CAUSE_CODES = {name: code for code, name in enumerate(CAUSE_NAMES)}


def read_packets(folder: Path) -> pd.DataFrame:
    """A row for each packet and receiver. One that is still in flight has neither `arrived` nor `lost_by`."""
    recording = Recording(folder)
    packets, steps, last_step = Packets(recording.world), CHANNELS[Scored], b""
    for channel, data in recording.messages({steps, *(f"/{topic}" for topic in packets.topics)}):
        if channel == steps:
            last_step = data
        else:
            packets.add(msgpack.unpackb(data))
    return packets.table(end=msgpack.unpackb(last_step)["step"] * recording.world.timing.step if last_step else 0)


class Packets:
    """Gathers the columns as bytes, since a run may have many millions of reports."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.topics = [name for name, topic in world.topics.items() if topic.linked]
        self._topic_codes = {name: code for code, name in enumerate(self.topics)}
        self._node_codes = {name: code for code, name in enumerate(world.roles | {OUTSIDE: OUTSIDE})}
        self._heads: list[tuple[int, ...]] = []  # what a message's packets for one receiver have in common
        self._arrivals, self._causes, self._users = list[bytes](), bytearray(), bytearray()
        self._frames: dict[int, bytes] = {}  # of MAVLink, by the message's number

    def add(self, message: dict[str, Any]) -> None:
        """The fields of a `Sent`."""
        nodes, payload = self._node_codes, message["payload"]
        head = message["number"], self._topic_codes[message["topic"]], nodes[message["sender"]], message["sent"]
        if self._world.scenario.mavlink and message["topic"] == TOPIC and is_frame(payload):
            self._frames[message["number"]] = payload
        for outcome in message["outcomes"]:
            if outcome["causes"] is None:
                arrived = NEVER if outcome["arrived"] is None else outcome["arrived"]
                self._heads.append((*head, nodes[outcome["receiver"]], len(payload), 1))
                self._arrivals.append(arrived.to_bytes(8, "little", signed=True))
                self._causes.append(CAUSE_CODES[outcome["lost"]])
                self._users += NO_USER
            else:
                self._heads.append((*head, nodes[outcome["receiver"]], REPORT_BYTES, len(outcome["causes"])))
                self._arrivals.append(outcome["arrivals"])
                self._causes += outcome["causes"]
                self._users += msgpack.unpackb(payload)["ids"]

    def table(self, end: int) -> pd.DataFrame:
        """In the order of publishing. A packet that is due after the `end` has not arrived."""
        numbers, *columns, counts = np.array(self._heads, np.int64).reshape(-1, 7).T
        order = np.repeat(numbers, counts).argsort(kind="stable")
        topic, sender, sent, receiver, size = (np.repeat(column, counts)[order] for column in columns)
        arrived = np.frombuffer(b"".join(self._arrivals), np.int64)[order]
        user = np.frombuffer(self._users, "<i4")[order].astype(np.int64)
        named = max(len(self._world.roles), sender.max(initial=0) + 1, receiver.max(initial=0) + 1)
        nodes = list(self._node_codes)[:named]  # with the outside only if it took part
        table = pd.DataFrame(
            {
                "topic": pd.Categorical.from_codes(topic, self.topics),
                "sender": pd.Categorical.from_codes(sender, nodes),
                "receiver": pd.Categorical.from_codes(receiver, nodes),
                "sent": sent / SECOND,
                "arrived": np.where(arrived <= end, arrived / SECOND, np.nan),
                "lost_by": pd.Categorical.from_codes(np.frombuffer(self._causes, np.int8)[order] - 1, CAUSE_NAMES[1:]),
                "bytes": size,
                "user": pd.arrays.IntegerArray(user, user < 0),
            }
        )
        if not self._frames:
            return table
        return _with_frames(table, [self._frames.get(number) for number in np.repeat(numbers, counts)[order].tolist()])


def _with_frames(table: pd.DataFrame, frames: list[bytes | None]) -> pd.DataFrame:
    """Each frame's kind and command, and for an acknowledgement the seconds since that command's first try."""
    commands = [frame and command_of(frame) for frame in frames]
    rows, counts, waits = [row for row, it in enumerate(commands) if it], FrameCounts(), np.full(len(table), np.nan)
    events = [(table["sent"][row], True, row) for row in rows] + [(table["arrived"][row], False, row) for row in rows]
    for time, leaves, row in sorted((time, leaves, row) for time, leaves, row in events if not np.isnan(time)):
        frame, sender = frames[row] or b"", table["sender"][row]
        if leaves:
            counts.send(frame, sender, table["receiver"][row], nanoseconds(time))
        elif (wait := counts.arrive(frame, sender, nanoseconds(time))) is not None:
            waits[row] = wait
    kinds = pd.Categorical([frame and kind_of(frame) for frame in frames])
    return table.assign(kind=kinds, command=pd.Categorical(commands), acknowledged_after=waits)
