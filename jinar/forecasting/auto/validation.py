"""How a recipe would have forecast from rolling origins in the last third of the data."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jinar.data.covariates.future import Future
from jinar.forecasting import origins
from jinar.forecasting.auto.forecaster import AutoForecaster
from jinar.forecasting.auto.recipe import Recipe, screened
from jinar.forecasting.auto.states import States, follow
from jinar.forecasting.auto.survivors import may_survive
from jinar.forecasting.auto.timeline import sampled

_HORIZON, _FEWEST_HELD = 12, 2
_CASES, _FEWEST_ORIGINS, _VALUES = 256, 4, 2**20  # the last in all the series up to all origins
_SURVIVAL = 0.25, 0.5, 0.75, 0.95
_LEAST_GAIN = 0.01  # that survivors must bring, as they cost the most


class Validation(NamedTuple):
    """Scores are ranked probability scores, in units of that of each series' own histogram."""

    series: int
    origins: int
    horizon: int
    window: int
    scores: Mapping[str, float]  # by candidate, and for the "histogram" and the "pool"


class Replay:
    """Some series at earlier origins, with the parameters that all their counts gave."""

    def __init__(self, recipe: Recipe, states: States, horizon: int) -> None:
        self.panel = panel = states.panel
        self.window = max(int(np.median(panel.lengths)) // 3, _FEWEST_HELD)
        self.horizon = min(horizon, self.window)
        number = min(_CASES // len(panel), _VALUES // len(panel.values))
        each = np.linspace(self.horizon, self.window, max(number, _FEWEST_ORIGINS))
        self.held = np.unique(each.round().astype(int))
        self.series = np.arange(len(panel)).repeat(len(self.held))
        self.known = (panel.lengths[self.series] - np.tile(self.held, len(panel))).clip(0)
        self.past = screened(panel.before(self.series, self.known))
        self.states = follow(recipe, self.past, states.parameters.take(self.series))

    def scores(self, recipe: Recipe) -> tuple[float, float]:
        """That of the `recipe`, and that of the histogram. Each series is in units of its errors."""
        future, seed = Future.within(self.past), np.random.SeedSequence(0)
        forecasts = AutoForecaster.of(recipe, self.states, future, self.horizon, seed).tables(False)
        reasons = np.array([self.past.problems.get(k, "") for k in range(len(self.past))], object)
        cases = self.series, self.known, reasons, np.zeros((len(reasons), 0), bool)
        found = origins.judged(self.panel, self.past, forecasts, {"median": 0.5}, *cases)
        ours, theirs = (
            np.bincount(self.series, own["rps"].sum(axis=1, where=found.actual >= 0))
            for own in (found.model, found.naive)
        )
        units = 1 / (theirs + self.horizon * len(self.held))
        return float(units @ ours), float(units @ theirs)


def validated(recipe: Recipe, states: States) -> Validation | None:
    """None if the series are too short for any origin."""
    states = states.take(sampled(states.panel, _CASES // _FEWEST_ORIGINS))
    if np.median(states.panel.lengths) < 3 * _FEWEST_HELD:
        return None
    replay = Replay(recipe, states, _HORIZON)
    pool, unit = replay.scores(recipe)
    scores = {name: replay.scores(recipe.only(name))[0] for name in recipe.weights}
    scores = {k: v / unit for k, v in (scores | {"histogram": unit, "pool": pool}).items()}
    return Validation(len(states.panel), len(replay.held), replay.horizon, replay.window, scores)


def survival(recipe: Recipe, states: States) -> float:
    """The weight that INAR earns among these series; 0 unless their counts look like survivors."""
    states = states.take(sampled(states.panel, _CASES // _FEWEST_ORIGINS))
    if not may_survive(states.panel):
        return 0.0
    trial = dataclasses.replace(recipe, survival=_SURVIVAL[0])
    replay = Replay(trial, follow(trial, states.panel, states.parameters, fitting=True), 3)
    weights = 0.0, *_SURVIVAL
    scores = np.array([replay.scores(dataclasses.replace(recipe, survival=w))[0] for w in weights])
    return weights[scores.argmin()] if scores.min() < (1 - _LEAST_GAIN) * scores[0] else 0.0
