"""`plot`."""

from typing import TYPE_CHECKING, Any

from jinar.data import correlation, inputs
from jinar.data.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(y: Any, figure: "Figure | None" = None, *, lags: int | None = None) -> "Figure":
    """Draw a series, the frequencies of its counts, and its ACF and PACF up to `lags`."""
    from jinar.plots.series import overview

    panel = inputs.read_series(y).panel
    n = int(panel.lengths[0])
    if n < 2:
        raise ValueError(f"too few values: a plot needs 2, and the series has {n}")
    lags = correlation.default_lags(n) if lags is None else whole_number("lags", lags, 1, n - 1)
    return overview(panel.to_series(0), lags, figure)
