"""Runs of zeros that have ended, and that say nothing of the level: a stock-out, or a closure."""

import numpy as np
from jaxtyping import Bool, Float

_BESIDE = 20  # the steps on either side that show how often there are counts
_MISSED = 8.0  # the positive counts that a run must lack


def find(
    counts: Float[np.ndarray, "series steps"], factors: Float[np.ndarray, "series steps"]
) -> Bool[np.ndarray, "series steps"]:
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
