"""Bias, standard errors and intervals of one quantity from its resampled values."""

import statistics

import numpy as np

from jinar.core.parameters import Domain

METHODS = "percentile", "normal", "basic"


def bias(estimate: float, values: np.ndarray) -> float:
    if len(values) == 0:
        return np.nan
    with np.errstate(invalid="ignore"):
        return float(np.mean(np.where(values == estimate, 0.0, values - estimate)))


def standard_error(values: np.ndarray) -> float:
    if len(values) < 2:
        return np.nan
    if (values == values[0]).all():
        return 0.0
    return float(np.std(values, ddof=1)) if np.isfinite(values).all() else np.inf


def quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The order statistics of rank (B + 1) · level, interpolated; they may be infinite."""
    ordered = np.sort(values)
    rank = np.clip(np.round((len(values) + 1) * levels - 1, 9), 0, len(values) - 1)
    below, above = ordered[np.floor(rank).astype(int)], ordered[np.ceil(rank).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, (1 - rank % 1) * below + rank % 1 * above)


def interval(
    estimate: float, values: np.ndarray, level: float, method: str, domain: Domain
) -> np.ndarray:
    """(lower, upper), inside the domain."""
    tails = np.array([1 - level, 1 + level]) / 2
    if len(values) < 2:
        return np.full(2, np.nan)
    if method == "percentile" or (values == estimate).all():
        return quantiles(values, tails)
    if not np.isfinite(estimate):
        return np.array(domain[:2])
    if method == "basic":
        bounds = 2 * estimate - quantiles(values, tails[::-1])
    else:
        width = statistics.NormalDist().inv_cdf(tails[1]) * standard_error(values)
        bounds = estimate + np.array([-width, width])
    return np.clip(bounds, domain.lower, domain.upper) + 0.0
