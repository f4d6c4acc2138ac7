"""The future of one series, averaged over draws of its parameters."""

import dataclasses

import numpy as np

from jinar.core.layout import Layout
from jinar.data.arguments import substream
from jinar.data.future import Future
from jinar.data.panel import Panel
from jinar.engine import tables
from jinar.engine.estimates import Estimates, Status
from jinar.engine.outlook import Outlook
from jinar.engine.tables import Tables
from jinar.models.inar.host import exact, particles
from jinar.models.inar.host.plan import Plan

MOST_DRAWS = 4_000
_MOST_FILTERED = 100  # each needs a particle filter of its own


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """`params` is (draws, d). Of more than `MOST_DRAWS`, that many evenly spaced ones are used."""

    layout: Layout
    panel: Panel
    params: np.ndarray
    future: Future
    horizon: int
    seed: np.random.SeedSequence

    def tables(self, total: bool) -> Tables:
        draws, skip = self._draws, int(self.panel.trail[0])
        summed, means, left = np.zeros((self.horizon, 1)), None, np.ones(len(draws), bool)
        if (self._history >= 0).all():
            x = self.future.take(np.zeros(1, int), skip + self.horizon)
            history = np.tile(self._history, (len(draws), 1))
            plan = Plan.of(self.layout, draws, x, history, skip, self.horizon)
            means = plan.means(total)
            for done, pmf in exact.pmfs(plan, means, total):
                summed, left[done] = _added(summed, pmf.sum(axis=0)), False
        if left.any():
            paths = particles.affordable_paths(skip + self.horizon)
            y = self._paths(draws, left * -(-paths // len(draws)), self.seed)
            pmf = tables.frequencies(y.cumsum(axis=1) if total else y)
            summed = _added(summed, pmf * left.sum())
        result = Tables.of(summed / len(draws), bool(left.any()))
        if means is not None and not left.any():
            result.mean[0] = means.mean(axis=0)
        return result

    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Shape (paths, horizon); each path keeps one draw of the parameters throughout."""
        draws, rng = self._draws, np.random.default_rng(substream(seed, 0))
        shares = np.bincount(rng.integers(len(draws), size=paths), minlength=len(draws))
        return rng.permutation(self._paths(draws, shares, substream(seed, 1)))

    @property
    def _history(self) -> np.ndarray:
        return self.panel.counts(0)[-self.layout.lags[-1] :]

    @property
    def _draws(self) -> np.ndarray:
        most = min(len(self.params), MOST_DRAWS if (self._history >= 0).all() else _MOST_FILTERED)
        return self.params[np.arange(most) * len(self.params) // most]

    def _paths(
        self, draws: np.ndarray, shares: np.ndarray, seed: np.random.SeedSequence
    ) -> np.ndarray:
        """`shares[k]` paths from draw k."""
        estimates, parts = Estimates.invalid(1, self.layout.size), []
        estimates.status[:] = Status.CONVERGED
        outlook = Outlook(self.layout, self.panel, estimates, self.future, self.horizon, seed)
        for k in np.flatnonzero(shares).tolist():
            estimates.params[0] = draws[k]
            parts.append(outlook.sample(0, int(shares[k]), substream(seed, k)))
        return np.concatenate(parts)


def _added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = max(one.shape[1], other.shape[1])
    return tables.widened(one, size) + tables.widened(other, size)
