"""How long a table each predictive pmf is likely to need. A guess costs time, never accuracy."""

import numpy as np

from jinar.forecasting.exact.plan import Plan

_PER_OCTAVE = 4


def first(plan: Plan, means: np.ndarray, closed_form: bool) -> np.ndarray:
    """The size to try first for each series, as a float.

    Without a closed form it is a power of two, since the law's table is compiled for each size.
    """
    (mean, variance), rho = plan.arrival_moments, plan.extra_zeros
    highest = np.nan_to_num(means.max(axis=1), posinf=0.0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        ratio = variance / (mean + 1e-9)
        if not closed_form:
            return 2 ** np.ceil(np.log2(np.maximum(highest + _margin(highest, ratio), 16)))
        # Extra zeros add to the variance, but the tail is no longer than it is without them.
        plain = highest / (1 - rho.max(axis=1))
        reach = np.fmin(
            highest + 1.25 * _margin(highest, ratio),
            plain + 1.25 * _margin(plain, ratio - mean * rho / (1 - rho)),
        ).clip(min=16)
        unit = 2 ** np.floor(np.log2(reach)) / _PER_OCTAVE
        return np.ceil(reach / unit) * unit


def _margin(mean: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """How far beyond its mean a negative binomial law leaves about 1e-11 of its mass.

    `ratio` (series, steps) is the variance over the mean. A quarter further on, the
    probabilities are down to about 1e-15.
    """
    dispersion = np.clip(np.nan_to_num(ratio, posinf=1.0).max(axis=1), 1.0, 1e3)
    return 6.5 * np.sqrt(mean * dispersion) + 20 * dispersion - 12
