"""What the page shows, thinned out so that it stays under 10 MB for any run."""

import base64
import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from skycell.protocol.records import (
    CHANNELS,
    Duty,
    FaultChange,
    Flown,
    Goal,
    Hearing,
    Jobs,
    Metrics,
    Record,
    Scored,
    Sent,
    Totals,
    Turns,
    Verdict,
)
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import unpack_payload
from skycell.results.recording.recording import Recording
from skycell.results.report.coverage_curve import CoverageCurve
from skycell.results.report.hearing_frames import HearingFrames
from skycell.results.report.incidents import Incidents, end_in_seconds
from skycell.results.report.job_lanes import JobLanes
from skycell.results.report.metric_curves import MetricCurves
from skycell.results.report.service_frames import ServiceFrames
from skycell.results.report.topic_lanes import Packet, TopicLanes, topics_with_lanes
from skycell.results.report.vehicle_tracks import VehicleTracks
from skycell.sim.basics.arrays import Floats
from skycell.sim.world.radio.stations import stations_of
from skycell.sim.world.world import World

MOST_FRAMES = 1000  # of the map
MOST_USER_DOTS, MOST_UAV_DOTS = 600_000, 150_000  # over all frames
MOST_USERS = 5000
MOST_CORNERS = 150_000
MOST_EVENTS = 12_000  # periods and commands; past half of it, only those that went wrong
SCALE, ABSENT = 65534, 65535  # positions are 16-bit shares of the area and a margin round it
MARGIN = 0.25
DRIFT = 1.0  # metres a second, up to which a multirotor counts as hovering


def tell_story(recording: Recording) -> "Story":
    story = Story(recording.world)
    for record in recording.records(Story.channels(recording.world)):
        story.add(record)
    return story


class Story:
    def __init__(self, world: World) -> None:
        self._world, timing = world, world.timing
        self._frame_steps = -(-timing.steps // min(MOST_FRAMES, MOST_UAV_DOTS // len(world.starts)))
        count = world.scenario.users.count
        drawn = min(
            count, MOST_USERS, MOST_USER_DOTS // (1 + world.uses_service) // (timing.steps // self._frame_steps + 1)
        )
        self._users = np.arange(drawn) * count // drawn
        self._frames: dict[str, list[bytes]] = {"uavs": [], "users": [], "covered": [], "states": []}
        self._shares: list[float | None] = []  # at each frame
        self._ground_stations = [it for it in stations_of(world.scenario, world.scenario.radio).values() if it.position]
        self._drift = DRIFT * bool(world.multirotors)
        self._curve, self._incidents = CoverageCurve(timing, self._drift), Incidents(world)
        self._topics, self._vehicles = TopicLanes(world), VehicleTracks(world)
        self._periods: dict[int, dict[str, Any]] = {}
        self._commands: list[Packet] = []
        self._has_routes = False  # older recordings have none
        self._reached = self._counted = -timing.period  # the newest step, and that of the newest totals
        self._metrics = MetricCurves(timing)
        self._jobs, self._states = JobLanes(), MetricCurves(timing)
        self._service = ServiceFrames(world, self._users, self._states) if world.uses_service else None
        self._heights_vary = (
            len(world.altitudes) > 1 or world.has_batteries or any(it.climbs for it in world.airframes.values())
        )
        self._hearing = HearingFrames(world, timing.steps // self._frame_steps + 1, self._users)
        self._room, self._left_out = MOST_EVENTS, 0

    @staticmethod
    def channels(world: World) -> set[str]:
        """Those of a recording that it is told from."""
        kinds = Scored, Flown, Duty, Verdict, FaultChange, Goal, Metrics, Hearing, Jobs, Totals
        return {CHANNELS[kind] for kind in kinds} | {f"/{topic}" for topic in ("commands", *topics_with_lanes(world))}

    def add(self, record: Record) -> None:
        if isinstance(record, Scored):
            self._add_step(record)
        elif isinstance(record, Flown):
            self._vehicles.add(record)
            for change in record.changes:
                self._incidents.add_mode(change)
        elif isinstance(record, Duty):
            self._incidents.add_duty(record)
        elif isinstance(record, Metrics):
            self._metrics.add(record)
        elif isinstance(record, Hearing):
            self._hearing.add(record)
        elif isinstance(record, Jobs):
            self._jobs.add(record)
        elif isinstance(record, FaultChange):
            self._incidents.add_fault(record)
        elif isinstance(record, Goal):
            self._incidents.add_goal(record)
        elif isinstance(record, Turns):  # before time 0, no step is scored
            self._reached = max(self._reached, min(record.time - record.time % self._world.timing.step, 0))
        elif isinstance(record, Totals):
            self._counted = self._reached if self._shares else self._counted
        elif isinstance(record, Verdict):
            self._add_verdict(record)
        elif isinstance(record, Sent):
            self._add_message(record)

    def as_dict(self) -> dict[str, Any]:
        world, time = self._world, self._world.scenario.time
        return {
            "size": world.city.size,
            "margin": MARGIN,
            "time": time.model_dump(),
            "altitude": min(world.altitudes),
            "zones": self._zones(),
            "solver": world.scenario.planner.solver.rpartition("/")[2] if world.scenario.has_planner else None,
            "uavs": list(world.starts),
            "users": {"all": world.scenario.users.count, "drawn": len(self._users)},
            "buildings": self._buildings,
            "frameTime": self._frame_steps * time.step,
            "frames": {name: _text(b"".join(frames)) for name, frames in self._frames.items()},
            "shares": self._shares,
            "starts": _text(self._squeeze(np.array(list(world.starts.values()))[:, :2]).tobytes()),
            "reached": self._reached / SECOND,
            "counted": self._counted / SECOND,
            "curve": self._curve.as_list(),
            **self._topics.as_dict(),
            "hasRoutes": self._has_routes,
            "periods": [self._periods[period] for period in sorted(self._periods)],
            "commands": self._commands,
            "incidents": self._incidents.as_list(),
            "modesUntil": self._incidents.modes_until / SECOND,
            "vehicles": self._vehicles.as_dict(),
            "service": self._service and self._service.as_dict(),
            "depots": [{"place": keys.position, "pads": keys.pads} for keys in world.scenario.depots or ()],
            "drift": self._drift,
            "wind": world.scenario.wind.model_dump() if world.scenario.wind and world.scenario.wind.speed else None,
            "metrics": self._states.as_list()[::-1] + self._metrics.as_list(),
            "metricsLeftOut": sorted(self._metrics.left_out),
            "hearing": self._hearing.as_dict(),
            "jobs": self._jobs.as_dict(),
            "leftOut": self._left_out,
        }

    def _fits(self, cost: int, wrong: bool) -> bool:
        """Takes the room, or else counts it as left out."""
        if self._room - cost < (0 if wrong else MOST_EVENTS / 2):
            self._left_out += 1
            return False
        self._room -= cost
        return True

    def _add_verdict(self, verdict: Verdict) -> None:
        """It costs room for all that it names. A revised one takes the place of the first."""
        cost = 5 + len(verdict.missing) + len(verdict.declined)
        if verdict.plan:
            cost += len(verdict.plan.silent) + len(verdict.plan.error or "") // 100
        if verdict.period in self._periods or self._fits(cost, not verdict.on_time):
            self._periods[verdict.period] = dataclasses.asdict(verdict)

    def _add_step(self, step: Scored) -> None:
        self._reached = step.step * self._world.timing.step
        stations = [not it.is_live(self._reached) for it in self._ground_stations]
        self._curve.add(step, self._incidents.add_step(step), stations)
        if self._service is not None:
            self._service.add(step, is_frame=step.step % self._frame_steps == 0)
        if step.step % self._frame_steps == 0:
            self._hearing.keep_frame(len(self._shares))
            self._shares.append(step.actual)
            uavs, users, covered = step.arrays()
            self._frames["uavs"].append(self._squeeze(uavs[:, :2]).tobytes())
            self._frames["users"].append(self._squeeze(users[self._users]).tobytes())
            self._frames["covered"].append(covered[self._users].tobytes())
            if self._heights_vary:
                self._add_states(step, uavs[:, 2])

    def _add_states(self, step: Scored, heights: Floats) -> None:
        """Each UAV's height and charge, for its label on the map and for a chart of each."""
        charges = np.frombuffer(step.charge) if step.charge else np.full(len(heights), np.nan)
        self._frames["states"].append(np.column_stack([heights, charges]).astype("<f4").tobytes())
        for name, values in (("Height (m)", heights), ("Charge (%)", 100 * charges)):
            pairs = zip(self._world.starts, values.tolist(), strict=True)
            known = {uav: value for uav, value in pairs if not math.isnan(value)}
            self._states.add(Metrics(self._reached, tuple(known), (name,) * len(known), tuple(known.values())))

    def _zones(self) -> list[dict[str, Any]]:
        size, zones = self._world.city.size, self._world.airspace.zones
        area = shapely.box(0, 0, *size)
        outlines = [shapely.simplify(zone.outline.intersection(area).buffer(0), max(size) / 2000) for zone in zones]
        return [
            {
                "rings": [
                    shapely.get_coordinates(ring).round(1).tolist()
                    for ring in shapely.get_rings(shapely.get_parts(outline))
                ],
                "from": zone.at / SECOND,
                "to": end_in_seconds(zone.until),
                "floor": zone.floor,
                "ceiling": zone.ceiling if zone.ceiling < math.inf else None,
            }
            for zone, outline in zip(zones, outlines, strict=True)
        ]

    def _add_message(self, message: Sent) -> None:
        self._has_routes = self._has_routes or any(outcome.via for outcome in message.outcomes)
        if message.topic == "commands":
            self._add_command(message)
        else:
            self._topics.add(message)

    def _add_command(self, message: Sent) -> None:
        command = unpack_payload("commands", message.payload)
        for outcome in message.outcomes:
            wrong = outcome.arrived is None or outcome.arrived > self._world.timing.deadline(command.period)
            if command.uav in (None, outcome.receiver) and self._fits(1, wrong):
                self._commands.append(Packet.of(message, outcome, command.period))

    def _squeeze(self, points: Floats) -> NDArray[np.uint16]:
        shares = (points / self._world.city.size + MARGIN) / (1 + 2 * MARGIN)
        return np.where((shares >= 0) & (shares <= 1), np.round(shares * SCALE), ABSENT).astype("<u2")

    @cached_property
    def _buildings(self) -> dict[str, Any]:
        """The bulkiest, lowest first. `rings` has each ring's number of corners, and the building that it is of."""
        city = self._world.city
        outlines = shapely.simplify(city.outlines, max(city.size) / 5000)
        bulkiest = np.argsort(-shapely.area(outlines) * city.heights, kind="stable")
        kept = bulkiest[shapely.get_num_coordinates(outlines[bulkiest]).cumsum() <= MOST_CORNERS]
        kept = kept[np.argsort(city.heights[kept], kind="stable")]
        polygons, owner = shapely.get_parts(outlines[kept], return_index=True)
        rings, polygon = shapely.get_rings(polygons, return_index=True)
        return {
            "all": len(outlines),
            "heights": city.heights[kept].round(1).tolist(),
            "rings": _text(
                np.column_stack([shapely.get_num_coordinates(rings), owner[polygon]]).astype("<u4").tobytes()
            ),
            "corners": _text(self._squeeze(shapely.get_coordinates(rings)).tobytes()),
        }


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()
