"""What the clock tells the launcher. A run's results are made from these alone."""

from dataclasses import dataclass

from skycell.protocol.topics import PlanResult


@dataclass(frozen=True, slots=True)
class Spawned:
    """The ids of processes that have been started. This record is the launcher's own."""

    pids: dict[str, int]


@dataclass(frozen=True, slots=True)
class Listening:
    """The address at which the launcher's own nodes join, and the one for remote nodes."""

    address: str
    remote: str | None


@dataclass(frozen=True, slots=True)
class Preparing:
    """Progress of a job that precedes the run, from 0 to 1."""

    job: str
    done: float


@dataclass(frozen=True, slots=True)
class Pulse:
    """The clock is alive, though it may have nothing to tell."""


@dataclass(frozen=True, slots=True)
class Started:
    """Every node has joined and is ready."""


@dataclass(frozen=True, slots=True)
class Scored:
    """The ground truth at one step. Step 0 is time 0, and is not part of any mean."""

    step: int
    uavs: bytes  # float64 (N, 3)
    users: bytes  # float64 (M, 2), NaN where absent
    covered: bytes  # bool (M,)
    actual: float | None  # shares of the users present; None if there are none
    grid: float | None


@dataclass(frozen=True, slots=True)
class Verdict:
    """How one period's plan fared."""

    period: int
    met: bool
    on_time: bool
    plan: PlanResult | None
    missing: dict[str, str]  # each live UAV that lacked the plan at the deadline, and why
    declined: tuple[tuple[str, str], ...]  # a UAV, and why it would not fly a plan


@dataclass(frozen=True, slots=True)
class FaultChange:
    time: int
    node: str
    kind: str
    begins: bool


@dataclass(frozen=True, slots=True)
class LinkCount:
    sent: int
    delivered: int
    lost: int
    lost_by: dict[str, int]
    in_flight: int
    retries: int
    delay: dict[str, float | None]  # percentiles of the delivered packets, in seconds


@dataclass(frozen=True, slots=True)
class Totals:
    """The counts so far."""

    links: dict[str, LinkCount]
    violations: dict[str, int]
    lag: float | None  # the most wall seconds that a paced run fell behind


@dataclass(frozen=True, slots=True)
class Notice:
    text: str


@dataclass(frozen=True, slots=True)
class Ended:
    """The run is over: finished, or else `error` says what failed."""

    error: str | None = None


Record = Spawned | Listening | Preparing | Pulse | Started | Scored | Verdict | FaultChange | Totals | Notice | Ended
