"""What the clock tells the launcher. A run's results are made from these alone."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from skycell.protocol.frozen import frozen
from skycell.protocol.messages import Compiling, Errand, Listener, Metric, Point, TimerStart, Work, ZoneAsset
from skycell.protocol.topics import PlanResult

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

FIRST_VERSION = "0.1.0"  # of skycell; it recorded none
RULES = 3  # the version of the simulation's rules; a recording is replayed under its own


class Since:
    """The first `RULES` under which each of these holds."""

    KEYED_FATES = 2  # packets' fates are drawn as today; a replay of an older run takes them from its recording
    SOLVER_LANE = 2  # the solver shares a computer with callbacks that take time; before, only solving took any
    REPORTS_CAPPED = 2  # a node is woken to take in its reports before they fill the memory
    ALL_WORK_IS_JOBS = 3  # the clock keeps the timers and schedules every callback; before, each node did
    ANY_WAY_OUT = 3  # a UAV may leave a zone by any way, and not only by the shortest
    CUTS_KEEP_QUEUES = 3  # a cut does not empty a queue on a medium; where one did, a replay takes the recorded fates
    FRESH_SUBSCRIPTIONS = 3  # a restarted node keeps none of its old ones
    ATTENTIVE_EXTRAS = 3  # an extra node gets telemetry after each step, and not only when something else wakes it
    JOINED_REPORTS = 3  # the parts of a batch of reports that wait together come as one delivery
    MEDIA_GO_ON = 3  # after a packet that its link then loses or delays, a medium does not wait for the next event


@dataclass(frozen=True)
class StoredLog:
    path: str | None
    unit: str | None
    delays: bytes  # float64
    times: bytes | None
    round_trip: bool
    options: str = ""  # the other keys that it was read with


@dataclass(frozen=True)
class Opening:
    """A recording's first record: the scenario, and all that was read from its files."""

    format: int
    scenario: dict[str, Any]
    notices: tuple[str, ...]
    outlines: tuple[bytes, ...]  # WKB
    heights: bytes  # float64
    georeference: tuple[float, float, float, float] | None  # a longitude and latitude, and their x and y
    user_names: tuple[str, ...]
    trace: bytes | None  # float64 rows of user, time, x and y
    always_present: bool
    radio_map: bytes | None
    link_logs: tuple[StoredLog, ...]
    policy: bytes | None = None
    skycell: str = FIRST_VERSION
    rules: int = 1
    zones: tuple[ZoneAsset, ...] = ()
    radio_arrays: dict[str, bytes] = field(default_factory=dict)  # as in `SiteAsset`


@dataclass(frozen=True)
class Spawned:
    """The ids of processes that have been started. This record is the launcher's own."""

    pids: dict[str, int]


@dataclass(frozen=True)
class Listening:
    """The address at which the launcher's own nodes join, and the one for remote nodes."""

    address: str
    remote: str | None
    keyed: bool  # whether remote nodes need keys


@dataclass(frozen=True)
class MapProgress:
    """How much of the connectivity map has been built, from 0 to 1."""

    done: float


@dataclass(frozen=True)
class Pulse:
    """The clock is alive, though it may have nothing to tell."""


@dataclass(frozen=True)
class Started:
    """Every node has joined and is ready."""


REASONS = ("served", "range", "interference", "room", "backhaul")  # why a user has a station, or none


class ServiceArrays(NamedTuple):
    """A row for each user."""

    station: "NDArray[np.int16]"  # -1 for none
    sinr_db: "NDArray[np.float32]"  # NaN for none
    rate: "NDArray[np.float32]"  # bits a second
    reason: "NDArray[np.uint8]"  # its place in REASONS


SERVICE_TYPES = {"station": "<i2", "sinr_db": "<f4", "rate": "<f4", "reason": "|u1"}


@dataclass(frozen=True)
class Scored:
    """The ground truth at one step. Step 0 is time 0, and is not part of any mean."""

    step: int
    uavs: bytes  # float64 (N, 3)
    users: bytes  # float64 (M, 2), NaN where absent
    covered: bytes  # bool (M,)
    actual: float | None  # shares of the users present; None if there are none
    grid: float | None
    charge: bytes | None = None  # float64 (N,): the share of each battery that is left, if any UAV has one
    station: bytes | None = None  # these four are the `ServiceArrays`, under the rule of service
    sinr_db: bytes | None = None
    rate: bytes | None = None
    reason: bytes | None = None

    def service(self) -> ServiceArrays:
        import numpy as np

        return ServiceArrays(*(np.frombuffer(getattr(self, name), kind) for name, kind in SERVICE_TYPES.items()))

    def arrays(self) -> "tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]":
        """`uavs`, `users` and `covered`, as read-only views."""
        import numpy as np

        uavs, users = np.frombuffer(self.uavs).reshape(-1, 3), np.frombuffer(self.users).reshape(-1, 2)
        return uavs, users, np.frombuffer(self.covered, bool)


# A multirotor's state. What it does not aim for, and the charge of one with no battery, are NaN.
STATE_COLUMNS = (
    "x", "y", "z", "vx", "vy", "vz", "wanted_x", "wanted_y", "wanted_z", "wanted_vx", "wanted_vy", "wanted_vz",
    "wind_x", "wind_y", "wind_z", "mode", "charge",
)  # fmt: skip


@dataclass(frozen=True)
class ModeChange:
    time: int
    uav: str
    mode: str
    why: str
    position: Point
    asked: bool = False  # it is a part of an errand, which has a `Duty` of its own


@dataclass(frozen=True)
class Duty:
    """A UAV goes off station, gets further with its errand, or is no longer on one."""

    time: int
    uav: str
    state: str | None  # "to depot", "landing", "landed", "queued", "recharging", "ready" or "taking off"
    why: str
    depot: int | None = None
    pad: int | None = None


@dataclass(frozen=True)
class Flown:
    """The multirotors' true states during the step that has just ended."""

    step: int
    times: bytes  # int64 (T,)
    states: bytes  # float64 (T, multirotors, STATE_COLUMNS)
    changes: tuple[ModeChange, ...] = ()

    def arrays(self, multirotors: int) -> "tuple[NDArray[np.int64], NDArray[np.float64]]":
        import numpy as np

        states = np.frombuffer(self.states).reshape(-1, multirotors, len(STATE_COLUMNS))
        return np.frombuffer(self.times, np.int64), states


@frozen
class Outcome:
    """What became of a message for one receiver. Reports have the two arrays instead, with a row for each user."""

    receiver: str
    arrived: int | None = None
    lost: str | None = None
    arrivals: bytes | None = None  # int64; 2**62 for none
    causes: bytes | None = None  # uint8: 0 none, 1 loss, 2 radio, 3 queue, 4 cut, 5 crash, 6 collision, 7 no route
    via: tuple[str, ...] | None = None  # the relays that it crossed on a medium, in order


@frozen
class Sent:
    """A published message. `number` counts them through the run."""

    number: int
    topic: str
    sender: str
    to: str | None
    sent: int
    payload: bytes
    outcomes: tuple[Outcome, ...] = ()


@frozen
class Turn:
    """The rest of a node's answer. `published` is the range of its messages' numbers."""

    node: str
    published: tuple[int, int]
    subscribe: tuple[str, ...]
    timer: int | None
    position: Point | None
    metrics: tuple[Metric, ...] = ()
    on_stop: bool = False
    work: Work | None = None
    took: float | None = None  # only where it was charged
    timers: tuple[TimerStart, ...] = ()
    cancel: tuple[int, ...] = ()
    listeners: tuple[Listener, ...] = ()
    calls: tuple[tuple[str, str], ...] = ()
    errand: Errand | None = None


@frozen
class Turns:
    """One round trip."""

    time: int
    turns: tuple[Turn, ...]


@dataclass(frozen=True)
class Metrics:
    """What the nodes measured in one round trip."""

    time: int
    nodes: tuple[str, ...]
    names: tuple[str, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class Verdict:
    """How one period's plan fared. A second verdict on a period replaces the first."""

    period: int
    met: bool
    on_time: bool
    plan: PlanResult | None
    missing: dict[str, str]  # each live UAV that lacked the plan at the deadline, and why
    declined: tuple[tuple[str, str], ...]  # a UAV, and why it would not fly a plan
    revised: bool = False  # a UAV has declined the plan as late since the first verdict
    chain: dict[str, float] = field(default_factory=dict)  # where the time of a late plan went, in seconds


@dataclass(frozen=True)
class FaultChange:
    time: int
    node: str
    kind: str
    begins: bool


@dataclass(frozen=True)
class Goal:
    """A UAV is given a goal from outside the run. With no point, it is handed back to its planner."""

    uav: str
    point: Point | None
    time: int = 0  # of the step at which the clock took it in


@dataclass(frozen=True)
class Input:
    """A message is published from outside the run, once all else of this instant has happened."""

    time: int
    topic: str
    payload: bytes
    to: str | None
    sender: str = "outside"  # or the node through whose radio it goes


@dataclass(frozen=True)
class ClientEnded:
    """The scenario's MAVLink client has exited with no error."""

    time: int


@dataclass(frozen=True)
class Pace:
    """From outside the run: "pause", "step" or "resume"."""

    order: str


@dataclass(frozen=True)
class LinkCount:
    sent: int
    delivered: int
    lost: int
    lost_by: dict[str, int]
    in_flight: int
    retries: int
    delay: dict[str, float | None]  # percentiles of the delivered packets, in seconds
    age: dict[str, float | None] = field(default_factory=lambda: {"mean": None, "peak": None})  # of information
    hops: float | None = None  # the mean, of the packets that crossed a medium


@dataclass(frozen=True)
class MediumCount:
    busy: float | None  # the share of the time since 0 in which a frame was on the air
    frames: int  # of data, with each try and each hop
    collisions: int  # frames that a node in range should have received, and did not
    simultaneous: int  # those collisions whose packet was published in the same instant as another node's
    hops: float | None  # the mean, of the packets that got through
    delay: float | None  # their mean, in seconds from joining the first queue


@dataclass(frozen=True)
class Hearing:
    """Who hears whom on a medium, from this time until the next such record."""

    time: int
    medium: str
    nodes: tuple[str, ...]  # those with a position
    links: bytes  # packed bits (nodes, nodes + users); it has users only if their reports are on the medium


@dataclass(frozen=True)
class Jobs:
    """The callbacks that took time since the last such record, as columns."""

    nodes: tuple[str, ...]
    callbacks: tuple[str, ...]
    due: tuple[int, ...]
    start: tuple[int, ...]
    done: tuple[int, ...]
    missed: tuple[bool, ...]
    pauses: tuple[tuple[int, ...], ...] = ()  # the times at which each was preempted and went on, in turn


@dataclass(frozen=True)
class ComputeCount:
    busy: float | None  # the share of the time since 0
    response: dict[str, float | None]  # seconds from due to done
    jobs: int  # that took time
    dropped: int  # messages past a subscription's depth
    skipped: int  # releases of periodic timers
    late_steps: int  # that a UAV hovered through


@dataclass(frozen=True)
class TaskCount:
    released: int
    met: int
    missed: int
    skipped: int
    misses_in_a_row: int
    response: dict[str, float | None] | None = None  # seconds from release to done
    scored: "TaskCount | None" = None  # the same for the releases from time 0


@dataclass(frozen=True)
class FlightCount:
    multirotors: int
    collisions: int  # with buildings and the ground
    separation: float | None  # the least metres between two UAVs in the air, from time 0
    failsafes: int
    closest: dict[str, Any] | None = None  # the two "uavs", and the "time" in seconds
    batteries: int = 0
    flat: int = 0
    recharges: int = 0
    on_station: dict[str, int | float | None] = field(default_factory=dict)  # the "mean" and "min" of those that serve
    charged: dict[str, float] = field(default_factory=dict)  # the joules that went into each battery


@dataclass(frozen=True)
class Totals:
    """The counts so far."""

    links: dict[str, LinkCount]
    violations: dict[str, int]
    lag: float | None  # the most wall seconds that a paced run fell behind
    media: dict[str, MediumCount] = field(default_factory=dict)
    compute: dict[str, ComputeCount] = field(default_factory=dict)
    tasks: dict[str, TaskCount] = field(default_factory=dict)
    energy: dict[str, float] = field(default_factory=dict)  # each UAV's joules since time 0
    wall: dict[str, float] = field(default_factory=dict)  # the seconds that each node's code has run for
    notices: tuple[str, ...] = ()  # about what the nodes have done
    calls: dict[str, dict[str, int]] = field(default_factory=dict)  # by service and event
    flight: FlightCount | None = None
    mavlink: dict[str, Any] | None = None


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Ended:
    """The run is over: finished, or else `error` says what failed."""

    error: str | None = None


@dataclass(frozen=True)
class Closing:
    """A recording's last record, unless the run was killed. The times are wall seconds."""

    status: str
    error: str | None
    startup: float
    run: float
    code: dict[str, str] | None = None  # a checksum of each file of the user's code
    inputs: dict[str, str] | None = None  # likewise, of each input file


Steering = Listening | Compiling | MapProgress | Pulse | Started | Notice | Ended  # these are not recorded
Record = (
    Goal
    | Input
    | ClientEnded
    | Steering
    | Opening
    | Spawned
    | Scored
    | Flown
    | Duty
    | Sent
    | Turns
    | Metrics
    | Verdict
    | FaultChange
    | Totals
    | Hearing
    | Jobs
    | Closing
)

# A message's channel is its topic, such as "/commands".
CHANNELS: dict[type, str] = {
    Opening: "/skycell/opening",
    Spawned: "/skycell/processes",
    Scored: "/skycell/steps",
    Flown: "/skycell/flown",
    Duty: "/skycell/duty",
    Turns: "/skycell/turns",
    Metrics: "/skycell/metrics",
    Verdict: "/skycell/verdicts",
    FaultChange: "/skycell/faults",
    Totals: "/skycell/totals",
    Hearing: "/skycell/hearing",
    Jobs: "/skycell/jobs",
    Goal: "/skycell/goals",
    Input: "/skycell/inputs",
    ClientEnded: "/skycell/client",
    Closing: "/skycell/closing",
}
RECORDED = [Sent, *CHANNELS]
