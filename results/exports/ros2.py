"""A ROS 2 bag of standard message types, for RViz and Foxglove. It needs no ROS."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from skycell.protocol.records import CHANNELS, Scored, Verdict
from skycell.protocol.timing import SECOND
from skycell.results.recording import Recording
from skycell.sim.world.city import outline_edges
from skycell.sim.world.world import World

SPHERE_LIST, POINTS, TRIANGLE_LIST = 7, 8, 11
OK, WARN, ERROR = range(3)
GREY, BLUE, ORANGE, PURPLE = (0.7, 0.7, 0.68), (0.0, 0.45, 0.7), (0.84, 0.37, 0.0), (0.6, 0.35, 0.85)
MOST_USERS = 5000
UNSET = interfaces.QosTime(0, 0)
LATCHED = interfaces.Qos(  # so that a viewer that opens late still gets the buildings
    interfaces.QosHistory.KEEP_LAST, 1, interfaces.QosReliability.RELIABLE, interfaces.QosDurability.TRANSIENT_LOCAL,
    UNSET, UNSET, interfaces.QosLiveliness.AUTOMATIC, UNSET, False,
)  # fmt: skip


def export_ros2(recording: Recording, path: Path) -> None:
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        bag = Bag(writer, recording.world)
        bag.add_buildings()
        for record in recording.records({CHANNELS[Scored], CHANNELS[Verdict]}):
            if isinstance(record, Scored):
                bag.add_step(record)
            else:
                bag.add_verdict(record)  # a revised one follows the first, with the same stamp


class Bag:
    def __init__(self, writer: Writer, world: World) -> None:
        self._writer, self._world = writer, world
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, interfaces.Connection] = {}
        self._now = 0

    def add_buildings(self) -> None:
        city = self._world.city
        edges, owner = outline_edges(city.outlines)
        lift = city.heights[owner][:, None, None] * np.array([0, 0, 1, 0, 1, 1])[:, None]
        walls = np.concatenate([edges[:, [0, 1, 1, 0, 1, 0]], lift], axis=2)
        corners, owner = shapely.get_coordinates(
            shapely.constrained_delaunay_triangles(city.outlines), return_index=True
        )
        roofs = np.column_stack([corners, city.heights[owner]]).reshape(-1, 4, 3)[:, 2::-1]
        points = np.vstack([walls.reshape(-1, 3), roofs.reshape(-1, 3)])
        self._markers("/buildings", [self._marker("buildings", TRIANGLE_LIST, points, 1, GREY)], [LATCHED])

    def add_step(self, step: Scored) -> None:
        self._now, make = step.step * self._world.timing.step, self._make
        uavs, users, covered = step.arrays()
        transforms = []
        self._write("/clock", make("rosgraph_msgs/Clock", self._header().stamp))
        for name, place in zip(self._world.starts, uavs.tolist(), strict=True):
            pose = self._pose(*place)
            shift = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *place), pose.orientation)
            transforms.append(make("geometry_msgs/TransformStamped", self._header(), name, shift))
            self._write(f"/{name}/pose", make("geometry_msgs/PoseStamped", self._header(), pose))
        self._write("/tf", make("tf2_msgs/TFMessage", transforms))
        drawn = slice(None, None, -(-len(covered) // MOST_USERS))
        users = np.insert(users[drawn], 2, self._world.scenario.users.height, axis=1)
        covered, present = covered[drawn], np.isfinite(users).all(axis=1)
        size = max(self._world.city.size) / 120
        groups = (("covered", SPHERE_LIST, covered, BLUE), ("not covered", POINTS, present & ~covered, ORANGE))
        self._markers("/users", [self._marker(name, kind, users[rows], size, hue) for name, kind, rows, hue in groups])
        self._markers("/uavs", [self._marker("uavs", SPHERE_LIST, uavs, 2 * size, PURPLE)])
        if step.actual is not None:
            self._write("/coverage", make("std_msgs/Float64", step.actual))

    def add_verdict(self, verdict: Verdict) -> None:
        """Stamped with its deadline."""
        self._now = self._world.timing.deadline(verdict.period)
        level, text = (
            (ERROR, "missed") if not verdict.met else (OK, "on time") if verdict.on_time else (WARN, "not on time")
        )
        facts = {"period": verdict.period, "met": verdict.met, "on_time": verdict.on_time}
        pairs = [*facts.items(), ("compute_time", verdict.plan and verdict.plan.compute_time), *verdict.missing.items()]
        values = [self._make("diagnostic_msgs/KeyValue", key, str(value)) for key, value in pairs]
        status = self._make("diagnostic_msgs/DiagnosticStatus", level, "deadline", text, "planner", values)
        self._write("/diagnostics", self._make("diagnostic_msgs/DiagnosticArray", self._header(), [status]))

    def _make(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def _header(self) -> Any:
        return self._make("std_msgs/Header", self._make("builtin_interfaces/Time", *divmod(self._now, SECOND)), "map")

    def _pose(self, x: float, y: float, z: float) -> Any:
        upright = self._make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        return self._make("geometry_msgs/Pose", self._make("geometry_msgs/Point", x, y, z), upright)

    def _marker(self, name: str, kind: int, points: Any, size: float, colour: tuple[float, ...]) -> Any:
        make, nothing = self._make, np.empty(0, np.uint8)
        return self._store.types["visualization_msgs/msg/Marker"](
            header=self._header(), ns=name, id=0, type=kind, action=0, pose=self._pose(0, 0, 0),
            scale=make("geometry_msgs/Vector3", size, size, size), color=make("std_msgs/ColorRGBA", *colour, 1.0),
            lifetime=make("builtin_interfaces/Duration", 0, 0), frame_locked=False,
            points=[make("geometry_msgs/Point", *point) for point in points.tolist()], colors=[],
            texture_resource="", texture=make("sensor_msgs/CompressedImage", self._header(), "", nothing),
            uv_coordinates=[], text="", mesh_resource="", mesh_file=make("visualization_msgs/MeshFile", "", nothing),
            mesh_use_embedded_materials=False,
        )  # fmt: skip

    def _markers(self, topic: str, markers: list[Any], quality: list[interfaces.Qos] | None = None) -> None:
        self._write(topic, self._make("visualization_msgs/MarkerArray", markers), quality)

    def _write(self, topic: str, message: Any, quality: list[interfaces.Qos] | None = None) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, message.__msgtype__, typestore=self._store, offered_qos_profiles=quality or []
            )
        self._writer.write(self._connections[topic], self._now, self._store.serialize_cdr(message, message.__msgtype__))
