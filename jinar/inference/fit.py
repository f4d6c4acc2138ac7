"""`fit` and its result."""

import functools
import os
import statistics
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, Seed
from jinar.data.arguments import probability, seed_sequence
from jinar.data.panel import Panel
from jinar.engine.estimates import STATUS_NAMES, Estimates
from jinar.engine.estimation import estimate
from jinar.engine.model import Model
from jinar.engine.whitening import warn_of_left_out
from jinar.fitting.task import Status
from jinar.forecasting import one_step
from jinar.forecasting.distributions import Distributions
from jinar.forecasting.forecast import Forecast, forecaster_of
from jinar.forecasting.imputation import impute
from jinar.inference import summary, text, wald
from jinar.inference.bootstrap.result import Resampling
from jinar.inference.checks import Checks
from jinar.inference.notices import Notices
from jinar.inference.reuse import continued, on_new_data
from jinar.innovations import Innovation
from jinar.models.specification import specify
from jinar.process.base import Process


class Fit(Checks, Resampling):
    """A model fitted to one series, from `jinar.fit` or `fits[key]`. Print it for its summary.

    - Estimates: `params`, `bse`, `conf_int`, `bootstrap`, and the fitted `process`.
    - How well it fits: `status`, `llf`, `aic`, `residuals`, `pit`, `acf_envelope` and `plot`.
    - Uses: `forecast`, `one_step`, `impute` for the gaps, `apply` to newer data, and `save`.
    """

    def __init__(
        self, model: Model, panel: Panel, estimates: Estimates, shown: slice | None = None
    ) -> None:
        self._model, self._panel, self._estimates = model, panel, estimates
        self._shown = shown or shown_parameters(model, int(panel.largest[0]))

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by the parameters' names."""
        return pd.Series(self._estimates.params[0, self._shown], self._names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors by name; NaN for a parameter fixed, undetermined or on a boundary."""
        return pd.Series(
            self._estimates.standard_errors[0, self._shown], self._names, name="std_error"
        )

    @property
    def on_boundary(self) -> pd.Series:
        """Whether each estimate lies on the edge of its range."""
        return pd.Series(self._estimates.boundary[0, self._shown], self._names, name="on_boundary")

    @property
    def llf(self) -> float:
        """The log likelihood, given the first `order` values."""
        return float(self._estimates.llf[0])

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 llf, where k counts the estimated parameters."""
        return float(self._estimates.aic[0])

    @property
    def bic(self) -> float:
        """The Bayesian criterion, k log(nobs) - 2 llf, with k estimated parameters."""
        return float(self._estimates.bic[0])

    @property
    def nobs(self) -> int:
        """The number of counts that the likelihood explains, each given its past."""
        return int(self._estimates.nobs[0])

    @property
    def missing(self) -> int:
        """The number of missing values, blanks at either end included."""
        return int(self._panel.missing[0] + self._panel.lead[0] + self._panel.trail[0])

    @property
    def status(self) -> str:
        """How the fit ended, in one word.

        "converged" is an inner maximum, and "boundary" one at an edge such as `alpha = 0`.
        "degenerate" means that the series never changes, and "max_iterations" that the solver
        stopped short.
        """
        return str(STATUS_NAMES[self._estimates.status[0]])

    @property
    def innovation(self) -> str:
        """The name of the law of arrivals, or of the class of a process of your own."""
        return self._model.name

    @property
    def method(self) -> str:
        """The method of estimation, such as "newton"."""
        return self._model.method

    @property
    def iterations(self) -> int:
        """The solver's iterations on the way to the estimates."""
        return int(self._estimates.iterations[0])

    @property
    def llf_trace(self) -> np.ndarray | None:
        """The log likelihood at the start and after each step of `method="em"`; else None."""
        return self._estimates.trace[0]

    @property
    def penalty(self) -> float:
        """The weight of the roughness penalty on nonparametric arrivals."""
        return float(self._estimates.penalty[0])

    @property
    def process(self) -> Process:
        """The fitted `Process`. With covariates, it is the one in force at the last value."""
        last = {name: rows[-1] for name, rows in self._panel.covariates(0).items()}
        values = self._model.layout.values(self._estimates.params[0].copy(), last)
        return self._model.process(values, len(self._names))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, a square frame labelled by name; NaN where `bse` is."""
        covariance = self._estimates.covariance[0][self._shown, self._shown]
        return pd.DataFrame(covariance, self._names, self._names, copy=True)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals at `level`: a row for each parameter, and columns `lower` and `upper`.

        They are formed on the logit scale for a probability and on the log scale for a
        parameter with one bound, so they stay inside the parameter's range.
        """
        z = statistics.NormalDist().inv_cdf((1 + probability("level", level)) / 2)
        width, ends = z * self.bse.to_numpy() * np.array([[-1], [1]]), wald.ranges(self._model)
        bounds = wald.bounds(self.params.to_numpy(), width, ends[self._shown])
        return pd.DataFrame(bounds.T, self._names, ["lower", "upper"])

    def summary(self, level: float = 0.95) -> str:
        """The estimates, their standard errors, their intervals at `level`, and notes, as text."""
        estimates = pd.concat([self.params, self.bse, self.conf_int(level)], axis=1)
        return text.Text(
            summary.of_fit(
                self._model, self._panel, self._estimates, estimates, self.missing, level
            )
        )

    def forecast(
        self,
        h: int,
        *,
        exog: Covariates | None = None,
        exog_alpha: Covariates | None = None,
        exog_rho: Covariates | None = None,
        exposure: Covariates | None = None,
        seed: Seed | None = None,
    ) -> Forecast:
        """Forecast the counts that follow the input, taking the estimates as known.

        Args:
            h: The horizon: how many counts to forecast.
            exog, exog_alpha, exog_rho, exposure: The coming values of each covariate that the fit
                was given: h rows, or a frame whose index or column `ds` includes the coming times.
                Columns are matched by name. Seasonal and trend terms extend themselves.
            seed: A whole number or a JAX key, used only where the result's `method` is "simulated".

        Returns:
            A `Forecast` with the whole distribution at each of the h times: `mean`, `median`,
            `interval`, `pmf` and `to_frame`.
        """
        new = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
        return Forecast(forecaster_of(self._model, self._panel, self._estimates, h, new, seed))

    def one_step(
        self,
        newer: Counts | None = None,
        *,
        exog: Covariates | None = None,
        exog_alpha: Covariates | None = None,
        exog_rho: Covariates | None = None,
        exposure: Covariates | None = None,
    ) -> Distributions:
        """The distribution of each count given those before it, at these estimates.

        Args:
            newer: Counts that came after the fitted series, to predict in place of that. They
                are placed by their index; an array follows the fitted series directly.
            exog, exog_alpha, exog_rho, exposure: With `newer`, the covariates from the end of the
                fitted series to the end of `newer`, as for `forecast`.

        Returns:
            `Distributions` with a row for each count that the model explains, labelled by its time.
        """
        new = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
        if newer is None and (given := [key for key, value in new.items() if value is not None]):
            raise ValueError(f"{given[0]} is for the times of newer, which was not given")
        panel = self._panel if newer is None else continued(self._model, self._panel, newer, new)
        chosen = self._model.modelled(panel)
        chosen[: 0 if newer is None else len(self._panel.values)] = False
        if not len(times := np.flatnonzero(chosen)):
            raise ValueError(
                "no count can be predicted: none follows the counts that the model needs"
            )
        tables = one_step.distributions(self._model, panel, self._estimates.params[0], chosen)
        return Distributions(tables, panel.labels_at(np.zeros_like(times), times))

    def apply(
        self,
        y: Counts,
        *,
        exog: Covariates | None = None,
        exog_alpha: Covariates | None = None,
        exog_rho: Covariates | None = None,
        exposure: Covariates | None = None,
    ) -> "Fit":
        """Put these estimates on another series, without refitting: `fit.apply(y).forecast(h)`.

        Args:
            y: The series, which is read on the fit's calendar if it lies on that. Seasonal and
                trend terms follow its index; an array is taken to start when the fitted one did.
            exog, exog_alpha, exog_rho, exposure: For the times of `y`, the values of each
                covariate that the fit was given.

        Returns:
            A `Fit` with the same `params`, whose log likelihood, checks and forecasts are of `y`.
        """
        new = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
        panel, estimates = on_new_data(self._model, self._panel, self._estimates, y, new)
        return Fit(self._model, panel, estimates, self._shown)

    def impute(self, seed: Seed | None = None) -> Distributions:
        """The distribution of each missing value after the first count, given all counts seen.

        It is exact for order 1, and simulated for higher orders. Under feedback a missing count
        is left out of the recent ones, so later counts tell of it only through its survivors.

        Args:
            seed: A whole number or a JAX key, used only where the result is simulated.

        Returns:
            `Distributions` with a row for each missing value, labelled by its time.
        """
        times, found = impute(self._model, self._panel, self._estimates, seed_sequence(seed))
        return Distributions(found, self._panel.labels_at(np.zeros_like(times), times))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, counts and covariates included, to the file `path`, for `jinar.load`.

        A file that is there already is replaced only once the new one is complete.
        """
        from jinar.inference import saved

        saved.save(path, saved.Saved(self._model, self._panel, self._estimates, len(self._names)))

    def __repr__(self) -> str:
        return str(self.summary())

    @functools.cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self._model.names[self._shown])


def shown_parameters(model: Model, largest: int) -> slice:
    """The parameters that users see: all, except a nonparametric law's past the `largest` count."""
    return slice(model.layout.slots[1].first + largest + 1 if model.layout.nonparametric else None)


def fit(
    y: Counts,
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
) -> Fit:
    """Fit an INAR model, or any `Process`, to one series of counts.

    By default the model is `y[t] = alpha ∘ y[t-1] + arrivals[t]`: each unit of the last count
    survives with probability `alpha`, and a Poisson number with the mean `mu` arrives. The
    likelihood is conditional on the first `order` values.

    Args:
        y: A list, an array, a Series, or a frame with the columns `ds` and `y`. NaN, None,
            masked values and dates absent from its calendar are missing values.
        innovation: The law of the arrivals: "poisson", "nb", "pig", "geometric",
            "genpoisson", "good", "cmp" or "nonparametric"; "zip", "zinb", "zipig" and so on
            for zero inflation; "hurdle_poisson", "hurdle_nb" and so on; or an instance of a
            law, which stands for its family. An instance of a `Process` in its place, such as
            a `BinomialAR`, is the whole model, and brings its own order.
        order: The number of lags, or a list of them such as `[1, 12]`.
        feedback: Whether the arrivals follow recent counts, as in `Feedback`. This adds the
            parameters `gain` and `decay`. With `fixed={"alpha": 0}` it is an INGARCH model.
        ma: 1 for a moving average of the arrivals, as in `INARMA`. This adds the parameter `beta`.
        thinning: The law of the survivors: "binomial", "negative_binomial" or "quasi_binomial",
            as in `INAR`. Of `feedback`, `ma` and `thinning`, a model has one at most, and then
            order 1.
        exog: Covariates of `log mu`, with a row for each time, matched to `y` by their labels, or
            without any by position; or names of columns of the frame `y`. An intercept `const` is
            added. Text and categoricals become dummies, and a column that never varies is left
            out with a notice.
        exog_alpha: Covariates of `logit alpha`, in the same forms.
        exog_rho: Covariates of `logit rho`, the weight on zero in a zero-inflated or hurdle law.
        exposure: A known factor on `mu` at each time, such as the hours open; at 0 nothing
            arrives, except by feedback.
        season: The number of steps in a cycle, such as 12; adds a sine and a cosine to `log mu`.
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

    Returns:
        A `Fit`, which prints as a summary. Its `params` and `bse` are Series indexed by parameter;
        it also has `aic`, `status`, `forecast(h)`, `residuals()`, `bootstrap()` and `plot()`.
        A warning comes with it if the series never changes, the solver stopped short, or the
        fitted process is not stationary.

    Raises:
        ValueError: If the series or an argument cannot be used; the message names the cause.

    Example:
        Of the storms active on one day, four in five are still active on the next.

        >>> y = jinar.datasets.storms()
        >>> fit = jinar.fit(y)
        >>> fit.params.round(3).to_dict()
        {'alpha': 0.805, 'mu': 0.045, 'phi': 0.647}
        >>> fit.conf_int().loc["alpha"].round(2).to_dict()
        {'lower': 0.78, 'upper': 0.83}
        >>> fit.forecast(3).mean.round(2).tolist()
        [0.04, 0.08, 0.11]
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(
        inputs.read_series(y), supplied, season, harmonics, trend, model=innovation
    )
    model = specify(innovation, order, terms, feedback, ma, thinning)
    model = model.asked(method, fixed, start, max_iterations, penalty)
    model, estimates = estimate(model, panel, keep_trace=True)
    if estimates.status[0] == Status.INVALID:
        raise ValueError(estimates.reason[0])
    warn_of_left_out(model, estimates.left_out)
    Notices().add_fits(model, panel, estimates).warn(single=True)
    return Fit(model, panel, estimates)
