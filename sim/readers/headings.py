"""Finding a table's columns by their headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from skycell.sim.readers.text import plain

UNITS = "s|secs?|seconds|mins?|minutes|hours|days|ms|msecs?|millis|milliseconds|us|usec|\u03bcs|ns|hhmmss"
UNITS += "|m|km|cm|mm|ft|feet|deg|degrees|%|pct|percent|px|pixels?|yd|yards|miles"
NONE = "none"  # as a column: the file has none for this role


@dataclass(frozen=True)
class Heading:
    """ "Time (ms)", "time_ms" and "timeMs" all have the name "time" and the unit "ms"."""

    text: str
    name: str
    unit: str
    words: frozenset[str]

    @classmethod
    def of(cls, cell: str) -> Self:
        text = plain(cell)
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
        words = re.findall(r"[^\W_]+|%", spaced)
        found = re.fullmatch(r"(.*?)\s*[(\[](.*?)[)\]]", spaced)
        found = found or re.fullmatch(rf"(.+?)(?:[\W_]+(?:in[ _])?|(?=%))({UNITS})", spaced)
        name, unit = found.groups() if found else (spaced, "")
        unit = unit or next((word for word in words[1:] if len(word) > 1 and re.fullmatch(UNITS, word)), "")
        return cls(text, re.sub(r"[\W_]+", "", name), unit.replace(" ", ""), frozenset(words))


@dataclass(frozen=True)
class Role:
    """What a column is for, and how it is recognised."""

    key: str
    names: tuple[str, ...]  # the usual ones, in order of preference
    words: str = ""  # any of these makes another heading likely
    unless: str = ""  # any of these rules a heading out

    def usual(self, headings: Sequence[Heading]) -> list[int]:
        return [at for name in self.names for at, it in enumerate(headings) if it.name == name and self._allows(it)]

    def likely(self, headings: Sequence[Heading]) -> list[int]:
        return [
            at
            for at, it in enumerate(headings)
            if it.name not in self.names and not it.words.isdisjoint(self.words.split()) and self._allows(it)
        ]

    def find(self, headings: Sequence[Heading], chosen: str | int | None) -> list[int]:
        """The columns that it may be. `chosen` is the user's heading for it, or its number."""
        if chosen is None:
            return self.usual(headings) + self.likely(headings)
        if isinstance(chosen, int):
            return [chosen - 1] if chosen <= len(headings) else []
        exact = [at for at, heading in enumerate(headings) if heading.text == plain(chosen)]
        name = Heading.of(chosen).name
        return exact or [at for at, heading in enumerate(headings) if heading.name == name]

    def _allows(self, heading: Heading) -> bool:
        return heading.words.isdisjoint(self.unless.split())
