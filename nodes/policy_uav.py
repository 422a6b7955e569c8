"""The UAV that a policy flies, in an ordinary run as in `FleetEnv`."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from skycell.nodes.hooks import hook
from skycell.nodes.message import Message
from skycell.nodes.uav import Uav
from skycell.protocol.messages import Briefing, Point, Wake
from skycell.protocol.topics import Command, Served
from skycell.sim.scenario.uav_tables import is_set
from skycell.sim.world.flight.airframe import Airframe

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class PolicyUav(Uav):
    """A `Uav` that observes and acts once in each step, as it learns whom it serves. Override `act`, or use `of`."""

    served: Served  # the users that it served at the last step
    heard: dict[str, Message]  # the newest telemetry that has reached it, by sender
    _airframe: Airframe

    @classmethod
    def of(
        cls, policy: Callable[[Any], "ArrayLike"], observe: Callable[["PolicyUav"], Any] | None = None
    ) -> type["PolicyUav"]:
        """The class that flies this function, from an observation to an action. Give it as `nodes.uav`."""
        own: dict[str, Any] = {"act": staticmethod(policy), "__module__": "__main__"}
        return type("Policy", (cls,), own | ({"observe": lambda self: observe(self)} if observe else {}))

    def observe(self) -> Any:
        """The observation, from what this UAV knows."""
        from skycell.nodes.observation import observe

        return observe(self, self._airframe, self.served, self.heard.values(), self.may_fly)

    def act(self, observation: Any) -> "ArrayLike":
        """A velocity east and north, and up if any UAV can climb, as shares of the limits."""
        raise NotImplementedError(f"{type(self).__name__} needs a method act(self, observation)")

    @property
    def may_fly(self) -> bool:
        """Whether the coming step is in a flight phase. At other times, an action does nothing."""
        return self.__timing.flying(self.__time)

    def on_command(self, command: Command) -> None:
        """It flies no plans, but the planner may send it to a depot and call it back."""
        if command.errand:
            super().on_command(command)

    def next_position(self) -> Point:
        """Where the newest action leads."""
        if self._airframe.multirotor:  # whose autopilot has the velocity
            return self.position
        (x, y, z), (east, north, up) = self.position, self.__action
        width, depth = self.scenario.area.size or (0, 0)
        x, y = x + east * self._airframe.stride, y + north * self._airframe.stride
        return self.step_toward((min(max(x, 0), width), min(max(y, 0), depth), z + up * self._airframe.climb))

    @hook("setup")
    def __prepare(self, briefing: Briefing) -> None:
        self.__timing, self.__action = briefing.setup.timing, (0.0, 0.0, 0.0)
        self._airframe = Airframe.of(self.scenario, self.name, self.__timing.step)
        self.__axes = action_size(self.scenario)
        self.served, self.heard = Served(b"", b""), {}
        self.subscribe("telemetry", self.__hear)
        self.subscribe("served", self.__serve, depth=1)

    @hook("wake")
    def __catch_up(self, wake: Wake) -> None:
        self.__time = wake.now

    def __hear(self, message: Message) -> None:
        if message.sent >= self.heard.get(message.sender, message).sent:
            self.heard[message.sender] = message

    def __serve(self, message: Message) -> None:
        self.served = message.data
        if 0 <= message.sent < self.scenario.time.duration:
            self._decide()

    def _decide(self) -> None:
        import numpy as np

        self._obey(as_action(self.name, self.act(np.array(self.observe(), np.float32)), self.__axes))

    def _obey(self, action: Point) -> None:
        self.__action, frame = action, self._airframe
        if frame.multirotor and not self.away:
            east, north, up = action
            rate = 1 / frame.step if self.may_fly else 0.0  # steps a second
            up = min(max(up * frame.climb, frame.lowest - self.position[2]), frame.highest - self.position[2])
            self.fly(velocity=(east * frame.stride * rate, north * frame.stride * rate, up * rate))


def action_size(scenario: Any) -> int:
    return 3 if is_set(scenario.uavs, "altitude_range") else 2


def as_action(uav: str, action: Any, size: int) -> Point:
    """Cut to the limits."""
    try:
        is_row = isinstance(action, list | tuple) or getattr(action, "ndim", 0) == 1
        values = [float(it) for it in action] if is_row else []
    except (TypeError, ValueError):
        values = []
    if len(values) != size:
        raise ValueError(f"the action of {uav} must be numbers in the shape ({size},), not {action!r:.80}")
    if not all(map(math.isfinite, values)):
        raise ValueError(f"the action of {uav} is not finite: {action!r:.80}")
    east, north, up = (*values, 0.0)[:3]
    scale = max(math.hypot(east, north), 1)
    return east / scale, north / scale, min(max(up, -1.0), 1.0)
