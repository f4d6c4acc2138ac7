"""`Fit.bootstrap` and its result."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.core.parameters import PROBABILITY
from jinar.data.aliases import Covariates, Seed
from jinar.data.arguments import one_of, seed_sequence, whole_number
from jinar.data.panel import Panel
from jinar.engine.estimates import STATUS_NAMES, Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.forecasting.forecast import Forecast, forecaster_of
from jinar.forecasting.forecaster import Forecaster
from jinar.inference import text
from jinar.inference.bootstrap import blocks, refits
from jinar.inference.bootstrap.parametric import ParametricScheme
from jinar.inference.bootstrap.refits import Refits
from jinar.inference.bootstrap.replicates import Replicates
from jinar.inference.reuse import APPLIED


class Bootstrap(Replicates):
    """A model refitted to many resamples, from `fit.bootstrap`. Print it for its summary.

    It gives `bias`, `bse` and `conf_int` for the parameters, `transform` for any function of them,
    and a `forecast` that allows for the error of the estimates.

    Attributes:
        params: The estimates from the data, by name.
        estimates: The estimates from the resamples, of shape (resamples, parameters). A refit that
            failed is a row of NaN, and counts in no statistic; every other refit counts.
        status: The status of each refit, as in `Fits.status`.
        method: How the resamples were made.
        block_length: The length of the blocks, or None for the parametric bootstrap.
    """

    def __init__(
        self,
        model: Model,
        panel: Panel,
        fitted: Estimates,
        refits: Refits,
        method: str,
        block_length: int | None,
    ) -> None:
        self.method, self.block_length = method, block_length
        self._panel, self._fitted, self._usable = panel, fitted, refits.status != Status.INVALID
        size = shown = max(refits.params.shape[1], model.layout.size)
        self._draws = np.pad(refits.params, ((0, 0), (0, size - refits.params.shape[1])))
        params, domains = np.pad(fitted.params[0], (0, size - model.layout.size)), model.domains
        if model.layout.nonparametric:
            first = model.layout.slots[1].first
            model = model.with_support(size - first)
            reached = np.flatnonzero((self._draws > 0).any(axis=0)).max(initial=0)
            shown = int(max(reached, first + panel.largest[0])) + 1
            domains = dict.fromkeys(model.names, PROBABILITY)
        self._model, names = model, model.names[:shown]
        self._on_boundary = dict(
            zip(names, refits.boundary[self._usable].sum(axis=0), strict=False)
        )

        index = pd.RangeIndex(len(refits.status), name="resample")
        self.status = pd.Series(STATUS_NAMES[refits.status], index, name="status")
        scheme = method if block_length is None else f"{method} block (length {block_length})"
        counts = text.tally(self.status)
        heading = (
            f"{scheme.capitalize()} bootstrap of {model.title}\n{len(index):,} resamples: {counts}"
        )
        if not self._usable.all():
            heading += f"\nthe first failure: {refits.reason[~self._usable][0]}"
        super().__init__(
            pd.Series(params[:shown], names, name="estimate"),
            pd.DataFrame(
                np.where(self._usable[:, None], self._draws[:, :shown], np.nan), index, names
            ),
            heading,
            domains,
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
        """Forecast with the error of the estimates, by averaging over up to 4,000 refits.

        Args:
            h: The horizon: how many counts to forecast.
            exog, exog_alpha, exog_rho, exposure: The coming values of each covariate that the fit
                was given; see `Fit.forecast`.
            seed: A whole number or a JAX key, for whatever has to be simulated.

        Returns:
            A `Forecast` with the whole distribution at each of the h times after the input.
        """
        new = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
        plain = forecaster_of(self._model, self._panel, self._fitted, h, new, seed)
        draws = self._draws[self._usable]
        return Forecast(
            Forecaster.over_draws(
                self._model, plain.panel, draws[None], plain.future, plain.horizon, plain.seed
            )
        )

    def _remarks(self, name: Any) -> list[str]:
        remarks, count = super()._remarks(name), self._on_boundary.get(name, 0)
        if name in self._model.fixed:
            return ["fixed"]
        if count > np.isinf(self.estimates[name]).sum():
            remarks.insert(0, f"{count:,} on the boundary")
        return remarks


class Resampling:
    """The part of `Fit` that resamples."""

    _model: Model
    _panel: Panel
    _estimates: Estimates

    def bootstrap(
        self,
        method: str = "parametric",
        n_resamples: int = 999,
        *,
        block_length: int | None = None,
        keep_joins: bool = False,
        seed: Seed | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit the model to resamples of the data.

        Args:
            method: "parametric" simulates the fitted model from the first values, with the
                data's covariates and gaps. "moving", "circular" and "stationary" draw blocks
                of the data, and so do not trust the model.
            n_resamples: How many resamples to fit, up to a million.
            block_length: The length of a block, or its mean for "stationary". By default it
                grows with the length and the autocorrelation of the series.
            keep_joins: Whether to model the step from one block to the next as if it had
                happened, as Garay et al. (2022) do. That biases alpha towards 0.
            seed: A whole number or a JAX key; by default, fresh entropy.
            executor: A `concurrent.futures` executor for the batches; by default, threads.
            progress: Whether long work shows a bar, in a terminal or a notebook.

        Returns:
            A `Bootstrap`, with `estimates` of shape (n_resamples, parameters), `bse`, `conf_int`
            and `forecast`.
        """
        model, panel, estimates = self._model, self._panel, self._estimates
        method = one_of("method", method, ("parametric", *blocks.KINDS))
        count, streams = refits.checked_count(n_resamples), seed_sequence(seed)
        if estimates.reason[0] == APPLIED:
            raise ValueError(f"{APPLIED}; bootstrap the original fit, or fit this series afresh")
        if estimates.status[0] == Status.DEGENERATE:
            raise ValueError("the series never changes, so there is nothing to resample")

        scheme: refits.Scheme
        if method != "parametric":
            scheme = self._blocks(method, block_length, bool(keep_joins))
            block_length = scheme.length
        elif block_length is not None or keep_joins:
            raise ValueError(
                "block_length and keep_joins are for the block methods, not 'parametric'"
            )
        else:
            scheme = ParametricScheme.of(model, panel, estimates.params[0])
        candidate = refits.RefitCandidate(
            model, estimates.penalty[0], None, estimates.left_out.sum()
        )
        (found,) = refits.refit(scheme, [candidate], count, streams, executor, progress)
        report_failures(found.status, found.reason)
        return Bootstrap(model, panel, estimates, found, method, block_length)

    def _blocks(self, kind: str, length: int | None, keep_joins: bool) -> blocks.BlockScheme:
        if not (keep_joins or self._model.markov):
            raise ValueError(
                f"a block of transitions would cut off the past that {self._model.title} may remember; "
                "use method='parametric', or keep_joins=True"
            )
        units = len(self._panel.values) if keep_joins else int(self._estimates.nobs[0])
        if length is None:
            length = min(blocks.default_length(self._panel.values, keep_joins), max(1, units // 4))
        length = whole_number("block_length", length, 1, max(1, units - 1))
        return blocks.BlockScheme(self._panel, self._model.lags, kind, length, keep_joins)


def report_failures(status: np.ndarray, reason: np.ndarray) -> None:
    """Warn of refits that failed or stopped short, and raise if fewer than two are left."""
    failed, stopped = status == Status.INVALID, np.sum(status == Status.MAX_ITERATIONS)
    if np.sum(~failed) < 2:
        raise ValueError(f"the resamples could not be fitted: {reason[failed][0]}")
    if failed.any():
        exceptions.warn(
            f"{failed.sum():,} of {len(status):,} resamples could not be fitted and are left out; "
            f"the first: {reason[failed][0]}"
        )
    if stopped > 0.01 * len(status):
        exceptions.warn(
            f"the solver stopped short in {stopped:,} of {len(status):,} resamples; raise max_iterations in the fit",
            exceptions.ConvergenceWarning,
        )
