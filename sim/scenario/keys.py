"""A scenario, and its keys of time, planning and nodes. The text under each key goes into the manual."""

import contextlib
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from skycell.protocol.timing import SECOND, Timing, nanoseconds
from skycell.sim.scenario.flight_keys import DepotKeys, Vehicle, Wind
from skycell.sim.scenario.mavlink_keys import Mavlink, with_mavlink
from skycell.sim.scenario.network_keys import (
    Fault,
    Links,
    MediumKeys,
    Position,
)
from skycell.sim.scenario.values import (
    MAX_SIDE,
    MAX_STEPS,
    ComputeTime,
    Interval,
    Length,
    Pair,
    ProgramKeys,
    Seconds,
    Section,
    Several,
    Share,
    Slowdown,
    Text,
    check_plain,
    check_range,
    join_dotted,
    refuse_unknown_keys,
)
from skycell.sim.scenario.world_keys import (
    Area,
    Belief,
    CityKeys,
    Energy,
    GridKeys,
    GroundStation,
    NoFly,
    Radio,
    Uavs,
    Users,
)

FORMAT = 1
MAX_USER_STEPS = 2_000_000_000


class Time(Section):
    duration: Interval = 200.0
    """How long the run lasts. It and each phase must be a whole number of steps."""
    step: Interval = 1.0
    """The time between two moves. It must be a whole number of nanoseconds."""
    flight: Interval = 10.0
    """The length of the flight phase, in which UAVs may move."""
    serving: Seconds = 10.0
    """The length of the serving phase, in which they hover. A period is one phase of each kind."""
    planning: float = Field(default=5.0, gt=0, le=1e7)
    """The length of the planning window, which ends as a flight phase begins. It is at most a period.
    With no planner, it is made to fit the step and the period."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        timing = timing_of(self)
        for key in ("flight", "serving", "planning", "duration"):
            if getattr(timing, key) % timing.step and timing.step % 10_000:  # more than five decimals
                raise ValueError(
                    f"time.step = {self.step!r} does not divide time.{key} = {getattr(self, key):g} exactly, because "
                    "times are whole nanoseconds; use a step with a short decimal, such as 0.02 or 0.0125 for 1/60"
                )
            if getattr(timing, key) % timing.step:
                raise ValueError(
                    f"time.{key} = {getattr(self, key):g} is no multiple of time.step = {self.step:g}; "
                    "change one of them"
                )
        if timing.planning > timing.period:
            raise ValueError(
                f"time.planning = {self.planning:g} is longer than the period; "
                f"use at most time.flight + time.serving = {self.flight + self.serving:g}"
            )
        if max(timing.duration, timing.period) > MAX_STEPS * timing.step:
            raise ValueError(
                f"time.duration and the period are limited to {MAX_STEPS:,} steps; shorten them or raise time.step"
            )
        return self


class PlannerKeys(Section):
    solver: Text = "online"
    """One of "online", "online-paper", "scip", "ea", "td3", "hold", or your own as "file.py:function"."""
    objective: Literal["served", "fair", "in-range"] | None = None
    """What a plan maximises: the users served, the sum of log(1 + rate), or the users in range whatever the
    interference and the room. Unset, it is "served"."""
    altitudes: Annotated[Several[Length], Field(min_length=1, max_length=16)] | None = None
    """The heights among which a plan chooses, for each UAV those within its range. Unset, each keeps its altitude."""
    radio: Belief | None = None
    """What the planner believes of the radio, where that differs from the truth."""
    policy: Text | None = None
    """For the solver "td3", a file that `skycell train` wrote."""
    duplication: int = Field(default=3, ge=1, le=100)
    """How many passes the paper's Algorithm 1 makes."""
    compute_time: ComputeTime = "measured"
    """What a plan takes: the measured wall time, fixed seconds, a list to take in turn, a distribution such as
    {lognormal = [median, sigma]}, or the path of an earlier run's plans.csv."""
    slowdown: Slowdown = 1.0
    """Multiplies the computing time. The times in a plans.csv already include their own run's."""
    overrun: Literal["finish", "cut"] | None = None
    """Whether a solver runs to its end, or is cut off in time with its best plan. Unset, it is "finish"."""
    reserve: Seconds | None = None
    """How long before the deadline the solver is cut off. Unset, it is 0."""
    fallback: Text | None = None
    """A solver that runs first. Its plan is sent unless the main solver has one as good in time."""
    connected: Text | None = None
    """The name of a medium over which every UAV must keep a route to the planner."""
    late: Literal["hold", "apply"] = "hold"
    """Whether a UAV ignores a late plan, or flies it for what is left of the flight phase."""
    forecast: bool = False
    """Whether to plan for where users will be, and not for where they were."""
    position: Pair[Annotated[float, Field(ge=-MAX_SIDE, le=2 * MAX_SIDE)]] | None = None
    """The ground station's [x, y], for links with `radio`. `positions.planner` wins over it."""
    forget_after: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    """How long a user's last report is used. Unset, for ever; or for three periods, if users can leave."""
    silence: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    """How long a UAV may send no telemetry before it is given up. Unset, this adapts to the link."""
    time_limit: float | None = Field(default=None, ge=0, allow_inf_nan=True)
    """The solver's wall seconds. Unset, it is 0.8 x planning / slowdown if the time is measured, and else none."""
    work: int | None = Field(default=None, ge=0, le=10**12)
    """The most rounds of search. Unset, it is 100,000 for "online", 3,000 for "ea", and no limit for "scip"."""


class ComputeKeys(Section):
    time: ComputeTime | None = None
    """What each message and each timer takes, as for `planner.compute_time` but not from a file. Unset, it is 0."""
    slowdown: Slowdown | None = None
    """Multiplies all of the node's times. Unset, it is 1."""
    scheduler: Literal["fifo", "priority", "edf"] | None = None
    """Which job runs next: the oldest, the one with the largest priority, or the one with the earliest deadline.
    Unset, it is "fifo"."""
    preempt: bool | None = None
    """Whether a more urgent job interrupts the one that runs. Unset, it does."""


CodeKey = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[ProgramKeys, Tag("<program>")],
    Discriminator(lambda value: "<program>" if isinstance(value, dict | ProgramKeys) else "<text>"),
]


class Nodes(Section):
    """Beside its own keys, one for each UAV or reporter that has a class of its own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, CodeKey] = Field(init=False)

    watchdog: float = Field(default=60.0, gt=0)
    """The wall seconds that a node may take to answer. Start-up and the solver's time limit come on top."""
    run_ahead: bool | None = None
    """Whether a node may take several steps at once while nothing can reach it. It changes no result. Unset, it may."""
    uav: CodeKey | None = None
    """Your own class for every UAV, as "file.py:Name" or "module:Name", or a program as a list of words."""
    planner: CodeKey | None = None
    """Your own class or program for the planner, or "none" for a run with no planner and no deadlines."""
    reporter: CodeKey | None = None
    """Your own class or program for every reporter."""
    extra: dict[str, CodeKey] = Field(default={}, max_length=100)
    """Further nodes, from each one's name to its class or program."""
    topics: Several[Text] = Field(default=(), max_length=100)
    """The names of your own topics."""
    services: Annotated[Several[Text], Field(max_length=100)] | None = None
    """The names of the services that nodes `serve` and `call`. Each is a link in both directions."""

    @property
    def singled_out(self) -> dict[str, str | ProgramKeys]:
        return self.__pydantic_extra__

    @property
    def topics_and_services(self) -> tuple[str, ...]:
        """The user's own. Each is a topic with a link."""
        return *self.topics, *(self.services or ())

    def code_of(self, name: str, role: str) -> tuple[str, str | ProgramKeys | None]:
        """The key that says what this node runs, and its value. None is the built-in class."""
        if role == "extra":
            return f"nodes.extra.{name}", self.extra[name]
        if name in self.singled_out:
            return f"nodes.{name}", self.singled_out[name]
        return f"nodes.{role}", getattr(self, role)

    @model_validator(mode="before")
    @classmethod
    def _check(cls, given: Any) -> Any:
        refuse_unknown_keys(
            "nodes", given, cls, r"(uav|reporter)\d+", ["uav0", "reporter0"], " (nodes.extra adds nodes)"
        )
        return given


class Expect(Section):
    coverage: Share | None = None
    """The least mean actual coverage."""
    client: Literal[True] | None = None
    """`mavlink.client` must have ended, with no error, before the run does."""
    flat: int | None = Field(default=None, ge=0)
    """The most batteries that may run flat."""
    on_station: float | None = Field(default=None, gt=0)
    """The least number of UAVs that serve, at any step."""
    rate: float | None = Field(default=None, gt=0)
    """The least mean rate of the users, in bits a second. One who is not served counts as 0."""
    fairness: Share | None = None
    """The least Jain's index of the users' mean rates."""
    met: Share | None = None
    """The least share of periods whose plan met its deadline."""
    on_time: Share | None = None
    """The least share of periods whose plan reached every UAV in time."""
    refused: int | None = Field(default=None, ge=0)
    """The most plans that may be refused as unflyable. Unset, it is 0 if any other key here is set."""
    errors: int | None = Field(default=None, ge=0)
    """The most periods in which the solver may raise an error or be given up. Unset, a fallback excuses any number."""
    fallback: int | None = Field(default=None, ge=0)
    """The most periods that may fly the plan of `planner.fallback`."""
    misses_in_a_row: int | None = Field(default=None, ge=0)
    """The most periods in a row that may be not on time."""
    collisions: int | None = Field(default=None, ge=0)
    """The most multirotors that may hit a building or the ground."""
    separation: float | None = Field(default=None, gt=0)
    """The least distance between two UAVs in the air, from time 0."""
    failsafes: int | None = Field(default=None, ge=0)
    """The most times that a failsafe may begin."""
    tasks: Annotated[dict[str, Share], BeforeValidator(join_dotted)] | None = None
    """From "NODE.CALLBACK" to the least share of that timer's releases from time 0 that met their deadline."""
    metrics: (
        dict[str, Annotated[Pair[Annotated[float, Field(allow_inf_nan=True)]], AfterValidator(check_range)]] | None
    ) = None
    """From a metric's name to the [least, most] for its mean from time 0. `inf` and `-inf` leave an end open."""


def timing_of(time: Time) -> Timing:
    return Timing(*map(nanoseconds, (time.step, time.flight, time.serving, time.planning, time.duration)))


def _fit_an_unused_window(given: Any) -> Any:
    """With no planner, the planning window only marks a phase, so it gives way to the step and the period."""
    with contextlib.suppress(LookupError, TypeError, ArithmeticError, ValueError):  # the keys' own checks say why
        if given["nodes"]["planner"] == "none":
            keys = {name: field.default for name, field in Time.model_fields.items()} | given.get("time", {})
            timing = timing_of(Time.model_construct(**keys))
            fitted = min(-(-timing.planning // timing.step) * timing.step, timing.period)
            if fitted != timing.planning > 0:
                return given | {"time": keys | {"planning": fitted / SECOND}}
    return given


def _check_record(given: Any) -> Any:
    if not isinstance(given, bool) and given != "compact":
        raise ValueError('should be true, false or "compact", in small letters')
    return given


class Scenario(Section):
    format: Literal[1] = 1
    """The version of the scenario format."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    """It decides every random number: the city, the starts, the walks, the links and the solver."""
    record: Annotated[bool | Literal["compact"], BeforeValidator(_check_record)] = True
    """Whether to write the recording and the report. "compact" stores the users' positions once, and packed."""
    area: Area = Area()
    """The rectangle in which everything happens."""
    city: CityKeys = CityKeys()
    """The buildings, which are generated or read from a file."""
    grid: GridKeys = GridKeys()
    """The cells in which the planner thinks."""
    radio: Radio = Radio()
    """The channel between a UAV and a user."""
    uavs: Uavs = Uavs()
    """The fleet. A table such as `[uavs.uav1]` gives one UAV its own model, altitude, speeds or battery."""
    stations: Annotated[Several[GroundStation], Field(max_length=10_000)] | None = None
    """Base stations on the ground, which serve and interfere. Write each as a `[[stations]]` table."""
    depots: Annotated[Several[DepotKeys], Field(max_length=100)] | None = None
    """Places at which UAVs are recharged. Write each as a `[[depots]]` table."""
    vehicle: Vehicle | None = None
    """The constants of every multirotor and of its autopilot."""
    wind: Wind | None = None
    """It pushes multirotors, and changes the energy that any UAV uses."""
    energy: Energy | None = None
    """The constants of the model of a UAV's power."""
    no_fly: Annotated[Several[NoFly], Field(max_length=1000)] | None = None
    """Zones that no UAV may enter. Write each as a `[[no_fly]]` table."""
    users: Users = Users()
    """The people on the ground, who are to be covered."""
    time: Time = Time()
    """The step and the phases."""
    planner: PlannerKeys = PlannerKeys()
    """How plans are made, and how long that takes."""
    compute: dict[str, ComputeKeys] | None = None
    """How long a node's code takes. NAME is a role, such as `uav`, or one node."""
    links: Links = Links()
    """What a topic's packets suffer. NAME is `reports`, `telemetry`, `commands`, `states`, `setpoints`, or a topic
    or service of your own. A table `[links.NAME.NODE]` changes any of these for what one node sends or receives. If
    both ends have one, the receiver's holds."""
    media: Annotated[dict[str, MediumKeys], Field(max_length=16)] | None = None
    """Radio channels that links can share. You choose each NAME."""
    positions: dict[str, Position] | None = None
    """From the planner or an extra node to its [x, y, z] within 100 km, or to the name of a UAV that it rides on."""
    faults: Several[Fault] = Field(default=(), max_length=1000)
    """Failures at set times. Write each as a `[[faults]]` table."""
    nodes: Nodes = Nodes()
    """Your own code. A key such as `uav1` or `reporter0` gives one node a class or a program of its own."""
    mavlink: Mavlink | None = None
    """Makes UAVs into vehicles that a MAVLink client flies, over the link `mavlink`."""
    params: dict[str, Annotated[Any, AfterValidator(check_plain)]] | None = None
    """Values for your nodes' parameters. `[params.uav]` is for a role, and `[params.uav1]` for one node."""
    expect: Expect = Expect()
    """Conditions on the results. The run exits with 1 if one does not hold."""

    @property
    def has_planner(self) -> bool:
        return self.nodes.planner != "none"

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        return _fit_an_unused_window(with_mavlink(given))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.uavs.altitude <= self.users.height:
            raise ValueError(f"uavs.altitude must be above users.height = {self.users.height:g}; raise it")
        if self.has_planner and (self.planner.reserve or 0) > self.time.planning:
            raise ValueError(f"planner.reserve must fit within time.planning = {self.time.planning:g}; lower it")
        if self.users.count * timing_of(self.time).steps > MAX_USER_STEPS:
            raise ValueError(
                f"users.count times the number of steps is limited to {MAX_USER_STEPS:,}; "
                "lower users.count or time.duration"
            )
        return self
