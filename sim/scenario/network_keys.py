"""The keys of links, media and faults."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from skycell.protocol.timing import nanoseconds
from skycell.sim.scenario.values import (
    MAX_SIDE,
    Column,
    Encoding,
    Seconds,
    Section,
    Share,
    Text,
    TimeBase,
)

DEFAULT_SLOT = 0.002
DEFAULT_GROUND_RANGE = 100.0


class MediumKeys(Section):
    access: Literal["wifi", "aloha", "slotted-aloha", "tdma"] = "wifi"
    """The rule by which a sender gets its turn."""
    rate: float = Field(default=6e6, ge=1, le=1e12)
    """Bits a second. For "wifi" it must be 6, 9, 12, 18, 24, 36, 48 or 54 million."""
    range: float | None = Field(default=None, gt=0, le=1e9)
    """Two stations hear each other within this distance. Unset, the city's radio decides."""
    ground_range: float | None = Field(default=None, ge=0, le=1e9)
    """The same between two points on the ground. Unset, it is `range`, or else 100."""
    slot: float | None = Field(default=None, ge=1e-6, le=1000)
    """The length of a slot for "slotted-aloha" and "tdma", which every packet must fit. Unset, it is 0.002."""
    queue: int = Field(default=500, ge=0, le=10**6)
    """How many packets may wait at each sender, behind the one that is being sent."""
    routing: Literal["direct", "shortest", "flood"] = "direct"
    """Whether packets take one hop, take the fewest hops, or are passed on by every relay."""
    keep_offset: float = Field(default=20.0, ge=1e-6, le=1e9)
    """For how many seconds a sender keeps the offset within the step at which its reports and telemetry leave."""

    @property
    def slot_seconds(self) -> float | None:
        """None for a medium that has no slots."""
        return (self.slot or DEFAULT_SLOT) if self.access in ("slotted-aloha", "tdma") else None

    @property
    def ground_metres(self) -> float:
        return (self.range or DEFAULT_GROUND_RANGE) if self.ground_range is None else self.ground_range


def _check_position(place: Any) -> Any:
    if isinstance(place, str):
        return place
    numbers = isinstance(place, list | tuple) and all(type(value) in (int, float) for value in place)
    if not (numbers and len(place) == 3 and all(abs(value) <= 2 * MAX_SIDE for value in place) and place[2] >= 0):
        raise ValueError('should be [x, y, z] in metres, with z not below 0, or a UAV to ride on, such as "uav0"')
    return tuple(map(float, place))


Position = Annotated[str | tuple[float, float, float], BeforeValidator(_check_position)]


class LinkKeys(Section):
    medium: Text | None = None
    """The name of a medium to share. Unset, the link is private."""
    delay: Seconds = 0.0
    """The time that each packet takes."""
    jitter: Seconds = 0.0
    """The standard deviation of a normal term that is added to the delay. A negative sum becomes 0."""
    loss: Share = 0.0
    """The share of packets that are lost in the long run."""
    burst: float | None = Field(default=None, ge=1, le=1e9)
    """The mean length of a run of losses, at least loss / (1 - loss). Unset, losses are independent."""
    rate: float | None = Field(default=None, ge=0.001)
    """Bits a second. Unset, sending takes no time."""
    queue: int | None = Field(default=None, ge=0, le=10**9)
    """How many packets may wait behind the one that is being sent. Unset, there is no limit."""
    retries: int = Field(default=0, ge=0, le=1000)
    """How many more times a packet is sent until it is acknowledged."""
    retry_after: float | None = Field(default=None, ge=1e-6, le=1e7)
    """The time between two tries. Unset, it is 2 x (delay + 3 x jitter) + the time to send + 0.1. With a `trace`, twice
    the 90th percentile of the log's own figures is added, even if those are round trips."""
    radio: bool = False
    """Whether the city's radio channel loses packets too."""
    trace: Text | None = None
    """A link log, whose delays and losses are replayed."""
    trace_unit: Literal["s", "ms", "us"] | None = None
    """The unit of the log's delays. Unset, it is that of their heading."""
    trace_format: Literal["ping", "table"] | None = None
    """The log's format. Unset, it is found from the file."""
    trace_columns: dict[Literal["delay", "time", "date", "lost", "received", "sequence"], Column] | None = None
    """Which heading, or which column number from 1, holds each value. The others are found by name."""
    trace_encoding: Encoding | None = None
    """The log's code page, such as "cp1251". Unset, it is found from the file."""
    trace_decimal: Literal[".", ","] | None = None
    """The log's decimal mark. Unset, it is found from the file."""
    trace_time: TimeBase | None = None
    """How times are written: a unit such as "ms", a strptime pattern, or the seconds in one frame."""
    trace_interval: float | None = Field(default=None, ge=1e-6, le=1e7)
    """The time between two probes of `ping`. Unset, the log says, or else it is 1."""
    round_trip: bool | None = None
    """Whether the log's delays are round trips, which are halved. Unset, the log says."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.burst is not None and self.loss < 1 and self.burst * (1 + 1e-9) < self.loss / (1 - self.loss):
            raise ValueError(
                f"burst = {self.burst:g} is too short for loss = {self.loss:g}; "
                f"use at least loss / (1 - loss) = {self.loss / (1 - self.loss):.4g}"
            )
        return self

    def halves(self, of_round_trips: bool) -> bool:
        """Whether the delays of its log are halved. Unless `round_trip` is set, the log's own kind decides."""
        return of_round_trips if self.round_trip is None else self.round_trip

    def off_the_medium(self) -> "LinkKeys":
        """For an end that has no position."""
        idle = {"medium": None, "rate": None, "queue": None, "radio": False}
        return self.model_copy(update=idle) if self.medium else self.model_copy(update={"radio": False})

    @property
    def log_source(self) -> tuple[str | None, str | None, str]:
        """Its log's file, unit and other options. Links that agree on these share one reading of it."""
        options = {key: it for key, it in vars(self).items() if key.startswith("trace_") and key != "trace_unit" and it}
        return self.trace, self.trace_unit, json.dumps(options, sort_keys=True) if options else ""


class TopicKeys(LinkKeys):
    """A topic's keys, and a table of them for each node whose link differs."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, LinkKeys] = Field(init=False)

    @property
    def overrides(self) -> dict[str, LinkKeys]:
        return {name.removeprefix("node:"): keys for name, keys in self.__pydantic_extra__.items()}

    @property
    def tables(self) -> list[LinkKeys]:
        """Its own, and each node's."""
        return [self, *self.overrides.values()]

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if isinstance(given.get("medium"), dict):  # the table of a node that is named medium
            given = {"node:medium" if key == "medium" else key: value for key, value in given.items()}
        shared = {key: value for key, value in given.items() if key in cls.model_fields}
        tables = {node: keys for node, keys in given.items() if node not in shared and isinstance(keys, dict)}
        return given | {node: shared | keys for node, keys in tables.items()}


class Links(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, TopicKeys] = Field(init=False)

    reports: TopicKeys = TopicKeys()
    commands: TopicKeys = TopicKeys()
    telemetry: TopicKeys = TopicKeys()

    def of(self, topic: str) -> TopicKeys:
        return self.__pydantic_extra__.get(topic) or self.__dict__.get(topic) or PERFECT


PERFECT = TopicKeys()


class Fault(Section):
    node: Text
    """The node that fails, such as "uav1"."""
    kind: Literal["crash", "cut"]
    """A cut loses the node's packets. A crash ends its process, which a reporter or a remote node cannot do."""
    at: Seconds
    """When the fault begins."""
    until: Seconds | None = None
    """When it ends. Unset, it lasts to the end of the run."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.until is not None and nanoseconds(self.until) <= nanoseconds(self.at):
            raise ValueError(f"faults.until = {self.until:g} must be later than faults.at = {self.at:g}")
        return self
