"""Yule-Walker and conditional least squares.

Both estimate alpha and the arrivals' first three moments, and then pick the law that has
those moments. The observed information does not describe these estimators, so their
covariance is the sandwich of their own estimating equations.
"""

import numpy as np

from jinar.data.correlation import autocovariances, with_nan
from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.engine.model import Model
from jinar.fitting.matching import match_moments

METHODS = "moments", "cls"


def estimate(model: Model, panel: Panel, series: int) -> tuple[np.ndarray, np.ndarray]:
    """The natural parameters (d,) and their covariance (d, d)."""
    layout, order = model.layout, len(model.lags)
    y = with_nan(panel.counts(series))
    t = transitions(panel.take(np.array([series])), model.lags).direct
    lagged, current = y[t[:, None] - np.array(model.lags)], y[t]
    held = np.where(model.held, model.given, np.nan)[:order]

    if model.method == "cls":
        centred = np.column_stack([lagged - lagged.mean(axis=0), current - current.mean()])
        products = centred.T @ centred
        alpha = _constrained_slopes(products[:-1, :-1], products[:-1, -1], held)
        mean = current.mean() - lagged.mean(axis=0) @ alpha
    else:
        lags = np.array(model.lags)
        level, gamma = _mean_and_autocovariances(y, None if panel.scored is None else t, lags[-1])
        alpha = _constrained_slopes(gamma[np.abs(lags - lags[:, None])], gamma[lags], held)
        mean = level * (1 - alpha.sum())
    errors = current - lagged @ alpha - mean
    second = errors**2 - lagged @ (alpha * (1 - alpha))
    third = errors**3 - lagged @ (alpha * (1 - alpha) * (1 - 2 * alpha))
    variance = second.mean()
    if model.method == "moments":
        variance = gamma[0] - alpha @ gamma[lags] - level * alpha @ (1 - alpha)

    with np.errstate(divide="ignore"):
        given = layout.search(model.given, model.held)[order:]
        target = np.array([mean, variance, third.mean()])
        law_theta, slopes = map(
            np.asarray,
            match_moments(
                layout.arrivals, model.template.innovation, target, given, model.held[order:]
            ),
        )
        params = layout.natural(np.append(alpha, law_theta), np.ones(layout.size, bool))

    # Each transition's influence on alpha, on the three moments, and through them on the law.
    inside = np.isnan(held) & (alpha > 0) & (alpha.sum() < 1)
    design = np.column_stack([np.ones(len(t)), lagged * inside])
    on_line = errors[:, None] * np.linalg.pinv(design).T
    on_mean, on_alpha, level = on_line[:, 0], on_line[:, 1:], lagged.mean(axis=0)
    on_variance = (second - second.mean()) / len(t) - on_alpha @ ((1 - 2 * alpha) * level)
    skewing = 3 * errors**2 @ lagged / len(t) + (1 - 6 * alpha * (1 - alpha)) * level
    on_third = (
        (third - third.mean()) / len(t) - 3 * np.mean(errors**2) * on_mean - on_alpha @ skewing
    )
    on_law = np.column_stack([on_mean, on_variance, on_third]) @ slopes.T
    inverted = np.array([domain.reciprocal for domain in model.domains.values()])
    influence = np.column_stack([on_alpha, on_law]) * np.where(
        inverted, -(np.nan_to_num(params, posinf=0) ** 2), 1
    )
    return params, influence.T @ influence


def _mean_and_autocovariances(
    y: np.ndarray, times: np.ndarray | None, longest: int
) -> tuple[float, np.ndarray]:
    """Of the whole series, or of the values at `times` with those before them."""
    if times is None:
        return np.nanmean(y), autocovariances(y, longest)
    mean, lags = y[times].mean(), np.arange(longest + 1)
    products = (y[times, None] - mean) * (y[times[:, None] - lags] - mean)
    pairs = np.maximum(np.count_nonzero(~np.isnan(products), axis=0), 1)
    return mean, np.nansum(products, axis=0) / pairs * (1 - lags / (len(times) + longest))


def _constrained_slopes(gram: np.ndarray, moment: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The least-squares slopes that are not negative, shrunk if need be to a sum of 1."""
    from scipy.optimize import nnls

    alpha, free = np.nan_to_num(held), np.isnan(held)
    if free.any():
        values, vectors = np.linalg.eigh(gram[np.ix_(free, free)])
        roots = np.sqrt(np.maximum(values, 0) + 1e-14 * (1 + values.max()))
        rest = (moment - gram @ alpha)[free]
        slopes = nnls(roots[:, None] * vectors.T, vectors.T @ rest / roots)[0]
        alpha[free] = slopes * min(1, (1 - alpha.sum()) / max(slopes.sum(), 1e-300))
    return alpha
