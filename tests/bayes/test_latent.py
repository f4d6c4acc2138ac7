"""The long-memory models and the pooled panel, from the call to the forecast."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import jinar
from jinar import bayes
from tests import examples

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jinar.ConvergenceWarning")  # the chains are short
OPTIONS = {"draws": 300, "warmup": 200, "chains": 2, "seed": 0, "progress": False}


def check_recovered(post, truth):
    summary = post.summary().loc[list(truth)]
    assert (abs(summary["mean"] - pd.Series(truth)) < 3.5 * summary["sd"]).all()
    assert summary["r_hat"].max() < 1.05
    assert post._draws.statistics["diverging"].mean() < 0.005


def next_value(d, z):
    """The mean and the standard deviation of what follows z, by the dense formula."""
    k = np.arange(1, len(z) + 1)
    acf = np.cumprod(np.append(1, (k - 1 + d) / (k - d)))
    gain = linalg.solve_toeplitz(acf[:-1], acf[1:])
    return gain @ z[::-1], np.sqrt(1 - gain @ acf[1:])


@slow
def test_the_random_coefficient_model(az, tmp_path):
    process = jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.4, location=0.0, scale=1.5)
    y, hidden = jinar.simulate(process, 700, seed=0, latent=True)
    post = bayes.fit_random_coefficient(
        pd.Series(y, pd.period_range("2020", periods=700, freq="D")), **OPTIONS
    )
    check_recovered(post, {"d": 0.4, "location": 0.0, "scale": 1.5, "mu": 2.0})
    path = post.path(0.9)
    assert (
        0.8 < np.mean((path["lower"] < hidden["alpha"]) & (hidden["alpha"] < path["upper"])) < 0.97
    )

    z = post.idata["posterior"]["z_t"].to_numpy().reshape(600, -1)
    (d, scale, location, mu), nodes = (
        post.draws.to_numpy().T,
        stats.norm.ppf((np.arange(200) + 0.5) / 200),
    )
    mean, sd = np.transpose([next_value(*pair) for pair in zip(d, z, strict=True)])
    alpha = special.expit(location + scale * (mean + sd * nodes[:, None]))
    forecast, error = post.forecast(4), y[-1] * alpha.std() / np.sqrt(600)
    assert abs(forecast.mean.iloc[0] - np.mean(alpha * y[-1] + mu)) < 4 * error
    np.testing.assert_allclose(forecast.total().mean, forecast.mean.cumsum(), rtol=1e-8)
    np.testing.assert_allclose(
        forecast.sample(20_000, seed=0).mean(axis=0), forecast.mean, rtol=0.05
    )

    idata = post.predictive(prior_draws=20, seed=0)
    assert float(idata["posterior_predictive"]["y"].mean()) == pytest.approx(y.mean(), rel=0.05)
    idata.to_netcdf(str(tmp_path / "post.nc"))
    assert az.from_netcdf(str(tmp_path / "post.nc"))["posterior"]["alpha_t"].equals(
        idata["posterior"]["alpha_t"]
    )
    assert post.plot().axes[1].get_ylabel() == "alpha"
    plt.close("all")


@slow
def test_a_short_series_says_little_about_d():
    with pytest.warns(jinar.JinarWarning, match="barely inform d"):
        post = bayes.fit_random_coefficient(
            examples.numpy_series(40), link="tanh", fixed={"location": 0.3}, **OPTIONS
        )
    assert post.draws["amplitude"].max() < 0.3
    assert post.path()["lower"].min() > 0


@slow
def test_the_modulated_model():
    process = jinar.Modulated(
        jinar.INAR(0.5, jinar.Poisson(1.0)), jinar.ThresholdGaussian(0.35, 0.6)
    )
    y, hidden = jinar.simulate(process, 500, seed=0, latent=True)
    post = bayes.fit_modulated(np.append(y, [0] * 12), **OPTIONS)
    check_recovered(post, {"d": 0.35, "p_on": 0.6, "alpha": 0.5, "mu": 1.0})
    on, zeros = post.path()["mean"].to_numpy()[:500], y == 0
    assert (on[~zeros] == 1).all()
    assert on[zeros & hidden["on"]].mean() > on[zeros & ~hidden["on"]].mean()

    # The sampler's path runs one step past the series, which gives that step's law another way.
    forecast, (_, _, alpha, mu) = post.forecast(300), post.draws.to_numpy().T
    ahead = stats.norm.cdf(post._flat["margin"][:, 512]) * -np.expm1(-mu / (1 - alpha))
    assert 1 - forecast.pmf[0, 0] == pytest.approx(
        ahead.mean(), abs=4 * np.sqrt(ahead.mean() / 600)
    )
    assert forecast.mean.iloc[0] < forecast.mean.iloc[100:].mean() / 2  # a dry spell lasts
    idata = post.predictive(prior_draws=20, seed=0)
    assert float((idata["posterior_predictive"]["y"] == 0).mean()) == pytest.approx(
        zeros.mean(), abs=0.04
    )


@slow
def test_pooling_beats_separate_fits(az, tmp_path):
    rng = np.random.default_rng(0)
    mu = 2 * np.exp(0.4 * rng.normal(size=60))
    panel = {
        f"s{k}": examples.numpy_series(10 + k % 9, 0.4, own, seed=k) for k, own in enumerate(mu)
    }
    post = bayes.fit_many(panel, **OPTIONS)
    check_recovered(post, {"alpha": 0.4, "mu": 2.0, "mu_spread": 0.4})
    pooled, apart = post.by_series()["mean", "mu"], jinar.fit_many(panel).params["mu"]
    assert np.mean((pooled - mu) ** 2) < np.mean((apart - mu) ** 2) / 3

    forecasts, means = post.forecast(2), post.by_series()["mean"].loc["s7"]
    assert forecasts.mean.loc["s7", 1] == pytest.approx(
        means["alpha"] * panel["s7"][-1] + means["mu"]
    )
    np.testing.assert_allclose(forecasts["s7"].mean, forecasts.mean.loc["s7"])
    np.testing.assert_allclose(
        forecasts["s7"].sample(4000, 0).mean(axis=0), forecasts["s7"].mean, 0.05
    )
    alike = [key for key in panel if len(panel[key]) == len(panel["s7"])]
    assert len(alike) > 1
    np.testing.assert_allclose(
        forecasts.sum(alike).variance, forecasts.variance.loc[alike].sum(), rtol=0.05
    )
    idata = post.predictive(prior_draws=200, seed=0)
    deviations = (
        np.log(idata["prior"]["mu_series"] / idata["prior"]["mu"]) / idata["prior"]["mu_spread"]
    )
    assert stats.kstest(deviations.to_numpy().ravel(), "norm").pvalue > 1e-3
    idata.to_netcdf(str(tmp_path / "post.nc"))
    back = az.from_netcdf(str(tmp_path / "post.nc"))
    assert back["log_likelihood"]["y"].shape == (2, 300, sum(len(y) - 1 for y in panel.values()))
    assert list(back["posterior"]["series"].to_numpy()) == list(panel)


@pytest.mark.parametrize(
    ("function", "y", "options", "text"),
    [
        ("fit_random_coefficient", [1, 2, 3], {"link": "probit"}, "logistic, tanh"),
        ("fit_random_coefficient", [1, 2000, 3], {}, "limit for this model is 1,000"),
        ("fit_random_coefficient", [1, 2, 3], {"fixed": {"d": 0.5}}, "fixed d"),
        ("fit_random_coefficient", [1, 2, 3], {"fixed": {"alpha": 0.5}}, "choose from d, scale"),
        ("fit_modulated", [0] * 9, {}, "all zeros"),
        ("fit_modulated", [1, 300, 3], {}, "limit for this model is 200"),
        ("fit_many", {"a": [1, 2, 3], "b": [1, 2.5, 3]}, {}, "series 'b'"),
        ("fit_many", [[1, 2, 3]], {}, "several series"),
    ],
)
def test_refusals(function, y, options, text):
    with pytest.raises(ValueError, match=text):
        getattr(bayes, function)(y, **options)
