"""Shocks that are over, and that say nothing of the level: a stock-out, or a lone outlier."""

import numpy as np
from jaxtyping import Bool, Float

_BESIDE = 20  # the steps on either side that show what is usual
_MISSED = 8.0  # the positive counts that a run of zeros must lack
_TOWERING = 8.0  # an outlier, over the largest count beside it

Grid = Float[np.ndarray, "series steps"]
Found = Bool[np.ndarray, "series steps"]


def find(counts: Grid, factors: Grid) -> Found:
    return _stock_outs(counts, factors) | _outliers(counts, factors)


def _stock_outs(counts: Grid, factors: Grid) -> Found:
    """The zeros of each run that is far too long for the counts both before it and after it."""
    series, steps = np.nonzero(counts > 0)
    long = np.flatnonzero((np.diff(series) == 0) & (np.diff(steps) > _MISSED))
    series, before, after = series[long], steps[long], steps[long + 1]
    chances = np.minimum(factors, 1.0) * (counts >= 0)
    sums = np.pad(np.stack([counts > 0, chances]).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def between(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return sums[:, series, stop.clip(max=counts.shape[1])] - sums[:, series, first.clip(0)]

    sides = between(before - _BESIDE, before), between(after + 1, after + 1 + _BESIDE)
    often = np.minimum(*(positives / (seen + 1) for positives, seen in sides))
    found = often * between(before + 1, after)[1] > _MISSED
    edges = np.zeros(counts.shape, np.int8)
    edges[series[found], before[found] + 1], edges[series[found], after[found]] = 1, -1
    return edges.cumsum(axis=1, dtype=np.int8) > 0


def _outliers(counts: Grid, factors: Grid) -> Found:
    """Among rare counts any may tower, so most of those beside it must be positive."""
    net = np.pad((counts + 1) / (factors + 1e-30), ((0, 0), (_BESIDE, _BESIDE)))
    own, following = (net[:, _BESIDE + k :][:, : counts.shape[1]] for k in (0, 1))
    series, steps = np.nonzero(
        (own > _TOWERING * following) & (following > 0) & (counts > _TOWERING)
    )
    beside = series[:, None], steps[:, None] + np.delete(np.arange(2 * _BESIDE + 1), _BESIDE)
    others = np.pad(counts, ((0, 0), (_BESIDE, _BESIDE)), constant_values=-1)[beside]
    positive = np.sum(others > 0, axis=1)
    towers = own[series, steps] > _TOWERING * np.max(net[beside] * (others > 0), axis=1)
    found = np.zeros(counts.shape, bool)
    found[series, steps] = towers & (positive > 5) & (positive > 3 * np.sum(others == 0, axis=1))
    return found
