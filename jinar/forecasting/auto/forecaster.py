"""The future of a panel under a recipe."""

import dataclasses
import functools
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Float, Int

from jinar.data.arguments import substream
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.forecasting import joint
from jinar.forecasting.auto import memories, survivors, timeline
from jinar.forecasting.auto.history import History
from jinar.forecasting.auto.leads import Cases
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import States
from jinar.forecasting.auto.tabulation import tabulated
from jinar.forecasting.tables import Tables, mixture
from jinar.models.levels.memory import ALL

_KEPT_CELLS = 2**26  # beyond which tables are made anew whenever they are read
_STEPS_AT_ONCE = 2**13  # of all the series in one job
_BINS = 2048, 256  # of a wide distribution: for one series, and for a panel
_FEWEST_PATHS, _MOST_PATHS = 2**9, 2**15  # behind a running total
_TRUSTED = 200  # the positive counts from which a series' own echoes weigh as much as the panel's


@dataclasses.dataclass(frozen=True, eq=False)
class AutoForecaster:
    """A `PanelSource`. `problems` says why a series has no forecast.

    `alone` says that the fit has one series, which gets more effort.
    """

    recipe: Recipe
    states: States
    future: Future
    horizon: int
    seed: np.random.SeedSequence
    problems: Mapping[int, str]
    alone: bool

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        states: States,
        future: Future,
        horizon: int,
        seed: np.random.SeedSequence,
    ) -> "AutoForecaster":
        problems = {**states.panel.problems, **future.problems}
        return cls(recipe, states, future, horizon, seed, problems, len(states.panel) == 1)

    @property
    def panel(self) -> Panel:
        return self.states.panel

    def problem(self, series: int) -> str | None:
        return self.problems.get(series)

    def take(self, rows: np.ndarray) -> "AutoForecaster":
        known = enumerate(rows.tolist()) if self.problems else ()
        return dataclasses.replace(
            self,
            states=self.states.take(rows),
            future=self.future.of_series(rows),
            problems={new: self.problems[old] for new, old in known if old in self.problems},
        )

    def tables(self, total: bool) -> Tables:
        usable = self._usable
        groups = timeline.by_calendar(self.panel.take(usable)) if len(usable) else []
        width = max((joint.CELLS // self._paths if total else _STEPS_AT_ONCE) // self.horizon, 1)
        jobs = [(usable[own[k : k + width]],) for own in groups for k in range(0, len(own), width)]
        make = self._totals if total else self._steps
        result, cells = Tables.empty(len(self.panel), self.horizon), 0
        for job, part in zip(jobs, scheduling.run(make, jobs), strict=True):
            if (cells := cells + part.cells) > _KEPT_CELLS:
                part = part.postponed(functools.partial(make, *job))
            result.put(job[0], part)
        return result

    def sample(
        self, series: int, paths: int, seed: np.random.SeedSequence
    ) -> Int[np.ndarray, "paths horizon"]:
        rows = np.array([series])
        return self._drawn(rows, self._steps(rows), paths, seed)[0].T

    @scheduling.own_settings()
    def residuals(self) -> Float[np.ndarray, "series times"]:
        """Those at several leads, since series share more of a long forecast's error."""
        steps = self.recipe.leads.steps
        return np.hstack(list(self._errors(steps[steps <= self.horizon])))

    @scheduling.own_settings()
    def persistence(self, steps: Tables) -> joint.Persistence:
        leads = self.recipe.leads
        errors = self._errors(leads.steps[: leads.steps.searchsorted(self.horizon) + 1])
        seen = np.isfinite(errors + errors[0])
        first, later = (np.where(seen, own, 0.0) for own in (errors[0], errors))
        own = np.sum(first * later, 2) / np.sqrt(np.sum(first**2, 2) * np.sum(later**2, 2) + 1e-30)
        positives = seen.sum(axis=2) * self.states.memory.often[ALL]
        trust = positives / (positives + _TRUSTED)
        echoes = trust * own + (1 - trust) * leads.echoes[: len(own), None]
        ahead = np.arange(1, self.horizon + 1)
        fading = np.sqrt(np.minimum(leads.steps[-1] / ahead, 1.0)) * (len(leads.steps) > 1)
        return joint.moving_average(echoes.T @ leads.weights(ahead)[: len(own)] * fading)

    @scheduling.own_settings()
    def _steps(self, rows: np.ndarray) -> Tables:
        states, survival = self.states.take(rows), self.recipe.survival
        panel, factors = states.panel, self._factors(states, self.future.rows[rows])
        ahead = panel.trail[:, None] + np.arange(self.horizon)
        each = np.arange(len(rows)).repeat(self.horizon)
        memory, signals = memories.take((states.memory, states.signals), each)
        cases = Cases(memory, np.take_along_axis(factors, ahead, 1).ravel(), ahead.ravel() + 1.0)
        laws = self.recipe.leads.mixture(cases, signals)
        shares, laws = jax.tree.map(lambda leaf: leaf.reshape(-1, *ahead.shape), laws)
        shared = tabulated(shares, laws, _BINS[not self.alone])
        if not survival:
            return shared
        own = survivors.forecaster(panel, states.parameters.estimates, factors, self.seed)
        weights = np.array([1 - survival + 1e-12, survival])
        return mixture([shared, own.tables(False)], weights[:, None, None])

    def _totals(self, rows: np.ndarray) -> Tables:
        steps = self._steps(rows)
        if self.horizon == 1:
            return steps
        paths = self._drawn(rows, steps, self._paths, substream(self.seed, int(rows[0])))
        totals = Tables.of_draws(paths.cumsum(axis=1).swapaxes(1, 2))
        totals.mean = steps.mean.cumsum(axis=1)
        first = np.arange(self.horizon) == 0  # whose total is the count itself
        return mixture([steps, totals], np.array([[first], [~first]]))

    @property
    def _usable(self) -> Int[np.ndarray, " rows"]:
        return np.delete(np.arange(len(self.panel)), list(self.problems))

    @property
    def _paths(self) -> int:
        return int(
            np.clip(joint.CELLS // (len(self.panel) * self.horizon), _FEWEST_PATHS, _MOST_PATHS)
        )

    def _drawn(
        self, rows: np.ndarray, steps: Tables, paths: int, seed: np.random.SeedSequence
    ) -> Int[np.ndarray, "series steps paths"]:
        """Each series by itself."""
        scores = np.random.default_rng(seed).standard_normal((len(rows), self.horizon, paths))
        persistence = self.take(rows).persistence(steps)
        return joint.counts_at(steps, persistence(scores, joint.linearity(steps)))

    def _errors(self, steps: np.ndarray) -> Float[np.ndarray, "leads series origins"]:
        """Standardised ones so many `steps` ahead, from origins that are counted from the end."""
        result = np.full((len(steps), len(self.panel), joint.ORIGINS), np.nan)
        leads, design = self.recipe.leads, self.recipe.effects.design
        # The origins are spread over the last third, with no rhythm that a cycle could match.
        reach = (design.last - design.first) / (design.step or 1.0) / 3
        ages = np.unique(
            np.linspace(1, max(reach, joint.ORIGINS) ** (2 / 3), joint.ORIGINS) ** 1.5 // 1
        )
        ages = np.union1d(ages, np.arange(1, joint.ORIGINS - len(ages) + 1)).astype(int)
        for rows in timeline.chunks(self.panel, self._usable):
            part = self.states.take(rows)
            history = History.of(
                self.recipe.effects, part.panel, part.parameters.coefficients, ages
            )
            places = ages.searchsorted(history.counts.shape[1] - 1 - history.steps)
            errors = history.errors(leads, np.arange(len(places)), steps)
            result[:, rows[history.series], places] = errors
        return result

    def _factors(self, states: States, firsts: np.ndarray) -> Float[np.ndarray, "series steps"]:
        """From the step after each series' last count, whose covariates are in the row `firsts`."""
        panel, steps = states.panel, np.arange(states.panel.trail.max() + self.horizon)
        rows = firsts[:, None] + np.minimum(steps, panel.trail[:, None] + self.horizon - 1)
        coefficients, columns = states.parameters.coefficients, self.future.columns
        factors = self.recipe.effects.factors(panel, coefficients, steps, columns, rows)
        return factors / states.units[:, None]
