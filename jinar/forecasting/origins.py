"""Rolling-origin evaluation. Each origin's model sees only the values up to that origin."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.engine.estimation import estimate
from jinar.engine.model import Model
from jinar.forecasting import hub, scores
from jinar.forecasting.forecaster import Forecaster
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.tables import Tables

_WIDEST = 2**21  # counts in a table of the naive forecast; beyond that it is binned


class Evaluation(NamedTuple):
    """A row for each series and origin; arrays of results are (rows, horizon)."""

    series: np.ndarray
    known: np.ndarray  # the number of slots up to the origin
    reason: np.ndarray  # why the row has no forecast, if it has none
    left_out: np.ndarray  # as in `Estimates`
    actual: np.ndarray  # -1 where the count is missing
    model: dict[str, np.ndarray]  # the mean, the quantiles and the scores, by name
    naive: dict[str, np.ndarray]
    chances: np.ndarray  # of a count below, at and above the actual, on a last axis


def evaluate(
    model: Model,
    panel: Panel,
    held_back: np.ndarray,
    horizon: int,
    levels: dict[str, float],
    seed: np.random.SeedSequence,
    executor: Executor | None,
) -> Evaluation:
    """Forecast from `held_back` steps before the end of each series, for each of those numbers."""
    series = np.repeat(np.arange(len(panel)), len(held_back))
    known = panel.lengths[series] - np.tile(held_back, len(panel))
    training = panel.before(series, np.maximum(known, 0))
    model, estimates = estimate(model, training, executor=executor)
    forecaster = Forecaster.of(model, training, estimates, Future.within(training), horizon, seed)
    origins = series, known, estimates.reason, estimates.left_out
    return judged(panel, training, forecaster.tables(False), levels, *origins)


def judged(
    panel: Panel,
    training: Panel,
    forecasts: Tables,
    levels: dict[str, float],
    series: np.ndarray,
    known: np.ndarray,
    reason: np.ndarray,
    left_out: np.ndarray,
) -> Evaluation:
    """Score `forecasts`, and the naive ones from `training`, on the counts that followed.

    The last four arguments are the fields of `Evaluation`; `reason` is "" where a fit was made.
    """
    fitted, actual = reason == "", np.full_like(forecasts.mean, -1, int)
    firsts = (panel.offsets[series] + known)[fitted, None]
    actual[fitted] = panel.values[firsts + np.arange(actual.shape[1])]
    reason = reason.copy()
    reason[list(forecasts.refused)] = list(forecasts.refused.values())
    naive = _naive(training, np.flatnonzero(fitted), actual)
    ours, outcome = _results(forecasts, actual, levels)
    theirs, _ = _results(naive, actual, levels)
    chances = np.stack([outcome.below, outcome.at, outcome.above], axis=-1)
    return Evaluation(series, known, reason, left_out, actual, ours, theirs, chances)


def _naive(training: Panel, rows: np.ndarray, actual: np.ndarray) -> Tables:
    """The frequencies of the counts seen so far.

    One more observation, spread geometrically, keeps an unseen count from an infinite score.
    """
    result = Tables.empty(*actual.shape)
    if not len(rows):
        return result
    seen = training.lengths - training.missing
    sums = training.reduce(np.add, np.maximum(training.values, 0).astype(np.int64))
    spread = np.maximum(sums, 1) / np.maximum(seen, 1)  # the geometric law's mean
    sizes = 2 ** np.ceil(np.log2(np.maximum(training.largest + 1, 35 * (spread + 1)))).astype(int)
    for series in rows[sizes[rows] > _WIDEST].tolist():
        y, mean = training.counts(series), spread[series]
        histogram = _naive_histogram(np.sort(y[y >= 0]), mean)
        result.wide[series], result.mean[series] = [histogram] * actual.shape[1], mean
    for size in np.unique(sizes[rows][sizes[rows] <= _WIDEST]).tolist():
        alike = rows[sizes[rows] == size]
        part = training.take(alike)
        keys = (np.repeat(np.arange(len(alike)) * size, part.lengths) + part.values)[
            part.values >= 0
        ]
        mean = spread[alike, None]
        extra = (mean / (1 + mean)) ** np.arange(size) / (1 + mean)
        pmf = (np.bincount(keys, minlength=len(alike) * size).reshape(-1, size) + extra) / (
            seen[alike, None] + 1
        )
        result.groups.append(
            (alike, np.broadcast_to(pmf[:, None], (len(alike), actual.shape[1], size)))
        )
        result.mean[alike] = (pmf @ np.arange(size))[:, None]
    return result


def _naive_histogram(seen: np.ndarray, mean: float) -> Histogram:
    """The naive forecast in bins, from the sorted counts `seen` and the geometric `mean`."""
    grid = np.linspace(0, 35 * mean, 4096).astype(np.int64)
    edges = np.unique(np.concatenate([grid, seen, seen + 1]))
    below = np.searchsorted(seen, edges) - (mean / (1 + mean)) ** edges
    return Histogram(edges, np.diff(below) / (len(seen) + 1))


def _results(
    forecasts: Tables, actual: np.ndarray, levels: dict[str, float]
) -> tuple[dict[str, np.ndarray], scores.Outcome]:
    """The mean, the quantile at each named level and the scores, by name; and the outcome."""
    fields = len(scores.Outcome._fields)
    stacked = forecasts.read(
        lambda rows, pmf: np.stack(scores.outcome(pmf, actual[rows]), axis=-1),
        lambda histogram, place: scores.binned_outcome(histogram, actual[place]),
        fields,
    )
    outcome = scores.Outcome(*np.moveaxis(stacked, -1, 0))
    quantiles = np.moveaxis(forecasts.quantiles(np.array(list(levels.values()))), -1, 0)
    log = -np.log(np.maximum(outcome.at, scores.SMALLEST_PROBABILITY))
    named = dict(zip(levels, quantiles, strict=True))
    scored = {"log": log, "quadratic": outcome.quadratic, "rps": outcome.rps}
    hubs = np.array(hub.LEVELS)
    scored["wis"] = 2 * scores.pinball(forecasts.quantiles(hubs), actual[..., None], hubs).mean(-1)
    return {"mean": forecasts.mean, **named, **scored}, outcome
