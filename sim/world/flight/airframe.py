"""What one UAV can do: its heights, its speeds and the power that flying takes. It needs no numpy.

The referee, the planner's routes and the UAV itself all ask this for the limits of a move.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

from skycell.protocol.messages import Point
from skycell.sim.scenario.uav_tables import uav_names, value_for
from skycell.sim.world.flight.vehicles.multirotor import Multirotor

if TYPE_CHECKING:
    from skycell.sim.scenario.keys import Scenario

CLIMB_SPEED = 5.0
JOULES_IN_A_WH = 3600
PILOTED_CEILING = 120.0


@dataclass(frozen=True)
class Rotors:
    """Zeng, Xu and Zhang (2019), "Energy minimization for wireless communication with rotary-wing UAV", equation 12."""

    weight: float = 20.0
    air_density: float = 1.225
    rotor_area: float = 0.503
    tip_speed: float = 120.0
    solidity: float = 0.05
    fuselage_drag: float = 0.6
    profile_drag: float = 0.012
    induced_correction: float = 0.1

    @classmethod
    def of(cls, scenario: "Scenario") -> Self:
        given = {field.name: getattr(getattr(scenario, "energy", None), field.name, None) for field in fields(cls)}
        return cls(**{key: value for key, value in given.items() if value is not None})

    def power(self, speed: float, climb: float = 0) -> float:
        """Watts at this level speed. Climbing adds the weight's gain in height, and sinking gives nothing back."""
        air = self.air_density * self.rotor_area
        wash = math.sqrt(self.weight / (2 * air))  # the rotor's induced velocity at rest
        ratio = (speed / wash) ** 2 / 2
        blades = self.profile_drag / 8 * air * self.solidity * self.tip_speed * (self.tip_speed**2 + 3 * speed**2)
        induced = (1 + self.induced_correction) * self.weight * wash / math.sqrt(math.hypot(1, ratio) + ratio)
        return blades + induced + self.fuselage_drag * air * self.solidity * speed**3 / 2 + self.weight * max(climb, 0)

    @property
    def terms(self) -> tuple[float, ...]:
        """The factors of `power`, for a kernel."""
        air = self.air_density * self.rotor_area
        wash, blades = math.sqrt(self.weight / (2 * air)), self.profile_drag / 8 * air * self.solidity * self.tip_speed
        induced = (1 + self.induced_correction) * self.weight * wash
        fuselage = self.fuselage_drag * air * self.solidity / 2
        return blades * self.tip_speed**2, 3 * blades, induced, wash, fuselage, self.weight


@dataclass(frozen=True)
class Airframe:
    altitude: float
    lowest: float
    highest: float
    stride: float  # metres in one step, on the level
    climb: float  # likewise, up or down
    step: float  # seconds
    capacity: float = math.inf  # joules
    rotors: Rotors = Rotors()
    wind: tuple[float, float] = (0.0, 0.0)  # the steady one
    multirotor: Multirotor | None = None  # None for a point
    failsafe: str = "hold"
    failsafe_after: float = 1.0
    state_every: float | None = None
    exact_start: bool = False
    piloted: bool = False  # by a MAVLink client: it starts landed, and may fly at any time and down to the ground

    @classmethod
    def of(cls, scenario: "Scenario", name: str, step: int) -> Self:
        """`step` is in nanoseconds. A name that has no table of its own gives the fleet's."""
        key = partial(value_for, scenario.uavs, name)
        piloted = name in (getattr(getattr(scenario, "mavlink", None), "uavs", None) or ())
        altitude, limits = key("altitude"), key("altitude_range")
        heights = altitude, *(getattr(scenario.planner, "altitudes", None) or ())
        lowest, highest = limits or (min(heights), max(heights))
        if piloted:
            lowest, highest = 0.0, highest if limits else max(PILOTED_CEILING, altitude)
        return cls(
            altitude,
            lowest,
            highest,
            stride=key("max_speed") * step / 1e9,
            climb=(key("climb_speed") or CLIMB_SPEED) * step / 1e9,
            step=step / 1e9,
            capacity=JOULES_IN_A_WH * (key("battery_wh") or math.inf),
            rotors=Rotors.of(scenario),
            wind=_wind(scenario),
            multirotor=Multirotor.of(scenario, key("position_noise") or 0.0) if key("model") == "multirotor" else None,
            failsafe=key("failsafe") or cls.failsafe,
            failsafe_after=key("failsafe_after") or cls.failsafe_after,
            state_every=key("state_every"),
            exact_start=bool(key("exact_start")),
            piloted=piloted,
        )

    @property
    def max_speed(self) -> float:
        return round(self.stride / self.step, 9)  # the same for every step

    @property
    def climb_speed(self) -> float:
        return round(self.climb / self.step, 9)

    @property
    def has_battery(self) -> bool:
        return self.capacity < math.inf

    @property
    def climbs(self) -> bool:
        return self.lowest < self.highest

    @cached_property
    def hovering(self) -> float:
        """The joules of a step at rest."""
        return self.rotors.power(math.hypot(*self.wind)) * self.step

    def energy(self, here: Point, there: Point, steps: float = 1) -> float:
        """The joules of a straight flight in this many steps."""
        seconds = steps * self.step
        blown = here[0] + self.wind[0] * seconds, here[1] + self.wind[1] * seconds
        return seconds * self.rotors.power(math.dist(blown, there[:2]) / seconds, (there[2] - here[2]) / seconds)

    def speed_limit(self, here: Point, there: Point) -> float:
        """Along a straight line."""
        length, level, rise = math.dist(here, there), math.dist(here[:2], there[:2]), abs(there[2] - here[2])
        limits = (limit * length / part for limit, part in ((self.max_speed, level), (self.climb_speed, rise)) if part)
        return min(limits, default=self.max_speed)

    def seconds(self, here: Point, there: Point, speed: float = math.inf) -> float:
        """That a point takes in whole steps; or a multirotor from rest to rest, at no more than this speed."""
        if not (length := math.dist(here, there)):
            return 0.0
        if self.multirotor is None:
            limit = self.speed_limit(here, there)
            return math.ceil(length / limit / self.step - 1e-9) * self.step if limit else math.inf
        return self.multirotor.seconds(length, self.multirotor.peak(length, min(speed, self.speed_limit(here, there))))

    def seconds_along(self, way: Iterable[Point]) -> float:
        """For the legs between these corners."""
        return sum(itertools.starmap(self.seconds, itertools.pairwise(way)))

    def length(self, here: Point, there: Point) -> float:
        """Of a move, as the metres of level flight that take as long. Compare it with `pace`."""
        if not self.climbs or here[2] == there[2]:
            return math.dist(here, there) if self.stride or here == there else math.inf
        level = math.dist(here[:2], there[:2])
        return max(level if self.stride or not level else math.inf, abs(there[2] - here[2]) / self.climb * self.pace)

    @property
    def pace(self) -> float:
        """The `length` of one step."""
        return self.stride or self.climb

    def within_a_step(self, here: Point, wanted: Point, slack: float) -> Point:
        """As far along the straight line as one step allows. It may be longer by the share `slack`, for rounding."""
        length = self.length(here, wanted)
        return between(here, wanted, self.pace / length) if length > self.pace * (1 + slack) else wanted


def _wind(scenario: "Scenario") -> tuple[float, float]:
    """The last bit of a sine differs between processors. Rounding it away keeps digests portable."""
    if not (wind := getattr(scenario, "wind", None)):
        return 0.0, 0.0
    x, y = (round(-wind.speed * part(math.radians(wind.direction)), 9) + 0.0 for part in (math.sin, math.cos))
    return x, y


def planning_altitudes(scenario: "Scenario", airframes: Iterable[Airframe]) -> list[float]:
    """The UAVs' own, in the order of the first UAV at each; then those that a plan may choose for any of them."""
    fleet, listed = list(airframes), scenario.planner.altitudes or ()
    chosen = [height for height in listed if any(it.lowest <= height <= it.highest for it in fleet)]
    return list(dict.fromkeys([*(it.altitude for it in fleet), *chosen]))


def stray_of(scenario: "Scenario") -> float:
    """The most metres by which a UAV of this fleet may be off its route."""
    tables = {name if hasattr(scenario.uavs, name) else "none" for name in uav_names(scenario.uavs)}
    multirotors = (Airframe.of(scenario, name, 1).multirotor for name in tables)
    return max((it.stray for it in multirotors if it), default=0.0)


def between(start: Point, end: Point, share: float) -> Point:
    x, y, z = (a + share * (b - a) for a, b in zip(start, end, strict=True))
    return x, y, z
