"""The future of fitted series: of a fit, a panel of fits, a bootstrap or a posterior."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jinar.data.arguments import substream
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.forecasting import filtering, joint, particles
from jinar.forecasting.cases import Cases
from jinar.forecasting.prediction import Prediction
from jinar.forecasting.tables import Tables

LONGEST_HORIZON = 10_000
# In a panel a series runs away at a mean of the first plus the second times its largest count.
_USUAL_MEAN, _GROWTH = 10_000.0, 100.0
_MOST_DRAWS, _MOST_FILTERED = 4_000, 100  # the second if each needs a particle filter
_CELLS = 2**22  # series by draws by steps, in hand at once


@dataclasses.dataclass(frozen=True, eq=False)
class Forecaster:
    """The next `horizon` counts of each series, averaged over draws of its parameters.

    `problems` says why a series has no parameters, and a `constant` one stays as it is. `seed`
    serves what is simulated, and `numbers`, the series' places in the fitted panel, vary it.
    """

    model: Model
    panel: Panel
    params: Float[np.ndarray, "series draws d"]
    future: Future
    horizon: int
    seed: np.random.SeedSequence
    problems: Mapping[int, str]
    constant: Bool[np.ndarray, " series"]
    numbers: Int[np.ndarray, " series"]

    @classmethod
    def of(
        cls,
        model: Model,
        panel: Panel,
        estimates: Estimates,
        future: Future,
        horizon: int,
        seed: np.random.SeedSequence,
    ) -> Self:
        """At the estimates, taken as known."""
        invalid = np.flatnonzero(estimates.status == Status.INVALID).tolist()
        problems = dict(zip(invalid, estimates.reason[invalid], strict=True))
        problems.update(future.problems)
        constant = (estimates.status == Status.DEGENERATE) & panel.constant
        given = estimates.params[:, None], future, horizon, seed
        return cls(model, panel, *given, problems, constant, np.arange(len(panel)))

    @classmethod
    def over_draws(
        cls,
        model: Model,
        panel: Panel,
        params: Float[np.ndarray, "series draws d"],
        future: Future,
        horizon: int,
        seed: np.random.SeedSequence,
    ) -> Self:
        """If the model cannot afford so many draws, evenly spaced ones are used."""
        most = _MOST_DRAWS
        if model.structure.law is None and model.layout.example._gap_rule == "restart":
            most = int(np.clip(2**24 // (2 * int(panel.largest.max()) + 32) ** 2, 100, 1000))
        given = _spaced(params, most), future, horizon, seed
        return cls(model, panel, *given, {}, np.zeros(len(panel), bool), np.arange(len(panel)))

    @scheduling.own_settings()
    def tables(self, total: bool) -> Tables:
        """The distribution of each step's count, or with `total` of the running sum."""
        panel, result = self.panel, Tables.empty(len(self.panel), self.horizon)
        usable = np.delete(np.arange(len(panel)), list(self.problems))
        for series in usable[self.constant[usable]].tolist():
            steps = np.arange(1, self.horizon + 1) if total else np.ones(self.horizon, int)
            result.put(np.array([series]), Tables.certain(panel.largest[series] * steps))

        for series, cases, filtered in self._cases(usable[~self.constant[usable]]):
            highest = None if len(panel) == 1 else _USUAL_MEAN + _GROWTH * panel.largest[series]
            part = Prediction(cases, total, self.seed, self.numbers[series], highest).tables()
            part.simulated |= filtered
            result.put(series, part)
        return result

    @scheduling.own_settings()
    def sample(
        self, series: int, paths: int, seed: np.random.SeedSequence
    ) -> Int[np.ndarray, "paths horizon"]:
        """Draws of one series' future. Each path keeps one draw of the parameters throughout."""
        if self.constant[series]:
            return np.full((paths, self.horizon), self.panel.largest[series], np.int64)
        ((_, cases, _),) = self._cases(np.array([series]))
        return cases.paths(paths, substream(seed, series))

    def take(self, rows: np.ndarray) -> Self:
        known = enumerate(rows.tolist()) if self.problems else ()
        return dataclasses.replace(
            self,
            panel=self.panel.take(rows),
            future=self.future.of_series(rows),
            problems={new: self.problems[old] for new, old in known if old in self.problems},
            **{name: getattr(self, name)[rows] for name in ("params", "constant", "numbers")},
        )

    def problem(self, series: int) -> str | None:
        """Why a series has no forecast, if that is known without making one."""
        return self.problems.get(series)

    def residuals(self) -> Float[np.ndarray, "series times"]:
        """The Pearson residuals of the last counts, at the mean of the draws; NaN where there is none."""
        panel, ages = self.panel, np.arange(1, min(joint.ORIGINS, self.panel.lengths.max()) + 1)
        known = panel.lengths[:, None] - ages
        actual = panel.values[panel.offsets[:-1, None] + known.clip(0)]
        series, times = np.nonzero((known > self.model.lags[-1]) & (actual >= 0))
        result = np.full(known.shape, np.nan)
        for part in joint.in_parts(len(series), int(panel.lengths.max())):
            cells = series[part], times[part]
            past = panel.before(cells[0], known[cells])
            earlier = dataclasses.replace(
                self.take(cells[0]),
                panel=past,
                params=self.params.mean(axis=1, keepdims=True)[cells[0]],
                future=Future.within(past),
                horizon=1,
            )
            # A count soon after a gap would take a filter of its own, and is left out.
            lags = past.values[past.offsets[1:, None] - np.arange(1, self.model.lags[-1] + 1)]
            whole = np.flatnonzero((past.trail == 0) & (lags >= 0).all(axis=1))
            if len(whole):
                tables, cells = (
                    earlier.take(whole).tables(False),
                    (cells[0][whole], cells[1][whole]),
                )
                deviations = np.sqrt(tables.variances()[:, 0] + 1e-12)
                result[cells] = (actual[cells] - tables.mean[:, 0]) / deviations
        return result

    def persistence(self, steps: Tables) -> joint.Persistence:
        return joint.chain(steps.variances(), self.tables(True).variances())

    def _cases(self, series: np.ndarray) -> Iterator[tuple[np.ndarray, Cases, bool]]:
        """Yield (some of the series, their cases, whether their last counts had to be drawn).

        The series of one group have trailing gaps of one length.
        """
        panel, order, draws = self.panel, self.model.lags[-1], self.params.shape[1]
        last = panel.values[panel.offsets[series + 1, None] + np.arange(-order, 0)]
        unseen = (last < 0).any(axis=1) & self.model.markov
        for one in series[unseen, None]:
            yield one, self._filtered(one), True

        for skip in np.unique(panel.trail[series[~unseen]]).tolist():
            alike = series[~unseen & (panel.trail[series] == skip)]
            most = max(_CELLS // (draws * (skip + self.horizon)), 1)
            for chosen in np.split(alike, range(most, len(alike), most)):
                x, params = self.future.take(chosen, skip + self.horizon), self.params[chosen]
                state = filtering.last_states(self.model.layout, panel.take(chosen), params, x)
                yield chosen, self._from(params, state, np.full(draws, 1 / draws), x, skip), False

    def _filtered(self, series: Int[np.ndarray, " 1"]) -> Cases:
        """For a series with a gap among its last lags: a case for each draw of those counts."""
        params, panel = _spaced(self.params[series], _MOST_FILTERED)[0], self.panel.take(series)
        seed = substream(self.seed, int(self.numbers[series[0]]))
        parts = [
            particles.last_counts(
                self.model.layout, panel, draw, substream(seed, 2 + k), len(params)
            )
            for k, draw in enumerate(params)
        ]
        state, weights = map(np.concatenate, zip(*parts, strict=True))
        params = params.repeat([len(part[0]) for part in parts], axis=0)
        x = self.future.take(series, int(panel.trail[0]) + self.horizon)
        return self._from(
            params[None], state[None], weights / weights.sum(), x, int(panel.trail[0])
        )

    def _from(
        self, params: np.ndarray, state: object, weights: np.ndarray, x: object, skip: int
    ) -> Cases:
        shared = buckets.take(x, np.s_[:, None])
        return Cases(self.model.structure, params, state, weights, shared, skip, self.horizon)


def _spaced(params: np.ndarray, most: int) -> np.ndarray:
    most = min(most, params.shape[1])
    return params[:, np.arange(most) * params.shape[1] // most]
