"""The node: it decodes each frame, and hands it to the part that answers it."""

import math
from dataclasses import replace
from typing import Any

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.hooks import hook
from skycell.nodes.mavlink.chart import Chart
from skycell.nodes.mavlink.commander import TICK, Commander
from skycell.nodes.mavlink.commands import Commands
from skycell.nodes.mavlink.mission import Mission, sender_of
from skycell.nodes.mavlink.offboard import read_target
from skycell.nodes.mavlink.parameters import Parameters
from skycell.nodes.mavlink.schedule import Schedule
from skycell.nodes.mavlink.streams import Streams
from skycell.nodes.message import Message
from skycell.nodes.uav import Uav
from skycell.protocol import codec
from skycell.protocol.mavlink_frames import GROUND, TOPIC
from skycell.protocol.messages import Answer, Briefing, Point, SiteAsset, Wake
from skycell.sim.world.flight.airframe import Airframe

RESULTS = {True: mav.MAV_RESULT_ACCEPTED, False: mav.MAV_RESULT_DENIED, None: mav.MAV_RESULT_UNSUPPORTED}
NEED_NO_ANSWER = ("SYSTEM_TIME", "STATUSTEXT", "COMMAND_ACK")
SAY_AGAIN = 2.0  # seconds before it repeats a text


class MavlinkUav(Uav):
    """The `Uav` that `[mavlink]` gives each of its vehicles. A subclass may add metrics and timers of its own."""

    __vehicle: "Vehicle | None" = None

    @hook("setup")
    def __keep(self, briefing: Briefing) -> None:
        self.__briefing, self.__crs = briefing, codec.unpack(briefing.fetch("site"), SiteAsset).crs

    @hook("wake")
    def __start(self, wake: Wake) -> None:
        if wake.start:
            self.after(max(-self.now, 0), self.__switch_on)

    def __switch_on(self) -> None:
        airframe = Airframe.of(self.scenario, self.name, self.__briefing.setup.timing.step)
        self.__vehicle = Vehicle(self, airframe, Chart(self.__crs, self.__briefing.setup.starts[self.name]))

    @hook("answer")
    def __report(self, answer: Answer) -> Answer:
        errands = self.__vehicle.commander.errands if self.__vehicle else []
        return replace(answer, errand=errands.pop(0)) if errands and not answer.errand else answer


class Vehicle:
    def __init__(self, uav: Uav, airframe: Airframe, chart: Chart) -> None:
        self._uav, self._airframe, self._chart = uav, airframe, chart
        self._codec = mav.MAVLink(None, int(uav.name[3:]) + 1, mav.MAV_COMP_ID_AUTOPILOT1)
        self._said: dict[str, float] = {}  # when it sent each recent text
        self._parameters = Parameters(self._send, self._say, airframe.failsafe, airframe.failsafe_after)
        self._mission = mission = Mission(self._send, lambda: uav.now, chart, self._allows)
        self.commander = Commander(uav, airframe, chart, self._parameters, mission, self._send, self._say)
        self._streams = Streams(uav, self.commander, mission, chart, self._drag)
        self._schedule = Schedule(uav, self._streams, mission, self._send)
        self._commands = Commands(uav, self.commander, mission, chart, self._allows, self._schedule)
        self._shown = self._state()
        uav.subscribe(TOPIC, self._hear)
        uav.every(TICK, self._tick, name="autopilot")

    def on_heartbeat(self, _: Any) -> None:
        self.commander.hear_heartbeat()

    def on_command_long(self, message: Any) -> None:
        result = RESULTS[self._commands.obey(message)]
        self._send(mav.MAVLink_command_ack_message(message.command, result, 0, 0, *sender_of(message)))

    on_command_int = on_command_long

    def on_set_mode(self, message: Any) -> None:
        if self._commands.set_mode(message.custom_mode >> 16 & 255, message.custom_mode >> 24) is None:
            self._say("That mode is not supported")

    def on_set_position_target_local_ned(self, message: Any) -> None:
        if (target := read_target(message, self._chart)) is None:
            self._say("That setpoint's frame or values are not supported")
        else:
            self.commander.aim(target)

    on_set_position_target_global_int = on_set_position_target_local_ned

    def on_mission_set_current(self, message: Any) -> None:
        if not self._mission.go_to(message.seq):
            self._say("The mission has no such item")
        self._schedule.tell(mav.MAVLINK_MSG_ID_MISSION_CURRENT)

    def on_timesync(self, message: Any) -> None:
        if not message.tc1:
            self._send(mav.MAVLink_timesync_message(max(round(self._uav.now * 1e9), 1), message.ts1))

    def on_ping(self, message: Any) -> None:
        if not message.target_system:
            self._send(mav.MAVLink_ping_message(message.time_usec, message.seq, *sender_of(message)))

    def _hear(self, frame: Message) -> None:
        try:
            message = self._codec.decode(bytearray(frame.data))
        except (mav.MAVError, TypeError, ValueError, IndexError):
            self._say("That was no frame")
            return
        kind = message.get_type()
        answers = (getattr(part, f"on_{kind.lower()}", None) for part in (self, self._mission, self._parameters))
        if answer := next(filter(None, answers), None):
            answer(message)
        elif kind not in NEED_NO_ANSWER:
            self._say(f"{kind} is not supported")
        self._show_changes()

    def _tick(self) -> None:
        self.commander.tick()
        self._mission.ask_again()
        self._streams.tick()
        self._show_changes()

    def _state(self) -> dict[int, object]:
        """What clients wait for, by the message that tells it."""
        return {
            mav.MAVLINK_MSG_ID_HEARTBEAT: (self.commander.armed, self.commander.mode),
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._uav.mode,
            mav.MAVLINK_MSG_ID_MISSION_CURRENT: (self._mission.current, self._mission.version),
            mav.MAVLINK_MSG_ID_HOME_POSITION: self._chart.home,
        }

    def _show_changes(self) -> None:
        before, self._shown = self._shown, self._state()
        for number in (number for number, state in self._shown.items() if state != before[number]):
            self._schedule.tell(number)

    def _send(self, message: Any) -> None:
        self._uav.publish(TOPIC, bytes(message.pack(self._codec)), to=GROUND)
        self._codec.seq = (self._codec.seq + 1) % 256

    def _say(self, text: str) -> None:
        now = self._uav.now
        self._said = {said: time for said, time in self._said.items() if now - time < SAY_AGAIN}
        if text not in self._said and len(self._said) < 20:
            self._said[text] = now
            print(f"{now:g} s: {text!a}")
            self._send(mav.MAVLink_statustext_message(mav.MAV_SEVERITY_WARNING, text.encode("ascii", "replace")[:50]))

    def _allows(self, point: Point) -> bool:
        width, depth = self._uav.scenario.area.size or (math.inf, math.inf)
        if not (inside := 0 <= point[0] <= width and 0 <= point[1] <= depth and point[2] <= self._airframe.highest):
            self._say("That place is outside the area, or too high")
        return inside

    def _drag(self, velocity: Point) -> Point:
        drag, (east, north) = self._airframe.multirotor.drag if self._airframe.multirotor else 0, self._airframe.wind
        return drag * (velocity[0] - east), drag * (velocity[1] - north), drag * velocity[2]
