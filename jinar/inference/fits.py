"""`fit_many` and its result."""

import dataclasses
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from jinar.data import covariates, inputs
from jinar.data.aliases import Covariates, ManyCounts, Seed
from jinar.data.panel import Panel
from jinar.engine.estimates import STATUS_NAMES, Estimates
from jinar.engine.estimation import estimate
from jinar.engine.model import Model
from jinar.engine.whitening import warn_of_left_out
from jinar.fitting.task import Status
from jinar.forecasting.forecast import Forecasts, forecaster_of
from jinar.inference import summary, text
from jinar.inference.fit import Fit, shown_parameters
from jinar.inference.notices import Notices
from jinar.innovations import Innovation
from jinar.models.specification import specify
from jinar.process.base import Process


class Fits:
    """One model fitted separately to each of many series, from `jinar.fit_many`.

    `params`, `bse`, `aic`, `status` and the other results have a row for each series, and
    `to_frame` joins them. `forecast` and `save` take all series at once. Like a dict, it iterates
    over the series' keys, and `fits[key]` is that series' `Fit`, with its checks and plots.
    """

    def __init__(self, model: Model, panel: Panel, estimates: Estimates) -> None:
        self._model, self._panel, self._estimates = model, panel, estimates

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, of shape (series, parameters); NaN for an invalid series."""
        return self._frame(self._estimates.params)

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, shaped as `params`; NaN where fixed, undetermined or on a boundary."""
        return self._frame(self._estimates.standard_errors)

    @property
    def llf(self) -> pd.Series:
        """The log likelihood of each series, given its first `order` values."""
        return self._series(self._estimates.llf, "llf")

    @property
    def aic(self) -> pd.Series:
        """Akaike's information criterion, for each series."""
        return self._series(self._estimates.aic, "aic")

    @property
    def bic(self) -> pd.Series:
        """The Bayesian information criterion, for each series."""
        return self._series(self._estimates.bic, "bic")

    @property
    def nobs(self) -> pd.Series:
        """For each series, the number of counts that its likelihood explains."""
        return self._series(self._estimates.nobs, "nobs")

    @property
    def status(self) -> pd.Series:
        """How each fit ended: "converged", "boundary", "degenerate" or "max_iterations".

        These are as in `Fit.status`. A series that could not be fitted is "invalid".
        """
        return self._series(STATUS_NAMES[self._estimates.status], "status")

    @property
    def reason(self) -> pd.Series:
        """Why a series has its status, or that its fit is explosive; else empty."""
        return self._series(summary.reasons(self._model, self._panel, self._estimates), "reason")

    def to_frame(self) -> pd.DataFrame:
        """All results in one table, with a row for each series.

        The columns are the parameters, their standard errors (`alpha_se` and so on), `llf`, `aic`,
        `bic`, `nobs`, `status` and `reason`.
        """
        columns = self.llf, self.aic, self.bic, self.nobs, self.status, self.reason
        return pd.concat([self.params, self.bse.add_suffix("_se"), *columns], axis=1)

    def summary(self) -> str:
        """How many series have each status, and the quartiles of the estimates, as text."""
        heading = f"{self._model.title}, fitted to {len(self):,} series"
        return text.Text(f"{heading}\n{text.tally(self.status)}\n\n{text.quartiles(self.params)}")

    def forecast(
        self,
        h: int,
        *,
        exog: Covariates | None = None,
        exog_alpha: Covariates | None = None,
        exog_rho: Covariates | None = None,
        exposure: Covariates | None = None,
        seed: Seed | None = None,
    ) -> Forecasts:
        """Forecast the counts after each series' last value, taking the estimates as known.

        Args:
            h: The horizon: how many counts to forecast for each series.
            exog, exog_alpha, exog_rho, exposure: The coming values of each covariate that the fit
                was given: one table that the series share, a table for each series, or a long
                frame with `unique_id`, `ds` and the covariates' columns.
            seed: A whole number or a JAX key, used only for forecasts that have to be simulated.

        Returns:
            `Forecasts`, whose `mean` and `median` have the shape (series, h), and whose `to_frame`
            is a long table with dates and intervals.
        """
        new = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
        return Forecasts(forecaster_of(self._model, self._panel, self._estimates, h, new, seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits, counts and covariates included, to the file `path`, for `jinar.load`.

        A file that is there already is replaced only once the new one is complete.
        """
        from jinar.inference import saved

        saved.save(path, saved.Saved(self._model, self._panel, self._estimates, None))

    def __getitem__(self, key: Hashable) -> Fit:
        chosen = np.array([self._panel.number_of(key)])
        if self._estimates.status[chosen[0]] == Status.INVALID:
            raise ValueError(
                f"series {key!r} could not be fitted: {self._estimates.reason[chosen[0]]}"
            )
        panel = self._panel.take(chosen)
        # The name of the index says that this is a series' key, which covariates must then bear.
        panel = dataclasses.replace(panel, ids=panel.ids.to_flat_index().rename("unique_id"))
        return Fit(self._model, panel, self._estimates.take(chosen))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._panel.ids

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._panel.ids)

    def __len__(self) -> int:
        return len(self._panel)

    def __repr__(self) -> str:
        return str(self.summary())

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._panel.ids, name=name, copy=True)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        fitted = self._estimates.status != Status.INVALID
        shown = shown_parameters(self._model, int(self._panel.largest.max(initial=0, where=fitted)))
        return pd.DataFrame(values[:, shown], self._panel.ids, self._model.names[shown], copy=True)


def fit_many(
    data: ManyCounts,
    innovation: str | Innovation | Process = "nb",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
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
    """Fit one model to each of many series, far faster than a loop over `fit`.

    Each series gets its own estimates. Nothing is raised about a single series: one that cannot
    be fitted gets the status "invalid" and a reason, and spoils no other.

    Args:
        data: A 2-D array with a series in each row, a list or dict of series of any lengths,
            a wide frame with a series in each column, or a long frame with the columns
            `unique_id`, `ds` and `y`. Frames may be pandas, polars or Arrow. Blanks at either
            end of a series are trimmed, and those inside it are missing values.
        innovation: The law of the arrivals, such as "poisson", "nb" or "zinb", or a whole
            `Process`; `fit` lists the laws.
        order: The number of lags, or a list of them such as `[1, 12]`.
        feedback: Whether the arrivals follow recent counts, as in `Feedback`.
        ma: 1 for a moving average of the arrivals, as in `INARMA`.
        thinning: The law of the survivors: "binomial", "negative_binomial" or "quasi_binomial".
        exog: Covariates of `log mu`, the log mean of the arrivals: one table that all series
            share, a table for each series (a dict, a list, a 3-D array or a frame with
            `unique_id`), or names of columns of a long frame. Whatever has names or times is
            matched by them.
        exog_alpha, exog_rho: Covariates of `logit alpha` and of `logit rho`, in the same forms.
        exposure: A known factor on `mu`: one column in any form of `exog`, a table shaped like
            `data`, or a number for each series by its name.
        season: The number of steps in a cycle, such as 12; adds a sine and a cosine to `log mu`.
        harmonics: The number of such pairs.
        trend: Whether to add a linear trend to `log mu`.
        method: The estimator: "newton", "em", "lbfgs", "moments" or "cls"; see `fit`.
        fixed: Parameters to hold in every series, such as `{"alpha": 0.3}`.
        start: Starting values for every series, by name.
        max_iterations: The solver's limit for each series; by default 200 for Newton.
        penalty: For nonparametric arrivals, the weight of a roughness penalty, or "cv" to
            choose it for each series by cross-validation.
        executor: A `concurrent.futures` executor for the chunks of series; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        `Fits`. Its `params` and `bse` are frames of shape (series, parameters), and `status` and
        `reason` say how each fit ended. `forecast(h)` forecasts all series, and `fits[key]` is
        the `Fit` of one.

    Example:
        >>> y = jinar.datasets.van_drivers()
        >>> fits = jinar.fit_many({"early": y[:"1976"], "late": y["1977":]}, "poisson")
        >>> fits.status.to_dict()
        {'early': 'converged', 'late': 'converged'}
        >>> fits.params.round(2)
               alpha    mu
        early   0.17  9.09
        late    0.17  5.90
        >>> fits.forecast(2).mean.loc["late"].round(1).tolist()
        [7.1, 7.1]
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(
        inputs.read_panel(data), supplied, season, harmonics, trend, model=innovation
    )
    model = specify(innovation, order, terms, feedback, ma, thinning)
    model = model.asked(method, fixed, start, max_iterations, penalty)
    model, estimates = estimate(model, panel, executor=executor, progress=progress)
    warn_of_left_out(model, estimates.left_out)
    Notices().add_fits(model, panel, estimates).warn()
    return Fits(model, panel, estimates)
