"""`fit_modulated` and its result."""

import os
from concurrent.futures import Executor

import numpy as np
import pandas as pd
from scipy import special

from jinar.data import inputs
from jinar.data.aliases import Counts, ManyCounts, Seed
from jinar.data.arguments import one_of, seed_sequence, whole_number
from jinar.data.panel import Panel
from jinar.forecasting.forecast import Forecast, Forecasts
from jinar.forecasting.forecaster import LONGEST_HORIZON
from jinar.inference import wald
from jinar.inference.bootstrap.refits import checked_count
from jinar.inference.long_memory import batches, modulated
from jinar.inference.long_memory.batches import Found
from jinar.inference.long_memory.estimate import Estimate
from jinar.inference.long_memory.modulated import FEWEST_PAIRS_FOR_ERRORS, METHODS, Specification
from jinar.inference.long_memory.switched_forecaster import SwitchedForecaster
from jinar.innovations import Innovation
from jinar.models.inar import INAR
from jinar.models.modulated.conditional_moments import null_covariance


class ModulatedFit(Estimate):
    """A count behind a switch, from `jinar.fit_modulated`. Print it for its summary.

    `params` has alpha, the law's parameters, the count's `mean`, and `p_on`, the share of time
    that the switch is on. There are also `bse`, `conf_int`, `process`, `forecast` and `save`. For a
    batch, results have a row for each series, and `fit[key]` is the fit of one.

    The status is "converged", "boundary", "no_root", "max_iterations" or "invalid". Intervals
    stay inside each parameter's range. A pairwise alpha has one at an estimate of 0 too.
    """

    _counted = "positive counts"

    def __init__(
        self, specification: Specification, panel: Panel, found: Found, single: bool, pending: bool
    ) -> None:
        """With `pending`, the sandwich waits until needed, as it costs more than the fit."""
        title = f"Switched {specification.model.title}, by {METHODS[specification.method]}"
        super().__init__(title, specification.names, found, panel.ids, single)
        self._specification, self._panel, self._pending = specification, panel, pending

    @property
    def process(self) -> INAR:
        """The fitted process of the count behind the switch."""
        if not self._single:
            raise ValueError("a batch has a process for each series; use fit[key].process")
        layout = self._specification.model.layout
        values = layout.values(self._found.params[0, :-2].copy(), {})
        return INAR(
            values["alpha"][0], layout.arrivals.process({name: x[()] for name, x in values.items()})
        )

    def forecast(
        self, h: int, *, switch: str = "markov", seed: Seed | None = None
    ) -> Forecast | Forecasts:
        """The distribution of each of the `h` counts that follow the input.

        The fit has no model of the switch, so the forecast assumes one, and its `assumption` says
        which. `jinar.bayes.fit_modulated` forecasts with the switch's long memory.

        Args:
            h: The horizon: how many counts to forecast.
            switch: "markov" takes the switch for a two-state Markov chain, with the fitted `p_on`
                and the data's persistence from one step to the next. "on" holds it on from the
                first coming step, which forecasts the count behind it.
            seed: A whole number or a JAX key, for running totals, which are simulated.

        Returns:
            A `Forecast`; for a batch, `Forecasts`.
        """
        held_on = one_of("switch", switch, ("markov", "on")) == "on"
        horizon = whole_number("the horizon h", h, 1, LONGEST_HORIZON)
        parts = self._specification.model.layout, self._panel, self._found
        source = SwitchedForecaster(*parts, held_on, horizon, seed_sequence(seed))
        return Forecast(source) if self._single else Forecasts(source)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, counts included, to the file `path`, for `jinar.load`."""
        from jinar.inference.long_memory import saved

        saved.save(path, self)

    def null_covariance(self) -> pd.DataFrame:
        """The covariance of the moment estimate of `mean` and the share of zeros, `p_zero`.

        This is Theorem 4 of Beran and Droullier (2023), at the estimates. It holds if the switch
        is never off; `cov_params` holds either way. The frame is 2 by 2, or for a batch has two
        rows for each series.
        """
        if self._specification.method != "moments":
            raise ValueError("Theorem 4 is about method='moments'; use cov_params() for this fit")
        alpha, _, mean, _ = self._found.params.T
        seen = np.maximum(self._panel.lengths - self._panel.missing, 1)[:, None, None]
        covariance = null_covariance(np.where(alpha < 1, alpha, np.nan), mean) / seen
        return self._stacked(covariance, ["mean", "p_zero"], ["mean", "p_zero"])

    def _keep(self, chosen: np.ndarray) -> None:
        super()._keep(chosen)
        self._panel = self._panel.take(chosen)

    def _notes(self) -> list[str]:
        notes = [
            "p_on has no standard error, as that would depend on the unknown memory of the switch"
        ]
        if self.params["p_on"] == 1:
            notes.append("the count explains all the zeros, so there is no sign of a switch")
        if np.isnan(self.bse["mean"]):
            notes.append(
                f"standard errors need {FEWEST_PAIRS_FOR_ERRORS} adjacent positive pairs, "
                "and data that determine every parameter"
            )
        return notes

    @property
    def _covariance(self) -> np.ndarray:
        if self._pending:
            self._found, self._pending = self._specification.fit(self._panel, "sandwich"), False
        return self._found.covariance

    def _bounds(self, quantile: float) -> np.ndarray:
        ends = np.vstack([wald.ranges(self._specification.model), (0.0, np.inf), (0.0, 1.0)])
        widths = self._widths(quantile)  # which works out a pending sandwich
        bounds, found = wald.bounds(self._found.params, widths, ends), self._found
        if self._specification.method == "pairwise":
            # The variance of alpha falls with 1 - alpha, and so that of this root is about steady.
            alpha, errors = found.params[:, 0], np.fmax(self._errors[:, 0], found.least_error)
            root = np.sqrt(np.where(alpha < 1, 1 - alpha, np.nan))
            width = special.stdtrit(found.freedom, quantile) * errors / (2 * root)
            bounds[:, :, 0] = 1 - np.clip([root + width, root - width], 0, 1) ** 2
        return bounds


def fit_modulated(
    y: Counts | ManyCounts,
    innovation: str | Innovation | None = None,
    *,
    method: str = "pairwise",
    cov_type: str = "sandwich",
    n_resamples: int = 999,
    seed: Seed | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> ModulatedFit:
    """Fit an INAR(1) count that is switched off at times, without a model of the switch.

    Only the positive values are used, since they show the count itself.

    Args:
        y: One series, or a batch in any form that `fit_many` takes. Gaps are allowed.
        innovation: The law of the arrivals, such as "poisson" or "nb"; `fit` lists the laws.
            By default it is "nb", or "poisson" for the method that has no other.
        method: "pairwise" maximises the zero-truncated likelihood of the positive values plus
            that of adjacent positive pairs. "moments" solves Eqs. 11 and 13 of Beran and
            Droullier (2023), for Poisson arrivals; it is much less precise.
        cov_type: How to find standard errors: "sandwich", or "bootstrap" for circular blocks.
        n_resamples: How many resamples to fit, with `cov_type="bootstrap"`.
        seed: For the bootstrap, a whole number or a JAX key; by default, fresh entropy.
        executor: A `concurrent.futures` executor for the chunks of a batch; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `ModulatedFit`. Its `params` are alpha, the law's parameters, the count's `mean`, and
        `p_on`, the share of time on: a Series, or for a batch a frame with a row for each series.

    Raises:
        ValueError: If a single series cannot be fitted. In a batch it gets the status "invalid".

    Example:
        Storms are switched off outside the hurricane season.

        >>> fit = jinar.fit_modulated(jinar.datasets.storms())
        >>> fit.params.round(2).to_dict()
        {'alpha': 0.8, 'mu': 0.12, 'phi': 1.3, 'mean': 0.59, 'p_on': 0.39}
    """
    one_of("method", method, modulated.METHODS)
    sandwich = one_of("cov_type", cov_type, ("sandwich", "bootstrap")) == "sandwich"
    bootstrap = modulated.BlockBootstrap(checked_count(n_resamples), seed_sequence(seed))
    panel, single = inputs.read_counts(y)
    if innovation is None:
        innovation = "poisson" if method == "moments" else "nb"
    specification = modulated.Specification.of(innovation, method, panel)
    found = specification.fit(panel, None if sandwich else bootstrap, executor, progress)
    batches.report(found, panel.ids, single)
    return ModulatedFit(specification, panel, found, single, pending=sandwich)
