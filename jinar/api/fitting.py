"""`fit` and `fit_many`."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jinar import exceptions
from jinar.data import covariates, inputs
from jinar.fitting import information
from jinar.fitting.estimates import Estimates, Status
from jinar.fitting.model import Model, specify
from jinar.fitting.smoothing import estimate
from jinar.innovations import Innovation
from jinar.results import summary
from jinar.results.fit import Fit
from jinar.results.fits import Fits


def fit(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    order: int | Sequence[int] = 1,
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    method: str = "newton",
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    max_iterations: int | None = None,
    penalty: float | str | None = None,
) -> Fit:
    """Fit an INAR model to one series of counts.

    Args:
        y: A list, an array or a pandas Series. NaN, None, masked values and dates absent
            from a regular index are missing values.
        innovation: The law of the arrivals: "poisson", "nb", "pig", "geometric",
            "genpoisson", "good" or "nonparametric"; "zip", "zinb", "zipig" and so on for
            zero inflation; or an instance of a law, which stands for its family.
        order: The number of lags, or a list of them such as `[1, 12]`.
        exog: Covariates of `log mu`, a row for each value of `y`. An intercept is added.
        exog_alpha: Covariates of `logit alpha`.
        exog_rho: Covariates of `logit rho`.
        exposure: A positive factor on the mean of the arrivals at each time.
        season: The number of steps in a cycle; adds a sine and a cosine to `log mu`.
        harmonics: The number of such pairs.
        trend: Whether to add a linear trend to `log mu`.
        method: Maximum likelihood by "newton", "em" or "lbfgs"; "moments" (Yule-Walker);
            or "cls" (conditional least squares).
        fixed: Parameters to hold, such as `{"alpha": 0.3}`.
        start: Starting values, by name.
        max_iterations: The solver's limit: by default 200 for Newton, 20,000 for EM and
            1,000 for L-BFGS.
        penalty: For nonparametric arrivals, the weight of a roughness penalty, or "cv" to
            choose it by cross-validation.

    Raises:
        ValueError: If the series or an argument cannot be used; the message names the cause.
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    model = specify(innovation, order, terms, method, fixed, start, max_iterations, penalty)
    model, estimates = estimate(model, panel, keep_trace=True)
    if estimates.status[0] == Status.INVALID:
        raise ValueError(estimates.reason[0])
    warn_about(model, estimates)
    return Fit(model, panel, estimates)


def fit_many(
    data: Any,
    innovation: str | Innovation = "poisson",
    *,
    order: int | Sequence[int] = 1,
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    method: str = "newton",
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    max_iterations: int | None = None,
    penalty: float | str | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fits:
    """Fit one model to each of many series. The other arguments are those of `fit`.

    A series that cannot be fitted gets the status "invalid" and a reason. Nothing is raised
    or warned about a single series: read `status` and `reason` on the result.

    Args:
        data: A 2-D array with a series in each row, a list or dict of series of any lengths,
            a wide frame with a series in each column, or a long frame with the columns
            `unique_id`, `ds` and `y`. Blanks at either end of a series are trimmed.
        exog: One table that all series share, a table for each series (a list or a 3-D
            array), or names of columns of a long frame. So too `exog_alpha` and `exog_rho`.
        exposure: One column that all series share, a table shaped like `data`, or the name
            of a column of a long frame.
        executor: A `concurrent.futures` executor for the chunks; by default, threads.
        progress: Whether to show a bar on standard error when the work is long.
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_panel(data), supplied, season, harmonics, trend)
    model = specify(innovation, order, terms, method, fixed, start, max_iterations, penalty)
    model, estimates = estimate(model, panel, executor=executor, progress=progress)
    return Fits(model, panel, estimates)


def warn_about(model: Model, estimates: Estimates) -> None:
    """One warning, at most, about a single fit."""
    if estimates.status[0] == Status.DEGENERATE:
        exceptions.warn(summary.DEGENERATE, exceptions.DegenerateWarning)
    elif estimates.status[0] == Status.MAX_ITERATIONS:
        exceptions.warn(summary.NOT_CONVERGED, exceptions.ConvergenceWarning)
    elif np.any(information.non_stationary(model, estimates.params)):
        exceptions.warn(summary.NOT_STATIONARY, exceptions.NonStationaryWarning)
