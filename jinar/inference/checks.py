"""The methods of `Fit` that show whether a model fits."""

import functools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jinar.data import correlation
from jinar.data.arguments import one_of, probability, seed_sequence, whole_number
from jinar.data.correlation import autocorrelations, with_nan
from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.forecasting import one_step, scores
from jinar.inference.bootstrap.parametric import ParametricScheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Checks:
    """Each value is set against its prediction from the values seen before it."""

    _model: Model
    _panel: Panel
    _estimates: Estimates

    @property
    def fitted_values(self) -> pd.Series:
        """The one-step means, on the input's index; NaN where the model explains no value."""
        return self._on_index(self._moments[0], "fitted")

    def residuals(self, kind: str = "pearson", seed: Any = None) -> pd.Series:
        """Residuals of `kind` "pearson", or randomised ones of `kind` "quantile".

        Under the true model the first have mean 0 and variance 1, and the second are
        independent and standard normal.
        """
        if one_of("kind of residual", kind, ["pearson", "quantile"]) == "pearson":
            return self._on_index(
                one_step.pearson_residuals(self._panel.values, *self._moments), kind
            )
        u = np.random.default_rng(seed_sequence(seed)).random(len(self._panel.values))
        return self._on_index(one_step.quantile_residuals(self._one_step, u), kind)

    def pit(self, bins: int = 10) -> pd.Series:
        """The non-randomised PIT histogram as a density: flat at 1 for a calibrated model.

        A U shape means that the predictions are too narrow, and a hump that they are too wide.
        """
        bins, outcome = whole_number("bins", bins, 1, 1000), self._one_step.outcome
        predicted = ~np.isnan(outcome.at)
        heights = scores.pit_histogram(outcome.below[predicted], outcome.at[predicted], bins)
        return pd.Series(heights, pd.interval_range(0.0, 1.0, bins), name="pit")

    def scores(self) -> pd.Series:
        """The mean `log`, `quadratic` and ranked probability (`rps`) scores; lower is better."""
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
        seed: Any = None,
    ) -> pd.DataFrame:
        """The sample `acf` at lags 1 to `lags`, with pointwise bounds `lower` and `upper`.

        The bounds are quantiles over series drawn from the fit, with its gaps and covariates.
        """
        y, level = correlation.with_nan(self._panel.values), probability("level", level)
        lags = (
            correlation.default_lags(len(y))
            if lags is None
            else whole_number("lags", lags, 1, len(y) - 1)
        )
        if self._panel.constant[0]:
            raise ValueError("the series never changes, so it has no autocorrelation")
        scheme = ParametricScheme.of(self._model, self._panel, self._estimates.params[0])
        acfs = simulated_acfs(
            scheme, lags, whole_number("n_resamples", n_resamples, 2, 10**7), seed_sequence(seed)
        )
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            lower, upper = np.nanquantile(acfs, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"acf": correlation.autocorrelations(y, lags)[1:], "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag"))

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The fit over time, a rootogram, the PIT histogram and the residuals' autocorrelation."""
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
            found = self._model.moments(self._panel, self._estimates.params[0])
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
    """Shape (count, lags); NaN for a resample that never changes."""
    parts = []
    for first in range(0, count, scheme.lanes):
        panel = scheme.draw(seed, first, min(scheme.lanes, count - first))
        parts.append(autocorrelations(with_nan(panel.values.reshape(len(panel), -1)), lags)[:, 1:])
    return np.concatenate(parts)
