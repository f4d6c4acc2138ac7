"""A cheap backtest of `fit_auto`: learnt once from the earlier counts, and then only kept up to date."""

from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.forecasting.auto.forecaster import AutoForecaster
from jinar.forecasting.auto.learning import learn
from jinar.forecasting.auto.recipe import Recipe, screened
from jinar.forecasting.auto.refitting import slots_up_to
from jinar.forecasting.auto.states import follow
from jinar.forecasting.origins import Evaluation, judged


class Frozen:
    """`fit_auto` on what every series had `window` steps before the end of the series `usual`."""

    def __init__(
        self, panel: Panel, recipe: Recipe, usual: int, window: int, executor: Executor | None
    ) -> None:
        time = panel.labels_at(np.array([usual]), panel.lengths[[usual]] - window - 1)
        self._panel, self._executor, self._seen = panel, executor, slots_up_to(panel, time)
        past = screened(panel.before(np.arange(len(panel)), self._seen))
        self._recipe, states = learn(past, recipe.terms, recipe.effects.design.holidays, executor)
        self._parameters = states.parameters

    def evaluate(
        self,
        chosen: np.ndarray,
        held_back: np.ndarray,
        horizon: int,
        levels: Mapping[str, float],
        seed: np.random.SeedSequence,
    ) -> Evaluation:
        """As `origins.evaluate` on the `chosen` series, with `apply` in place of each refit.

        An origin has no forecast if the fit has seen what follows it.
        """
        series = np.repeat(chosen, len(held_back))
        known = self._panel.lengths[series] - np.tile(held_back, len(chosen))
        training = screened(self._panel.before(series, known * (known >= self._seen[series])))
        states = follow(self._recipe, training, self._parameters.take(series), self._executor)
        forecaster = AutoForecaster.of(self._recipe, states, Future.within(training), horizon, seed)
        reason = np.full(len(series), "", object)
        reason[list(training.problems)] = list(training.problems.values())
        origins = series, known, reason, np.zeros((len(series), 0), bool)
        return judged(self._panel, training, forecaster.tables(False), dict(levels), *origins)
