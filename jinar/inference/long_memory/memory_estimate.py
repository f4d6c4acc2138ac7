"""`estimate_memory`, its result, and `plot_memory`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jinar.data import correlation
from jinar.data.aliases import Counts, ManyCounts
from jinar.data.arguments import one_of, whole_number
from jinar.inference.long_memory import batches, memory
from jinar.inference.long_memory.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MemoryEstimate(Estimate):
    """The memory parameter `d`, from `jinar.estimate_memory`. Print it for its summary.

    It has `params`, `bse`, `conf_int`, `bandwidth` and `status`. For a batch these have a row for
    each series, and `result[key]` is the result of one.
    """

    _counted = "frequencies"

    @property
    def bandwidth(self) -> int | pd.Series:
        """The number of Fourier frequencies used; for a batch, a Series."""
        return self._by_series(self._found.nobs, "bandwidth")


def estimate_memory(
    y: Counts | ManyCounts, *, method: str = "whittle", bandwidth: int | None = None
) -> MemoryEstimate:
    """Estimate the memory parameter d: 0 for short memory, up to 0.5 for a stationary series.

    Under long memory, autocorrelations fall like lag^(2d - 1). A trend, a break or a long season
    looks like it too.

    Args:
        y: One series, or a batch in any form that `fit_many` takes. The values need not be
            counts: residuals will do. Gaps are filled with the mean, which pulls d towards 0.
        method: "whittle" for the local Whittle estimator (Robinson, 1995), or
            "log_periodogram" for the regression of Geweke and Porter-Hudak (1983).
        bandwidth: How many of the lowest frequencies to use; by default, the square root of
            the length. More give a smaller standard error, but mistake short memory for long.

    Returns:
        A `MemoryEstimate`, whose `params` and `bse` have the one entry `d`; for a batch, they are
        frames with a row for each series.

    Example:
        >>> memory = jinar.estimate_memory(jinar.datasets.storms())
        >>> memory.params.round(2).to_dict(), memory.bse.round(2).to_dict(), memory.bandwidth
        ({'d': 0.4}, {'d': 0.07}, 60)
    """
    series, ids, problems, single = memory.read(y)
    found = _memory(series, ids, problems, single, method, bandwidth)
    return MemoryEstimate(f"Memory, by {memory.METHODS[method]}", ["d"], found, ids, single)


def plot_memory(
    y: Counts,
    figure: "Figure | None" = None,
    *,
    lags: int | None = None,
    method: str = "whittle",
    bandwidth: int | None = None,
) -> "Figure":
    """Draw a series' autocorrelations, and its periodogram on log scales with the slope -2d.

    Args:
        y: One series. The values need not be counts.
        figure: A Matplotlib figure to draw on; by default, a new one.
        lags: The longest lag shown; by default a quarter of the length, and at most 200.
        method: The estimator of d: "whittle" or "log_periodogram"; see `estimate_memory`.
        bandwidth: How many of the lowest frequencies estimate d; by default, the square root of
            the length.

    Returns:
        The figure, with two axes.

    Example:
        >>> figure = jinar.plot_memory(jinar.datasets.storms(), lags=60)
        >>> [ax.get_title() for ax in figure.axes]
        ['Autocorrelation', 'Periodogram']
    """
    from jinar.plots.memory import memory as draw

    series, ids, problems, _ = memory.read(y)
    if len(series) > 1:
        raise ValueError(f"plot_memory draws one series, but got {len(series):,}")
    found, n = _memory(series, ids, problems, True, method, bandwidth), len(series[0])
    lags = min(n // 4, 200) if lags is None else whole_number("lags", lags, 1, n - 1)
    return draw(
        correlation.autocorrelations(series[0], lags),
        int(np.sum(~np.isnan(series[0]))),
        memory.periodogram(series[0]),
        int(found.nobs[0]),
        found.params[0, 0],
        np.sqrt(found.covariance[0, 0, 0]),
        figure,
    )


def _memory(
    series: list[np.ndarray],
    ids: pd.Index,
    problems: dict[int, str],
    single: bool,
    method: Any,
    bandwidth: Any,
) -> batches.Found:
    if bandwidth is not None:
        bandwidth = whole_number("bandwidth", bandwidth, memory.FEWEST_FREQUENCIES)
    found = memory.estimate(series, problems, one_of("method", method, memory.METHODS), bandwidth)
    batches.report(found, ids, single)
    return found
