"""`estimate_memory`, its result, and `plot_memory`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jinar.data import correlation
from jinar.data.arguments import one_of, whole_number
from jinar.inference.long_memory import batches, memory
from jinar.inference.long_memory.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MemoryEstimate(Estimate):
    """The memory parameter `d`, from `jinar.estimate_memory`."""

    _counted = "frequencies"

    @property
    def bandwidth(self) -> Any:
        """The number of Fourier frequencies used."""
        return self._by_series(self._found.nobs, "bandwidth")


def estimate_memory(
    y: Any, *, method: str = "whittle", bandwidth: int | None = None
) -> MemoryEstimate:
    """Estimate the memory parameter d: 0 for short memory, up to 0.5 for a stationary series.

    Args:
        y: One series or a batch, as for `fit_modulated`; the values need not be counts.
        method: "whittle" for the local Whittle estimator (Robinson, 1995), or
            "log_periodogram" for the regression of Geweke and Porter-Hudak (1983).
        bandwidth: How many of the lowest frequencies to use; by default, the square root of
            the length. More give a smaller standard error, but mistake short memory for long.
    """
    series, ids, problems, single = memory.read(y)
    found = _memory(series, problems, single, method, bandwidth)
    return MemoryEstimate(f"Memory, by {memory.METHODS[method]}", ["d"], found, ids, single)


def plot_memory(
    y: Any,
    figure: "Figure | None" = None,
    *,
    lags: int | None = None,
    method: str = "whittle",
    bandwidth: int | None = None,
) -> "Figure":
    """Draw a series' ACF up to `lags`, and its periodogram on log scales with the slope -2d.

    The other arguments are those of `estimate_memory`.
    """
    from jinar.plots.memory import memory as draw

    series, _, problems, _ = memory.read(y)
    if len(series) > 1:
        raise ValueError(f"plot_memory draws one series, but got {len(series):,}")
    found, n = _memory(series, problems, True, method, bandwidth), len(series[0])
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
    series: list[np.ndarray], problems: dict[int, str], single: bool, method: Any, bandwidth: Any
) -> batches.Found:
    if bandwidth is not None:
        bandwidth = whole_number("bandwidth", bandwidth, memory.FEWEST_FREQUENCIES)
    found = memory.estimate(series, problems, one_of("method", method, memory.METHODS), bandwidth)
    batches.report(found, single)
    return found
