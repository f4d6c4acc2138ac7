"""The autocorrelations that a fitted model could have produced."""

import numpy as np

from jinar.data.correlation import autocorrelations, with_nan
from jinar.resampling.parametric import ParametricScheme


def simulated_acfs(
    scheme: ParametricScheme, lags: int, count: int, seed: np.random.SeedSequence
) -> np.ndarray:
    """Shape (count, lags); NaN for a resample that never changes."""
    parts = []
    for first in range(0, count, scheme.lanes):
        panel = scheme.draw(seed, first, min(scheme.lanes, count - first))
        parts.append(autocorrelations(with_nan(panel.values.reshape(len(panel), -1)), lags)[:, 1:])
    return np.concatenate(parts)
