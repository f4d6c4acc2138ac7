"""The future of an INAR model, from generating functions wherever the last counts were seen."""

from typing import Any

import numpy as np

from jinar.data.arguments import substream
from jinar.engine import scheduling, tables
from jinar.engine.outlook import Outlook
from jinar.engine.paths import draw_all
from jinar.engine.tables import Tables
from jinar.models.inar.host import exact, particles
from jinar.models.inar.host.plan import Plan, in_sample
from jinar.models.inar.solver.layout import InarLayout

_MOST_FILTERED = 100  # draws of the parameters, if each needs a particle filter of its own
_HEAVIEST = 500_000  # the variance over the mean beyond which a tail costs a panel gigabytes


class InarOutlook(Outlook):
    layout: InarLayout

    @property
    def most_draws(self) -> int:
        return super().most_draws if (self._history(0) >= 0).all() else _MOST_FILTERED

    def mixed_tables(self, draws: np.ndarray, total: bool) -> Tables:
        summed, means, left = np.zeros((self.horizon, 1)), None, np.ones(len(draws), bool)
        plan = self._plan(np.zeros(len(draws), int), draws)
        if (plan.history >= 0).all():
            means = plan.means(total)
            if not (reach := means.max()) * self.horizon <= tables.MOST_CELLS * 64:
                raise ValueError(tables.too_far(reach))
            for done, pmf in exact.pmfs(plan, means, total):
                summed, left[done] = tables.added(summed, pmf.sum(axis=0)), False
        if left.any():
            each = -(-particles.affordable_paths(plan.steps) // len(draws))
            y = self.mixed_paths(draws, left * each, self.seed)
            pmf = tables.frequencies(y.cumsum(axis=1) if total else y)
            summed = tables.added(summed, pmf * left.sum())
        result = Tables.of(summed / len(draws), bool(left.any()))
        if means is not None and not left.any():
            result.mean[0] = means.mean(axis=0)
        return result

    @scheduling.own_settings()
    def mixed_paths(
        self, draws: np.ndarray, shares: np.ndarray, seed: np.random.SeedSequence
    ) -> np.ndarray:
        return np.concatenate(
            [
                self._paths(0, draws[k], int(shares[k]), substream(substream(seed, k), 0))
                for k in np.flatnonzero(shares).tolist()
            ]
        )

    def _fill(self, result: Tables, rows: np.ndarray, total: bool) -> None:
        for skip in np.unique(self.panel.trail[rows]).tolist():
            own = rows[self.panel.trail[rows] == skip]
            plan = self._plan(own, self.estimates.params[own])
            left = self._within_reach(result, own, plan, total)
            if len(known := np.flatnonzero(left & (plan.history >= 0).all(axis=1))):
                known_plan = plan if len(known) == len(plan) else plan.take(known)
                result.mean[own[known]] = means = known_plan.means(total)
                for done, pmf in exact.pmfs(known_plan, means, total):
                    result.groups.append((own[known[done]], pmf))
                    left[known[done]] = False
            for series in own[left].tolist():
                with result.trying(series):
                    y = self.sample(series, particles.affordable_paths(plan.steps), self.seed)
                    pmf = tables.frequencies(y.cumsum(axis=1) if total else y)
                    result.put(np.array([series]), Tables.of(pmf, True))

    def _within_reach(self, result: Tables, own: np.ndarray, plan: Plan, total: bool) -> np.ndarray:
        """Refuse, from their moments alone, the series that explode; and say which are left."""
        with np.errstate(all="ignore"):
            means = np.nan_to_num(plan.means(False), nan=np.inf, posinf=np.inf)
            highest = means.max(axis=1)
            reach = means.sum(axis=1) if total else highest
            mean, variance = plan.arrival_moments
            spread = np.nan_to_num(variance / mean, posinf=0.0).max(axis=1)
        hopeless = reach > tables.MOST_CELLS / self.horizon
        heavy = (spread > _HEAVIEST) & (len(self.panel) > 1)
        refused = hopeless | heavy | (highest > self._highest_mean(own))
        for k in np.flatnonzero(refused).tolist():
            far = reach[k] if hopeless[k] else spread[k] if heavy[k] else 0
            result.refuse(int(own[k]), tables.too_far(far) if far else tables.runs_away(highest[k]))
        return ~refused

    def _paths(
        self, series: int, params: np.ndarray, paths: int, seed: np.random.SeedSequence
    ) -> np.ndarray:
        plan = self._plan(np.array([series]), params[None])
        known = (plan.history >= 0).all()
        sampler = plan.sampler(0, None if known else self._histories(series, params, paths, seed))
        return draw_all(sampler, seed, paths, sampler.n)[:, -self.horizon :]

    def _history(self, series: Any) -> np.ndarray:
        ends = self.panel.offsets[np.asarray(series) + 1]
        return self.panel.values[ends[..., None] + np.arange(-self.layout.lags[-1], 0)]

    def _plan(self, series: np.ndarray, params: np.ndarray) -> Plan:
        """For series whose trailing gaps have one length."""
        skip = int(self.panel.trail[series[0]])
        x = self.future.take(series, skip + self.horizon)
        return Plan.of(self.layout, params, x, self._history(series), skip, self.horizon)

    def _histories(
        self, series: int, params: np.ndarray, paths: int, seed: np.random.SeedSequence
    ) -> np.ndarray:
        """Draws of the last `order` values, given all that was seen."""
        y, order = self.panel.counts(series), self.layout.lags[-1]
        complete = np.flatnonzero(np.convolve(y >= 0, np.ones(order), "valid") == order)
        first = int(complete.max(initial=0))
        plan = in_sample(self.layout, self.panel, series, params, first)
        history = np.tile(y[-order:], (paths, 1))
        for t, draws in particles.filtered(
            plan, y[first:], np.random.default_rng(substream(seed, 2))
        ):
            if first + t >= len(y) - order:
                history[:, first + t - len(y)] = np.resize(draws, paths)
        return history
