"""The future of a panel under a recipe: the mixture of its candidates' forecasts."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from jinar.data.arguments import substream
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.forecasting.auto import effects
from jinar.forecasting.auto.candidates import (
    COARSE,
    MEDIUM,
    Candidate,
    Effort,
    Frequencies,
    Present,
)
from jinar.forecasting.auto.own import Own
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import States
from jinar.forecasting.auto.tracked import Tracked
from jinar.forecasting.tables import Tables, mixture

_LARGE = 40  # the count from which a series of a panel gets MEDIUM effort
_KEPT_CELLS = 2**26  # beyond which tables are made anew whenever they are read
_STEPS_AT_ONCE = 2**16  # of all the series in one job


@dataclasses.dataclass(frozen=True, eq=False)
class PooledForecaster:
    """`problems` says why a series has no forecast. `seed` serves the running totals."""

    recipe: Recipe
    states: States
    future: Future
    horizon: int
    seed: np.random.SeedSequence
    effort: Effort
    problems: Mapping[int, str]

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        states: States,
        future: Future,
        horizon: int,
        seed: np.random.SeedSequence,
    ) -> "PooledForecaster":
        problems = {**states.panel.problems, **future.problems}
        return cls(recipe, states, future, horizon, seed, Effort.of(len(states.panel)), problems)

    @property
    def panel(self) -> Panel:
        return self.states.panel

    def problem(self, series: int) -> str | None:
        return self.problems.get(series)

    def correlation(self, total: bool) -> np.ndarray:
        """The first running total is a count, so its correlation starts from theirs."""
        first, last = self.recipe.correlation[0], self.recipe.correlation[total]
        return last + (first - last) / np.arange(1, self.horizon + 1)

    def take(self, rows: np.ndarray) -> "PooledForecaster":
        return dataclasses.replace(
            self,
            states=self.states.take(rows),
            future=self.future.of_series(rows),
            problems={
                k: self.problems[old] for k, old in enumerate(rows.tolist()) if old in self.problems
            },
        )

    def tables(self, total: bool) -> Tables:
        result, cells, largest = Tables.empty(len(self.panel), self.horizon), 0, self.panel.largest
        usable = np.delete(np.arange(len(self.panel)), list(self.problems))
        usable, jobs = usable[np.argsort(largest[usable], kind="stable")], []
        for rows in filter(len, np.split(usable, [largest[usable].searchsorted(_LARGE)])):
            lanes = self._effort(rows).lanes
            jobs += [(rows[first : first + lanes], total) for first in range(0, len(rows), lanes)]
        for job, part in zip(jobs, scheduling.run(self._tables, jobs), strict=True):
            if (cells := cells + part.cells) > _KEPT_CELLS:
                part = part.postponed(functools.partial(self._tables, *job))
            result.put(job[0], part)
        return result

    @scheduling.own_settings()
    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Shape (paths, horizon). Each path keeps to one candidate."""
        candidates, weights = self._candidates(np.array([series]))
        weights = weights * [np.isfinite(own.tables().mean[0, 0]) for own in candidates]
        stream = np.random.default_rng(substream(seed, len(candidates)))
        shares = stream.multinomial(paths, weights / weights.sum()).tolist()
        parts = [
            own.paths(np.zeros(1, int), count, substream(seed, k))[0]
            for k, (own, count) in enumerate(zip(candidates, shares, strict=True))
            if count
        ]
        return stream.permutation(np.concatenate(parts))

    @scheduling.own_settings()
    def _tables(self, rows: np.ndarray, total: bool) -> Tables:
        candidates, weights = self._candidates(rows)
        steps = [own.tables() for own in candidates]
        result = mixture(steps, weights[:, None, None])
        if not total or self.horizon == 1:
            return result
        totals = [own.totals(tables) for own, tables in zip(candidates, steps, strict=True)]
        first = np.arange(self.horizon) == 0  # whose total is the count itself
        return mixture(
            [result, mixture(totals, weights[:, None, None])], np.array([[first], [~first]])
        )

    def _effort(self, rows: np.ndarray) -> Effort:
        """For series that are all small, or all large."""
        large = self.effort == COARSE and self.panel.largest[rows[0]] >= _LARGE
        effort = MEDIUM if large else self.effort
        while effort.lanes * self.horizon > _STEPS_AT_ONCE and effort.lanes > 1:
            effort = effort._replace(lanes=effort.lanes // 4)
        return effort

    def _candidates(self, rows: np.ndarray) -> tuple[list[Candidate], np.ndarray]:
        """Those that have any weight, for these series; and their weights."""
        recipe, states = self.recipe, self.states.take(rows)
        panel = states.panel
        ahead = np.arange(-panel.trail.max(), self.horizon)[:, None] + panel.trail
        places = panel.lengths + ahead.clip(0), self.future.rows[rows] + ahead.clip(0)
        coming = recipe.effects.at(panel, self.future.columns, *places)
        factors = effects.factors(*coming, states.parameters.coefficients) / states.units
        seed = substream(self.seed, int(rows[0]))
        present = Present(
            panel, states.memory, (factors * (ahead >= 0)).T, self.horizon, self._effort(rows), seed
        )
        found: dict[str, Candidate] = {"histogram": Frequencies(present, True)}
        found |= {name: Tracked(present, own) for name, own in recipe.processes.items()}
        for name, model in recipe.models.items():
            found[name] = Own(present, model, states.parameters.estimates[name])
        weights = {name: weight for name, weight in recipe.weights.items() if weight}
        return [found[name] for name in weights], np.array(list(weights.values()))
