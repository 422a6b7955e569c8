"""Packets that travel together."""

from dataclasses import dataclass

from skycell.protocol.topics import Reports, pack_payload
from skycell.sim.arrays import Bools, Ints

REPORT_BYTES = len(pack_payload("reports", Reports(bytes(4), bytes(16))))


@dataclass(slots=True)
class PacketBatch:
    """One message to one receiver, or a batch of reports with a row for each user."""

    topic: str
    sender: str
    receiver: str
    sent: int
    rank: int  # the sender's place among the nodes
    number: int  # of its message, counted through the run
    content: bytes | Reports
    channels: Ints
    arrivals: Ints  # NEVER for a packet that has not got through

    @property
    def size(self) -> int:
        """The encoded bytes of each packet."""
        return len(self.content) if isinstance(self.content, bytes) else REPORT_BYTES

    @property
    def payload(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else pack_payload(self.topic, self.content)

    def only(self, rows: Bools) -> "PacketBatch":
        content = self.content
        if isinstance(content, Reports):
            content = Reports.of(content.users[rows], content.positions[rows])
        address = self.topic, self.sender, self.receiver, self.sent, self.rank, self.number
        return PacketBatch(*address, content, self.channels[rows], self.arrivals[rows])
