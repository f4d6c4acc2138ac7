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


def check_saved(post, folder, **future):
    post.save(folder / "post.jinar")
    loaded = jinar.load(folder / "post.jinar")
    assert repr(loaded) == repr(post)
    ours, theirs = (own.forecast(2, **future) for own in (loaded, post))
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), check_exact=True)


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
        pd.Series(y, pd.period_range("2020", periods=700, freq="D")), "poisson", **OPTIONS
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
    check_saved(post, tmp_path)


@slow
def test_a_path_in_the_arrivals_with_a_season_and_an_exposure(tmp_path):
    z = jinar.LongMemoryGaussian(0.35).path(np.random.default_rng(0).normal(size=800), 400)
    angle, exposure = 2 * np.pi * np.arange(1, 402) / 12, np.resize([1.0, 2.0, 1.5], 400)
    mu = exposure * np.exp(0.8 + 0.5 * np.sin(angle[:400]) + 0.6 * np.asarray(z))
    y = examples.numpy_series(400, 0.3, mu)
    post = bayes.fit_random_coefficient(
        y, "poisson", drives="mu", season=12, exposure=exposure, **OPTIONS
    )
    check_recovered(post, {"d": 0.35, "mu_scale": 0.6, "alpha": 0.3, "const": 0.8, "sin1": 0.5})
    path = post.path(0.9)
    assert 0.8 < np.mean((path["lower"] < mu) & (mu < path["upper"])) < 0.97

    z, (d, scale, alpha, const, sin, cos) = post._latent["z_t"], post.draws.to_numpy().T
    mean, sd = np.transpose([next_value(*pair) for pair in zip(d, z, strict=True)])
    level = const + sin * np.sin(angle[-1]) + cos * np.cos(angle[-1]) + scale * mean
    arriving = 3 * np.exp(level + (scale * sd) ** 2 / 2)
    error = np.sqrt(np.mean(arriving**2 * np.expm1((scale * sd) ** 2)) / 600)
    found = post.forecast(1, exposure=3.0).mean.iloc[0]
    assert abs(found - np.mean(alpha * y[-1] + arriving)) < 4 * error
    replicates = post.predictive(prior_draws=0, seed=0)["posterior_predictive"]["y"]
    assert np.corrcoef(replicates.mean(["chain", "draw"]), y[1:])[0, 1] > 0.8
    assert post.plot().axes[1].get_ylabel() == "mu"
    plt.close("all")
    check_saved(post, tmp_path, exposure=[1.0, 2.0])


@slow
def test_the_modulated_model(tmp_path):
    process = jinar.Modulated(
        jinar.INAR(0.5, jinar.Poisson(1.0)), jinar.ThresholdGaussian(0.35, 0.6)
    )
    y, hidden = jinar.simulate(process, 500, seed=0, latent=True)
    post = bayes.fit_modulated(np.append(y, [0] * 12), "poisson", **OPTIONS)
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
    check_saved(post, tmp_path)


@slow
def test_pooling_beats_separate_fits(az, tmp_path):
    rng = np.random.default_rng(0)
    mu = 2 * np.exp(0.4 * rng.normal(size=60))
    panel = {
        f"s{k}": examples.numpy_series(10 + k % 9, 0.4, own, seed=k) for k, own in enumerate(mu)
    }
    post = bayes.fit_many(panel, "poisson", **OPTIONS)
    check_recovered(post, {"alpha": 0.4, "mu": 2.0, "mu_spread": 0.4})
    pooled, apart = post.by_series()["mean", "mu"], jinar.fit_many(panel, "poisson").params["mu"]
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
    check_saved(post, tmp_path)


@pytest.mark.parametrize(
    ("function", "y", "options", "text"),
    [
        ("fit_random_coefficient", [1, 2, 3], {"link": "probit"}, "logistic, tanh"),
        ("fit_random_coefficient", [1, 2000, 3], {}, "limit for this model is 1,000"),
        ("fit_random_coefficient", [1, 2, 3], {"fixed": {"d": 0.5}}, "fixed d"),
        ("fit_random_coefficient", [1, 2, 3], {"fixed": {"alpha": 0.5}}, "choose from d, scale"),
        ("fit_random_coefficient", [1, 2, 3], {"drives": "rho"}, "alpha, mu, both"),
        ("fit_random_coefficient", [1, 2, 3], {"drives": "mu", "link": "tanh"}, "does not go with"),
        (
            "fit_random_coefficient",
            [1, 2, 3],
            {"link": "tanh", "exog_alpha": [1, 0, 2]},
            "exog_alpha",
        ),
        (
            "fit_random_coefficient",
            [1, 2, 3],
            {"innovation": examples.Binomial(0.5), "drives": "mu"},
            "acts on mu",
        ),
        ("fit_modulated", [1, 2, 3], {"exog": pd.DataFrame({"d": [1, 0, 2]})}, "rename the column"),
        ("fit_modulated", [0] * 9, {}, "all zeros"),
        ("fit_modulated", [1, 300, 3], {}, "limit for this model is 200"),
        ("fit_many", {"a": [1, 2, 3], "b": [1, 2.5, 3]}, {}, "series 'b'"),
        ("fit_many", [[1, 2, 3]], {}, "several series"),
    ],
)
def test_refusals(function, y, options, text):
    with pytest.raises(ValueError, match=text):
        getattr(bayes, function)(y, **options)
