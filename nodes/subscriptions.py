"""A node's subscriptions. A topic's callbacks that have the same depth and priority share a job for each message."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from skycell.nodes.callbacks import check_callback, check_priority
from skycell.protocol.messages import Listener

Callback = Callable[[Any], object]


class Terms(NamedTuple):
    depth: int | None = None
    priority: float = 0.0


PLAIN = Terms()


@dataclass
class Group:
    terms: Terms
    callbacks: list[Callback] = field(default_factory=list)
    is_default: bool = False  # whether it takes the callbacks that give no terms


class Subscriptions:
    def __init__(self) -> None:
        self.groups: dict[str, list[Group]] = {}
        self.added: list[str] = []  # since the node's last answer
        self.listeners: list[Listener] = []  # likewise

    def add(self, topic: str, callback: Callback | None, depth: int | None, priority: float) -> None:
        """Terms that come with no callback are for `on_message`, and for the callbacks that give none."""
        if depth is not None and not (isinstance(depth, Integral) and depth >= 1):
            raise ValueError(f"depth must be a whole number from 1 up, not {depth!r:.60}")
        terms = Terms(None if depth is None else min(int(depth), 2**62), check_priority(priority))
        callbacks = [] if callback is None else [check_callback(callback)]
        groups = self.groups.setdefault(topic, [])
        place = _place_among(groups, terms, by_default=terms == PLAIN or callback is None)
        if terms != PLAIN:
            groups[place].terms = terms
        if place or terms != PLAIN:
            self.listeners.append(Listener(topic, place, *groups[place].terms))
        self.added.append(topic)
        groups[place].callbacks += callbacks

    def callbacks(self, topic: str, listener: int | None, last: Callback) -> list[Callback]:
        """Of one listener, or of all. `last` goes with the one that drops the fewest messages."""
        groups = self.groups.get(topic)
        if not groups:
            return [last]
        if listener is None or len(groups) == 1:
            return [*(callback for group in groups for callback in group.callbacks), last]
        fullest = max(reversed(groups), key=lambda group: (group.is_default, group.terms.depth or float("inf")))
        group = groups[listener]
        return [*group.callbacks, last] if group is fullest else [*group.callbacks]


def _place_among(groups: list[Group], terms: Terms, by_default: bool) -> int:
    """Of the group that takes this subscription. One is added if there is none."""
    for place, group in enumerate(groups):
        if group.is_default if by_default else group.terms == terms:
            return place
    groups.append(Group(terms, is_default=by_default))
    return len(groups) - 1
