"""The distribution of a sum over series, of which any two have one correlation."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from jinar.data.panel import Panel
from jinar.data.times import shown
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.tables import Tables

_DRAWN_SERIES = 32
_FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 2**9, 2**15, 2**22


def summed_rows(panel: Panel, keys: Iterable[Hashable] | None, forecast: np.ndarray) -> np.ndarray:
    """The rows of the series named by `keys`, or of all, checked to share their coming times.

    `forecast` says for each series of the panel whether it has a forecast.
    """
    if isinstance(keys, str) or not isinstance(keys, Iterable | None):
        raise TypeError(f"series is a list of keys, not {keys!r}")
    rows = (
        np.arange(len(panel)) if keys is None else np.array(list(map(panel.number_of, keys)), int)
    )
    if not len(rows) or len(np.unique(rows)) < len(rows):
        raise ValueError("series must name at least one series, and none twice")
    names = panel.ids[rows].tolist()
    if not forecast[rows].all():
        raise ValueError(
            f"the series {names[forecast[rows].argmin()]!r} has no forecast; "
            "name those to add up, as in sum(series=[...])"
        )
    for step in 0, 1:
        times = panel.labels_at(rows, (panel.lengths + panel.trail)[rows] + step)
        if (other := int(np.argmax(times != times[0]))) > 0:
            raise ValueError(
                f"step {step + 1} is {shown(times, 0)} for the series {names[0]!r}, but "
                f"{shown(times, other)} for {names[other]!r}; name series that end together, "
                "as in sum(series=[...])"
            )
    return rows


def summed(
    tables_of: Callable[[np.ndarray], Tables],
    rows: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    correlation: np.ndarray,
    seed: np.random.SeedSequence,
) -> Tables:
    """Simulate the sum of the series `rows`, whose `means` and `variances` are (rows, steps).

    The series that vary most are drawn from their tables, tied by a Gaussian copula. Each of the
    others is a small part of the whole, so their sum is drawn as one negative binomial count with
    its mean and variance. `correlation` has a value for each step.
    """
    from scipy.special import gammaincinv

    order, stream = np.argsort(-variances.sum(axis=1), kind="stable"), np.random.default_rng(seed)
    drawn, rest = order[:_DRAWN_SERIES], order[_DRAWN_SERIES:]
    count = np.clip(_CELLS // means[drawn].size, _FEWEST_DRAWS, _MOST_DRAWS)
    levels, common = (np.arange(count) + 0.5) / count, stream.standard_normal(count)

    def ranks(share: np.ndarray) -> np.ndarray:
        """On a last axis, the ranks of normal draws with `share` of their variance in common."""
        apart, share = stream.standard_normal(count), share[..., None]
        return (np.sqrt(share) * common + np.sqrt(1 - share) * apart).argsort().argsort()

    quantiles = tables_of(rows[drawn]).quantiles(levels).astype(np.int64)
    draws = np.sum(
        [np.take_along_axis(values, ranks(correlation), 1) for values in quantiles], axis=0
    )
    shared = correlation * np.sqrt(variances[rest]).sum(axis=0) ** 2
    variance = shared + (1 - correlation) * variances[rest].sum(axis=0)
    mean = means[rest].sum(axis=0)
    for step in np.flatnonzero(mean > 0).tolist():
        m, v = mean[step], max(variance[step], 1e-9 * mean[step])
        excess = v - m if v > m else v  # below Poisson's variance, the rate is only rounded
        rates = gammaincinv(m**2 / excess, levels) * excess / m
        rates = rates[ranks(np.minimum(shared[step] / excess, 1.0))]
        draws[step] += (
            stream.poisson(rates) if v > m else (rates + stream.random(count)).astype(int)
        )
    return Tables.of_histograms(list(map(Histogram.of_draws, draws)), means.sum(axis=0), True)
