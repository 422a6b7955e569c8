"""The stored mission, and the protocol that uploads and downloads it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common as mav

from skycell.nodes.mavlink.chart import Chart
from skycell.protocol.messages import Point

AT_A_PLACE = (
    mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_CMD_NAV_TAKEOFF, mav.MAV_CMD_NAV_LAND, mav.MAV_CMD_NAV_LOITER_TIME,
    mav.MAV_CMD_NAV_LOITER_UNLIM,
)  # fmt: skip
ANYWHERE = mav.MAV_CMD_NAV_RETURN_TO_LAUNCH, mav.MAV_CMD_DO_CHANGE_SPEED, mav.MAV_CMD_NAV_DELAY
MOST_ITEMS = 2000
ASK_AGAIN, GIVE_UP = 0.25, 5.0  # seconds
REMINDERS = 5  # of an accepted upload, because MAVSDK never asks again for an acknowledgement that was lost


class Item(NamedTuple):
    frame: int
    command: int
    autocontinue: int
    params: tuple[float, float, float, float]
    x: int
    y: int
    z: float

    def place(self, chart: Chart, otherwise: Point) -> Point | None:
        """Zeros, or the largest number, stand for where the vehicle is."""
        given = (self.x, self.y) != (0, 0) and abs(self.x) < 2**31 - 1
        latitude, longitude = (self.x / 1e7, self.y / 1e7) if given else (math.nan, math.nan)
        return chart.point(latitude, longitude, self.z, self.frame, otherwise)


@dataclass
class Upload:
    count: int
    client: tuple[int, int]
    heard: float
    asked: float = -math.inf
    items: list[Item] = field(default_factory=list)


class Outcome(NamedTuple):
    last_item: int
    result: int


class Mission:
    def __init__(
        self, send: Callable[[Any], None], time: Callable[[], float], chart: Chart, allows: Callable[[Point], bool]
    ) -> None:
        self._send, self._time, self._chart, self._allows = send, time, chart, allows
        self.items: list[Item] = []
        self.current, self.reached, self.version = 0, -1, 0  # `version` rises when the item to fly changes
        self._upload: Upload | None = None
        self._outcome: Outcome | None = None  # of the last upload
        self._reminders: list[tuple[float, Any]] = []  # each with its time; the client's next request ends them

    @property
    def is_complete(self) -> bool:
        return self.reached >= len(self.items) - 1

    def go_to(self, item: int) -> bool:
        if fits := 0 <= item < len(self.items):
            self.current, self.reached, self.version = item, -1, self.version + 1
        return fits

    def ask_again(self) -> None:
        if self._upload is not None and self._time() - self._upload.heard > GIVE_UP:
            self._end(mav.MAV_MISSION_OPERATION_CANCELLED)
        elif self._upload is not None and self._time() - self._upload.asked >= ASK_AGAIN:
            self._ask()
        elif self._reminders and self._reminders[0][0] <= self._time():
            self._send(self._reminders.pop(0)[1])

    def on_mission_count(self, request: Any) -> None:
        self._reminders = []
        if request.mission_type != mav.MAV_MISSION_TYPE_MISSION:
            self._acknowledge(request, mav.MAV_MISSION_UNSUPPORTED if request.count else mav.MAV_MISSION_ACCEPTED)
        elif request.count > MOST_ITEMS:
            self._acknowledge(request, mav.MAV_MISSION_NO_SPACE)
        else:
            self._upload = Upload(request.count, sender_of(request), self._time())
            self._ask()

    def on_mission_item_int(self, item: Any) -> None:
        self._take(item, item.x, item.y)

    def on_mission_item(self, item: Any) -> None:
        self._take(item, _as_whole(item.x), _as_whole(item.y))

    def on_mission_request_list(self, request: Any) -> None:
        self._reminders = []
        count = len(self.items) * (request.mission_type == mav.MAV_MISSION_TYPE_MISSION)
        self._send(mav.MAVLink_mission_count_message(*sender_of(request), count, request.mission_type))

    def on_mission_request_int(self, request: Any) -> None:
        if request.mission_type != mav.MAV_MISSION_TYPE_MISSION or request.seq >= len(self.items):
            self._acknowledge(request, mav.MAV_MISSION_INVALID_SEQUENCE)
            return
        it, current = self.items[request.seq], int(request.seq == self.current)
        head = *sender_of(request), request.seq, it.frame, it.command, current, it.autocontinue
        self._send(mav.MAVLink_mission_item_int_message(*head, *it.params, it.x, it.y, it.z))

    on_mission_request = on_mission_request_int

    def on_mission_clear_all(self, request: Any) -> None:
        self._reminders = []
        if request.mission_type in (mav.MAV_MISSION_TYPE_MISSION, mav.MAV_MISSION_TYPE_ALL):
            self._store([])
        self._acknowledge(request, mav.MAV_MISSION_ACCEPTED)

    def on_mission_ack(self, answer: Any) -> None:
        if answer.type != mav.MAV_MISSION_ACCEPTED:
            self._upload = None

    def _take(self, given: Any, x: int, y: int) -> None:
        upload, params = self._upload, (given.param1, given.param2, given.param3, given.param4)
        if upload is None:  # the answer to the last item may have been lost
            if self._outcome is not None and self._outcome.last_item == given.seq:
                self._acknowledge(given, self._outcome.result)
            else:
                self._acknowledge(given, mav.MAV_MISSION_INVALID_SEQUENCE)
        elif given.seq == len(upload.items):
            upload.items.append(item := Item(given.frame, given.command, given.autocontinue, params, x, y, given.z))
            upload.heard = self._time()
            if flaw := self._flaw(item):
                self._end(flaw)
            else:
                self._ask()

    def _flaw(self, item: Item) -> int:
        """The result that refuses it, or else MAV_MISSION_ACCEPTED, which is 0."""
        if item.command not in AT_A_PLACE:
            return int(mav.MAV_MISSION_ACCEPTED if item.command in ANYWHERE else mav.MAV_MISSION_UNSUPPORTED)
        if (place := item.place(self._chart, self._chart.home)) is None:
            return int(mav.MAV_MISSION_UNSUPPORTED_FRAME)
        return int(mav.MAV_MISSION_ACCEPTED if self._allows(place) else mav.MAV_MISSION_INVALID)

    def _ask(self) -> None:
        upload = self._upload
        assert upload is not None
        if len(upload.items) == upload.count:
            self._store(upload.items)
            self._end(mav.MAV_MISSION_ACCEPTED)
        else:
            upload.asked = self._time()
            self._send(mav.MAVLink_mission_request_int_message(*upload.client, len(upload.items)))

    def _store(self, items: list[Item]) -> None:
        self.items, self.current, self.reached, self.version = items, 0, -1, self.version + 1

    def _end(self, result: int) -> None:
        assert self._upload is not None
        self._send(answer := mav.MAVLink_mission_ack_message(*self._upload.client, result))
        if result == mav.MAV_MISSION_ACCEPTED:
            self._reminders = [(self._time() + ASK_AGAIN * (1 + number), answer) for number in range(REMINDERS)]
        self._outcome = Outcome(len(self._upload.items) - 1, result)
        self._upload = None

    def _acknowledge(self, request: Any, result: int) -> None:
        self._send(mav.MAVLink_mission_ack_message(*sender_of(request), result, request.mission_type))


def _as_whole(degrees: float) -> int:
    """In ten-millionths. NaN becomes 0, which is where the vehicle is; what is out of range stays so."""
    if math.isnan(degrees):
        return 0
    return round(degrees * 1e7) if abs(degrees) <= 180 else 2**31 - 2


def sender_of(request: Any) -> tuple[int, int]:
    """Its system and its component, to which an answer is addressed."""
    return request.get_srcSystem(), request.get_srcComponent()
