"""`fit_modulated`, `fit_random_coefficient`, `estimate_memory` and `plot_memory`."""

from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from jinar import exceptions
from jinar.data import correlation, inputs
from jinar.data.arguments import one_of, seed_sequence, whole_number
from jinar.fitting.buckets import LARGEST_COUNT
from jinar.innovations import Innovation
from jinar.long_memory import batches, memory, modulated, random_coefficient
from jinar.resampling.refits import checked_count
from jinar.results.long_memory import MemoryEstimate
from jinar.results.modulated import ModulatedFit
from jinar.results.random_coefficient import RandomCoefficientFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WARNINGS = {
    "max_iterations": exceptions.ConvergenceWarning,
    "no_root": exceptions.ConvergenceWarning,
    "few_zeros": exceptions.JinarWarning,
    "out_of_range": exceptions.JinarWarning,
}


def fit_modulated(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    method: str = "pairwise",
    cov_type: str = "sandwich",
    n_resamples: int = 999,
    seed: Any = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> ModulatedFit:
    """Fit an INAR(1) count that is switched off at times, without a model of the switch.

    Only the positive values are used, since they show the count itself.

    Args:
        y: One series, or a batch in any form that `fit_many` takes. Gaps are allowed.
        innovation: The law of the arrivals, as in `fit`.
        method: "pairwise" maximises the zero-truncated likelihood of the positive values plus
            that of adjacent positive pairs. "moments" solves Eqs. 11 and 13 of Beran and
            Droullier (2023), for Poisson arrivals; it is much less precise.
        cov_type: How to find standard errors: "sandwich", or "bootstrap" for circular blocks.
        n_resamples: The size of the bootstrap.
        seed: For the bootstrap, a whole number or a JAX key; by default, fresh entropy.
        executor: A `concurrent.futures` executor for the chunks of a batch; by default, threads.
        progress: Whether to show a bar on standard error when the work is long.

    Raises:
        ValueError: If a single series cannot be fitted. In a batch it gets the status "invalid".
    """
    one_of("method", method, modulated.METHODS)
    sandwich = one_of("cov_type", cov_type, ("sandwich", "bootstrap")) == "sandwich"
    bootstrap = modulated.Bootstrap(checked_count(n_resamples), seed_sequence(seed))
    panel, single = inputs.read_counts(y)
    specification = modulated.Specification.of(innovation, method, panel)
    found = specification.fit(panel, None if sandwich else bootstrap, executor, progress)
    _report(found, single)
    return ModulatedFit(specification, panel, found, single, pending=sandwich)


def fit_random_coefficient(
    y: Any, *, executor: Executor | None = None, progress: bool = True
) -> RandomCoefficientFit:
    """Fit an INAR(1) model whose survival rate drifts, without a model of the drift.

    These are Eqs. 17, 19 and 21 of Beran and Droullier (2025). They hold for any law of
    arrivals, but rest on the counts that follow a zero, so the series needs many zeros. The
    arguments are those of `fit_modulated`.

    Raises:
        ValueError: If a single series has no zeros. In a batch it gets the status "invalid".
    """
    panel, single = inputs.read_counts(y)
    found = batches.run(random_coefficient.fit_chunk, panel, 2, LARGEST_COUNT, executor, progress)
    _report(found, single)
    return RandomCoefficientFit(panel, found, single)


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
    _report(found, single)
    return found


def _report(found: batches.Found, single: bool) -> None:
    """Nothing is raised or warned about one series of a batch."""
    if single and found.status[0] == "invalid":
        raise ValueError(found.reason[0])
    if single and found.status[0] in _WARNINGS:
        exceptions.warn(found.reason[0], _WARNINGS[found.status[0]])
