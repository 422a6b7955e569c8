"""The UAV: it flies the plans that reach it in time, and hovers otherwise. It imports no numpy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from skycell.nodes.flight import ROUNDING, FlightRules, Order, as_point
from skycell.nodes.hooks import hook
from skycell.nodes.node import Node
from skycell.nodes.overridable import give_way, overridable, unless_own
from skycell.nodes.site_loader import load_site
from skycell.protocol.messages import Answer, Briefing, Errand, Point, Setpoint, Status, Wake, flaw_in
from skycell.protocol.timing import SECOND
from skycell.protocol.topics import DOWN, OWN_SETPOINTS, Command, Receipt, Telemetry

NO_STATUS = Status()
PATIENCE = 3  # periods for which it waits to be called back from a depot


class Uav(Node):
    """A `Node` that flies. Unless you override `next_position`, it flies the planner's commands."""

    position: Point  # where it is, as (x, y, z), with any `position_noise`
    __newest_plan: int
    __errand: Errand | None
    __route_end: Point | None

    def next_position(self) -> Point:
        """Where to be one step from now. Asked at every step, in every phase, and again after each message."""
        if self.__goal is not None:
            return Uav.step_toward(self, self.__goal if self.__goal[2] > 0 else self.__goal[:2])
        planned = self.__path[self.__due].place if self.__due in self.__path else self.position
        return planned if self.__multirotor else self.__within_a_stride(self.__way_out or planned)

    def step_toward(self, goal: Sequence[float]) -> Point:
        """A `next_position` straight toward (x, y) or (x, y, z): as far as a step allows, in a flight phase.

        Inside a closed no-fly zone it heads for the shortest way out instead, in any phase. For a multirotor it is the
        goal itself, since the autopilot sees to the rest.
        """
        if not self.__multirotor and (self.__way_out or not self.__timing.flying(self.__time)):
            return self.__within_a_stride(self.__way_out or self.position)
        airframe = self.__rules.airframe
        height = min(max(goal[2], airframe.lowest), airframe.highest) if len(goal) > 2 else self.position[2]
        return (goal[0], goal[1], height) if self.__multirotor else self.__within_a_stride((goal[0], goal[1], height))

    @unless_own
    def fly(
        self,
        *,
        position: Sequence[float] | None = None,
        velocity: Sequence[float] | None = None,
        acceleration: Sequence[float] | None = None,
        route: Sequence[Sequence[float]] | None = None,
        speed: float | None = None,
    ) -> None:
        """Give a multirotor's autopilot a `Setpoint`, which holds until the next. An (x, y) keeps its height.

        It then flies no plans, and `next_position` is not asked. With no argument, it stops and goes back to those.
        """
        if not self.__multirotor:
            raise ValueError(f'{self.__name} is a point, which has no autopilot; set uavs.model = "multirotor"')
        height = self.position[2] if self.__rules.airframe.climbs else self.__rules.airframe.altitude
        setpoint = Setpoint(
            None if position is None else as_point("position", position, height),
            None if velocity is None else as_point("velocity", velocity, 0),
            None if acceleration is None else as_point("acceleration", acceleration, 0),
            None if route is None else tuple(as_point("route", corner, height) for corner in route),
            speed,
        )
        self.publish(OWN_SETPOINTS, setpoint)
        if setpoint == Setpoint() or not flaw_in(setpoint):
            self.__flies_itself, self.__route_end = setpoint != Setpoint(), None
            self.__give_up("steered")

    @unless_own
    def land(self) -> None:
        """Come down on the ground or the roof below, in any phase. It serves no one until it has taken off again."""
        self.__errand = Errand("land")

    @unless_own
    def take_off(self, height: float | None = None) -> None:
        """Climb straight up to this height, or to its altitude, in any phase. It ends a landing or a recharge."""
        self.__errand = Errand("take off", height=height)

    @unless_own
    def recharge(self, depot: int | None = None) -> None:
        """Fly to this depot, or to the nearest, and land there. It waits there for `take_off`, or for the planner."""
        count = len(self.scenario.depots or ())
        if not 0 <= (depot or 0) < count:
            raise ValueError(f"there is no depot {depot or 0}; the scenario has {count} [[depots]], counted from 0")
        self.__errand = Errand("recharge", depot)

    @overridable
    def away(self) -> str | None:
        """None on station. Or "to depot", "landing", "landed", "queued", "recharging", "ready" or "taking off"."""
        give_way(self, "away")
        return self.__status.away

    @overridable
    def velocity(self) -> Point:
        """A multirotor's, over the ground."""
        if not (self.__multirotor and self.__status.velocity):
            raise AttributeError(f'{self.__name} is a point, which has no velocity; set uavs.model = "multirotor"')
        give_way(self, "velocity")
        return self.__status.velocity

    @overridable
    def mode(self) -> str:
        """One of "flying", "failsafe", "landing", "landed", "taking off" and "wrecked"."""
        give_way(self, "mode")
        return self.__status.mode or ("landed" if self.__battery == 0 else "flying")

    @overridable
    def battery(self) -> float:
        """The share of its charge that is left. It stays 1 unless `battery_wh` is set."""
        return 1.0 if self.__battery is None else self.__battery

    @overridable
    def goal(self) -> Point | None:
        """One that it has been given from ROS, which it follows in place of plans. A height of 0 means its own."""
        return self.__goal

    def on_command(self, command: Command) -> None:
        """Called with each plan that arrives. Flies its own if it is the newest, in time and starts from here."""
        if command.period == self.__newest_plan or command.uav not in (None, self.__name):
            return
        declined = None
        if command.period < self.__newest_plan:
            declined = "superseded"
        elif command.errand and self.__battery != 0:  # which is never too late
            patience = PATIENCE * self.__timing.period / SECOND
            self.__errand = Errand(command.errand, command.depot, patience)
        elif self.__rules.too_late(command.period, self.__time):
            declined = "late"
        elif self.__battery == 0:
            declined = "flat battery"
        elif hindrance := self.__hindrance():
            declined = hindrance
        elif route := self.__route_from_here(command):
            self.__path |= self.__rules.orders(command.period, route, self.__time)
        else:
            declined = "elsewhere"
        self.__newest_plan = max(self.__newest_plan, command.period)
        self.__send_receipt(command.period, declined)

    @property
    def destination(self) -> Point:
        """Where the plans that it has accepted end."""
        if self.__path:
            return next(reversed(self.__path.values())).place
        there = self.__route_end is not None and math.dist(self.position, self.__route_end) <= self.__rules.near
        return self.__route_end if self.__route_end and there else self.position

    @hook("setup")
    def __prepare(self, briefing: Briefing) -> None:
        self.__name, self.__timing = briefing.setup.name, briefing.setup.timing
        self.__rules = FlightRules(self.scenario, self.__name, self.__timing)
        self.__telemetry_every = self.scenario.uavs.telemetry_every
        self.__multirotor = self.__rules.airframe.multirotor
        self.__status = NO_STATUS
        self.__flies_itself = False  # through `fly`
        self.__path: dict[int, Order] = {}  # by time
        # Of the plan that a multirotor's autopilot has: its period, and where it ends. Before any, that is its start.
        self.__route_period = 0
        self.__route_end = briefing.setup.starts[self.__name] if self.__multirotor else None
        self.__newest_plan = 0
        self.__errand = None
        self.__hidden: set[str] = set()  # the names of which `__check_names` has given notice
        self.__battery: float | None = None
        self.__way_out: Point | None = None
        self.__goal: Point | None = None
        self.__site = cache(partial(load_site, briefing, self.scenario))  # `site` may be a subclass's own name
        self.subscribe("commands", lambda message: self.on_command(message.data))

    @hook("wake")
    def __catch_up(self, wake: Wake) -> None:
        self.__time, self.position = wake.now, wake.position or self.position
        due, step = wake.slot.due if wake.slot else wake.now, self.__timing.step
        self.__due = due if wake.now < due + step else wake.now  # a busy UAV answers a step some time into it
        self.__status = wake.status or NO_STATUS
        if wake.status is not None:
            self.__battery, self.__way_out, self.__goal = wake.status.battery, wake.status.way_out, wake.status.goal
        while self.__path and (oldest := next(iter(self.__path))) <= wake.now - step:
            del self.__path[oldest]
        if self.__path and (reason := "no-fly zone" if self.__way_out else self.__hindrance()):
            self.__give_up(reason)
        if wake.step and self.__status.mode != "wrecked" and self.__timing.is_every(self.__telemetry_every, due):
            plans = self.position, self.destination, self.__newest_plan
            self.publish("telemetry", Telemetry(*plans, self.__battery, self.__absence(), self.__status.depot))

    @hook("position")
    def __ask_to_move(self, wake: Wake) -> Point | None:
        free_to_move = self.__battery != 0 and not self.__flies_itself and not self.__status.away
        if wake.start or not free_to_move or not self.__timing.is_step(self.__due):
            return None
        wanted = self.next_position()
        try:
            x, y, z = map(float, wanted)
        except (TypeError, ValueError):
            raise TypeError(f"next_position must return (x, y, z), not {wanted!r:.80}") from None
        return self.__ask_autopilot((x, y, z)) if self.__multirotor else (x, y, z)

    def __ask_autopilot(self, wanted: Point) -> Point | None:
        """It gets a plan's route once, and keeps it for as long as `next_position` asks for nothing else."""
        planned, route = self.__path.get(self.__due) or Order(self.position)
        if wanted != planned:
            self.__route_period, self.__route_end = 0, None
            return wanted
        period = self.__due // self.__timing.period + 1
        if route is not None and route.route and period != self.__route_period:
            self.publish(OWN_SETPOINTS, route)
            self.__route_period, self.__route_end = period, route.route[-1]
        return None if self.__route_end else wanted

    def __hindrance(self) -> str | None:
        """Why it can fly no plan."""
        if self.__goal is not None:
            return "has a goal"
        if self.__battery == 0:
            return "flat battery"
        return self.__absence()

    def __absence(self) -> str | None:
        if self.__status.away or (self.__status.mode in DOWN and self.__battery != 0):
            return self.__status.away or self.__status.mode
        return "steered" if self.__flies_itself or self.__status.steered else None

    def __send_receipt(self, period: int, declined: str | None) -> None:
        self.publish("receipts", Receipt(period, declined))
        if declined:
            print(f"{self.now:g} s: declined the plan for period {period}: {declined}")

    def __give_up(self, reason: str) -> None:
        """Its plans start from a place that it leaves."""
        for period in dict.fromkeys(time // self.__timing.period + 1 for time in self.__path):
            self.__send_receipt(period, reason)
        self.__path.clear()

    @hook("answer")
    def __send_off(self, answer: Answer) -> Answer:
        errand, self.__errand = self.__errand, None
        if errand and errand.kind != "return":
            self.__flies_itself, self.__route_end = False, None
        return replace(answer, errand=errand) if errand else answer

    @hook("answer")
    def __check_names(self, answer: Answer) -> Answer:
        """A subclass may have a `battery` or a `goal` of its own, which matters once there is a real one."""
        for name, real in (("battery", self.__battery), ("goal", self.__goal)):
            if real is None or name in self.__hidden:
                continue
            if name in vars(self) or not hasattr(type(getattr(type(self), name)), "__get__"):
                self.__hidden.add(name)
                notice = f"{type(self).__name__} sets self.{name}, which hides the UAV's real {name}; rename it"
                answer = replace(answer, notices=(*answer.notices, notice))
        return answer

    def __route_from_here(self, command: Command) -> tuple[Point, ...] | None:
        """If the planner only guessed where this UAV is, and wrongly, it finds its own way to the goal."""
        if math.dist(self.destination, command.waypoints[0]) <= self.__rules.near:
            return self.destination, *command.waypoints[1:]
        if not command.guessed:
            return None
        return self.__site().route(
            self.destination, command.waypoints[-1], self.__timing.deadline(command.period) / SECOND
        )

    def __within_a_stride(self, target: Point) -> Point:
        return self.__rules.airframe.within_a_step(self.position, target, 2 * ROUNDING)
