"""The scenario's keys, defaults and limits. Metres, seconds and dB; docs/scenario.md explains each."""

import codecs
import json
import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    Tag,
    model_validator,
)

from skycell.protocol.timing import Timing, nanoseconds
from skycell.sim.errors import suggest

FORMAT = 1
MAX_STEPS = 1_000_000
MAX_USERS = 1_000_000
MAX_USER_STEPS = 2_000_000_000
MAX_SIDE = 50_000
DEFAULT_SLOT = 0.002
DEFAULT_GROUND_RANGE = 100.0

Item = TypeVar("Item")
Pair = Annotated[tuple[Item, Item], Strict(False)]  # not strict, so that TOML's lists are taken
Several = Annotated[tuple[Item, ...], Strict(False)]

Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e7)]
Interval = Annotated[float, Field(ge=0.001, le=1e7)]
Length = Annotated[float, Field(gt=0, le=MAX_SIDE)]
Distance = Annotated[float, Field(ge=0, le=MAX_SIDE)]
Speed = Annotated[float, Field(ge=0, le=10_000)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Every = Annotated[int, Field(ge=1, le=MAX_STEPS)]
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]
Text = Annotated[str, Field(min_length=1)]


def _check_encoding(name: str) -> str:
    try:
        codecs.getincrementaldecoder(name)
        b"\0\0\0\0".decode(name)
    except (LookupError, ValueError):
        raise ValueError('should be the name of an encoding, such as "utf-8", "cp1251" or "gbk"') from None
    return name


def _check_column(column: Any) -> Any:
    if not (isinstance(column, str) and column) and not (type(column) is int and column >= 1):
        raise ValueError("should be a heading, or a column's number counted from 1")
    return column


def _check_time_base(base: Any) -> Any:
    if type(base) in (int, float) and 0 < base < 1e9:
        return float(base)
    if isinstance(base, str) and (base in TIME_BASES or "%" in base):
        return base
    raise ValueError(f"should be one of {', '.join(TIME_BASES)}, a strptime pattern, or the seconds in one frame")


def _check_range(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] <= ends[1]:
        raise ValueError("should be [least, most]; inf and -inf leave an end open")
    return ends


def _check_plain(value: Any) -> Any:
    """What both TOML and msgpack can carry."""
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _check_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_check_plain, value))
    if not isinstance(value, str | float | int) or (isinstance(value, int) and abs(value) >= 2**63):
        raise ValueError("should be a number, text, true or false, or a list or table of those")
    return value


TIME_BASES = ("s", "ms", "us", "ns", "min", "h", "days", "hhmmss", "day-first", "month-first")
Encoding = Annotated[str, AfterValidator(_check_encoding)]
Column = Annotated[str | int, BeforeValidator(_check_column)]
TimeBase = Annotated[str | float, BeforeValidator(_check_time_base)]


def _shape(value: Any) -> str:
    if isinstance(value, dict):
        return "<table>"
    return "<text>" if isinstance(value, str) else "<list>" if isinstance(value, list | tuple) else "<number>"


def _check_distribution(given: dict[str, Any]) -> dict[str, Any]:
    kind, value = next(iter(given.items()), (None, None))
    numbers: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if len(given) != 1 or len(numbers) != {"lognormal": 2, "uniform": 2, "exponential": 1}.get(str(kind)):
        raise ValueError("should be {lognormal = [median, sigma]}, {uniform = [least, most]} or {exponential = mean}")
    if not all(type(number) in (int, float) and 0 <= number <= 1e7 for number in numbers):
        raise ValueError("should hold finite numbers that are not negative")
    if (kind == "uniform" and numbers[0] > numbers[1]) or (kind == "lognormal" and numbers[1] > 10):
        raise ValueError("should rise, as [least, most]" if kind == "uniform" else "should have a sigma of at most 10")
    return {str(kind): float(numbers[0]) if kind == "exponential" else tuple(map(float, numbers))}


def _join_dotted(given: Any) -> Any:
    """`uav0.control = 1`, without quotes, is a table within a table."""
    if not isinstance(given, dict):
        return given
    tables = {key: value if isinstance(value, dict) else {None: value} for key, value in given.items()}
    return {f"{key}.{inner}" if inner else key: it for key, table in tables.items() for inner, it in table.items()}


ComputeTime = Annotated[
    Annotated[Literal["measured"], Tag("<text>")]
    | Annotated[Seconds, Tag("<number>")]
    | Annotated[Several[Seconds], Field(min_length=1), Tag("<list>")]
    | Annotated[dict[str, Any], AfterValidator(_check_distribution), Tag("<table>")],
    Discriminator(_shape),
]
Slowdown = Annotated[float, Field(gt=0, le=1e9)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


def _refuse_unknown_keys(
    table: str, given: Any, model: type[Section], nodes: str, examples: list[str], hint: str = ""
) -> None:
    """In a table that also takes a key for each node whose name matches `nodes`."""
    for key in given if isinstance(given, dict) else ():
        if key not in model.model_fields and not re.fullmatch(nodes, key):
            known = [f"{table}.{name}" for name in (*model.model_fields, *examples)]
            raise ValueError(f"unknown key {table}.{key}; {suggest(f'{table}.{key}', known)}{hint}")


class Area(Section):
    size: Pair[Length] | None = None
    origin: Pair[float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.origin is not None and (abs(self.origin[0]) > 180 or abs(self.origin[1]) > 90):
            raise ValueError("area.origin is [longitude, latitude], in degrees; are the two swapped?")
        return self


class CityKeys(Section):
    blocks: int = Field(default=300, ge=0, le=1_000_000)
    block_width: Length = 31.25
    heights: Pair[Length] = (30.0, 89.0)
    file: Text | None = None
    layer: Text | None = None
    crs: Text | int | None = None
    height_field: Text | None = None
    levels_field: Text | None = None
    encoding: Encoding | None = None
    height_unit: Literal["m", "ft"] = "m"
    default_height: Length = 12.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.heights[0] > self.heights[1]:
            raise ValueError("city.heights is [lowest, highest]; swap the two")
        return self


class GridKeys(Section):
    uav_cell: Length = 25.0
    user_cell: Length = 25.0
    forecast_cell: Length | None = None


class Radio(Section):
    power_dbm: Decibels = 5.0
    noise_dbm: Decibels = -112.0
    snr_db: Decibels = 3.0
    outage: float = Field(default=0.1, gt=0, lt=1)
    frequency_ghz: float = Field(default=2.0, gt=0, le=1000)
    rician_k_db: Pair[Annotated[float, Field(ge=-60, le=60)]] = (0.0, 30.0)
    map: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rician_k_db[0] > self.rician_k_db[1]:
            raise ValueError("radio.rician_k_db is [at the horizon, overhead], and must rise; swap the two")
        return self


class OneUav(Section):
    """What one UAV may have for itself. Unset keys are the fleet's."""

    altitude: Length | None = None
    altitude_range: Pair[Length] | None = None
    max_speed: Speed | None = None
    climb_speed: Annotated[float, Field(gt=0, le=10_000)] | None = None
    battery_wh: Annotated[float, Field(gt=0, le=1e9)] | None = None


class Uavs(OneUav):
    """Beside its own keys, a table for each UAV that differs."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, OneUav] = Field(init=False)

    count: int = Field(default=5, ge=1, le=1000)
    altitude: Length = 90.0
    max_speed: Speed = 30.0
    clearance: float = Field(default=2.0, ge=0.1, le=1000)
    telemetry_every: Every = 1
    pace: Literal["even", "fastest", "economical"] = "even"
    start: Several[Pair[Distance]] | None = None
    per_process: int | None = Field(default=None, ge=1, le=1000)

    @property
    def singled_out(self) -> dict[str, OneUav]:
        return self.__pydantic_extra__

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, given: Any) -> Any:
        _refuse_unknown_keys("uavs", given, cls, r"uav\d+", ["uav0"])
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is not None and len(self.start) != self.count:
            raise ValueError(
                f"uavs.start has {len(self.start)} positions, but uavs.count is {self.count}; give one for each UAV"
            )
        return self


class Energy(Section):
    """The constants of Zeng, Xu and Zhang's rotary-wing model, in SI units. Unset ones have that paper's values."""

    weight: Positive | None = None
    air_density: Positive | None = None
    rotor_area: Positive | None = None
    tip_speed: Positive | None = None
    solidity: Positive | None = None
    fuselage_drag: Positive | None = None
    profile_drag: Positive | None = None
    induced_correction: Annotated[float, Field(ge=0, le=10)] | None = None


class NoFly(Section):
    outline: Annotated[Several[Pair[Annotated[float, Field(ge=-1e7, le=1e7)]]], Field(max_length=100_000)] | None = None
    file: Text | None = None
    layer: Text | None = None
    crs: Text | int | None = None
    at: Seconds = 0.0
    until: Seconds | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.outline is None) == (self.file is None):
            raise ValueError("each [[no_fly]] needs either no_fly.outline or no_fly.file")
        if self.outline is not None and (len(set(self.outline)) < 3 or self.crs or self.layer):
            raise ValueError("no_fly.outline needs three or more corners, in the area's metres, and no crs or layer")
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"no_fly.until = {self.until:g} must be later than no_fly.at = {self.at:g}")
        return self


class Users(Section):
    count: int = Field(default=100, ge=1, le=MAX_USERS)
    speed: Speed = 2.0
    height: Distance = 1.0
    reporters: int = Field(default=2, ge=1, le=64)
    report_every: Every = 1
    mobility: Literal["random-direction", "waypoint", "crowds"] = "random-direction"
    group_size: int = Field(default=20, ge=1, le=MAX_USERS)
    trace: Text | None = None
    trace_crs: Text | int | None = None
    trace_format: Literal["table", "gpx", "sumo", "ns-2", "bonnmotion", "bonnmotion-3d"] | None = None
    trace_columns: dict[Literal["time", "date", "id", "x", "y", "longitude", "latitude"], Column] = {}
    trace_encoding: Encoding | None = None
    trace_decimal: Literal[".", ","] | None = None
    trace_time: TimeBase | None = None
    trace_unit: Literal["m", "km", "cm", "mm", "ft"] | None = None
    trace_network: Text | None = None
    trace_window: Pair[Annotated[float, Field(ge=0)]] | None = None
    max_gap: Interval | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trace_window is not None and self.trace_window[0] >= self.trace_window[1]:
            raise ValueError("users.trace_window is [from, to], in seconds from the first sample; make it rise")
        return self


class Time(Section):
    duration: Interval = 200.0
    step: Interval = 1.0
    flight: Interval = 10.0
    serving: Seconds = 10.0
    planning: float = Field(default=5.0, gt=0, le=1e7)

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
    policy: Text | None = None
    duplication: int = Field(default=3, ge=1, le=100)
    compute_time: ComputeTime = "measured"
    slowdown: Slowdown = 1.0
    overrun: Literal["finish", "cut"] | None = None
    reserve: Seconds | None = None
    fallback: Text | None = None
    connected: Text | None = None
    late: Literal["hold", "apply"] = "hold"
    forecast: bool = False
    position: Pair[Annotated[float, Field(ge=-MAX_SIDE, le=2 * MAX_SIDE)]] | None = None
    forget_after: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    silence: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    time_limit: float | None = Field(default=None, ge=0, allow_inf_nan=True)
    work: int | None = Field(default=None, ge=0, le=10**12)


class ComputeKeys(Section):
    time: ComputeTime | None = None
    slowdown: Slowdown | None = None


class MediumKeys(Section):
    access: Literal["wifi", "aloha", "slotted-aloha", "tdma"] = "wifi"
    rate: float = Field(default=6e6, ge=1, le=1e12)
    range: float | None = Field(default=None, gt=0, le=1e9)
    ground_range: float | None = Field(default=None, ge=0, le=1e9)
    slot: float | None = Field(default=None, ge=1e-6, le=1000)
    queue: int = Field(default=500, ge=0, le=10**6)
    routing: Literal["direct", "shortest", "flood"] = "direct"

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
    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    loss: Share = 0.0
    burst: float | None = Field(default=None, ge=1, le=1e9)
    rate: float | None = Field(default=None, ge=0.001)
    queue: int | None = Field(default=None, ge=0, le=10**9)
    retries: int = Field(default=0, ge=0, le=1000)
    retry_after: float | None = Field(default=None, ge=1e-6, le=1e7)
    radio: bool = False
    trace: Text | None = None
    trace_unit: Literal["s", "ms", "us"] | None = None
    trace_format: Literal["ping", "table"] | None = None
    trace_columns: dict[Literal["delay", "time", "date", "lost", "received", "sequence"], Column] | None = None
    trace_encoding: Encoding | None = None
    trace_decimal: Literal[".", ","] | None = None
    trace_time: TimeBase | None = None
    trace_interval: float | None = Field(default=None, ge=1e-6, le=1e7)
    round_trip: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.burst is not None and self.loss < 1 and self.burst * (1 + 1e-9) < self.loss / (1 - self.loss):
            raise ValueError(
                f"burst = {self.burst:g} is too short for loss = {self.loss:g}; "
                f"use at least loss / (1 - loss) = {self.loss / (1 - self.loss):.4g}"
            )
        return self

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
    kind: Literal["crash", "cut"]
    at: Seconds
    until: Seconds | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.until is not None and nanoseconds(self.until) <= nanoseconds(self.at):
            raise ValueError(f"faults.until = {self.until:g} must be later than faults.at = {self.at:g}")
        return self


class ProgramKeys(Section):
    command: Several[Text] = Field(min_length=1)
    folder: Text


NodeCode = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[ProgramKeys, Tag("<program>")],
    Discriminator(lambda value: "<program>" if isinstance(value, dict | ProgramKeys) else "<text>"),
]


class Nodes(Section):
    """Beside its own keys, one for each UAV or reporter that has a class of its own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, NodeCode] = Field(init=False)

    watchdog: float = Field(default=60.0, gt=0)
    uav: NodeCode | None = None
    planner: NodeCode | None = None
    reporter: NodeCode | None = None
    extra: dict[str, NodeCode] = Field(default={}, max_length=100)
    topics: Several[Text] = Field(default=(), max_length=100)

    @property
    def singled_out(self) -> dict[str, str | ProgramKeys]:
        return self.__pydantic_extra__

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
        _refuse_unknown_keys(
            "nodes", given, cls, r"(uav|reporter)\d+", ["uav0", "reporter0"], " (nodes.extra adds nodes)"
        )
        return given


class Expect(Section):
    coverage: Share | None = None
    met: Share | None = None
    on_time: Share | None = None
    refused: int | None = Field(default=None, ge=0)
    misses_in_a_row: int | None = Field(default=None, ge=0)
    tasks: Annotated[dict[str, Share], BeforeValidator(_join_dotted)] | None = None
    metrics: (
        dict[str, Annotated[Pair[Annotated[float, Field(allow_inf_nan=True)]], AfterValidator(_check_range)]] | None
    ) = None


def timing_of(time: Time) -> Timing:
    return Timing(*map(nanoseconds, (time.step, time.flight, time.serving, time.planning, time.duration)))


class Scenario(Section):
    format: Literal[1] = 1
    seed: int = Field(default=1, ge=0, lt=2**63)
    record: bool = True
    area: Area = Area()
    city: CityKeys = CityKeys()
    grid: GridKeys = GridKeys()
    radio: Radio = Radio()
    uavs: Uavs = Uavs()
    energy: Energy | None = None
    no_fly: Annotated[Several[NoFly], Field(max_length=1000)] | None = None
    users: Users = Users()
    time: Time = Time()
    planner: PlannerKeys = PlannerKeys()
    compute: dict[str, ComputeKeys] | None = None
    links: Links = Links()
    media: Annotated[dict[str, MediumKeys], Field(max_length=16)] | None = None
    positions: dict[str, Position] | None = None
    faults: Several[Fault] = Field(default=(), max_length=1000)
    nodes: Nodes = Nodes()
    params: dict[str, Annotated[Any, AfterValidator(_check_plain)]] | None = None
    expect: Expect = Expect()

    @property
    def has_planner(self) -> bool:
        return self.nodes.planner != "none"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.uavs.altitude <= self.users.height:
            raise ValueError(f"uavs.altitude must be above users.height = {self.users.height:g}; raise it")
        if (self.planner.reserve or 0) > self.time.planning:
            raise ValueError(f"planner.reserve must fit within time.planning = {self.time.planning:g}; lower it")
        if self.users.count * timing_of(self.time).steps > MAX_USER_STEPS:
            raise ValueError(
                f"users.count times the number of steps is limited to {MAX_USER_STEPS:,}; "
                "lower users.count or time.duration"
            )
        return self
