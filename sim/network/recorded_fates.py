"""The fates in a recording that was made under other rules for drawing them. Its replay takes them as they are."""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from skycell.protocol.records import Outcome, Sent, Totals
from skycell.protocol.timing import NEVER
from skycell.sim.basics.arrays import Ints
from skycell.sim.network.packets import CAUSE_NAMES, Envelope
from skycell.sim.scenario.network_keys import PERFECT, Links


class RecordedFates:
    def __init__(self, records: Iterable[Any], links: Links) -> None:
        self.retries: dict[str, int] = {}
        messages = []
        for record in records:
            if isinstance(record, Totals):
                self.retries = {topic: count.retries for topic, count in record.links.items()}
            elif isinstance(record, Sent) and links.of(record.topic) != PERFECT:
                messages.append((record.number, (record.sender, record.topic, record.to, record.sent), record.outcomes))
        self._outcomes: dict[tuple[Any, ...], deque[tuple[Outcome, ...]]] = defaultdict(deque)
        for _, key, outcomes in sorted(messages, key=lambda message: message[0]):
            self._outcomes[key].append(outcomes)

    def take(self, envelope: Envelope, to: str | None) -> dict[str, tuple[Ints, Ints]]:
        """Arrivals and causes by receiver. Empty for a message that is not as recorded, as after a change of code."""
        waiting = self._outcomes.get((envelope.sender, envelope.topic, to, envelope.sent))
        fates = {outcome.receiver: _arrays(outcome) for outcome in (waiting.popleft() if waiting else ())}
        return {receiver: arrays for receiver, arrays in fates.items() if len(arrays[0]) == len(envelope.rows)}


def _arrays(outcome: Outcome) -> tuple[Ints, Ints]:
    if outcome.arrivals is not None and outcome.causes is not None:
        arrivals, causes = np.frombuffer(outcome.arrivals, np.int64), np.frombuffer(outcome.causes, np.uint8)
        return arrivals.copy(), causes.astype(np.int64)
    arrival = NEVER if outcome.arrived is None else outcome.arrived
    return np.array([arrival]), np.array([CAUSE_NAMES.index(outcome.lost)])
