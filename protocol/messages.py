"""The messages between the clock and a node. Times are simulated nanoseconds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from skycell.protocol.timing import Timing

Point = tuple[float, float, float]
USER_BYTES = 16  # an x and a y
STARTUP_SECONDS = 60  # that a node gets on top of the watchdog, for imports and compiling
COMPILING = "compiling, which takes up to half a minute; later runs find the result in the cache"


class NodeError(RuntimeError):
    """A node died, hung, raised or broke the protocol. The text names it."""


@dataclass(frozen=True)
class Hello:
    """A node asks to join."""

    name: str


@dataclass(frozen=True)
class Setup:
    """All that a node knows before the run. `assets` gives the size of each blob that follows in chunks."""

    name: str
    timing: Timing
    scenario: dict[str, Any]
    nodes: tuple[str, ...]
    topics: tuple[str, ...]
    starts: dict[str, Point]  # where each UAV begins
    users: tuple[int, int]  # a reporter's first user, and the one after its last
    assets: dict[str, int]
    paced: bool = False  # whether the run is tied to the wall clock
    params: dict[str, Any] = field(default_factory=dict)  # those of the scenario that apply to this node


@dataclass(frozen=True)
class Briefing:
    """A node's `Setup` with its assets, on either side of the wire. `fetch` gets an asset that is sent on request."""

    setup: Setup
    assets: Mapping[str, bytes | bytearray | memoryview]
    fetch: Callable[[str], bytes]
    solver: Callable[..., Any] | None = None  # the planner's own, which is loaded on its side


@dataclass(frozen=True)
class Fetch:
    """A node asks for an asset, before `Ready` or an `Answer`. It comes as `Chunk`s, of which the last is empty."""

    asset: str


@dataclass(frozen=True)
class SiteAsset:
    """The asset "site", as a msgpack map."""

    size: tuple[float, float]
    outlines: tuple[bytes, ...]  # WKB
    heights: tuple[float, ...]
    ranges: tuple[float, float]  # on the ground, in sight and out of sight, at the UAVs' altitude
    radio_map: bytes | None  # a measured one, laid out as the planner's "map"


@dataclass(frozen=True)
class Chunk:
    asset: str
    data: bytes


@dataclass(frozen=True)
class Compiling:
    """`Ready` will be slow to come, which the user is told."""


@dataclass(frozen=True)
class Ready:
    """The node has unpacked and compiled all that it needs."""


@dataclass(frozen=True)
class Delivery:
    topic: str
    sender: str
    sent: int
    arrived: int
    payload: bytes


@dataclass(frozen=True)
class Wake:
    """What is due for one node at one instant. A UAV is also told where it really is."""

    now: int
    start: bool = False
    step: bool = False
    position: Point | None = None
    mail: tuple[Delivery, ...] = ()
    stop: bool = False  # the run has finished; only a node that asked for it gets this wake


@dataclass(frozen=True)
class Publication:
    topic: str
    payload: bytes
    to: str | None = None


@dataclass(frozen=True)
class Metric:
    name: str
    value: float

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and 0 < len(self.name) <= 80 and self.name.isprintable()):
            raise ValueError(f"a metric's name must be 1 to 80 printable characters, not {self.name!r:.100}")
        if not abs(self.value) < 1e290:
            raise ValueError(f"the metric {self.name} must be a finite number, not {self.value}")


@dataclass(frozen=True)
class Answer:
    """A node's reply to a `Wake`. `position` and `users` are ground truth, and cross no link."""

    now: int
    subscribe: tuple[str, ...] = ()
    publish: tuple[Publication, ...] = ()
    timer: int | None = None
    position: Point | None = None
    users: bytes | None = None
    metrics: tuple[Metric, ...] = ()
    on_stop: bool = False  # wake it once more when the run has finished


@dataclass(frozen=True)
class Answers:
    """The reply to a `Wake`, and those to the next steps, which count until one of them brings a surprise."""

    answers: tuple[Answer, ...]
    deaf: bool = False  # nothing can surprise it: it needs no mail, timer or position
    resume: int | None = None  # a deaf node's next step, for which it may be woken early

    def __post_init__(self) -> None:
        if not self.answers:
            raise ValueError("the answer to the present wake is missing")


@dataclass(frozen=True)
class Failure:
    """The node raised, and is leaving."""

    error: str


@dataclass(frozen=True)
class Stop:
    """The node is to leave: the run has finished, or else `error` says why."""

    error: str | None = None


FROM_NODE = (Answer, Answers, Hello, Compiling, Ready, Fetch, Failure)
FROM_CLOCK = (Wake, Setup, Chunk, Stop)
