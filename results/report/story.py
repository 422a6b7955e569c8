"""What the page shows, thinned out so that it stays under 10 MB for any run."""

import base64
import dataclasses
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from skycell.protocol.records import CHANNELS, FaultChange, Hearing, Jobs, Metrics, Record, Scored, Sent, Verdict
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import unpack_payload
from skycell.results.recording import Recording
from skycell.results.report.hearing_frames import HearingFrames
from skycell.results.report.job_lanes import JobLanes
from skycell.results.report.metric_curves import MetricCurves
from skycell.sim.arrays import Floats
from skycell.sim.world.world import World

MOST_FRAMES, MOST_POINTS = 1000, 4000  # of the map, and of each curve
MOST_USER_DOTS, MOST_UAV_DOTS = 600_000, 150_000  # over all frames
MOST_USERS = 5000
MOST_TOPICS, MOST_BARS = 12, 2000  # of a user's own, with a lane each; and of a lane
MOST_CORNERS = 150_000
MOST_EVENTS = 12_000  # periods and commands; past half of it, only those that went wrong
SCALE, ABSENT = 65534, 65535  # positions are 16-bit shares of the area and a margin round it
MARGIN = 0.25


def tell_story(recording: Recording) -> "Story":
    story = Story(recording.world)
    for record in recording.records(Story.channels(recording.world)):
        story.add(record)
    return story


class Story:
    def __init__(self, world: World) -> None:
        self._world, timing = world, world.timing
        self._frame_steps = -(-timing.steps // min(MOST_FRAMES, MOST_UAV_DOTS // len(world.starts)))
        self._point_steps = -(-timing.steps // MOST_POINTS)
        count = world.scenario.users.count
        drawn = min(count, MOST_USERS, MOST_USER_DOTS // (timing.steps // self._frame_steps + 1))
        self._users = np.arange(drawn) * count // drawn
        self._frames: dict[str, list[bytes]] = {"uavs": [], "users": [], "covered": [], "states": []}
        self._shares: list[float | None] = []  # at each frame
        self._curve: dict[int, tuple[float, float | None, float | None]] = {}
        self._lane_time = timing.step * -(-(timing.duration + timing.period) // timing.step // MOST_BARS)
        topics = ["reports"] * world.scenario.has_planner + list(world.scenario.nodes.topics[:MOST_TOPICS])
        self._traffic: dict[str, dict[int, list[int]]] = {topic: defaultdict(lambda: [0, 0]) for topic in topics}
        self._periods: dict[int, dict[str, Any]] = {}
        self._commands: list[tuple[int, str, float, float | None, str | None]] = []
        self._faults: list[dict[str, Any]] = []
        self._metrics = MetricCurves(timing)
        self._jobs, self._states = JobLanes(), MetricCurves(timing)
        self._heights_vary = (
            len(world.altitudes) > 1 or world.has_batteries or any(it.climbs for it in world.airframes.values())
        )
        self._hearing = HearingFrames(world, timing.steps // self._frame_steps + 1, self._users)
        self._room, self._left_out = MOST_EVENTS, 0

    @staticmethod
    def channels(world: World) -> set[str]:
        """Those of a recording that it is told from."""
        topics = "commands", "reports", *world.scenario.nodes.topics[:MOST_TOPICS]
        return {CHANNELS[kind] for kind in (Scored, Verdict, FaultChange, Metrics, Hearing, Jobs)} | {
            f"/{it}" for it in topics
        }

    def add(self, record: Record) -> None:
        if isinstance(record, Scored):
            self._add_step(record)
        elif isinstance(record, Metrics):
            self._metrics.add(record)
        elif isinstance(record, Hearing):
            self._hearing.add(record)
        elif isinstance(record, Jobs):
            self._jobs.add(record)
        elif isinstance(record, FaultChange):
            self._faults.append(dataclasses.asdict(record) | {"time": record.time / SECOND})
        elif isinstance(record, Verdict):
            silent, error = (len(record.plan.silent), len(record.plan.error or "")) if record.plan else (0, 0)
            cost = 5 + len(record.missing) + len(record.declined) + silent + error // 100
            if record.period in self._periods or self._fits(cost, not record.on_time):
                self._periods[record.period] = dataclasses.asdict(record)
        elif isinstance(record, Sent) and record.topic == "commands":
            self._add_command(record)
        elif isinstance(record, Sent):
            self._add_traffic(record)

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
            "curve": list(self._curve.values()),
            "traffic": [
                [topic, [[point * self._lane_time / SECOND, *counts] for point, counts in points.items()]]
                for topic, points in self._traffic.items()
            ],
            "laneTime": self._lane_time / SECOND,
            "periods": [self._periods[period] for period in sorted(self._periods)],
            "commands": self._commands,
            "faults": self._faults,
            "metrics": self._states.as_list()[::-1] + self._metrics.as_list(),
            "hearing": self._hearing.as_dict(),
            "jobs": self._jobs.as_dict(),
            "leftOut": self._left_out,
        }

    def _fits(self, cost: int, wrong: bool) -> bool:
        fits = self._room - cost >= (0 if wrong else MOST_EVENTS / 2)
        self._room, self._left_out = self._room - cost * fits, self._left_out + (not fits)
        return fits

    def _add_step(self, step: Scored) -> None:
        point, time = step.step // self._point_steps, step.step * self._world.timing.step / SECOND
        lowest = self._curve[point][1] if point in self._curve else None
        if lowest is None or (step.actual is not None and step.actual < lowest):  # thinning must not hide a dip
            self._curve[point] = time, step.actual and round(step.actual, 5), step.grid and round(step.grid, 5)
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
            known = [
                (uav, value) for uav, value in zip(self._world.starts, values.tolist(), strict=True) if value == value
            ]
            uavs, figures = tuple(uav for uav, _ in known), tuple(value for _, value in known)
            self._states.add(Metrics(step.step * self._world.timing.step, uavs, (name,) * len(known), figures))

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
                "at": zone.at / SECOND,
                "until": zone.until / SECOND,
            }
            for zone, outline in zip(zones, outlines, strict=True)
        ]

    def _add_traffic(self, message: Sent) -> None:
        """The packets that were sent, and those that were lost. Of reports, those to the planner."""
        for outcome in message.outcomes if message.topic in self._traffic else ():
            if outcome.causes is None or outcome.receiver == "planner":
                counts, causes = self._traffic[message.topic][message.sent // self._lane_time], outcome.causes
                counts[0] += 1 if causes is None else len(causes)
                counts[1] += outcome.lost is not None if causes is None else len(causes) - causes.count(0)

    def _add_command(self, message: Sent) -> None:
        command = unpack_payload("commands", message.payload)
        for outcome in message.outcomes:
            wrong = outcome.arrived is None or outcome.arrived > self._world.timing.deadline(command.period)
            if command.uav in (None, outcome.receiver) and self._fits(1, wrong):
                arrived = None if outcome.arrived is None else outcome.arrived / SECOND
                self._commands.append((command.period, outcome.receiver, message.sent / SECOND, arrived, outcome.lost))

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
