"""Nodes that answer from a recording."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from skycell.protocol.messages import USER_BYTES, Answer, Briefing, Publication, Wake
from skycell.protocol.records import Scored, Sent, Turn, Turns


@dataclass
class Script:
    """All that one node said in a run."""

    turns: dict[int, list[Turn]] = field(default_factory=lambda: defaultdict(list))
    publications: dict[int, Publication] = field(default_factory=dict)
    users: dict[int, bytes] = field(default_factory=dict)  # a reporter's, at each step
    played: Counter[int] = field(default_factory=Counter)  # kept here, for it outlives a crash

    def start(self, briefing: Briefing) -> "Playback":
        return Playback(self, briefing)


def read_scripts(records: Iterable[Any], names: Iterable[str], users_of: Mapping[str, range]) -> dict[str, Script]:
    scripts = {name: Script() for name in names}
    for record in records:
        if isinstance(record, Turns):
            for turn in (turn for turn in record.turns if turn.node in scripts):
                scripts[turn.node].turns[record.time].append(turn)
        elif isinstance(record, Sent) and record.sender in scripts:
            scripts[record.sender].publications[record.number] = Publication(record.topic, record.payload, record.to)
        elif isinstance(record, Scored):
            for name in scripts.keys() & users_of.keys():
                own = users_of[name]
                scripts[name].users[record.step] = record.users[USER_BYTES * own.start : USER_BYTES * own.stop]
    return scripts


class Playback:
    def __init__(self, script: Script, briefing: Briefing) -> None:
        self._script, self._name, self._timing = script, briefing.setup.name, briefing.setup.timing

    def knows(self, wake: Wake) -> bool:
        script = self._script
        turns = script.turns[wake.now][script.played[wake.now] :]
        return bool(turns) and all(number in script.publications for number in range(*turns[0].published))

    def handle(self, wake: Wake) -> Answer:
        script, nth = self._script, self._script.played[wake.now]
        script.played[wake.now] += 1
        if nth >= len(script.turns[wake.now]):
            return Answer(wake.now)
        turn = script.turns[wake.now][nth]
        # A killed run may lack a message that was still being retried.
        publish = tuple(
            script.publications[number] for number in range(*turn.published) if number in script.publications
        )
        users = script.users.get(max(wake.now // self._timing.step, 0)) if wake.step else None
        fields = {name: value for name, value in vars(turn).items() if name not in ("node", "published")}
        return Answer(wake.now, publish=publish, users=users, **fields)
