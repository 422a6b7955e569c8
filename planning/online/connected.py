"""Iterated local search for a plan in which every UAV has a route to the planner.

A placement's *gap* is the length of the shortest set of missing links that would connect it. A smaller gap always
beats more coverage, so a fleet that cannot be connected in one flight moves toward that.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skycell.planning.arrays import Bools, Floats, Ints, read_only
from skycell.planning.budget import Budget
from skycell.planning.kernel import kernel, subroutine
from skycell.planning.links import Links
from skycell.planning.matching import least_flying
from skycell.planning.names import DISCONNECTED
from skycell.planning.online.search import VALUE, Search, Walk, count_in, random_below, restore, weigh_options
from skycell.planning.packed_problem import PackedProblem, cells_of, choice_of, pack_problem
from skycell.planning.problem import Plan, Problem

PATIENCE, MOST_PATIENCE = 400, 2000  # rounds without a gain: for each UAV, and in all
MOST_KICKS = 3
DOWNHILL_ONE_IN = 6
MISSING = 1000  # what a missing link costs beside its metres, so that making one is worth a detour
NO_GAP = 2**40  # between two stations that may not link

# The entries of Web.numbers.
BEST_GAP, BEST_VALUE, ROUNDS, LAST_GAIN = range(4)


class Web(NamedTuple):
    """Its stations are the UAVs, and then the fixed nodes."""

    hears: Bools
    places: Floats
    root: int
    relays: bool
    spots: Ints  # each station's row of `hears`
    parts: Ints  # which connected part each is in, without the UAV that is moving
    apart: Ints  # (parts, parts): the gap between two
    nearest: Ints
    best: Ints
    numbers: Ints


def keep_links(problem: Problem, free: Plan, budget: Budget) -> Plan:
    """`free` is the plan that ignores the links, whose bound still holds."""
    assert problem.links is not None
    if not problem.links.cut_off(free.cells).any():
        return free
    packed = pack_problem(problem)
    walk, web = Search(packed, packed.start, budget.seed).walk, _new_web(problem, problem.links)
    rounds = math.inf if budget.work is None else budget.work
    patience = min(PATIENCE * len(packed.start), MOST_PATIENCE)
    for cells in (problem.start, free.cells):
        _try_from(packed, walk, web, choice_of(packed, cells))
    earlier = budget.progress[-1][0] if budget.progress else 0
    while not (stopped := _why_stop(web, packed, free, rounds, patience, budget)):
        _advance(packed, walk, web, max(200 // len(packed.start) ** 2, 1))
        budget.progress.append((earlier + int(web.numbers[ROUNDS]), cells_of(packed, web.best)))
    cells = cells_of(packed, web.best)
    if web.numbers[BEST_GAP]:
        return Plan(cells, problem.covered(cells), free.bound, DISCONNECTED)
    dealt = least_flying(problem, cells)
    cells = cells if problem.links.cut_off(dealt).any() else dealt
    return replace(free, cells=cells, covered=problem.covered(cells), stopped=stopped)


def _why_stop(web: Web, packed: PackedProblem, free: Plan, rounds: float, patience: int, budget: Budget) -> str | None:
    if not web.numbers[BEST_GAP] and web.numbers[BEST_VALUE] >= (free.bound or 0) * packed.scale:
        return "optimal"
    if budget.left <= 0:
        return "time"
    if web.numbers[ROUNDS] >= rounds:
        return "work"
    return "stalled" if web.numbers[ROUNDS] >= web.numbers[LAST_GAIN] + patience else None


def _new_web(problem: Problem, links: Links) -> Web:
    uavs, count = len(problem.start), len(links.hears)
    stations, geometry = uavs + len(links.fixed), problem.geometry
    return Web(
        hears=read_only(np.ascontiguousarray(links.hears)),
        places=np.vstack([geometry.cells, links.fixed], dtype=float) if geometry else np.zeros((count, 2)),
        root=uavs if links.carrier is None else int(links.carrier),
        relays=bool(links.relays),
        spots=np.append(problem.start, np.arange(count - len(links.fixed), count)),
        parts=np.zeros(stations, np.int64),
        apart=np.zeros((stations + 1, stations + 1), np.int64),
        nearest=np.zeros(stations + 1, np.int64),
        best=np.zeros(uavs, np.int64),
        numbers=np.array([2**62, -1, 0, 0]),
    )


@subroutine
def _cost(web: Web, one: int, other: int, spot: int) -> int:
    """Of a link between two stations, with the second in this spot."""
    if not (web.relays or one == web.root or other == web.root):
        return NO_GAP
    if web.hears[web.spots[one], spot]:
        return 0
    east = web.places[web.spots[one], 0] - web.places[spot, 0]
    north = web.places[web.spots[one], 1] - web.places[spot, 1]
    return MISSING + int(math.sqrt(east**2 + north**2))


@subroutine
def _find_parts(web: Web, uavs: int, mover: int) -> int:
    """Numbers the parts that hold a UAV or the planner from 1, and returns how many there are. The mover is part 0."""
    stations, count = len(web.spots), 0
    for station in range(stations):
        web.parts[station] = -1
    for seed in range(stations):
        if seed != mover and web.parts[seed] < 0 and (seed < uavs or seed == web.root):
            count += 1
            web.parts[seed], web.nearest[0], waiting = count, seed, 1
            while waiting:
                waiting -= 1
                here = web.nearest[waiting]
                for other in range(stations):
                    if other != mover and web.parts[other] < 0 and _cost(web, here, other, web.spots[other]) == 0:
                        web.parts[other], web.nearest[waiting] = count, other
                        waiting += 1
    for one in range(count + 1):
        for other in range(count + 1):
            web.apart[one, other] = NO_GAP
    for one in range(stations):
        for other in range(stations if web.parts[one] > 0 else 0):
            if web.parts[other] > 0:
                cost = _cost(web, one, other, web.spots[other])
                web.apart[web.parts[one], web.parts[other]] = min(web.apart[web.parts[one], web.parts[other]], cost)
    return count


@subroutine
def _gap(web: Web, parts: int, mover: int, spot: int) -> int:
    """With the mover in this spot: a minimum spanning tree over the parts, by Prim's method."""
    nearest, gap = web.nearest, 0
    for part in range(1, parts + 1):
        nearest[part] = NO_GAP
    for station in range(len(web.spots)):
        part = web.parts[station]
        if part > 0:
            nearest[part] = min(nearest[part], _cost(web, station, mover, spot))
    for _ in range(parts):
        joined = 0
        for part in range(1, parts + 1):
            if nearest[part] >= 0 and (joined == 0 or nearest[part] < nearest[joined]):
                joined = part
        gap, nearest[joined] = gap + nearest[joined], -1
        for part in range(1, parts + 1):
            nearest[part] = min(nearest[part], web.apart[joined, part])
    return int(gap)


@subroutine
def _respond(packed: PackedProblem, walk: Walk, web: Web, uav: int) -> int:
    """Move a UAV to its cell with the least gap, then the most gain, then the least flying. Returns that gap."""
    first = packed.first[uav]
    gains = walk.gains[: packed.first[uav + 1] - first]
    count_in(packed, walk, uav, -1)
    weigh_options(packed, walk, uav, gains)
    parts, least, most = _find_parts(web, len(walk.choice), uav), 2**62, -1
    for option in range(len(gains)):
        row = packed.options[first + option]
        if not walk.taken[row] and (least > 0 or gains[option] > most):
            gap = _gap(web, parts, uav, packed.cells[row])
            if gap < least or (gap == least and gains[option] > most):
                walk.choice[uav], least, most = first + option, gap, gains[option]
    count_in(packed, walk, uav, 1)
    web.spots[uav] = packed.cells[packed.options[walk.choice[uav]]]
    return least


@subroutine
def _settle(packed: PackedProblem, walk: Walk, web: Web, uav: int) -> int:
    """Starting after this UAV, let each respond until none gains. Returns the gap, and keeps a best result."""
    uavs, numbers, quiet, gap, value = len(walk.choice), web.numbers, 0, 2**62, -1
    for other in range(uavs):
        web.spots[other] = packed.cells[packed.options[walk.choice[other]]]
    while quiet < uavs:
        uav = (uav + 1) % uavs
        after = _respond(packed, walk, web, uav)
        quiet = 1 if (-after, walk.numbers[VALUE]) > (-gap, value) else quiet + 1
        gap, value = after, walk.numbers[VALUE]
    saved = 0.0
    for uav in range(uavs):
        saved += packed.distances[web.best[uav]] - packed.distances[walk.choice[uav]]
    if (-gap, value) > (-numbers[BEST_GAP], numbers[BEST_VALUE]):
        numbers[LAST_GAIN] = numbers[ROUNDS]
    if (-gap, value, saved) > (-numbers[BEST_GAP], numbers[BEST_VALUE], 0.0):
        numbers[BEST_GAP], numbers[BEST_VALUE] = gap, value
        for uav in range(uavs):
            web.best[uav] = walk.choice[uav]
    return gap


@kernel
def _try_from(packed: PackedProblem, walk: Walk, web: Web, choice: Ints) -> None:
    restore(packed, walk, choice)
    _settle(packed, walk, web, len(choice) - 1)


@kernel
def _advance(packed: PackedProblem, walk: Walk, web: Web, rounds: int) -> None:
    """A round kicks a few UAVs to random cells, and lets the others follow."""
    uavs = len(walk.choice)
    for _ in range(rounds):
        web.numbers[ROUNDS] += 1
        value, uav = walk.numbers[VALUE], 0
        for other in range(uavs):
            walk.before[other] = walk.choice[other]
        for _ in range(1 + random_below(walk, MOST_KICKS)):
            uav = random_below(walk, uavs)
            option = packed.first[uav] + random_below(walk, packed.first[uav + 1] - packed.first[uav])
            if not walk.taken[packed.options[option]]:
                count_in(packed, walk, uav, -1)
                walk.choice[uav] = option
                count_in(packed, walk, uav, 1)
        gap = _settle(packed, walk, web, uav)
        if gap > web.numbers[BEST_GAP] or (walk.numbers[VALUE] < value and random_below(walk, DOWNHILL_ONE_IN)):
            restore(packed, walk, walk.before)
