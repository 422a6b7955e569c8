"""MAVLink's commands, each of which is answered with its result."""

import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.mavlink.chart import Chart
from skycell.nodes.mavlink.commander import MODES, Commander
from skycell.nodes.mavlink.mission import Mission
from skycell.nodes.mavlink.schedule import Schedule
from skycell.nodes.uav import Uav
from skycell.protocol.messages import Point

TO_MODE = {mav.MAV_CMD_NAV_LAND: "land", mav.MAV_CMD_NAV_RETURN_TO_LAUNCH: "return"}
TO_TELL = {
    mav.MAV_CMD_GET_HOME_POSITION: mav.MAVLINK_MSG_ID_HOME_POSITION,
    mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES: mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
}
FORCE = 21196  # in the second parameter of a disarm
USUAL_SPEED = -2  # in the second parameter of a change of speed


class Commands:
    def __init__(
        self,
        uav: Uav,
        commander: Commander,
        mission: Mission,
        chart: Chart,
        allows: Callable[[Point], bool],
        schedule: Schedule,
    ) -> None:
        self._uav, self._commander, self._mission, self._chart = uav, commander, mission, chart
        self._allows, self._schedule = allows, schedule

    def obey(self, message: Any) -> bool | None:
        """Whether it is accepted, or None if it is not supported."""
        commander, command = self._commander, message.command
        first, second, third = (_whole(it) for it in (message.param1, message.param2, message.param3))
        match command:
            case mav.MAV_CMD_COMPONENT_ARM_DISARM:
                kills = first == 0 and second == FORCE and not commander.is_down
                return None if kills else first in (0, 1) and commander.arm(first == 1)
            case mav.MAV_CMD_DO_SET_MODE:
                return self.set_mode(second, third)
            case mav.MAV_CMD_NAV_TAKEOFF:
                return commander.set_mode("takeoff", self._place(message, height_only=True))
            case mav.MAV_CMD_DO_REPOSITION:
                goal, speed = self._place(message), message.param1 if 0 < message.param1 < math.inf else None
                return goal is not None and self._allows(goal) and commander.set_mode("hold", goal, speed)
            case mav.MAV_CMD_MISSION_START:
                has_an_item = commander.mode == "mission" or self._mission.go_to(max(first, 0))
                return has_an_item and commander.set_mode("mission")
            case mav.MAV_CMD_DO_PAUSE_CONTINUE:
                return commander.set_mode("mission" if first else "hold")
            case mav.MAV_CMD_DO_SET_MISSION_CURRENT:
                return self._mission.go_to(first)
            case mav.MAV_CMD_DO_CHANGE_SPEED:
                if 0 < message.param2 < math.inf:
                    commander.speed = message.param2
                elif second == USUAL_SPEED:
                    commander.speed = None
                return first in (0, 1)
            case mav.MAV_CMD_SET_MESSAGE_INTERVAL:
                return self._schedule.set_interval(first, message.param2 / 1e6) or None
            case mav.MAV_CMD_GET_MESSAGE_INTERVAL:
                return self._schedule.tell_interval(first)
            case mav.MAV_CMD_REQUEST_MESSAGE:
                return self._schedule.tell(first) or None
        if command in TO_TELL:
            return self._schedule.tell(TO_TELL[command])
        return commander.set_mode(TO_MODE[command]) if command in TO_MODE else None

    def set_mode(self, main: int, sub: int) -> bool | None:
        mode = next((mode for mode, numbers in MODES.items() if numbers == (main, sub if main == 4 else 0)), None)
        return None if mode is None else self._commander.set_mode(mode)

    def _place(self, message: Any, height_only: bool = False) -> Point | None:
        if message.get_type() == "COMMAND_LONG":
            latitude, longitude, height, frame = message.param5, message.param6, message.param7, mav.MAV_FRAME_GLOBAL
        else:
            latitude, longitude = (it / 1e7 if abs(it) < 2**31 - 1 else math.nan for it in (message.x, message.y))
            height, frame = message.z, message.frame
        latitude, longitude = (math.nan, math.nan) if height_only else (latitude, longitude)
        return self._chart.point(latitude, longitude, height, frame, self._uav.position)


def _whole(value: float) -> int:
    return round(value) if math.isfinite(value) else -1
