"""Each value of a fitted series against its prediction from the values before it."""

from typing import NamedTuple

import numpy as np

from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.engine import tables
from jinar.engine.model import Model
from jinar.forecasting import scores
from jinar.models.inar.host import exact
from jinar.models.inar.host.plan import Plan
from jinar.models.inar.host.row_batch import log_probabilities


class OneStep(NamedTuple):
    """Arrays have an entry for each value of the series, NaN where none is predicted."""

    mean: np.ndarray
    variance: np.ndarray
    outcome: scores.Outcome
    log_probability: np.ndarray
    expected_frequencies: np.ndarray  # of each count, over the predicted values


def one_step(model: Model, panel: Panel, params: np.ndarray) -> OneStep:
    y, order = panel.counts(0), model.lags[-1]
    direct, bridged, last_seen = transitions(panel, 0, model.lags)
    times, skips = (
        np.append(direct, bridged),
        np.append(np.zeros_like(direct), bridged - last_seen - 1),
    )
    columns = np.full((2 + len(scores.Outcome._fields), len(y)), np.nan)
    frequencies = np.zeros(int(panel.largest[0]) + 1)
    for skip in np.unique(skips).tolist():
        t = times[skips == skip]
        # A missing value in this window is at a lag that the model does not use.
        cases = np.maximum(y[t[:, None] - skip + np.append(np.arange(-order, 0), skip)], 0)
        first = which = np.arange(len(t))
        if not model.terms:
            _, first, which = np.unique(cases, axis=0, return_index=True, return_inverse=True)
        x = {
            name: rows[t[:, None] + np.arange(-skip, 1)]
            for name, rows in panel.covariates(0).items()
        }
        plan = Plan.of(model.layout, params[None], x, cases[first, :-1], skip, 1)
        distinct, means, repeats = (
            np.full((len(columns), len(plan)), np.nan),
            plan.means(False),
            np.bincount(which.ravel()),
        )
        for rows, pmf in exact.pmfs(plan, means, False):
            pmf = pmf[:, 0]
            variance = np.sum(pmf * (np.arange(pmf.shape[1]) - means[rows]) ** 2, axis=1)
            distinct[:, rows] = (
                means[rows, 0],
                variance,
                *scores.outcome(pmf, cases[first[rows], -1]),
            )
            size = max(len(frequencies), pmf.shape[1])
            frequencies = tables.widened(frequencies, size) + tables.widened(
                repeats[rows] @ pmf, size
            )
        if np.isnan(distinct).any():
            raise ValueError(
                "the fitted law's tail is too heavy to tabulate its predictions; try another law"
            )
        columns[:, t] = distinct[:, which.ravel()]
    with np.errstate(divide="ignore"):
        logs = log_probabilities(model, panel, 0, params)
    return OneStep(columns[0], columns[1], scores.Outcome(*columns[2:]), logs, frequencies)


def pearson_residuals(y: np.ndarray, steps: OneStep) -> np.ndarray:
    """(y - mean) / standard deviation; 0 for a value that was certain."""
    error = y - steps.mean
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(error) < 1e-9, 0.0, error / np.sqrt(steps.variance))


def quantile_residuals(steps: OneStep, u: np.ndarray) -> np.ndarray:
    """Normal quantiles of the CDF, at the share `u` of its jump (Dunn and Smyth, 1996).

    Each tail is worked in logarithms, so an outlier gets a finite residual.
    """
    from scipy.special import ndtri_exp

    below, _, above = steps.outcome[:3]
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.logaddexp(np.log(below), np.log(u) + steps.log_probability)
        upper = np.logaddexp(np.log(above), np.log1p(-u) + steps.log_probability)
    return np.where(lower < upper, 1.0, -1.0) * ndtri_exp(np.minimum(lower, upper))
