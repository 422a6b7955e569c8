"""Which plan a round sends, and when: the best of the solver's offers before the cut, or else the fallback's."""

import math
from dataclasses import dataclass

from skycell.nodes.planner.attempt import Ending, Offer
from skycell.planning.problem import Plan
from skycell.planning.solvers import merit


@dataclass(frozen=True)
class RoundTime:
    """In the seconds of the planner's own computer, from the start of the round."""

    cut: float  # infinite if the solver may finish
    modelled: float | None  # what planner.compute_time gives
    prepared: float  # measured: building the problem, and the fallback
    spent: float
    afterwards: float = 0  # measured: making the routes

    @property
    def overrun(self) -> float | None:
        """The modelled time, if that is past the cut."""
        return self.modelled if self.modelled and self.modelled > self.cut else None


@dataclass(frozen=True)
class Choice:
    plan: Plan | None
    was_cut: bool
    how: str | None = None  # why it is not the finished solver's plan


def choose(offers: list[Offer], ending: Ending, fallback: Plan | None, time: RoundTime, trusted: bool) -> Choice:
    """A `trusted` solver keeps its own time limit, so what it returns is what it had at the cut."""
    was_cut = ending.how == "cut" or _end(ending, time) > time.cut or (ending.how == "given up" and time.cut < math.inf)
    all_in_time = trusted and ending.stamp is None
    ready = [offer.plan for offer in offers if all_in_time or _when(offer, ending, time) <= time.cut]
    best = ready[-1] if ready and (ending.how != "refused" or fallback) else None
    if fallback is not None and (best is None or merit(fallback) > merit(best)):
        return Choice(fallback, was_cut, "fallback")
    if best is not None and (was_cut or ending.how != "done"):
        return Choice(best, was_cut, "cut" if was_cut else ending.how)
    return Choice(best, was_cut)


def seconds_taken(ending: Ending, time: RoundTime, was_cut: bool) -> float:
    """Nothing can be sent before the problem is built and the fallback has run."""
    measured = time.modelled is None
    if was_cut and ending.how in ("cut", "given up"):
        end = time.cut
    else:
        afterwards = time.afterwards if measured and ending.stamp is None else 0
        end = min(_end(ending, time) + afterwards, time.cut)
    return max(end, time.prepared if measured else 0, 0)


def _end(ending: Ending, time: RoundTime) -> float:
    if ending.stamp is not None:
        return ending.stamp + time.spent
    return (time.prepared + ending.wall if time.modelled is None else time.modelled) + time.spent


def _when(offer: Offer, ending: Ending, time: RoundTime) -> float:
    """With a modelled time and no times of its own, a generator's yields are spread evenly, from the start."""
    if ending.stamp is not None:
        return (offer.stamp or 0) + offer.spent
    if time.modelled is None:
        return time.prepared + offer.wall + offer.spent
    share = 1 if offer.place is None else offer.place / max(ending.yields, offer.place + 1)
    return time.modelled * share + offer.spent
