"""The flight modes. Each is a generator that steers the UAV, and that is taken one turn further at each tick."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.mavlink.chart import Chart
from skycell.nodes.mavlink.mission import Item, Mission
from skycell.nodes.mavlink.offboard import Target
from skycell.nodes.mavlink.parameters import LINK_LOSS, OFFBOARD_LOSS, Parameters
from skycell.nodes.uav import Uav
from skycell.protocol.messages import Errand, Point
from skycell.sim.world.flight.airframe import Airframe

TICK = 0.05  # seconds
MODES = {"takeoff": (4, 2), "hold": (4, 3), "mission": (4, 4), "return": (4, 5), "land": (4, 6), "offboard": (6, 0)}
LIFT = 0.5  # metres that it climbs straight up before it flies anywhere
Steps = Iterator[None]


class Commander:
    def __init__(
        self,
        uav: Uav,
        airframe: Airframe,
        chart: Chart,
        parameters: Parameters,
        mission: Mission,
        send: Callable[[Any], None],
        say: Callable[[str], None],
    ) -> None:
        self._uav, self._airframe, self._chart, self._parameters = uav, airframe, chart, parameters
        self._mission, self._send, self._say = mission, send, say
        self.armed, self.mode, self.failsafe, self.yaw = uav.mode == "flying", "hold", False, 0.0
        self.speed: float | None = None
        self.errands: list[Errand] = []  # for the clock, which counts the failsafes
        self._steps: Steps = iter(())
        self._target: Target | None = None
        self._target_at, self._heard_at = -math.inf, math.inf
        self._down_since, self._has_flown = uav.now, False

    @property
    def is_down(self) -> bool:
        return self._uav.mode in ("landed", "wrecked")

    @property
    def can_arm(self) -> bool:
        return self._uav.mode != "wrecked" and self._uav.battery > 0

    def arm(self, wanted: bool) -> bool:
        if wanted != self.armed and (self.can_arm if wanted else self.is_down):
            self.armed, self._down_since, self._has_flown = wanted, self._uav.now, False
            self._chart.home = self._uav.position if wanted else self._chart.home
            self._begin(self.mode if self.mode in ("mission", "offboard") and wanted else "hold")
        elif wanted != self.armed:
            self._say("Arming denied: it cannot fly" if wanted else "Disarming denied: not landed")
        return wanted == self.armed

    def set_mode(self, mode: str, goal: Point | None = None, speed: float | None = None) -> bool:
        """A takeoff climbs to the goal's height, and a hold is at the goal."""
        refusals = {
            "not armed": not self.armed and (mode == "takeoff" or goal is not None),
            "no mission": mode == "mission" and not self._mission.items,
            "no setpoints": mode == "offboard" and self._lacks_setpoints(),
        }
        if refusal := next((refusal for refusal, holds in refusals.items() if holds), None):
            self._say(f"{mode.capitalize()} denied: {refusal}")
            return False
        if self.failsafe:
            self.failsafe = False
            self.errands.append(Errand("resume"))
        if mode != self.mode or mode == "hold":  # a command may come twice
            self._begin(mode, goal, speed)
        return True

    def hear_heartbeat(self) -> None:
        self._heard_at = self._uav.now

    def aim(self, target: Target) -> None:
        self._target, self._target_at = target, self._uav.now
        if self.mode == "offboard":
            next(self._steps, None)

    def tick(self) -> None:
        now, parameters = self._uav.now, self._parameters
        if not self.is_down:
            self._down_since, self._has_flown = now, True
        patience = parameters["COM_DISARM_LAND" if self._has_flown else "COM_DISARM_PRFLT"]
        if self.armed and 0 < patience <= now - self._down_since:
            self.arm(False)
        if self.armed and self.mode == "offboard" and self._lacks_setpoints():
            self._fail(OFFBOARD_LOSS[int(parameters["COM_OBL_RC_ACT"])], "offboard setpoints")
        elif now - self._heard_at > parameters["COM_DL_LOSS_T"]:
            self._heard_at = math.inf
            self._fail(LINK_LOSS[int(parameters["NAV_DLL_ACT"])], "heartbeats")
        if self.mode == "offboard" and self._target is not None:
            turned = self.yaw + TICK * (0 if math.isnan(self._target.yaw_rate) else self._target.yaw_rate)
            self.face(turned if math.isnan(self._target.yaw) else self._target.yaw)
        next(self._steps, None)

    def face(self, yaw: float) -> None:
        self.yaw = math.remainder(yaw, math.tau) if math.isfinite(yaw) else self.yaw

    @property
    def _takes_setpoints(self) -> bool:
        """Only in the air does the autopilot do so."""
        return self._uav.mode in ("flying", "failsafe")

    def _lacks_setpoints(self) -> bool:
        return self._uav.now - self._target_at > self._parameters["COM_OF_LOSS_T"]

    def _fail(self, action: str | None, lost: str) -> None:
        if action and self.armed and self.is_down:
            self._begin("hold")
        elif action and self.armed and self.mode not in ("return", "land"):
            self._say(f"Failsafe: {lost} lost")
            self.failsafe = True
            self.errands.append(Errand("failsafe", why=f"its {lost} stopped, so its failsafe is to {action}"))
            self._begin(action)

    def _begin(self, mode: str, goal: Point | None = None, speed: float | None = None) -> None:
        self.mode = mode
        steps = {
            "takeoff": lambda: self._take_off(goal),
            "hold": lambda: self._hold(goal, speed),
            "mission": self._fly_mission,
            "return": self._return,
            "land": self._land,
            "offboard": self._follow,
        }
        self._steps = steps[mode]() if self.armed else iter(())

    def _climb(self, height: float) -> Steps:
        self._uav.take_off(min(height, self._airframe.highest))
        yield
        yield
        while self._uav.mode == "taking off":
            yield

    def _lift(self) -> Steps:
        if not self._takes_setpoints:
            yield from self._climb(self._uav.position[2] + LIFT)

    def _take_off(self, goal: Point | None) -> Steps:
        height = self._uav.position[2]
        if self.is_down or self._uav.mode == "landing":
            yield from self._climb(
                goal[2] if goal and goal[2] > height + LIFT else height + self._parameters["MIS_TAKEOFF_ALT"]
            )
        self._begin("hold")

    def _hold(self, goal: Point | None, speed: float | None) -> Steps:
        if goal is not None:
            yield from self._go(goal, speed)
        elif not self.is_down:
            yield from self._lift()
            self._uav.fly()

    def _go(self, goal: Point, speed: float | None = None, radius: float = 0) -> Steps:
        yield from self._lift()
        (x, y, _), pace = self._uav.position, None
        goal = *goal[:2], min(max(goal[2], LIFT), self._airframe.highest)
        if math.dist((x, y), goal[:2]) > 1:
            self.face(math.atan2(goal[0] - x, goal[1] - y))
        while math.dist(self._uav.position, goal) > (radius or self._parameters["NAV_ACC_RAD"]):
            wanted = speed or self.speed or self._parameters["MPC_XY_CRUISE"]
            if wanted != pace:
                pace = wanted
                self._uav.fly(route=[goal], speed=pace)
            yield
        if pace is None:
            self._uav.fly(position=goal)

    def _land(self) -> Steps:
        self._uav.land()
        while not self.is_down:
            yield

    def _return(self) -> Steps:
        """In a straight line, as PX4 does. It knows nothing of the buildings."""
        if not self.is_down:
            (x, y, z), home = self._uav.position, self._chart.home
            height = max(z, home[2] + self._parameters["RTL_RETURN_ALT"]) if math.dist((x, y), home[:2]) > 5 else z
            yield from self._go((x, y, height))
            yield from self._go((*home[:2], height))
            yield from self._wait(1.5)
            yield from self._land()

    def _wait(self, seconds: float) -> Steps:
        until = self._uav.now + seconds
        while self._uav.now < until:
            yield

    def _follow(self) -> Steps:
        gain, last = self._airframe.multirotor.position_gain if self._airframe.multirotor else 1, None
        while self._target is not None:
            order: dict[str, Any] = self._target.order(self._uav.position, self.yaw, gain)
            ((kind, (_, _, up)),) = order.items()
            rise = up - self._uav.position[2] if kind == "position" else up
            if not self._takes_setpoints:
                if rise > 0.1 or not self.is_down:
                    yield from self._lift()
            elif order != last:
                last = order
                self._uav.fly(**order)
            yield

    def _fly_mission(self) -> Steps:
        """It starts its item afresh whenever the client changes the mission or the item."""
        mission = self._mission
        if mission.is_complete:
            mission.go_to(0)
        while not mission.is_complete:
            version = mission.version
            for _ in self._do(mission.items[mission.current]):
                yield
                if mission.version != version:
                    break
            if mission.version == version:
                mission.reached, mission.current = mission.current, min(mission.current + 1, len(mission.items) - 1)
                self._send(mav.MAVLink_mission_item_reached_message(mission.reached))
        self.mode = "hold"
        if not mission.items:
            yield from self._hold(None, None)

    def _do(self, item: Item) -> Steps:
        here, (first, second, _, _) = self._uav.position, item.params
        place, radius = item.place(self._chart, here) or here, second if item.command == mav.MAV_CMD_NAV_WAYPOINT else 0
        if item.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.speed = second if 0 < second < math.inf else self.speed
        elif item.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            yield from self._return()
        elif item.command == mav.MAV_CMD_NAV_LAND:
            if not self.is_down:
                yield from self._go((*place[:2], here[2]))
            yield from self._wait(1.5)
            yield from self._land()
        elif item.command != mav.MAV_CMD_NAV_DELAY:
            if self.is_down:
                yield from self._climb(max(place[2], here[2] + self._parameters["MIS_TAKEOFF_ALT"]))
            yield from self._go(place, radius=max(radius, 0.5) if radius > 0 else 0)
        if item.command == mav.MAV_CMD_NAV_LOITER_UNLIM:
            yield from self._wait(math.inf)
        elif item.command in (mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_CMD_NAV_LOITER_TIME, mav.MAV_CMD_NAV_DELAY):
            yield from self._wait(first)
