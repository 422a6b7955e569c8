"""ROS 2's topics on Cyclone DDS: their names, types and quality of service."""

from typing import Any

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import make_idl_struct, types
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

# With no multicast, it looks for other participants at the ports that DDS gives the first 100 on this host.
ON_LOOPBACK = """<CycloneDDS><Domain id="any">
<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
<AllowMulticast>false</AllowMulticast></General>
<Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>100</MaxAutoParticipantIndex>
<Peers><Peer address="127.0.0.1"/></Peers></Discovery>
</Domain></CycloneDDS>"""
BASE_TYPES = {"string": str, "bool": bool}  # the others have the same name in both
DEPTH = 100
SECOND = 10**9


class Participant:
    def __init__(self, domain: int, on_loopback: bool, store: Typestore) -> None:
        self._domain = Domain(domain, ON_LOOPBACK) if on_loopback else None
        self._participant, self._store = DomainParticipant(domain), store
        self._types: dict[str, Any] = {}
        self._writers: dict[str, Any] = {}
        self._readers: dict[str, Any] = {}

    def advertise(self, topic: str, kind: str, latched: bool) -> None:
        """Reliable, which also suits a subscriber that asks for best effort, as one to /clock does."""
        self._writers[topic] = DataWriter(self._participant, self._topic(topic, kind), self._quality(kind, latched))

    def subscribe(self, topic: str, kind: str) -> None:
        self._readers[topic] = DataReader(self._participant, self._topic(topic, kind), self._quality(kind, False))

    def publish(self, topic: str, encoded: bytes) -> None:
        """The bytes go as they are, since Cyclone's own encoder is slow for a marker's points."""
        writer = self._writers[topic]
        sample = object.__new__(writer.data_type)
        sample.serialize = lambda **_: encoded
        writer.write(sample)

    def take(self) -> list[tuple[str, Any]]:
        taken = ((topic, reader, sample) for topic, reader in self._readers.items() for sample in reader.take(DEPTH))
        return [(topic, sample) for topic, reader, sample in taken if isinstance(sample, reader.topic.data_type)]

    def flush(self) -> None:
        """Wait a moment for the subscribers to have all that was sent."""
        all(writer.wait_for_acks(SECOND) for writer in self._writers.values())

    def _topic(self, topic: str, kind: str) -> Any:
        return Topic(self._participant, f"rt{topic}", self._type(kind))

    def _quality(self, kind: str, latched: bool) -> Any:
        return Qos(
            Policy.Reliability.Reliable(SECOND),
            Policy.Durability.TransientLocal if latched else Policy.Durability.Volatile,
            Policy.History.KeepLast(1 if latched else DEPTH),
            Policy.DataRepresentation(use_cdrv0_representation=True),
            Policy.Userdata(f"typehash={self._store.hash_rihs01(kind)};".encode()),  # which Iron and later look for
        )

    def _type(self, kind: str) -> Any:
        """The DDS type that ROS 2 makes of a message's definition."""
        if kind not in self._types:
            package, _, name = kind.split("/")
            fields = {field: self._field(*described) for field, described in self._store.fielddefs[kind][1]}
            self._types[kind] = make_idl_struct(name, f"{package}::msg::dds_::{name}_", fields)
        return self._types[kind]

    def _field(self, form: Nodetype, detail: Any) -> Any:
        if form == Nodetype.NAME:
            return self._type(detail)
        if form == Nodetype.BASE:
            return BASE_TYPES.get(detail[0]) or getattr(types, detail[0])
        element = self._field(*detail[0])
        return types.array[element, detail[1]] if form == Nodetype.ARRAY else types.sequence[element]
