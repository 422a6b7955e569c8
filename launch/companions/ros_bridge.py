"""The bridge to ROS 2. It publishes what the bag of an export holds, and passes orders on to the clock."""

import math
import pickle
import queue
import threading
import time
from typing import Any, BinaryIO

from skycell.launch.companions.dds import Participant
from skycell.launch.companions.dds_domain import join, shut_out_other_hosts
from skycell.launch.processes.pipes import send
from skycell.protocol.messages import Setpoint
from skycell.protocol.records import Goal, Input, Notice
from skycell.protocol.topics import FLIGHT_TOPICS, pack_payload
from skycell.results.exports.ros_messages import LATCHED, RosMessages

POSE, TWIST = "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/Twist"
COARSE_STEP = 0.2  # seconds
GOAL_TOPICS = ("goal", "goal_pose")  # the second is the name that RViz and Nav2 use
LOOK_SECONDS, REPEAT_SECONDS = 0.01, 2  # between looks for goals, and between two sendings of the buildings


def host(instructions: BinaryIO, orders: BinaryIO) -> None:
    (domain, on_loopback), _, world = pickle.load(instructions)
    messages = RosMessages(world)
    participant = Participant(join(domain, on_loopback), messages.store)
    reach = _keep_to_loopback() if on_loopback else ""
    for topic, kind in messages.topics.items():
        participant.advertise(topic, kind, topic in LATCHED)
    for topic in (f"/{uav}/{name}" for uav in world.starts for name in GOAL_TOPICS):
        participant.subscribe(topic, POSE)
    steered = world.multirotors if world.topics.get("setpoints") == FLIGHT_TOPICS["setpoints"] else []
    for uav in steered:
        participant.subscribe(f"/{uav}/cmd_vel", TWIST)
    records: queue.Queue[Any] = queue.Queue(1)
    threading.Thread(target=_read, args=(instructions, records), daemon=True).start()
    buildings, repeat_at = messages.buildings(), 0.0
    greeting = f"ROS 2: publishing in domain {domain}{reach}; goals go to /uav0/goal and so on"
    greeting += f", and velocities to /{steered[0]}/cmd_vel" if steered else ""
    if steered and world.scenario.time.step > COARSE_STEP:
        greeting += ". Those are taken in once a step, so a control loop needs a shorter time.step, such as 0.05"
    send(orders, Notice(greeting))
    while True:
        try:
            record = records.get(timeout=LOOK_SECONDS)
        except queue.Empty:
            record = False
        if record is None:
            return participant.flush()
        sending = messages.of(record) if record else []
        if time.monotonic() > repeat_at:  # RViz subscribes as volatile, and would miss a single one
            sending, repeat_at = sending + buildings, time.monotonic() + REPEAT_SECONDS
        for topic, encoded in sending:
            participant.publish(topic, encoded)
        for topic, message in participant.take():
            if order := _velocity(topic, message) if topic.endswith("/cmd_vel") else _goal(topic, message):
                send(orders, order)


def _keep_to_loopback() -> str:
    """Returns what the user is to be told of it."""
    return ", on loopback" if shut_out_other_hosts() else ", on loopback, though its UDP ports are open to other hosts"


def _read(instructions: BinaryIO, records: "queue.Queue[Any]") -> None:
    while True:
        records.put(pickle.load(instructions))


def _velocity(topic: str, twist: Any) -> Input:
    """The clock gives it its time."""
    setpoint = Setpoint(velocity=(float(twist.linear.x), float(twist.linear.y), float(twist.linear.z)))
    return Input(0, "setpoints", pack_payload("setpoints", setpoint, FLIGHT_TOPICS), topic.split("/")[1])


def _goal(topic: str, pose: Any) -> Goal | None:
    """What cannot be followed is named in the bridge's log."""
    place, uav = pose.pose.position, topic.split("/")[1]
    point = float(place.x), float(place.y), float(place.z)
    if all(map(math.isnan, point[:2])):
        return Goal(uav, None)
    if pose.header.frame_id.strip("/") in ("", "map") and all(abs(value) < 1e7 for value in point):
        return Goal(uav, point)
    print(f"{topic}: ignored {point} in the frame {pose.header.frame_id!r:.60}; a goal is finite, and in the frame map")
    return None
