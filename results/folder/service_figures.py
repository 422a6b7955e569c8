"""The figures of the rule of service, kept up to date step by step in memory that does not grow."""

from typing import Any

import numpy as np

from skycell.protocol.records import REASONS, Scored
from skycell.sim.basics.arrays import Floats

LOWEST, HIGHEST, BINS_A_DECIBEL = -100, 200, 500


class Spread:
    """Values in decibels, to a five-hundredth of one."""

    def __init__(self) -> None:
        self._counts = np.zeros((HIGHEST - LOWEST) * BINS_A_DECIBEL + 1, np.int64)

    def add(self, decibels: Floats) -> None:
        np.add.at(self._counts, np.rint((decibels.clip(LOWEST, HIGHEST) - LOWEST) * BINS_A_DECIBEL).astype(int), 1)

    def quantiles(self, shares: Floats) -> Floats:
        sums = self._counts.cumsum()
        return np.asarray(sums.searchsorted(np.maximum(shares * sums[-1], 1)) / BINS_A_DECIBEL + LOWEST, float)


class ServiceFigures:
    def __init__(self, users: int) -> None:
        self._rates, self._sinr = Spread(), Spread()
        self._rate_sums, self._presence = np.zeros(users), np.zeros(users, np.int64)
        self._stations, self._reasons = np.full(users, -1), np.zeros(len(REASONS))
        self._sinr_sum, self._served, self._steps, self._handovers = 0.0, 0, 0, 0

    def add(self, step: Scored) -> None:
        (station, sinr_db, rate, reason), present = step.service(), np.isfinite(step.arrays()[1]).all(axis=1)
        before, self._stations, served = self._stations, station, station >= 0
        if step.step == 0 or not present.any():
            return
        self._handovers += int(np.count_nonzero(served & (before >= 0) & (before != station)))
        self._rate_sums += rate
        self._presence += present
        self._rates.add(10 * np.log10(np.maximum(rate[present].astype(float), 1e-30)))
        self._sinr.add(sinr_db[served].astype(float))
        self._sinr_sum += float(sinr_db[served].sum(dtype=float))
        self._served, self._steps = self._served + int(served.sum()), self._steps + 1
        self._reasons += np.bincount(reason[present], minlength=len(REASONS)) / present.sum()

    def rates(self, shares: Floats) -> list[float]:
        """Over all steps and the users who are present, with 0 for one who is not served."""
        return [float(f"{10 ** (it / 10):.4g}") * (it > LOWEST) for it in self._rates.quantiles(shares).tolist()]

    def as_dict(self) -> dict[str, Any]:
        """A mean of nothing is None."""
        seen, shares, names = self._presence > 0, np.array([0.05, 0.5]), ("mean", "p5", "p50")
        means = self._rate_sums[seen] / self._presence[seen]
        rate: list[float | None] = [None] * len(names)
        sinr = rate.copy()
        if self._steps:
            rate = [float(self._rate_sums.sum() / self._presence.sum()), *self.rates(shares)]
        if self._served:
            sinr = [self._sinr_sum / self._served, *self._sinr.quantiles(shares).round(3).tolist()]
        unserved = {
            name: share / self._steps if self._steps else None
            for name, share in zip(REASONS, self._reasons.tolist(), strict=True)
        }
        del unserved["served"]
        return {
            "in_range": None if unserved["range"] is None else 1 - unserved["range"],
            "rate": dict(zip(names, rate, strict=True)),
            "sinr_db": dict(zip(names, sinr, strict=True)),
            "fairness": float(means.sum() ** 2 / len(means) / (means**2).sum()) if self._served else None,
            "handovers": self._handovers,
            "unserved": unserved,
        }
