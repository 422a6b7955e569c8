"""How users move. Each walk depends on the seed and the user's id alone."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from skycell.sim.basics.arrays import Bools, Floats, Ints
from skycell.sim.basics.random_streams import RandomStream
from skycell.sim.world.city.footprint import Footprint
from skycell.sim.world.city.ground import Ground

CROWD_RADIUS = 25  # metres: the standard deviation of members' places around their group's leader
LEADER_PACE = 0.8  # of the members' speed, so that they can catch up
TRIES = (1, 7, 56)  # moves tried in turn; the first mostly works, so later ones are drawn in batches
USUAL_TRIES = sum(TRIES[:2])
FEW_USERS, STEPS_AHEAD = 150, 16  # up to so many users are walked so many steps at once
TRAIL = sum(TRIES)  # steps of a leader's path by which a member who has lost sight finds the way


class Streets:
    """The outdoor part of the area."""

    def __init__(self, size: tuple[float, float], footprint: Any) -> None:
        self.size = np.array(size)
        self._footprint = Footprint(size, footprint)

    def ground(self, margin: float) -> Ground:
        return Ground(tuple(self.size), self._footprint, margin)

    def scatter(self, stream: RandomStream, entities: Ints) -> Floats:
        """A uniformly random outdoor point for each entity."""
        points = np.empty((len(entities), 2))
        pending, attempt = np.arange(len(entities)), 0
        while len(pending):
            points[pending] = stream.uniform(entities[pending, None], [attempt, attempt + 1]) * self.size
            pending = pending[self._footprint.holds(points[pending])]
            attempt += 2
        return points

    def passable(self, starts: Floats, ends: Floats) -> Bools:
        """Whether each straight move stays in the area and touches no building."""
        inside = (ends >= 0) & (ends <= self.size)
        clear: Bools = inside[:, 0] & inside[:, 1] & ~self._footprint.meets(starts, ends)
        return clear

    def first_passable(self, starts: Floats, offer: Callable[[Ints, Ints], Floats], tried: int = 0) -> Floats:
        """For each start, the first end that it can walk to, or the start itself.

        `offer(rows, tries)` gives the ends for those starts and tries, in the shape (rows, tries, 2). `tried` is 1 if
        the first try is known to fail.
        """
        found = starts.copy()
        pending = np.arange(len(starts))
        for tries in TRIES[tried:]:
            if not len(pending):
                break
            ends = offer(pending, np.arange(tried, tried + tries))
            passable = self.passable(starts[pending].repeat(tries, axis=0), ends.reshape(-1, 2)).reshape(-1, tries)
            lucky = passable.any(axis=1)
            found[pending[lucky]] = ends[lucky, passable[lucky].argmax(axis=1)]
            pending, tried = pending[~lucky], tried + tries
        return found


class Mobility(Protocol):
    start: Floats

    def move(self, positions: Floats, step: int) -> Floats:
        """The positions at this step, from those at the one before."""


class RandomDirection:
    """The paper's walk: a constant speed, and at each step a new direction that is not blocked."""

    def __init__(self, streets: Streets, users: Ints, stride: float, seed: int) -> None:
        self._streets, self._users, self._stride = streets, users, stride
        self._stream, self._ground = RandomStream(seed, "walk"), streets.ground(stride)
        self.start = streets.scatter(RandomStream(seed, "user starts"), users)
        self._ahead = {0: self.start.copy()}  # positions by step

    def move(self, positions: Floats, step: int) -> Floats:
        """For a few users each call costs more than its work, and half as much if several steps are walked in a row."""
        if len(positions) > FEW_USERS:
            return self._walk(positions, step, self._moves(step, slice(None), np.arange(1)))
        foreseen = step - 1 in self._ahead and self._ahead[step - 1].tobytes() == positions.tobytes()
        if not (foreseen and step in self._ahead):
            steps, self._ahead = np.arange(step, step + (STEPS_AHEAD if foreseen else 1)), {}
            moves = self._moves(steps[:, None, None], slice(None), np.arange(USUAL_TRIES))
            for later, drawn in zip(steps.tolist(), moves, strict=True):
                self._ahead[later] = positions = self._walk(positions, later, drawn)
        return self._ahead[step].copy()

    def _walk(self, positions: Floats, step: int, drawn: Floats) -> Floats:
        """`drawn` has each user's first few moves to try."""
        ends = positions + drawn[:, 0]  # in the open, the first try cannot fail
        near = (~self._ground.in_the_open(positions)).nonzero()[0]
        blocked = near[~self._streets.passable(positions.take(near, axis=0), ends.take(near, axis=0))]
        starts = positions[blocked]

        def offer(rows: Ints, tries: Ints) -> Floats:
            users, known = blocked[rows], tries[-1] < drawn.shape[1]
            moves = drawn[users, tries[0] : tries[-1] + 1] if known else self._moves(step, users, tries)
            offered: Floats = starts[rows, None] + moves
            return offered

        ends[blocked] = self._streets.first_passable(starts, offer, tried=1)
        return ends

    def _moves(self, steps: int | Ints, rows: Ints | slice, tries: Ints) -> Floats:
        return self._stride * self._stream.direction(self._users[rows, None], steps * sum(TRIES) + tries)


class Waypoint:
    """Walk straight to a random point in sight, then pick another. Far points are tried first."""

    def __init__(self, streets: Streets, users: Ints, stride: float, seed: int) -> None:
        self._streets, self._users, self._stride = streets, users, stride
        self._stream = RandomStream(seed, "waypoints")
        self._lengths = streets.size.max() / 2 * np.cumprod(np.full(sum(TRIES), 0.93))
        self.start = streets.scatter(RandomStream(seed, "user starts"), users)
        self._goals = self.start.copy()

    def move(self, positions: Floats, step: int) -> Floats:
        there = np.flatnonzero((positions == self._goals).all(axis=1))

        def offer(rows: Ints, tries: Ints) -> Floats:
            directions = self._stream.direction(self._users[there[rows], None], step * sum(TRIES) + tries)
            ends: Floats = positions[there[rows], None] + self._lengths[tries, None] * directions
            return ends

        self._goals[there] = self._streets.first_passable(positions[there], offer)
        return _towards(positions, self._goals, self._stride)


class Crowds:
    """Groups that each follow an unseen leader, who walks by waypoints. Members keep the leader in sight."""

    def __init__(self, streets: Streets, users: Ints, stride: float, seed: int, group_size: int) -> None:
        self._streets, self._stride = streets, stride
        groups, self._group = np.unique(users // group_size, return_inverse=True)
        self._leaders = Waypoint(streets, groups, LEADER_PACE * stride, seed)
        self._trail = self._leaders.start[:, None].repeat(TRAIL, axis=1)  # newest first
        self._offsets = (CROWD_RADIUS * RandomStream(seed, "crowds").normal(users[:, None], [0, 1])).round(3)
        self._shares = np.cumprod(np.append(1, np.full(sum(TRIES) - 1, 0.8)))
        self.start = self._places()

    def move(self, positions: Floats, step: int) -> Floats:
        leaders = self._leaders.move(self._trail[:, 0], step)
        self._trail = np.concatenate([leaders[:, None], self._trail[:, :-1]], axis=1)
        goals = self._places()
        lost = np.flatnonzero(~self._streets.passable(positions, goals))
        trails = self._trail[self._group[lost]]
        goals[lost] = self._streets.first_passable(positions[lost], lambda rows, tries: trails[rows][:, tries])
        return _towards(positions, goals, self._stride)

    def _places(self) -> Floats:
        """Each member's place beside the leader, drawn in as far as the buildings demand."""
        leaders = self._trail[self._group, 0]
        return self._streets.first_passable(
            leaders, lambda rows, tries: leaders[rows, None] + self._shares[tries, None] * self._offsets[rows, None]
        )


def _towards(positions: Floats, goals: Floats, stride: float) -> Floats:
    ways = goals - positions
    lengths = np.sqrt((ways**2).sum(axis=1, keepdims=True))
    return np.where(lengths <= stride, goals, positions + ways * stride / np.maximum(lengths, 1e-300))
