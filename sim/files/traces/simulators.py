"""The movement files of ns-2, BonnMotion and SUMO, each by its own rules."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError
from skycell.sim.files.markup import scan_xml
from skycell.sim.files.text import plain, read_lines
from skycell.sim.files.traces.samples import MAX_BYTES, MAX_ROWS, Samples

NS2 = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)? \\?\$node_?\(\s*(?P<node>[^)\s]+)\s*\)\s+
    (?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s"};]+) | setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s"};]+))
    (?(time)\s*["}]) \s*;?""",
    re.VERBOSE | re.IGNORECASE,
)
Command = tuple[float, ...]  # time, x, y, speed; a jump has an infinite speed, and NaN for the axis that stays


def read_ns2(path: Path) -> Samples:
    """A node starts at its X_ and Y_. `setdest` sends it toward a point, until it arrives or is sent elsewhere."""
    starts: dict[str, list[float]] = defaultdict(lambda: [math.nan] * 3)
    commands: dict[str, list[Command]] = defaultdict(list)
    for number, line in _lines(path):
        if "$god_" in line:  # hop counts, for the routing oracle
            continue
        try:
            _add_command(NS2.fullmatch(line), starts, commands)
        except ValueError:
            raise InputError(f"{path}, line {number}: {line!r:.70} is no whole ns-2 movement command") from None
    names, rows = list(starts | commands), array("d")
    for index, name in enumerate(names):
        if math.isnan(sum(starts[name][:2])):
            raise InputError(f"{path} gives node {name} no start; add its set X_ and set Y_ lines")
        for sample in _follow(starts[name], sorted(commands[name], key=lambda command: command[0])):
            rows.extend((index, *sample))
    return Samples(names, np.array(rows).reshape(-1, 4), always_present=True)


def _add_command(
    found: re.Match[str] | None, starts: dict[str, list[float]], commands: dict[str, list[Command]]
) -> None:
    if found is None:
        raise ValueError
    time, value, x, y, speed = (_finite(found[key] or "0") for key in ("time", "value", "x", "y", "speed"))
    axis = "XYZ".find((found["axis"] or "?").upper())
    if speed < 0 or time < 0:
        raise ValueError
    if axis < 0:
        commands[found["node"]].append((time, x, y, speed))
    elif time == 0:
        starts[found["node"]][axis] = value
    elif axis < 2:
        commands[found["node"]].append((time, *(value if axis == it else math.nan for it in (0, 1)), math.inf))


def _follow(start: list[float], commands: list[Command]) -> Iterator[tuple[float, float, float]]:
    x, y = start[:2]
    yield 0, x, y
    for (time, to_x, to_y, speed), (until, *_) in zip(commands, [*commands[1:], (math.inf,)], strict=False):
        yield time, x, y
        to_x, to_y = x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y
        if speed:
            takes = math.hypot(to_x - x, to_y - y) / speed
            share = 1 if takes <= until - time else (until - time) / takes
            x, y = x + share * (to_x - x), y + share * (to_y - y)
            yield min(time + takes, until), x, y


def read_bonnmotion(path: Path, dimensions: int | None) -> Samples:
    """A line for each node, of time, x, y and in 3D z. Only rising times tell the two kinds apart."""
    nodes, faults = [], dict[int, int]()
    for number, line in _lines(path):
        try:
            nodes.append(np.array([_finite(word) for word in line.split()]))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}; a BonnMotion file holds only numbers") from None
        for kind in (2, 3):
            if len(nodes[-1]) % (kind + 1) or (np.diff(nodes[-1][:: kind + 1]) < 0).any():
                faults.setdefault(kind, number)
    kinds = [kind for kind in (2, 3) if kind not in faults and dimensions in (None, kind)]
    if not kinds:
        number = faults[dimensions] if dimensions else max(faults.values())
        raise InputError(f"{path}, line {number}: not whole BonnMotion waypoints in order of time; is it cut short?")
    if len(kinds) > 1:
        raise InputError(f'{path} fits both 2D and 3D; set users.trace_format to "bonnmotion" or "bonnmotion-3d"')
    tracks = [numbers.reshape(-1, kinds[0] + 1)[:, :3] for numbers in nodes]
    rows = np.column_stack([np.arange(len(tracks)).repeat([len(track) for track in tracks]), np.vstack(tracks)])
    return Samples([str(node) for node in range(len(tracks))], rows, always_present=True)


def read_sumo(path: Path) -> Samples:
    """Each timestep lists the vehicles and persons that are present."""
    users: dict[tuple[str, str], int] = {}
    rows, times, comments = array("d"), list[float](), list[str]()

    def on_tag(name: str, attributes: dict[str, str]) -> None:
        if name in ("vehicle", "person"):
            if not times or len(rows) >= 4 * MAX_ROWS:
                raise ValueError(f"more than {MAX_ROWS:,} records" if times else f"a {name} outside a timestep")
            user = users.setdefault((attributes["id"], name), len(users))
            rows.extend((user, times[-1], _finite(attributes["x"]), _finite(attributes["y"])))
        elif name == "timestep":
            clock = attributes["time"].split(":")  # seconds, or days:hours:minutes:seconds
            times.append(
                sum(_finite(part) * unit for part, unit in zip(clock[::-1], (1, 60, 3600, 86400), strict=False))
            )

    scan_xml(path, MAX_BYTES, on_tag, comments.append)
    names = [f"person {name}" if kind == "person" and (name, "vehicle") in users else name for name, kind in users]
    degrees = any(re.search(r'fcd-output\.geo\s+value="true"', comment) for comment in comments)
    return Samples(names, _mark_absences(np.array(rows).reshape(-1, 4), np.unique(times)), degrees=degrees)


def _mark_absences(rows: Floats, times: Floats) -> Floats:
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    steps = times.searchsorted(rows[:, 1])
    before = np.flatnonzero((np.diff(rows[:, 0]) == 0) & (np.diff(steps) > 1))
    return np.vstack(
        [rows, np.column_stack([rows[before, 0], times[steps[before] + 1], np.full((len(before), 2), np.nan)])]
    )


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(path, MAX_BYTES), start=1):
        if number > MAX_ROWS:
            raise InputError(f"{path} has more lines than the limit of {MAX_ROWS:,}; shorten it")
        if line := plain(line.partition("#")[0]):
            yield number, line


def _finite(text: str) -> float:
    number = float(text.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a finite number")
    return number
