"""The future of a fitted panel: exact where that is practical, and else simulated."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jinar.core.layout import Layout
from jinar.data.arguments import substream
from jinar.data.future import Future
from jinar.data.panel import Panel
from jinar.engine import scheduling, tables
from jinar.engine.estimates import Estimates, Status
from jinar.engine.tables import Tables
from jinar.models.inar.host import exact, particles
from jinar.models.inar.host.plan import Plan
from jinar.models.inar.host.samplers import draw_all

LONGEST_HORIZON = 10_000


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    """`seed` serves the forecasts that have to be simulated."""

    layout: Layout
    panel: Panel
    estimates: Estimates
    future: Future
    horizon: int
    seed: np.random.SeedSequence

    def tables(self, total: bool) -> Tables:
        result = Tables.empty(len(self.panel), self.horizon)
        for series in np.flatnonzero(self._trivial).tolist():
            values = self.panel.largest[series] * (
                np.arange(1, self.horizon + 1) if total else np.ones(self.horizon, int)
            )
            result.put(np.array([series]), Tables.of(tables.frequencies(values[None]), False))
        for rows, plan in self._plans(np.flatnonzero(self._fitted & ~self._trivial)):
            known = np.flatnonzero((plan.history >= 0).all(axis=1))
            left = np.ones(len(plan), bool)
            if len(known):
                known_plan = plan if len(known) == len(plan) else plan.take(known)
                result.mean[rows[known]] = means = known_plan.means(total)
                for done, pmf in exact.pmfs(known_plan, means, total):
                    result.groups.append((rows[known[done]], pmf))
                    left[known[done]] = False
            for series in rows[left].tolist():
                paths = self.sample(series, particles.affordable_paths(plan.steps), self.seed)
                simulated = Tables.of(
                    tables.frequencies(paths.cumsum(axis=1) if total else paths), True
                )
                result.put(np.array([series]), simulated)
        return result

    @scheduling.float64
    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Shape (paths, horizon)."""
        if self._trivial[series]:
            return np.full((paths, self.horizon), self.panel.largest[series], np.int64)
        ((_, plan),) = self._plans(np.array([series]))
        seed = substream(seed, series)
        history = None if (plan.history >= 0).all() else self._histories(series, paths, seed)
        sampler = plan.sampler(0, history)
        return draw_all(sampler, seed, paths, sampler.n)[:, -self.horizon :]

    def take(self, rows: np.ndarray) -> "Outlook":
        future = self.future._replace(rows=self.future.rows[rows])
        return dataclasses.replace(
            self, panel=self.panel.take(rows), estimates=self.estimates.take(rows), future=future
        )

    @property
    def _fitted(self) -> np.ndarray:
        return self.estimates.status != Status.INVALID

    @property
    def _trivial(self) -> np.ndarray:
        return (self.estimates.status == Status.DEGENERATE) & self.panel.constant

    def _plans(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Plan]]:
        panel, order = self.panel, self.layout.lags[-1]
        for skip in np.unique(panel.trail[rows]).tolist():
            own = rows[panel.trail[rows] == skip]
            history = panel.values[panel.offsets[own + 1, None] + np.arange(-order, 0)]
            x = self.future.take(own, skip + self.horizon)
            yield (
                own,
                Plan.of(self.layout, self.estimates.params[own], x, history, skip, self.horizon),
            )

    def _histories(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Draws of the last `order` values, given all that was seen."""
        y, order = self.panel.counts(series), self.layout.lags[-1]
        complete = np.flatnonzero(np.convolve(y >= 0, np.ones(order), "valid") == order)
        first = int(complete.max(initial=0))
        plan = in_sample(self.layout, self.panel, series, self.estimates.params[series], first)
        history = np.tile(y[-order:], (paths, 1))
        for t, draws in particles.filtered(
            plan, y[first:], np.random.default_rng(substream(seed, 2))
        ):
            if first + t >= len(y) - order:
                history[:, first + t - len(y)] = np.resize(draws, paths)
        return history


def in_sample(
    layout: Layout, panel: Panel, series: int, params: np.ndarray, first: int = 0
) -> Plan:
    """The parameters at each of a series' own times from `first` on, as the steps of a plan."""
    x = {name: columns[None, first:] for name, columns in panel.covariates(series).items()}
    history = np.zeros((1, layout.lags[-1]), int)
    return Plan.of(layout, params[None], x, history, 0, int(panel.lengths[series]) - first)
