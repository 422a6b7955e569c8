"""The messages in which the vehicle tells its state."""

import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.mavlink.chart import Chart, turned
from skycell.nodes.mavlink.commander import MODES, TICK, Commander
from skycell.nodes.mavlink.mission import Mission
from skycell.nodes.uav import Uav
from skycell.protocol.messages import Point

RATES = {
    "heartbeat": 1, "sys_status": 1, "extended_sys_state": 1, "gps_raw_int": 1, "global_position_int": 5,
    "local_position_ned": 5, "attitude": 15, "attitude_quaternion": 5, "vfr_hud": 4, "battery_status": 0.5,
    "home_position": 0.5, "mission_current": 1, "autopilot_version": 0,
}  # fmt: skip
NAMES = {getattr(mav, f"MAVLINK_MSG_ID_{name.upper()}"): name for name in RATES}
SENSORS = 0b101111 | mav.MAV_SYS_STATUS_SENSOR_BATTERY | mav.MAV_SYS_STATUS_PREARM_CHECK  # gyro to GPS
CAPABILITIES = (
    mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2 | mav.MAV_PROTOCOL_CAPABILITY_MISSION_INT
    | mav.MAV_PROTOCOL_CAPABILITY_COMMAND_INT | mav.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
    | mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
    | mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_GLOBAL_INT
)  # fmt: skip
PX4_VERSION = 0x010F00FF  # 1.15.0
GRAVITY, UNKNOWN = 9.81, 65535


class Streams:
    def __init__(
        self, uav: Uav, commander: Commander, mission: Mission, chart: Chart, drag: Callable[[Point], Point]
    ) -> None:
        """`drag` gives the thrust that holds a velocity."""
        self._uav, self._commander, self._mission, self._chart, self._drag = uav, commander, mission, chart, drag
        self._velocity, self._thrust = uav.velocity, (0.0, 0.0)

    def tick(self) -> None:
        """The vehicle has no attitude of its own, so one is worked out from its acceleration."""
        before, self._velocity = self._velocity, self._uav.velocity
        east, north, _ = (
            drag + (new - old) / TICK for drag, new, old in zip(self._drag(before), self._velocity, before, strict=True)
        )
        self._thrust = (0.0, 0.0) if self._commander.is_down else (east, north)

    def heartbeat(self) -> Any:
        commander, (main, sub) = self._commander, MODES[self._commander.mode]
        flags = (
            mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            | mav.MAV_MODE_FLAG_STABILIZE_ENABLED
            | mav.MAV_MODE_FLAG_GUIDED_ENABLED
        )
        flags |= mav.MAV_MODE_FLAG_AUTO_ENABLED * (main == 4) | mav.MAV_MODE_FLAG_SAFETY_ARMED * commander.armed
        state = mav.MAV_STATE_ACTIVE if commander.armed else mav.MAV_STATE_STANDBY
        state = mav.MAV_STATE_CRITICAL if commander.failsafe or not commander.can_arm else state
        return mav.MAVLink_heartbeat_message(
            mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_PX4, flags, main << 16 | sub << 24, state, 3
        )

    def sys_status(self) -> Any:
        health = SENSORS if self._commander.can_arm else SENSORS & ~mav.MAV_SYS_STATUS_PREARM_CHECK
        return mav.MAVLink_sys_status_message(
            SENSORS, SENSORS, health, 0, self._millivolts, -1, self._percent, *[0] * 6
        )

    def extended_sys_state(self) -> Any:
        states = {"taking off": mav.MAV_LANDED_STATE_TAKEOFF, "landing": mav.MAV_LANDED_STATE_LANDING}
        state = (
            mav.MAV_LANDED_STATE_ON_GROUND
            if self._commander.is_down
            else states.get(self._uav.mode, mav.MAV_LANDED_STATE_IN_AIR)
        )
        return mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_UNDEFINED, state)

    def gps_raw_int(self) -> Any:
        position, (east, north, _) = self._uav.position, self._uav.velocity
        place = *self._chart.degrees(position), round(1000 * position[2])
        course = _hundredths(math.hypot(east, north)), _centidegrees(math.atan2(east, north))
        return mav.MAVLink_gps_raw_int_message(
            1000 * self._millis, mav.GPS_FIX_TYPE_3D_FIX, *place, 70, 110, *course, 12
        )

    def global_position_int(self) -> Any:
        position, velocity = self._uav.position, map(_hundredths, turned(self._uav.velocity))
        heights = round(1000 * position[2]), round(1000 * (position[2] - self._chart.home[2]))
        heading = _centidegrees(self._commander.yaw)
        return mav.MAVLink_global_position_int_message(
            self._millis, *self._chart.degrees(position), *heights, *velocity, heading
        )

    def local_position_ned(self) -> Any:
        return mav.MAVLink_local_position_ned_message(
            self._millis, *self._chart.local(self._uav.position), *turned(self._uav.velocity)
        )

    def attitude(self) -> Any:
        return mav.MAVLink_attitude_message(self._millis, *self._angles(), 0, 0, 0)

    def attitude_quaternion(self) -> Any:
        (cr, sr), (cp, sp), (cy, sy) = ((math.cos(angle / 2), math.sin(angle / 2)) for angle in self._angles())
        w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
        y, z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy
        return mav.MAVLink_attitude_quaternion_message(self._millis, w, x, y, z, 0, 0, 0)

    def vfr_hud(self) -> Any:
        (east, north, up), throttle = self._uav.velocity, 0 if self._commander.is_down else 50
        heading = _centidegrees(self._commander.yaw) // 100
        return mav.MAVLink_vfr_hud_message(
            math.nan, math.hypot(east, north), heading, throttle, self._uav.position[2], up
        )

    def battery_status(self) -> Any:
        cells = [self._millivolts // 4] * 4 + [UNKNOWN] * 6
        kind = mav.MAV_BATTERY_FUNCTION_ALL, mav.MAV_BATTERY_TYPE_LIPO
        return mav.MAVLink_battery_status_message(0, *kind, 32767, cells, -1, -1, -1, self._percent)

    def home_position(self) -> Any:
        home = self._chart.home
        place = *self._chart.degrees(home), round(1000 * home[2]), *self._chart.local(home)
        return mav.MAVLink_home_position_message(*place, [1, 0, 0, 0], 0, 0, 0, 1000 * self._millis)

    def mission_current(self) -> Any:
        mission, flying = self._mission, self._commander.mode == "mission"
        if not mission.items:
            state = mav.MISSION_STATE_NO_MISSION
        elif mission.is_complete:
            state = mav.MISSION_STATE_COMPLETE
        elif flying:
            state = mav.MISSION_STATE_ACTIVE
        else:
            state = mav.MISSION_STATE_PAUSED if mission.current else mav.MISSION_STATE_NOT_STARTED
        return mav.MAVLink_mission_current_message(
            mission.current, len(mission.items) or UNKNOWN, state, 1 if flying else 2
        )

    def autopilot_version(self) -> Any:
        return mav.MAVLink_autopilot_version_message(
            CAPABILITIES, PX4_VERSION, 0, 0, 0, *[[0] * 8] * 3, 0, 0, int(self._uav.name[3:]) + 1
        )

    def _angles(self) -> Point:
        """Roll, pitch and yaw. The last bit of a sine differs between processors, and is rounded away."""
        (east, north), yaw = self._thrust, self._commander.yaw
        forward, right = north * math.cos(yaw) + east * math.sin(yaw), east * math.cos(yaw) - north * math.sin(yaw)
        return round(math.atan2(right, math.hypot(GRAVITY, forward)), 5), round(-math.atan2(forward, GRAVITY), 5), yaw

    @property
    def _millis(self) -> int:
        return round(1000 * self._uav.now) % 2**32

    @property
    def _percent(self) -> int:
        return round(100 * self._uav.battery)

    @property
    def _millivolts(self) -> int:
        return round(14_400 + 2400 * self._uav.battery)  # four cells


def _hundredths(speed: float) -> int:
    return min(max(round(100 * speed), -32767), 32767)


def _centidegrees(angle: float) -> int:
    return round(math.degrees(angle) * 100) % 36_000
