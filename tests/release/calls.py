"""Calls that a release answered. Each returns a list of things that are arrays of numbers."""

import jax
import numpy as np

import jinar
from tests.examples import LAWS, Binomial, numpy_series

Y = numpy_series(120, phi=2.0, rho=0.2)
GAPS = np.where(np.isin(np.arange(120), [7, 40, 41, 119]), np.nan, Y)
PANEL = np.array([numpy_series(60, seed=seed) for seed in range(5)])
X = np.sin(np.arange(120.0))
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


def drawn(process, **options):
    return [jinar.simulate(process, 25, 3, seed=7, **options)]


def hidden(process):
    y, latent = jinar.simulate(process, 25, 3, seed=7, latent=True)
    return [y, *(latent[name] for name in sorted(latent))]


def resampled(fit, *arguments, **options):
    return [fit.bootstrap(*arguments, n_resamples=6, seed=3, **options).estimates]


DRAWS = {
    **{name: lambda law=law: drawn(jinar.INAR(0.4, law)) for name, (law, _) in LAWS.items()},
    "a key": lambda: [jinar.simulate(POISSON, 25, seed=jax.random.key(5))],
    "a start": lambda: drawn(POISSON, start=[0, 9, 40]),
    "large counts": lambda: drawn(jinar.INAR(0.7, jinar.Poisson(3000.0))),
    "no deaths": lambda: drawn(jinar.INAR(1.0, jinar.Poisson(0.5)), start=2),
    "two lags": lambda: drawn(jinar.INAR([0.3, 0.4], jinar.Poisson(30.0), [1, 3])),
    "multinomial": lambda: drawn(jinar.INAR([0.3, 0.4], jinar.Poisson(1.0), (), "multinomial")),
    "a user's law": lambda: drawn(jinar.INAR(0.4, Binomial(0.3))),
    "switched": lambda: hidden(SWITCHED),
    "renewal": lambda: hidden(jinar.Modulated(POISSON, jinar.RenewalReward(0.3, 0.6))),
    "drifting": lambda: hidden(DRIFTING),
    "drifting, large": lambda: hidden(
        jinar.RandomCoefficientINAR(jinar.Poisson(80.0), d=0.2, location=0.5)
    ),
}

RESULTS = {
    "poisson": lambda: of_fit(jinar.fit(Y)),
    "zinb": lambda: of_fit(jinar.fit(Y, "zinb")),
    "fixed": lambda: of_fit(jinar.fit(Y, "nb", fixed={"alpha": 0.2})),
    "panel": lambda: [
        (fits := jinar.fit_many(PANEL)).params,
        fits.bse,
        fits.forecast(2).quantile(0.9),
    ],
    "apply": lambda: of_fit(jinar.fit(Y[:80]).apply(Y)),
    "backtest": lambda: [jinar.backtest(PANEL, h=2, origins=3).scores()],
    "parametric bootstrap": lambda: resampled(jinar.fit(Y, "zinb")),
    **{
        f"{kind} blocks": lambda kind=kind: resampled(jinar.fit(Y), kind)
        for kind in ("moving", "circular", "stationary")
    },
    "joined blocks": lambda: resampled(jinar.fit(Y), "moving", keep_joins=True),
    "bootstrap forecast": lambda: [jinar.fit(Y).bootstrap(n_resamples=9, seed=0).forecast(2).mean],
    "log_prob": lambda: of_log_prob(jinar.INAR(0.4, LAWS["zinb"][0])),
}

SLOW_RESULTS = {
    "compare": lambda: [jinar.compare(Y).select_dtypes("number").sort_index()],
    **{
        method: lambda method=method: of_fit(jinar.fit(Y, "zip", method=method))
        for method in ("em", "lbfgs", "moments", "cls")
    },
    "nonparametric": lambda: of_fit(jinar.fit(Y, "nonparametric", penalty=0.3)),
    "a user's law": lambda: of_fit(jinar.fit(Y, Binomial(0.3, 20))),
    "gaps": lambda: [*of_fit(fit := jinar.fit(GAPS)), fit.impute().mean, *resampled(fit)],
    "two lags": lambda: [*of_fit(fit := jinar.fit(Y, order=2)), *resampled(fit)],
    "season": lambda: [*of_fit(fit := jinar.fit(Y, season=12)), *resampled(fit)],
    "covariates": lambda: of_fit(
        jinar.fit(Y, "zip", exog_alpha=X, exog_rho=X**2, exposure=2 + X),
        exog_alpha=X[:3],
        exog_rho=X[:3],
        exposure=2,
    ),
    "log_prob of two lags": lambda: of_log_prob(jinar.INAR([0.3, 0.2], jinar.Poisson(1.0))),
    "tests": lambda: [
        jinar.diagnose(Y, n_resamples=199)[["statistic", "pvalue"]],
        jinar.likelihood_ratio_test(jinar.fit(Y), jinar.fit(Y, "nb"), n_resamples=49).pvalue,
    ],
    "long memory": lambda: [
        (switched := jinar.fit_modulated(y := jinar.simulate(SWITCHED, 900, seed=0))).params,
        switched.bse,
        jinar.estimate_memory(y).params,
        (drifting := jinar.fit_random_coefficient(jinar.simulate(DRIFTING, 900, seed=0))).params,
        drifting.predict([1, 2]).pmf[:, :8],
        [SWITCHED.variance, SWITCHED.acf(5), DRIFTING.mean, DRIFTING.acf(5)],
    ],
}


def numbers(results):
    return [np.asarray(result, float).ravel().tolist() for result in results]
