"""Intervals from standard errors, which stay inside each parameter's range."""

import numpy as np

from jinar.engine.model import Model


def ranges(model: Model) -> np.ndarray:
    """The lower and upper ends for each reported parameter; shape (d, 2)."""
    ends = np.array([domain[:2] for domain in model.domains.values()])
    if model.layout.nonparametric:
        ends[model.layout.slots[1].first :, 1] = 1.0
    return ends


def bounds(x: np.ndarray, width: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`x + width`, formed on the logit scale between two ends and on the log scale beside one."""
    lower, upper = ends.T
    with np.errstate(all="ignore"):
        above, below = x - lower, upper - x
        odds_against = below / above * np.exp(-width / above - width / below)
        return np.select(
            [np.isfinite(upper - lower), np.isfinite(lower), np.isfinite(upper)],
            [
                lower + (upper - lower) / (1 + odds_against),
                lower + above * np.exp(width / above),
                upper - below * np.exp(-width / below),
            ],
            x + width,
        )
