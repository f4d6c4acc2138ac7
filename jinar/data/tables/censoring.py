"""Counts that were hidden as small, as in <5, drawn from what the rest of their series shows.

Each series gets the negative binomial law of greatest likelihood, in which a hidden cell counts
with the probability of its whole range. The normal scores under that law are taken as a
Gaussian AR(1), and a Gibbs sampler draws each score within its range, given its neighbours. So
the draws have the series' mean and spread, and are low among low counts.
"""

import numpy as np
from scipy import sparse, special

_MEANS = 200
_SIZES = np.geomspace(0.05, 1000, 18)
_SWEEPS = 40


def drawn(values: np.ndarray, bounds: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The series, end to end, with a count up to the bound wherever `bounds` is not NaN.

    A table that shows zeros hides only counts from 1 on. The draws are the same each time.
    """
    hidden, least = ~np.isnan(bounds), float((values == 0).any())
    known = hidden | (values >= 0)
    lower = np.where(hidden, np.fmin(least, bounds), np.where(known, values, 0))
    upper = np.where(hidden, bounds, lower)
    series = np.repeat(np.arange(len(slots)), slots)
    mean, size = (
        own[series] for own in _laws(lower[known], upper[known], series[known], len(slots))
    )

    ranges = np.where(known, [_cdf(lower - 1, mean, size), _cdf(upper, mean, size)], [[0], [1]])
    shares = special.ndtr(_scores(special.ndtri(ranges.clip(1e-12, 1 - 1e-12)), series))
    counts = lower.copy()
    for _ in range(int(np.nanmax(bounds))):
        counts += hidden & (counts < upper) & (_cdf(counts, mean, size) < shares)
    return np.where(hidden, counts, values)


def _cdf(counts: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    below = special.betainc(size, np.maximum(counts, 0) + 1, size / (size + mean))
    return np.where(counts < 0, 0.0, below)


def _laws(
    lower: np.ndarray, upper: np.ndarray, series: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the size of each series' law, from a grid."""
    ranges, which = np.unique(np.column_stack([lower, upper]), axis=0, return_inverse=True)
    tally = sparse.csr_array((np.ones(len(series)), (series, which.ravel())), (count, len(ranges)))
    means = np.geomspace(0.02, ranges.max() + 1, _MEANS)
    mean, size = (own.ravel() for own in np.meshgrid(means, _SIZES))
    low, high = ranges.T[:, :, None]
    logs = np.log(np.maximum(_cdf(high, mean, size) - _cdf(low - 1, mean, size), 1e-300))
    best = (tally @ logs).argmax(axis=1)
    return mean[best], size[best]


def _scores(ranges: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A draw of the normal scores, each within its range; their correlation is found with them."""
    rng, scores = np.random.default_rng(0), ranges.mean(axis=0).clip(-2, 2)
    joined = np.diff(series) == 0
    before, after = np.append(False, joined), np.append(joined, False)
    correlation = np.zeros(len(series))
    for sweep in range(2 * _SWEEPS):
        neighbours = before * np.roll(scores, 1) + after * np.roll(scores, -1)
        weight = 1 + before * after * correlation**2
        centre, sd = correlation * neighbours / weight, np.sqrt((1 - correlation**2) / weight)
        low, high = special.ndtr((ranges - centre) / sd)
        new = centre + sd * special.ndtri(rng.uniform(low, high).clip(1e-15, 1 - 1e-15))
        scores[sweep % 2 :: 2] = new.clip(*ranges)[sweep % 2 :: 2]  # neighbours move in turn
        products = np.bincount(series, after * scores * np.roll(scores, -1))
        correlation = (products / (1 + np.bincount(series, scores**2)))[series].clip(-0.98, 0.98)
    return scores
