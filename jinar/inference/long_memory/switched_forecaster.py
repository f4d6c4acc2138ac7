"""The future of a count behind a switch, where the switch is taken for a Markov chain.

A zero at the end of a series may be the count's or the switch's. So the present is a mixture over
the last time at which the count was shown: as the last positive value, or as one of those zeros.
From there the count has run on unseen, and independently of the switch.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jinar.data.arguments import substream
from jinar.data.correlation import with_nan
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.paths import Sampler
from jinar.fitting.layout import Layout
from jinar.forecasting import joint, tables
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.tables import Tables
from jinar.inference.long_memory.batches import Found
from jinar.process.rollout import steps_to_forget

_PATHS, _PANEL_PATHS, _DRAWS = 2**16, 2**12, 2**23
_OFF, _ON = 0, 1


class _Present(NamedTuple):
    switch: np.ndarray  # its matrix of transitions from now on
    weights: np.ndarray  # (origins, ages, states of the switch)
    counts: np.ndarray  # (origins, ages + horizon, size): the count's law at each age


@dataclasses.dataclass(frozen=True, eq=False)
class SwitchedForecaster:
    """A `PanelSource`. Each step's law is exact; those of running totals are simulated."""

    layout: Layout
    panel: Panel
    found: Found
    held_on: bool
    horizon: int
    seed: np.random.SeedSequence

    @property
    def assumption(self) -> str:
        if self.held_on:
            return "the switch is on at every coming step"
        return "the switch is a Markov chain, so a spell is no likelier to go on for having lasted long"

    def tables(self, total: bool) -> Tables:
        result = Tables.empty(len(self.panel), self.horizon)
        for series in np.flatnonzero(self.found.status != "invalid").tolist():
            with result.trying(series):
                own = Tables.of(self._pmfs(series), False)
                if total:
                    most = _PATHS if len(self.panel) == 1 else _PANEL_PATHS
                    y = self.sample(series, min(most, _DRAWS // self.horizon), self.seed)
                    means, own = own.mean.cumsum(axis=1), Tables.of_draws(y.cumsum(axis=1)[None])
                    own.mean = means
                result.put(np.array([series]), own)
        return result

    @scheduling.own_settings()
    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        (switch, weights, counts), stream = (
            self._present(series),
            np.random.default_rng(substream(seed, series)),
        )
        joint = np.einsum("oas,oak->sk", weights, counts[:, : weights.shape[1]])
        drawn = stream.choice(joint.size, paths, p=joint.ravel() / joint.sum())
        state, last = np.divmod(drawn, joint.shape[1])
        sampler = Sampler(
            self.layout, self.found.params[[series], :-2], {}, self.horizon, state=last[:, None]
        )
        y = sampler.draw(substream(substream(seed, series), 0), 0, paths)
        for step in range(self.horizon):
            state = (stream.random(paths) < switch[state, _ON]) * 1
            y[:, step] *= state
        return y

    def take(self, rows: np.ndarray) -> "SwitchedForecaster":
        return dataclasses.replace(self, panel=self.panel.take(rows), found=self.found.take(rows))

    def problem(self, series: int) -> str | None:
        return self.found.reason[series] if self.found.status[series] == "invalid" else None

    def residuals(self) -> np.ndarray:
        """The last changes of the counts, since no cheap forecast of each is at hand."""
        places = self.panel.lengths[:, None] - np.arange(1, joint.ORIGINS + 2)
        counts = with_nan(self.panel.values[self.panel.offsets[:-1, None] + places.clip(0)])
        changes = np.diff(np.where(places < 0, np.nan, counts))
        return changes / np.sqrt(np.nan_to_num(changes**2).mean(axis=1, keepdims=True) + 1e-12)

    def persistence(self, steps: Tables) -> joint.Persistence:
        return joint.chain(steps.variances(), self.tables(True).variances())

    def _pmfs(self, series: int) -> np.ndarray:
        (switch, weights, counts), pmfs = self._present(series), []
        for step in range(1, self.horizon + 1):
            weights = weights @ switch
            pmfs.append(np.tensordot(weights[..., _ON], counts[:, step : step + weights.shape[1]]))
            pmfs[-1][0] += weights[..., _OFF].sum()
        return np.array(pmfs)

    def _present(self, series: int) -> _Present:
        """The state after the last value, as weights on when the count was last shown.

        It was shown as the last positive value (origin 0) or as a zero (origin 1), `age` steps ago.
        """
        y, params = self.panel.counts(series), self.found.params[series]
        last = np.flatnonzero(y > 0)[-1]
        since = np.append(y[last + 1 :], np.full(self.panel.trail[series], -1))
        oldest = int(
            min(max(len(since), 1), steps_to_forget(params[0]))
        )  # all later ages are alike
        counts = self._counts(params[:-2], y[last], oldest + self.horizon)
        switch, weights = _switch(y, params[-1], counts[1, 1, 0]), np.zeros((2, oldest + 1, 2))
        weights[0, 0, _ON] = 1.0
        for value in since.tolist():
            aged = np.pad(weights, ((0, 0), (1, 0), (0, 0)))
            aged[:, -2] += aged[:, -1]
            weights = aged[:, :-1] @ switch
            if value == 0:
                shown = np.sum(weights[..., _ON] * counts[:, : oldest + 1, 0]) + 1e-300
                weights[..., _ON], weights[1, 0, _ON] = 0.0, shown
                weights /= weights.sum()
        return _Present(np.array([[0.0, 1.0]] * 2) if self.held_on else switch, weights, counts)

    def _counts(self, params: np.ndarray, last: int, steps: int) -> np.ndarray:
        """The count's law 0, ..., `steps` steps after `last`, and after 0."""
        process = self.layout.process(self.layout.values(np.tile(params, (2, 1, 1)), {}))
        plan = Plan((1,), process.alpha, process.innovation, np.array([[last], [0]]), 0, steps)
        found, means = Tables.empty(2, steps), plan.means(False)
        found.groups += inversion.pmfs(plan, means, False)
        if np.isnan(later := found.dense()).any():
            raise ValueError(tables.too_far(means.max()))
        later = tables.widened(later, max(later.shape[2], last + 1))
        return np.concatenate([np.arange(later.shape[2]) == plan.history[..., None], later], axis=1)


def _switch(y: np.ndarray, p_on: float, no_arrivals: float) -> np.ndarray:
    """The chain that is on at two adjacent times as often as the positive pairs imply.

    It is kept between independence and a switch that turns off once in a series of this length.
    """
    if p_on == 1:
        return np.array([[0.0, 1.0]] * 2)
    seen, positive = y >= 0, y > 0
    zero = 1 - positive[seen].mean() / p_on  # the count's chance of it
    pairs = (positive[1:] & positive[:-1])[seen[1:] & seen[:-1]].mean()
    both_on = pairs / (1 - zero * (2 - no_arrivals))
    stops = min(max(1 - both_on / p_on, 1 / len(y)), 1 - p_on)
    starts = stops * p_on / (1 - p_on)
    return np.array([[1 - starts, starts], [stops, 1 - stops]])
