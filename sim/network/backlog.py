"""The limits that stop a run whose packets would fill the memory."""

from collections import Counter

from skycell.protocol.messages import NodeError
from skycell.protocol.timing import SECOND
from skycell.sim.network.packets import Envelope

# Packets under way on one topic. Each limit grows by what one round from all to all can send.
MAX_MESSAGES, MAX_REPORTS = 1_000_000, 50_000_000
# A message's generation counts the messages before it that each prompted the next. An exchange that multiplies is
# taken for endless once this many of its packets are under way, or once full queues have dropped this many.
MULTIPLYING, MAX_ECHOES = 10, 100_000
LONG_CHAIN, MAX_DROPPED_ECHOES = 100, 10_000


class Backlog:
    def __init__(self, nodes: int) -> None:
        self._round = nodes**2
        self._dropped = Counter[str]()

    def check(self, envelope: Envelope, under_way: int) -> None:
        topic = envelope.topic
        if envelope.generation > MULTIPLYING and under_way > MAX_ECHOES + self._round:
            raise _endless(envelope)
        if under_way > (MAX_MESSAGES + self._round if envelope.reports is None else MAX_REPORTS):
            raise NodeError(
                f"{under_way:,} packets are under way on topic {topic} at {envelope.sent / SECOND:g} s, which is past "
                f"the limit; send less, set links.{topic}.queue, or look for a loop of republished messages"
            )

    def dropped(self, envelope: Envelope) -> None:
        """By a full queue."""
        if envelope.generation > LONG_CHAIN:
            self._dropped[envelope.topic] += 1
            if self._dropped[envelope.topic] > MAX_DROPPED_ECHOES:
                raise _endless(envelope)


def _endless(envelope: Envelope) -> NodeError:
    return NodeError(
        f"{envelope.sender}: endless exchange on topic {envelope.topic} at {envelope.sent / SECOND:g} s, in which each "
        "message prompts several more; pass a message on only the first time that a node sees it"
    )
