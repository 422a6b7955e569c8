"""The reporter: it moves a share of the users, and reports their positions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import shapely
from numpy.typing import ArrayLike

from skycell.nodes.node import Assets, Node
from skycell.protocol.messages import Answer, Setup, Wake
from skycell.protocol.topics import Reports
from skycell.sim.arrays import Floats, Ints
from skycell.sim.world.mobility import Crowds, Mobility, RandomDirection, Streets, Waypoint
from skycell.sim.world.trace import Trace, TraceWalk


class Reporter(Node):
    users: Ints  # the ids of its users
    positions: Floats  # where they really are; NaN for one who is absent
    _deaf = True

    def next_positions(self) -> ArrayLike:
        """Where the users are now, a step after `self.positions`. Asked at every step after time 0."""
        return self._mobility.move(self.positions, self._now // self._timing.step)

    def reported_positions(self) -> ArrayLike:
        """Where the users say that they are. A row of NaN sends no report."""
        return self.positions

    def _prepare(self, setup: Setup, assets: Assets) -> None:
        super()._prepare(setup, assets)
        self.users = np.arange(*setup.users)
        self._mobility = self._choose_mobility(assets)
        self.positions = self._mobility.start
        self._counted = np.zeros(len(self.users), bool)  # who has reported, and not yet said goodbye

    def _choose_mobility(self, assets: Assets) -> Mobility:
        keys = self.scenario
        if "trace" in assets:
            trace = Trace(np.frombuffer(assets["trace"]).reshape(-1, 4), bool(assets["always_present"][0]))
            return TraceWalk(trace, self.users, self._timing.step)
        assert keys.area.size is not None
        streets = Streets(keys.area.size, shapely.from_wkb(bytes(assets["footprint"])))
        models: dict[str, Callable[..., Mobility]] = {
            "random-direction": RandomDirection,
            "waypoint": Waypoint,
            "crowds": partial(Crowds, group_size=keys.users.group_size),
        }
        return models[keys.users.mobility](streets, self.users, self._timing.stride(keys.users.speed), keys.seed)

    def _foresee(self) -> Iterator[Answer]:
        """It is deaf, so it simply walks on."""
        return (self._handle(Wake(now, step=True)) for now in self._timing.steps_after(self._now))

    def _ground_truth(self, wake: Wake) -> tuple[None, bytes | None]:
        if not wake.step:
            return None, None
        self.positions = self._checked(self.next_positions() if wake.now > 0 else self.positions, "next_positions")
        if self._timing.is_every(self.scenario.users.report_every, wake.now):
            self._report()
        return None, self.positions.tobytes()

    def _report(self) -> None:
        """A user who has left sends one last report, of NaN."""
        reported = self._checked(self.reported_positions(), "reported_positions")
        if np.isfinite(reported).all():  # the usual case, without the cost of picking rows
            self._counted[:] = True
            self.publish("reports", Reports.of(self.users, reported))
            return
        here, speaking = np.isfinite(self.positions).all(axis=1), np.isfinite(reported).all(axis=1)
        sending = speaking | (self._counted & ~here)
        self._counted = speaking | (self._counted & here)
        self.publish("reports", Reports.of(self.users[sending], reported[sending]))

    def _checked(self, values: ArrayLike, source: str) -> Floats:
        positions = np.asarray(values, np.float64)
        if positions.shape != (len(self.users), 2) and (positions.size or len(self.users)):
            raise ValueError(f"{source} must have shape ({len(self.users)}, 2), not {positions.shape}")
        return positions.reshape(-1, 2)
