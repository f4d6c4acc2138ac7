"""The cycle of counts that have no dates."""

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.data.times import are_dated

_USUAL_PERIODS = 4, 7, 12, 24, 52


def likeliest_period(panel: Panel) -> tuple[int, ...]:
    """The usual period whose means best explain the changes in each series, by Mallows' Cp.

    There is none if the series are too short for any, or are numbered by years.
    """
    length = 0 if are_dated(panel.origins) else panel.lengths.max()
    scores = dict.fromkeys((period for period in _USUAL_PERIODS if 2 * period <= length), 0.0)
    series = np.repeat(np.arange(len(panel)), panel.lengths)
    roots = np.sqrt(np.where(panel.values < 0, np.nan, panel.values))
    for period in scores:
        level = pd.Series(roots).rolling(period, center=True).mean().to_numpy()
        steps = np.arange(len(roots)) - panel.offsets[series]
        inside = (2 * steps >= period) & (2 * (panel.lengths[series] - steps) > period)
        rows = np.flatnonzero(inside & np.isfinite(level))
        rest, cells = (roots - level)[rows], series[rows] * period + steps[rows] % period
        sums, sizes = np.bincount(cells, rest), np.bincount(cells)
        variances = np.bincount(series[rows], rest**2) / np.bincount(series[rows]).clip(1)
        own = variances[np.arange(len(sums)) // period]
        scores[period] = np.sum((sums**2 / sizes.clip(1) - 1.5 * own * (sizes > 0)) / (own + 1e-9))
    return tuple(sorted(scores, key=lambda period: -scores[period])[:1])
