"""`bayes.fit` and its result. Fits of one shape share a compilation, so most tests reuse one."""

import itertools
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import special, stats

import jinar
from jinar import bayes
from jinar.bayes import chains, checks, diagnostics, nuts
from tests import examples, oracles
from tests.examples import BATCH_NOTICES, POISSON_LAW

slow = pytest.mark.slow
Y = pd.Series(
    examples.numpy_series(80, 0.4, 2.0, rho=0.3), pd.date_range("2020", periods=80, freq="MS")
)
QUICK = {"draws": 50, "warmup": 50, "chains": 2, "progress": False}
SHORT_CHAINS = pytest.mark.filterwarnings("ignore::jinar.ConvergenceWarning")


@pytest.fixture(scope="module")
def post():
    return bayes.fit(Y, "zip", seed=0, progress=False)


def check_against_grid(post, y, inflated, log_prior):
    """Means and the mass outside the intervals, each within four Monte Carlo standard errors."""
    cells = (np.arange(60) + 0.5) / 60
    grids = {"alpha": cells, "mu": 4 * cells} | ({"rho": cells} if inflated else {})
    alpha, mu, rho = np.ix_(cells, 4 * cells, cells if inflated else np.zeros(1))
    logs = log_prior(alpha, mu) + 0 * rho
    for pair, times in zip(
        *np.unique(np.c_[y[:-1], y[1:]], axis=0, return_counts=True), strict=True
    ):
        terms = (
            stats.binom.pmf(k, pair[0], alpha) * oracles.pmf("zip", pair[1] - k, mu=mu, rho=rho)
            for k in range(min(pair) + 1)
        )
        logs = logs + times * np.log(sum(terms))
    for axis, (name, grid) in enumerate(grids.items()):
        mass, row = (
            special.softmax(logs).sum(axis=tuple({0, 1, 2} - {axis})),
            post.summary().loc[name],
        )
        assert abs(row["mean"] - mass @ grid) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
        below = np.interp(row[["lower", "upper"]], grid + grid[0], mass.cumsum())
        np.testing.assert_allclose(below, [0.025, 0.975], atol=4 * np.sqrt(0.025 / row["ess_tail"]))


@pytest.mark.versions
def test_the_zip_posterior_agrees_with_a_grid(post):
    check_against_grid(post, Y.to_numpy(), True, lambda alpha, mu: 0 * alpha - mu / Y[Y > 0].mean())


@pytest.mark.slow
def test_the_poisson_posterior_under_given_priors_agrees_with_a_grid():
    priors = {"alpha": dist.Beta(8, 4), "mu": dist.Normal(0.0, 0.3)}  # the second is cut at 0
    post = bayes.fit(Y, "poisson", priors=priors, seed=1, progress=False)
    check_against_grid(
        post,
        Y.to_numpy(),
        False,
        lambda alpha, mu: stats.beta.logpdf(alpha, 8, 4) + stats.norm.logpdf(mu, 0, 0.3),
    )


@SHORT_CHAINS
def test_a_seed_repeats_and_new_data_compile_nothing(post, monkeypatch):
    program = chains._compiled(nuts._block, False)
    compiled, before = program._cache_size(), jax.config.jax_enable_x64
    first = bayes.fit(Y[::-1].to_numpy(), "zip", seed=7, **QUICK)
    monkeypatch.setattr("jinar.engine.scheduling.workers", lambda: 1)
    again, other = (
        bayes.fit(Y[::-1].to_numpy(), "zip", seed=s, **QUICK) for s in (jax.random.key(7), 8)
    )
    pd.testing.assert_frame_equal(first.draws, again.draws, check_exact=True)
    assert not np.allclose(first.draws, other.draws)
    assert (program._cache_size(), jax.config.jax_enable_x64) == (compiled, before)


@slow
@SHORT_CHAINS
def test_vectorised_chains_make_the_same_draws():
    one, other = (
        bayes.fit(Y, "zip", chain_method=how, seed=0, **QUICK) for how in ("parallel", "vectorized")
    )
    pd.testing.assert_frame_equal(one.draws, other.draws, rtol=1e-5)


@slow
def test_numpyros_sampler_agrees_with_a_grid():
    post = bayes.fit(Y, "zip", sampler="numpyro", seed=0, progress=False)
    check_against_grid(post, Y.to_numpy(), True, lambda alpha, mu: 0 * alpha - mu / Y[Y > 0].mean())
    steps, depth = (post.idata["sample_stats"][name] for name in ("n_steps", "tree_depth"))
    assert ((2 ** (depth - 1) <= steps) & (steps < 2**depth)).all()


def test_the_pointwise_log_likelihood(post):
    found = post.idata["log_likelihood"]["y"]
    assert found.shape == (4, 1000, 79)
    assert (found["time"].to_numpy() == Y.index[1:]).all()
    alpha, mu, rho = post.draws.loc[2, 17]
    arrivals = oracles.pmf("zip", np.arange(30), mu=mu, rho=rho)
    expected = [oracles.transition([i], j, [alpha], arrivals) for i, j in itertools.pairwise(Y)]
    np.testing.assert_allclose(found[2, 17], np.log(expected), rtol=1e-10)


@pytest.mark.versions
def test_arviz_reads_it_and_netcdf_keeps_it(post, az, tmp_path):
    idata, summary = post.idata, post.summary()
    theirs = az.summary(idata, round_to="none").loc[summary.index].astype(float)
    np.testing.assert_allclose(
        summary[["mean", "sd", "r_hat"]], theirs[["mean", "sd", "r_hat"]], rtol=1e-6
    )
    np.testing.assert_allclose(summary["ess_bulk"], theirs["ess_bulk"], rtol=0.05)
    tails = az.ess(idata, method="tail", prob=(0.05, 0.95))  # 1.x has other quantiles by default
    np.testing.assert_allclose(summary["ess_tail"], [tails[k] for k in summary.index], rtol=0.05)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (79,)
    idata.to_netcdf(str(tmp_path / "post.nc"))
    back = az.from_netcdf(str(tmp_path / "post.nc"))
    for group in "posterior", "sample_stats", "log_likelihood", "observed_data":
        # Coordinates too. Not by `equals`, for which equal dates in two units differ in pandas 2.
        for name, values in idata[group].variables.items():
            assert back[group][name].dims == values.dims
            np.testing.assert_array_equal(back[group][name].values, values.values)


@slow
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # in ArviZ 0.23's compare
def test_arviz_compares_and_plots(post, az):
    models = {"zip": post.idata, "poisson": bayes.fit(Y, "poisson", seed=0, progress=False).idata}
    aic = {name: jinar.fit(Y, name).aic for name in models}
    assert list(az.compare(models).index) == sorted(aic, key=aic.get)
    for name, own in models.items():
        loo = az.loo(own)  # the table of ArviZ 1.x is rounded
        elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
        assert elpd == pytest.approx(-aic[name] / 2, abs=2)
    idata = post.predictive(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's own, about Matplotlib
        for plot in (
            az.plot_trace,
            az.plot_energy,
            getattr(az, "plot_ppc_rootogram", None) or az.plot_ppc,
        ):
            plt.close("all")
            plot(idata)
            assert plt.get_fignums()
    plt.close("all")


@pytest.mark.versions
def test_predictive_draws(post):
    idata = post.predictive(prior_draws=2000, seed=0)
    assert (
        stats.kstest(idata["prior"]["mu"][0], stats.expon(scale=Y[Y > 0].mean()).cdf).pvalue > 1e-3
    )
    for group in "prior", "posterior":
        alpha, mu, rho = (idata[group][name].to_numpy().ravel() for name in ("alpha", "mu", "rho"))
        y = idata[f"{group}_predictive"]["y"].to_numpy().reshape(len(mu), -1)
        errors = (y[:, 1:] - alpha[:, None] * y[:, :-1]).mean(axis=1) - (1 - rho) * mu
        assert abs(errors.mean()) < 4 * stats.sem(errors)


@pytest.mark.versions
def test_it_is_saved_whole(post, tmp_path):
    post.save(tmp_path / "post.jinar")
    loaded = jinar.load(tmp_path / "post.jinar")
    assert (type(loaded), repr(loaded)) == (type(post), repr(post))
    np.testing.assert_array_equal(loaded.forecast(3).pmf, post.forecast(3).pmf)
    ours, theirs = (own.predictive(prior_draws=9, seed=0) for own in (loaded, post))
    for group in "posterior", "sample_stats", "log_likelihood", "prior", "prior_predictive":
        for name, values in theirs[group].variables.items():
            np.testing.assert_array_equal(ours[group][name].values, values.values)


def test_the_forecast_averages_over_the_posterior(post):
    forecast, (alpha, mu, rho) = post.forecast(3), post.draws.to_numpy().T
    assert isinstance(forecast, jinar.Forecast)
    assert forecast.index[0] == Y.index[-1] + Y.index.freq
    none = (1 - alpha) ** Y.iloc[-1] * (rho + (1 - rho) * np.exp(-mu))
    assert forecast.pmf[0, 0] == pytest.approx(none.mean(), abs=1e-10)


@pytest.mark.versions
def test_it_prints_and_plots(post):
    assert "4 × 1,000 draws by NUTS, 0 divergent" in repr(post)
    assert [ax.get_xlabel() for ax in post.plot().axes] == ["alpha", "mu", "rho"]
    plt.close("all")
    with pytest.raises(ValueError, match="no latent path"):
        post.path()


@slow
def test_a_warning_points_at_the_callers_line():
    with pytest.warns(jinar.ConvergenceWarning) as caught:
        bayes.fit(Y, "zip", seed=0, **QUICK)
    assert {warning.filename for warning in caught} == {__file__}


def test_bad_chains_are_warned_about(post):
    params = post._draws.values["params"] + np.array([0, 1, 0]) * np.arange(4)[:, None, None]
    statistics = post._draws.statistics | {"diverging": np.arange(4000).reshape(4, -1) < 3}
    draws = post._draws._replace(values={"params": params}, statistics=statistics)
    with pytest.warns(jinar.ConvergenceWarning) as caught:
        checks.warn_about(
            bayes.Posterior(post._model, post._panel, post._target, post._observations, draws)
        )
    diverged, disagreed, few = (str(warning.message) for warning in caught)
    assert diverged.startswith("3 of 4,000 draws diverged")
    assert "for mu" in disagreed
    assert few.endswith("try more draws")
    assert np.isnan(diagnostics.convergence(np.ones((2, 50, 1)))).all()


@pytest.mark.parametrize(
    ("y", "options", "error", "text"),
    [
        (Y, {"innovation": "nonparametric"}, ValueError, "parametric laws"),
        (Y, {"priors": {"alfa": dist.Beta(1, 1)}}, ValueError, "did you mean 'alpha'"),
        (Y, {"priors": {"alpha": 0.3}}, TypeError, "use fixed="),
        (Y, {"priors": [dist.Beta(1, 1)]}, TypeError, "must map"),
        (Y, {"priors": {"alpha": dist.Uniform(2, 3)}}, ValueError, "no mass"),
        (Y, {"priors": {"mu": dist.Poisson(2)}}, ValueError, "continuous"),
        (Y, {"priors": {"mu": dist.Normal(np.zeros(2))}}, ValueError, "one number"),
        (Y, {"priors": {"mu": dist.Normal()}, "fixed": {"mu": 1}}, ValueError, "takes no prior"),
        (Y, {"fixed": {"alpha": 2}}, ValueError, r"in \[0, 1\]"),
        (Y, {"fixed": {"mu": np.inf}}, ValueError, "fixed mu"),
        (Y, {"fixed": {"alpha": 0.2, "mu": 1}}, ValueError, "nothing to sample"),
        (Y, {"order": 2, "fixed": {"alpha1": 0.7, "alpha2": 0.7}}, ValueError, "sum to at most 1"),
        (Y, {"exog": np.c_[2 * Y, 3 * Y]}, ValueError, "collinear"),
        (Y, {"exog": np.full(80, np.nan)}, ValueError, "missing"),
        (Y, {"method": "gibbs"}, ValueError, "nuts, svi"),
        (Y, {"sampler": "stan"}, ValueError, "jinar, numpyro"),
        (Y, {"chain_method": "vectorised"}, ValueError, "did you mean 'vectorized'"),
        (Y, {"draws": 0}, ValueError, "draws"),
        (Y, {"target_accept": 95}, ValueError, "between 0 and 1"),
        ([1, 2], {}, ValueError, "too few values"),
        ([], {}, ValueError, "too few values"),
        ([1, -2, 3], {}, ValueError, "position 1"),
        ([1, 10**6, 3], {}, ValueError, "too large"),
    ],
)
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_refusals(y, options, error, text):
    with pytest.raises(error, match=text):
        bayes.fit(y, **POISSON_LAW | options)


@slow
def test_a_series_that_the_model_rules_out():
    with pytest.raises(ValueError, match="cannot occur"):
        bayes.fit([0, 9, 1, 2], examples.Binomial(0.5), **QUICK)


@slow
def test_a_long_series_with_raw_covariates_agrees_with_maximum_likelihood():
    year = 1990 + np.arange(600) / 12
    y = examples.numpy_series(600, 0.4, np.exp(0.5 + 0.02 * (year - 2010))).astype(float)
    y[[50, 51, 300]] = np.nan
    exog = pd.DataFrame({"time": year})
    fit, post = (
        jinar.fit(y, "poisson", exog=exog),
        bayes.fit(y, "poisson", exog=exog, chains=2, seed=0, progress=False),
    )
    assert (abs(post.params - fit.params) < 0.2 * fit.bse).all()
    np.testing.assert_allclose(post.summary()["sd"], fit.bse, rtol=0.1)
    coming = pd.DataFrame({"time": [2040.0, 2040.1]})
    np.testing.assert_allclose(
        post.forecast(2, exog=coming).mean, fit.forecast(2, exog=coming).mean, rtol=0.02
    )
    idata = post.predictive(prior_draws=20, seed=0)
    assert "time_" in idata["posterior"]
    assert float(idata["posterior_predictive"]["y"].mean()) == pytest.approx(
        np.nanmean(y), rel=0.03
    )


@slow
def test_a_higher_order_with_a_fixed_parameter():
    y = jinar.simulate(jinar.INAR([0.4, 0.3], jinar.Poisson(1.0)), 1500, seed=0)
    options = {"order": 2, "fixed": {"phi": np.inf}}
    fit, post = (
        jinar.fit(y, "nb", **options),
        bayes.fit(y, "nb", **options, chains=2, seed=0, progress=False),
    )
    assert list(post.params.index) == ["alpha1", "alpha2", "mu"]
    assert (abs(post.params - fit.params) / fit.bse).max() < 0.4


@slow
@pytest.mark.versions
def test_svi_is_close_and_says_what_it_is(post):
    quick, exact = bayes.fit(Y, "zip", method="svi", seed=0, progress=False), post.summary()
    assert (abs(quick.params - exact["mean"]) < 0.25 * exact["sd"]).all()
    np.testing.assert_allclose(quick.summary()["sd"], exact["sd"], rtol=0.25)
    assert (quick.method, quick.summary().columns.name) == ("svi", "approximate (SVI)")
    assert repr(quick).startswith("Approximate posterior")


@slow
def test_large_counts_do_not_diverge():
    y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(40.0)), 50, seed=0)
    post = bayes.fit(y, "poisson", chains=2, draws=1500, seed=0, progress=False)
    alpha, mu = np.ix_((np.arange(150) + 0.5) / 150, np.arange(0.2, 70, 0.4))
    logs, k = -mu / y.mean() + 0 * alpha, np.arange(y.max() + 1)
    for i, j in itertools.pairwise(y):
        joint = stats.binom.pmf(k, i, alpha) @ stats.poisson.pmf(j - k[:, None], mu)
        logs += np.log(joint + 1e-300)
    row = post.summary().loc["mu"]
    expected = np.sum(special.softmax(logs) * mu)
    assert abs(row["mean"] - expected) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
