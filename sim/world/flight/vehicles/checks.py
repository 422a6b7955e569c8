"""The checks on the keys of vehicles and wind."""

from collections.abc import Iterator, Mapping

import numpy as np

from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.keys import Scenario
from skycell.sim.world.flight.airframe import Airframe
from skycell.sim.world.flight.vehicles.multirotor import BEAT, Multirotor

MAX_TICKS = 20_000_000_000  # of all multirotors together
MAX_SAMPLES = 2_000_000  # of their states, within one step
MAX_STATES = 1_000_000_000  # messages
COARSE = 0.5  # a tick, as a share of the quickest time constant
FOR_MULTIROTORS = ("failsafe", "failsafe_after", "position_noise")


def check_vehicles(scenario: Scenario, airframes: Mapping[str, Airframe]) -> Iterator[str]:
    """Yields notices."""
    multirotors = [it.multirotor for it in airframes.values() if it.multirotor]
    if "states" in scenario.nodes.topics_and_services and scenario.uavs.anywhere("state_every"):
        raise InputError("uavs.state_every publishes on states, which is a topic of your own here; rename yours")
    if scenario.uavs.anywhere("exact_start") and scenario.uavs.start is None:
        yield "uavs.exact_start does nothing without uavs.start"
    if sum(scenario.time.duration / (it.state_every or np.inf) for it in airframes.values()) > MAX_STATES:
        raise InputError(f"a run is limited to {MAX_STATES:,} states; raise uavs.state_every, or lower time.duration")
    if not multirotors:
        yield from (f'{key}, as no UAV has uavs.model = "multirotor"' for key in _idle_keys(scenario))
        return
    _check_size(scenario, len(multirotors), multirotors[0].tick)
    yield from _check_stability(multirotors[0])
    yield from _check_wind(multirotors[0])
    if "setpoints" in scenario.nodes.topics_and_services:
        yield "setpoints is a topic of your own here, so no multirotor follows it; rename yours if they should"


def _idle_keys(scenario: Scenario) -> Iterator[str]:
    yield from (f"uavs.{key} does nothing" for key in FOR_MULTIROTORS if scenario.uavs.anywhere(key))
    if scenario.vehicle is not None:
        yield "[vehicle] does nothing"
    if scenario.wind and scenario.wind.turbulence:
        yield "wind.turbulence does nothing"
    for key in ("collisions", "failsafes"):
        if getattr(scenario.expect, key) is not None:
            yield f"expect.{key} cannot fail"


def _check_size(scenario: Scenario, count: int, tick: float) -> None:
    time = scenario.time
    if count * (time.duration + time.flight + time.serving) / tick > MAX_TICKS:
        raise InputError(
            f"all multirotors together get {MAX_TICKS:,} ticks at most; raise vehicle.tick, or lower time.duration"
        )
    if count * time.step / BEAT > MAX_SAMPLES:
        raise InputError(
            f"time.step times the number of multirotors is limited to {MAX_SAMPLES * BEAT:,.0f}; lower time.step"
        )


def _check_stability(it: Multirotor) -> Iterator[str]:
    """By the poles of each loop. At an edge the loop on position also looks ahead, which makes it quicker."""
    plant, controller = (
        np.poly1d([it.lag, 1 + it.lag * it.drag, it.drag, 0]),
        np.poly1d([it.velocity_gain, it.integral_gain]),
    )
    s, ahead = np.poly1d([1, 0]), 1 / it.velocity_gain + it.lag
    loops = [
        ("velocity_gain and vehicle.integral_gain make", plant + controller),
        ("position_gain makes", (plant + controller) * s + it.position_gain * controller),
        ("position_gain makes", (plant + controller) * s + it.position_gain * controller * (1 + ahead * s)),
    ]
    poles = np.array([-1 / it.lag, -it.drag], complex)
    for culprit, loop in loops:
        poles = np.append(poles, loop.roots[loop.roots != 0])  # with no integral, one is 0
        if poles.real.max() > 0:
            raise InputError(f"vehicle.{culprit} the autopilot unstable, with vehicle.lag = {it.lag:g}; lower the gain")
    steps, fine = poles[poles != 0] * it.tick, float(f"{0.8 * COARSE / np.abs(poles).max():.1g}")
    if np.abs(1 + steps + steps**2 / 2).max() > 1:
        raise InputError(
            f"vehicle.tick = {it.tick:g} makes the integration unstable for these gains and vehicle.lag; "
            f"use {fine:g} or less"
        )
    if np.abs(steps).max() > 1.5 * COARSE:
        yield f"vehicle.tick = {it.tick:g} is coarse for these gains and vehicle.lag; {fine:g} would be accurate"


def _check_wind(it: Multirotor) -> Iterator[str]:
    most = (
        f"a multirotor holds against at most vehicle.max_accel / vehicle.drag = {it.max_accel / (it.drag or 1):.3g} m/s"
    )
    if it.drag * it.wind >= it.max_accel:
        yield f"wind.speed = {it.wind:g} blows the UAVs away: {most}"
    elif it.drag * (it.wind + 3 * it.gusts) >= it.max_accel:
        yield f"the gusts of wind.speed = {it.wind:g} may blow the UAVs off their place: {most}"
