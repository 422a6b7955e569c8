"""What the planner believes of the users, from what was delivered to it. Never ground truth."""

import numpy as np

from skycell.nodes.message import Message
from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.basics.random_streams import RandomStream


class UserBeliefs:
    """Each user's newest reported position. Someone never heard of does not count."""

    def __init__(self, count: int) -> None:
        self._sent, self._latest = np.full(count, -np.inf), -np.inf
        self._positions = np.full((count, 2), np.nan)

    def hear(self, message: Message) -> None:
        users, positions = message.data.users, message.data.positions
        if len(users) > 1 and users[-1] - users[0] == len(users) - 1 and message.sent >= self._latest:
            users = slice(users[0], users[-1] + 1)  # they rise, so this is all of a reporter's
        elif not (newer := message.sent >= self._sent[users]).all():
            users, positions = users[newer], positions[newer]
        self._sent[users], self._positions[users] = message.sent, positions
        self._latest = max(self._latest, message.sent)

    def forget(self, before: float) -> None:
        """Give up the users whose newest report is older than this."""
        self._positions[self._sent < before] = np.nan

    def count(self) -> int:
        return int(np.count_nonzero(self._known()))

    def ages(self, now: float) -> tuple[float | None, float | None]:
        """The mean and the greatest age of the reports in use."""
        ages = now - self._sent[self._known()]
        return (float(ages.mean()), float(ages.max())) if len(ages) else (None, None)

    def futures(self, begin: float, end: float, stream: RandomStream) -> tuple[Floats, float]:
        """Where users will be in this interval, and the share of a user for each position: as last reported."""
        return self._positions.compress(self._known(), axis=0), 1

    def _known(self) -> Bools:
        known: Bools = np.isfinite(self._positions[:, 0]) & np.isfinite(self._positions[:, 1])
        return known
