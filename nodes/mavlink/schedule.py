"""How often each of the vehicle's messages is sent."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.mavlink.mission import Mission
from skycell.nodes.mavlink.streams import NAMES, RATES, Streams
from skycell.nodes.timers import Timer
from skycell.nodes.uav import Uav

SHORTEST = 0.005  # seconds


class Schedule:
    def __init__(self, uav: Uav, streams: Streams, mission: Mission, send: Callable[[Any], None]) -> None:
        self._uav, self._streams, self._mission, self._send = uav, streams, mission, send
        self._timers: dict[int, tuple[Timer, float]] = {}
        for number in NAMES:
            self.set_interval(number, 0)

    def tell(self, number: int) -> bool:
        """The last item that was reached is told again with the current one, in case it was lost."""
        if number in NAMES:
            self._send(getattr(self._streams, NAMES[number])())
        if number == mav.MAVLINK_MSG_ID_MISSION_CURRENT and self._mission.reached >= 0:
            self._send(mav.MAVLink_mission_item_reached_message(self._mission.reached))
        return number in NAMES

    def set_interval(self, number: int, seconds: float) -> bool:
        """0 is its usual one, and below 0 it is not sent."""
        if number not in NAMES or not math.isfinite(seconds):
            return False
        if number in self._timers:
            self._timers.pop(number)[0].cancel()
        if seconds == 0 and (usual_rate := RATES[NAMES[number]]):
            seconds = 1 / usual_rate
        if seconds > 0:
            seconds = max(seconds, SHORTEST)
            timer = self._uav.every(
                seconds, partial(self.tell, number), first=-self._uav.now % seconds, name=NAMES[number]
            )
            self._timers[number] = timer, seconds
        return True

    def tell_interval(self, number: int) -> bool:
        seconds = self._timers[number][1] if number in self._timers else -1e-6 * (number in NAMES)
        self._send(mav.MAVLink_message_interval_message(number % 2**16, min(round(1e6 * seconds), 2**31 - 1)))
        return True
