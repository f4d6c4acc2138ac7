"""The methods of `Fit` that show whether a model fits."""

import functools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jinar.data.aliases import Seed
from jinar.data.arguments import one_of, probability, seed_sequence, whole_number
from jinar.data.correlation import autocorrelations, default_lags, with_nan
from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.forecasting import one_step, scores
from jinar.inference.bootstrap.parametric import ParametricScheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Checks:
    """The part of `Fit` that sets each value against its prediction from the values before it."""

    _model: Model
    _panel: Panel
    _estimates: Estimates

    @property
    def fitted_values(self) -> pd.Series:
        """The one-step means, on the input's index; NaN where the model explains no value."""
        return self._on_index(self._moments[0], "fitted")

    def residuals(self, kind: str = "pearson", seed: Seed | None = None) -> pd.Series:
        """The one-step residuals, on the input's index; NaN where the model explains no value.

        Args:
            kind: "pearson" residuals have mean 0 and variance 1 under the true model. Randomised
                "quantile" residuals are then independent and standard normal.
            seed: For quantile residuals, a whole number or a JAX key; by default, fresh entropy.
        """
        if one_of("kind of residual", kind, ["pearson", "quantile"]) == "pearson":
            return self._on_index(
                one_step.pearson_residuals(self._panel.values, *self._moments), kind
            )
        u = np.random.default_rng(seed_sequence(seed)).random(len(self._panel.values))
        outcome, log_at = self._one_step.outcome, self._one_step.log_probability
        z = one_step.quantile_residuals(outcome.below, log_at, outcome.above, u)
        return self._on_index(z, kind)

    def pit(self, bins: int = 10) -> pd.Series:
        """The histogram of the non-randomised probability integral transform, in `bins` bins.

        It is a Series of densities, indexed by interval, and flat at 1 for a calibrated model.
        A U shape means that the predictions are too narrow, and a hump that they are too wide.
        """
        bins, outcome = whole_number("bins", bins, 1, 1000), self._one_step.outcome
        predicted = ~np.isnan(outcome.at)
        heights = scores.pit_histogram(outcome.below[predicted], outcome.at[predicted], bins)
        return pd.Series(heights, pd.interval_range(0.0, 1.0, bins), name="pit")

    def scores(self) -> pd.Series:
        """The mean scores of the one-step predictions, in sample; lower is better.

        The Series has the entries `log`, `quadratic` and `rps`, the ranked probability score.
        """
        steps = self._one_step
        terms = {
            "log": -steps.log_probability,
            "quadratic": steps.outcome.quadratic,
            "rps": steps.outcome.rps,
        }
        return pd.Series({name: np.nanmean(values) for name, values in terms.items()}, name="score")

    def acf_envelope(
        self,
        lags: int | None = None,
        *,
        level: float = 0.95,
        n_resamples: int = 999,
        seed: Seed | None = None,
    ) -> pd.DataFrame:
        """The sample autocorrelations, beside the range that the fitted model gives them.

        Args:
            lags: The longest lag; by default 10 log10(n), and at most half the length n.
            level: The share of the model's series that lie within the bounds at each lag.
            n_resamples: How many series to draw from the fit, with its gaps and covariates.
            seed: A whole number or a JAX key; by default, fresh entropy.

        Returns:
            A frame with a row for each lag from 1 on, and the columns `acf`, `lower` and `upper`.
        """
        y, level = with_nan(self._panel.values), probability("level", level)
        lags = default_lags(len(y)) if lags is None else whole_number("lags", lags, 1, len(y) - 1)
        if self._panel.constant[0]:
            raise ValueError("the series never changes, so it has no autocorrelation")
        scheme = ParametricScheme.of(self._model, self._panel, self._estimates.params[0])
        acfs = simulated_acfs(
            scheme, lags, whole_number("n_resamples", n_resamples, 2, 10**7), seed_sequence(seed)
        )
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            lower, upper = np.nanquantile(acfs, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"acf": autocorrelations(y, lags)[1:], "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag"))

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the fit over time, a rootogram, the PIT histogram and the residuals' ACF.

        Returns the Matplotlib `figure` that was given, or else a new one.
        """
        from jinar.plots.checks import of_fit

        expected, residuals = self._one_step.expected_frequencies, self.residuals().to_numpy()
        y = self._panel.to_series(0)
        return of_fit(
            self._model.title,
            y,
            self.fitted_values,
            expected,
            self.pit().to_numpy(),
            residuals,
            figure,
        )

    @functools.cached_property
    def _moments(self) -> Any:
        """The one-step means and variances."""
        found = None
        if self._estimates.nobs[0]:
            found = one_step.moments(self._model, self._panel, self._estimates.params[0])
        return self._one_step[:2] if found is None else found

    @functools.cached_property
    def _one_step(self) -> one_step.OneStep:
        if self._estimates.nobs[0] == 0:
            raise ValueError("the series is too short to have any value predicted")
        return one_step.one_step(self._model, self._panel, self._estimates.params[0])

    def _on_index(self, values: np.ndarray, name: str) -> pd.Series:
        return self._panel.to_series(0, values).rename(name)


def simulated_acfs(
    scheme: ParametricScheme, lags: int, count: int, seed: np.random.SeedSequence
) -> np.ndarray:
    """The autocorrelations (count, lags) of resamples; NaN for one that never changes."""
    parts = []
    for first in range(0, count, scheme.batch_size):
        panel = scheme.draw(seed, first, min(scheme.batch_size, count - first))
        parts.append(autocorrelations(with_nan(panel.values.reshape(len(panel), -1)), lags)[:, 1:])
    return np.concatenate(parts)
