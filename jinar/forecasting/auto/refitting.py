"""`backtest(data, "auto")`. Series share parameters, so an origin cuts all of them at one time."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.arguments import substream
from jinar.data.covariates import Terms
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.data.times import slot_of
from jinar.forecasting.auto.forecaster import AutoForecaster
from jinar.forecasting.auto.learning import learn
from jinar.forecasting.auto.recipe import screened
from jinar.forecasting.origins import Evaluation, judged
from jinar.forecasting.tables import Tables


def evaluate(
    panel: Panel,
    terms: Terms,
    holidays: Any,
    held_back: np.ndarray,
    horizon: int,
    levels: dict[str, float],
    seed: np.random.SeedSequence,
    executor: Any,
    advance: Callable[[int], Any],
) -> Evaluation:
    """As `origins.evaluate`, with one fit for each distinct time that is an origin of any series."""
    series = np.repeat(np.arange(len(panel)), len(held_back))
    known = panel.lengths[series] - np.tile(held_back, len(panel))
    cutoffs, times = pd.factorize(panel.labels_at(series, np.maximum(known, 1) - 1))
    cutoffs[known <= 0] = -1
    parts = []
    for number in np.unique(cutoffs).tolist():
        rows = np.flatnonzero(cutoffs == number)
        training = screened(panel.before(series[rows], np.maximum(known[rows], 0)))
        forecasts, reason = Tables.empty(len(rows), horizon), np.full(len(rows), "", object)
        reason[list(training.problems)] = list(training.problems.values())
        if (reason == "").any():
            past = panel.before(np.arange(len(panel)), slots_up_to(panel, times[[number]]))
            recipe, states = learn(screened(past), terms, holidays, executor)
            states = dataclasses.replace(states.take(series[rows]), panel=training)
            future = Future.within(training)
            forecaster = AutoForecaster.of(recipe, states, future, horizon, substream(seed, number))
            forecasts = forecaster.tables(False)
        origins = series[rows], known[rows], reason, np.zeros((len(rows), 0), bool)
        parts.append(judged(panel, training, forecasts, levels, *origins))
        advance(len(rows))
    order = np.argsort(np.argsort(cutoffs, kind="stable"))

    def joined(*own: Any) -> Any:
        if isinstance(own[0], dict):
            return {key: joined(*(part[key] for part in own)) for key in own[0]}
        return np.concatenate(own)[order]

    return Evaluation(*map(joined, *parts))


def slots_up_to(panel: Panel, time: pd.Index) -> np.ndarray:
    """How many slots each series has up to that one time; none if its times are of another kind."""
    keys = panel.axes()
    slots = {key: None if pd.isna(key[1]) else slot_of(time, *key) for key in set(keys)}
    found = np.array([-1 if slots[key] is None else slots[key] for key in keys])
    return np.clip(found + 1 - panel.lead, 0, panel.lengths)
