"""Which column of a table holds its times."""

import re
from dataclasses import replace

import numpy as np

from skycell.sim.readers.dates import LOOKS_LIKE_STAMP
from skycell.sim.readers.headings import Role
from skycell.sim.readers.layout import NUMBER
from skycell.sim.readers.strays import mostly
from skycell.sim.readers.table import Table

TIME_WORDS = "time timestamp datetime elapsed epoch ts stamp utc"
NOT_TIMES = "zone offset delta diff interval duration step per response processing total"
DATE = Role("date", ("date", "day", "datum", "fecha"))
BARE_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|(19|20)\d{6}")
UNIX_TIME = re.compile(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?")
MOMENTS = re.compile("date|time|unix|posix|epoch|when|at$|created|recorded|logged|clock|start")
COUNTERS = {"id", "seq", "sequence", "bytes", "bits", "octets", "bps", "hz", "count", "counter", "imei", "imsi"}


def choose_time(table: Table, role: Role) -> int | None:
    """By its heading, or else the only column that holds times of day, or else the only one of Unix times."""

    def plausible(column: int) -> bool:
        return _holds_stamps(table, column) or _rises(table.sample(column))

    undated = replace(role, names=tuple(name for name in role.names if name not in DATE.names))
    only_days = any(mostly(map(BARE_DATE.fullmatch, table.sample(it))) for it in DATE.usual(table.headings))
    column = table.choose(undated if only_days else role, plausible)
    if column is None and role.key not in table.hints.columns:
        found = [it for it in unnamed_times(table) if _holds_stamps(table, it) or _may_be_time(table, it)]
        column = table.columns[role.key] = found[0] if len(found) == 1 else table.choose(role, plausible)
    return column


def unnamed_times(table: Table) -> list[int]:
    """The columns whose cells, and not their headings, say that they hold times."""
    stamped = [it for it in range(len(table.headings)) if _holds_stamps(table, it)]
    return stamped or [it for it in table.unused() if _holds_moments(table, it)]


def _may_be_time(table: Table, column: int) -> bool:
    """An id can have ten digits too, so the heading must hint at it. With the seconds in a frame, frames are meant."""
    return any(map(MOMENTS.match, table.headings[column].words)) and not isinstance(table.hints.time, float)


def _holds_moments(table: Table, column: int) -> bool:
    """Unix times, or under a heading such as "date" any numbers that are not whole days."""
    cells, heading = table.sample(column), table.headings[column]
    if heading.name == "date":
        return mostly(NUMBER.fullmatch(cell) and not BARE_DATE.fullmatch(cell) for cell in cells)
    unix = mostly(map(UNIX_TIME.fullmatch, cells)) and COUNTERS.isdisjoint(heading.words)
    return unix and len(set(cells)) > 1 and _rises(cells)


def _holds_stamps(table: Table, column: int) -> bool:
    cells = table.sample(column)[:20]
    return mostly(LOOKS_LIKE_STAMP.search(cell) and cell.count(":") < 4 for cell in cells)


def _rises(cells: list[str]) -> bool:
    """Mostly, since each user's times may begin again."""
    numbers = (NUMBER.match(cell) for cell in cells)
    texts = [found[0].replace(",", ".") for found in numbers if found]
    steps = np.diff([float(text) for text in texts if text.count(".") < 2])
    if 2 * len(texts) <= len(cells):
        return False
    return bool(np.count_nonzero(steps < 0) * 3 <= np.count_nonzero(steps >= 0) or (steps <= 0).all())
