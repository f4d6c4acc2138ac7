"""Calls that a release answered. Each returns a list of things that are arrays of numbers."""

import jax
import numpy as np
from numpy.testing import assert_allclose

import jinar
from tests.examples import LAWS, Binomial, Echo, feedback_series, numpy_series

Y = numpy_series(120, phi=2.0, rho=0.2)
GAPS = np.where(np.isin(np.arange(120), [7, 40, 41, 119]), np.nan, Y)
PANEL = np.array([numpy_series(60, seed=seed) for seed in range(5)])
FED = feedback_series(120)
X, SLOW = np.sin(np.arange(120.0)), np.sin(np.arange(900) / 17) + np.sin(np.arange(900) / 61)
LONG = numpy_series(900, alpha=0.5 + 0.15 * SLOW)
POISSON = jinar.INAR(0.3, jinar.Poisson(2.0))
SWITCHED = jinar.Modulated(POISSON, jinar.ThresholdGaussian(0.3, 0.6))
DRIFTING = jinar.RandomCoefficientINAR(jinar.Poisson(0.7), d=0.3, location=-0.5)


def of_fit(fit, **coming):
    forecast = fit.forecast(3, seed=0, **coming)
    steps = [forecast.mean, forecast.pmf[:, :8], forecast.total().quantile([0.1, 0.9])]
    return [fit.params, fit.bse, fit.llf, fit.nobs, fit.residuals()[:12], fit.pit(), *steps]


def of_log_prob(process):
    with jax.enable_x64(True):
        value, slopes = jax.value_and_grad(lambda own: own.log_prob(Y))(process)
        return [value, *jax.tree.leaves(slopes), process.mean, process.variance, process.acf(3)]


def of_simulated(fit):
    """Of a forecast that was simulated, only what is exact."""
    forecast = fit.forecast(3, seed=0)
    steps = [forecast.mean, forecast.pmf[0, :8], forecast.total().mean]
    return [fit.params, fit.bse, fit.llf, fit.nobs, fit.residuals()[:12], fit.pit(), *steps]


RESULTS = {
    "poisson": lambda: of_fit(jinar.fit(Y, "poisson")),
    "zinb": lambda: of_fit(jinar.fit(Y, "zinb")),
    "fixed": lambda: of_fit(jinar.fit(Y, "nb", fixed={"alpha": 0.2})),
    "panel": lambda: [
        (fits := jinar.fit_many(PANEL, "poisson")).params,
        fits.bse,
        fits.forecast(2).quantile(0.9),
    ],
    "apply": lambda: of_fit(jinar.fit(Y[:80], "poisson").apply(Y)),
    "backtest": lambda: [jinar.backtest(PANEL, "poisson", h=2, origins=3).scores().iloc[:, :10]],
    "log_prob": lambda: of_log_prob(jinar.INAR(0.4, LAWS["zinb"][0])),
    "a user's process": lambda: of_fit(jinar.fit(Y, Echo(1.0, 0.3))),
    "feedback": lambda: of_simulated(jinar.fit(FED, "nb", feedback=True)),
}

SLOW_RESULTS = {
    "compare": lambda: [jinar.compare(Y).select_dtypes("number").sort_index()],
    **{
        method: lambda method=method: of_fit(jinar.fit(Y, "zip", method=method))
        for method in ("em", "lbfgs", "moments", "cls")
    },
    "nonparametric": lambda: of_fit(jinar.fit(Y, "nonparametric", penalty=0.3)),
    "a user's law": lambda: of_fit(jinar.fit(Y, Binomial(0.3, 20))),
    "gaps": lambda: [*of_fit(fit := jinar.fit(GAPS, "poisson")), fit.impute().mean],
    "two lags": lambda: of_fit(jinar.fit(Y, "poisson", order=2)),
    "season": lambda: of_fit(jinar.fit(Y, "poisson", season=12)),
    "covariates": lambda: of_fit(
        jinar.fit(Y, "zip", exog_alpha=X, exog_rho=X**2, exposure=2 + X),
        exog_alpha=X[:3],
        exog_rho=X[:3],
        exposure=2,
    ),
    "ingarch": lambda: of_simulated(jinar.fit(FED, "nb", feedback=True, fixed={"alpha": 0})),
    "feedback with gaps": lambda: of_simulated(
        jinar.fit(np.where(np.isnan(GAPS), np.nan, FED)[:-1], "nb", feedback=True)
    ),
    "moving average": lambda: of_fit(jinar.fit(FED, "poisson", ma=1)),
    "thinning": lambda: of_fit(jinar.fit(Y, "poisson", thinning="negative_binomial")),
    "a ceiling": lambda: of_fit(jinar.fit(Y, jinar.BinomialAR(0.5, 0.1, total=20))),
    "log_prob of two lags": lambda: of_log_prob(jinar.INAR([0.3, 0.2], jinar.Poisson(1.0))),
    "log_prob with feedback": lambda: of_log_prob(jinar.Feedback(0.3, LAWS["nb"][0], 0.2, 0.5)),
    "tests": lambda: [jinar.diagnose(Y, n_resamples=199)["statistic"]],
    "long memory": lambda: [
        (switched := jinar.fit_modulated(LONG * (SLOW > -0.5), "poisson")).params,
        jinar.estimate_memory(LONG).params,
        (drifting := jinar.fit_random_coefficient(LONG)).params,
        drifting.predict([1, 2], innovation="poisson").pmf[:, :8],
        [switched.process.mean, SWITCHED.variance, SWITCHED.acf(5), DRIFTING.mean, DRIFTING.acf(5)],
    ],
}


def numbers(results):
    return [np.asarray(result, float).ravel().tolist() for result in results]


def assert_answers(results, expected, tolerance):
    for result, wanted in zip(numbers(results), expected, strict=True):
        assert_allclose(result, wanted, rtol=tolerance, atol=tolerance / 100)
