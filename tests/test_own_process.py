"""A model that is not INAR, written with public names alone, in everything that takes one."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import poisson
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jinar
from tests import oracles
from tests.examples import BATCH_NOTICES


class Fading(jinar.Process):
    """Poisson counts whose mean follows a fading average of the past: INGARCH(1, 1)."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0)
    decay: float = jinar.parameter(0.0, 1.0)

    def first_state(self, count):
        return count

    def log_pmf_table(self, state, size):
        return poisson.logpmf(jnp.arange(size), self.mu + self.gain * state)

    def next_state(self, state, count):
        return self.decay * state + (1 - self.decay) * count


def means(y, mu, gain, decay):
    """Of y[1:] and of the next count. `mu` may have a value for each of those."""
    levels = [y[0]]
    for count in y[1:]:
        levels.append(decay * levels[-1] + (1 - decay) * count)
    return mu + gain * np.array(levels)


def terms(y, *params):
    return stats.poisson.logpmf(y[1:], means(y, *params)[:-1])


def drawn(n, mu, gain, decay, seed):
    rng, y, level, mu = np.random.default_rng(seed), [3], 3.0, np.broadcast_to(mu, n)
    for t in range(1, n):
        y.append(rng.poisson(mu[t] + gain * level))
        level = decay * level + (1 - decay) * y[-1]
    return np.array(y)


def best(llf, start, bounds):
    found = optimize.minimize(lambda x: -llf(x), start, bounds=bounds, tol=1e-13)
    return found.x, -found.fun


TRUTH, START = (1.2, 0.65, 0.4), Fading(mu=1.0, gain=0.3, decay=0.2)
BOUNDS = [(1e-6, None), (0, 1), (0, 1)]
Y = drawn(250, *TRUTH, seed=0)
PANEL = [drawn(n, *TRUTH, seed=n) for n in (200, 140, 256)]


@pytest.fixture(scope="module")
def fit():
    return jinar.fit(Y, START)


@pytest.mark.versions
def test_log_probabilities(x64):
    assert_allclose(Fading(*TRUTH).log_probs(Y), terms(Y, *TRUTH), rtol=1e-12)
    assert_allclose(jax.jit(Fading(*TRUTH).log_prob)(Y), terms(Y, *TRUTH).sum(), rtol=1e-12)
    slopes = jax.tree.leaves(jax.grad(lambda own: own.log_prob(Y))(Fading(*TRUTH)))
    assert_allclose(slopes, optimize.approx_fprime(TRUTH, lambda x: terms(Y, *x).sum()), rtol=1e-4)


@pytest.mark.parametrize("how", ["sample", "simulate"])
@pytest.mark.slow
def test_each_draw_follows_its_table(how):
    if how == "sample":
        keys = jax.random.split(jax.random.key(0), 40)
        paths = np.asarray(jax.jit(jax.vmap(lambda key: Fading(*TRUTH).sample(key, 250)))(keys))
    else:
        paths = jinar.simulate(Fading(*TRUTH), 250, 40, seed=0)
    assert paths.dtype.kind == "i"
    rates, y = np.array([means(y, *TRUTH)[19:-1] for y in paths]), paths[:, 20:]
    jumps = np.random.default_rng(0).random(y.shape) * stats.poisson.pmf(y, rates)
    assert stats.kstest((stats.poisson.cdf(y - 1, rates) + jumps).ravel(), "uniform").pvalue > 1e-3
    assert abs(paths[:, 0].mean() - 1.2 / 0.35) < 1.2  # three standard errors


@pytest.mark.versions
def test_a_fit_with_standard_errors(fit):
    params, llf = best(lambda x: terms(Y, *x).sum(), TRUTH, BOUNDS)
    assert list(fit.params.index) == ["mu", "gain", "decay"]
    assert_allclose(fit.params, params, atol=1e-4)
    assert_allclose([fit.llf, fit.aic, fit.nobs], [llf, 6 - 2 * llf, 249], atol=1e-6)
    information = -oracles.hessian(lambda x: terms(Y, *x).sum(), params)
    assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=2e-3)
    assert isinstance(fit.process, Fading)
    assert fit.process.gain == fit.params["gain"]
    assert fit.summary().startswith("Fading, by maximum likelihood")


@pytest.mark.slow
def test_mle_reaches_the_same_optimum(fit, x64):
    found = jax.jit(lambda y: jinar.mle(START, y, size=32))(Y)
    assert_allclose([found.llf, found.process.decay], [fit.llf, fit.params["decay"]], atol=1e-7)
    assert found.status == 0


def test_a_fixed_parameter():
    fit = jinar.fit(Y, START, fixed={"decay": 0.0})
    params, llf = best(lambda x: terms(Y, *x, 0.0).sum(), TRUTH[:2], BOUNDS[:2])
    assert_allclose([*fit.params, fit.llf], [*params, 0.0, llf], atol=1e-4)
    assert fit.bse.isna().tolist() == [False, False, True]


@pytest.mark.slow
def test_covariates_act_on_mu():
    rng = np.random.default_rng(1)
    x, exposure = rng.normal(50, 10, 251), rng.uniform(0.5, 2, 251)

    def mu(const, slope):
        return exposure * np.exp(const + slope * (x - 50) / 10)

    y = drawn(250, mu(0.2, 0.5)[:-1], 0.5, 0.4, seed=1)
    fit = jinar.fit(y, START, exog=x[:-1], exposure=exposure[:-1])
    (const, slope, *rest), llf = best(
        lambda p: terms(y, mu(*p[:2])[1:], *p[2:]).sum(),
        [0.2, 0.5, 0.5, 0.4],
        [(None, None)] * 2 + BOUNDS[1:],
    )
    assert_allclose([*fit.params, fit.llf], [const - 5 * slope, slope / 10, *rest, llf], atol=2e-4)
    expected = means(y, mu(const, slope)[1:], *rest)
    assert_allclose(fit.fitted_values[1:], expected[:-1], rtol=1e-4)
    forecast = fit.forecast(1, exog=x[-1:], exposure=exposure[-1:])
    assert_allclose(forecast.mean, expected[-1], rtol=1e-4)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_many_series():
    fits = jinar.fit_many([*PANEL, [1, 2, np.nan, 3, 1, 0], [4] * 9], START)
    for k, y in enumerate(PANEL):
        assert_allclose(fits.llf[k], best(lambda x, y=y: terms(y, *x).sum(), TRUTH, BOUNDS)[1])
    assert fits.status[3:].tolist() == ["invalid", "degenerate"]
    assert "state_after_gap" in fits.reason[3]
    expected = [means(y, *fits.params.loc[k])[-1] for k, y in enumerate(PANEL)]
    assert_allclose(fits.forecast(2).mean[1], [*expected, np.nan, 4])


def test_a_comparison_with_inar(fit):
    table = jinar.compare(Y, ["poisson", START])
    assert list(table.index) == ["Fading", "poisson"]
    assert_allclose(table["llf"], [fit.llf, jinar.fit(Y, "poisson").llf])
    assert table["nobs"].tolist() == [249, 249]


def test_residuals_and_the_pit(fit):
    rates, y = means(Y, *fit.params)[:-1], Y[1:]
    assert_allclose(fit.residuals(), [np.nan, *(y - rates) / np.sqrt(rates)], atol=1e-9)
    below, at = stats.poisson.cdf(y - 1, rates), stats.poisson.pmf(y, rates)
    cdf = [np.clip((edge - below) / at, 0, 1).mean() for edge in np.linspace(0, 1, 6)]
    assert_allclose(fit.pit(5), 5 * np.diff(cdf), atol=1e-9)
    uniform = stats.norm.cdf(fit.residuals("quantile", seed=0)[1:])
    assert ((below <= uniform) & (uniform <= below + at)).all()
    assert_allclose(fit.scores()["log"], -fit.llf / 249)


@pytest.mark.versions
def test_forecasts(fit):
    (mu, gain, decay), k = fit.params, np.arange(40)
    first = means(Y, *fit.params)[-1]
    second = mu + decay * (first - mu) + gain * (1 - decay) * k
    joint = stats.poisson.pmf(k, first)[:, None] * stats.poisson.pmf(k, second[:, None])
    near = fit.forecast(2)
    assert near.method == "exact"
    assert_allclose(near.pmf[:, :20], [joint.sum(axis=1)[:20], joint.sum(axis=0)[:20]], atol=1e-12)
    sums = np.bincount((k[:, None] + k).ravel(), joint.ravel())
    assert_allclose(near.total().pmf[1, :25], sums[:25], atol=1e-12)

    far, level = fit.forecast(12, seed=0), mu / (1 - gain)
    expected = level + (first - level) * (decay + gain * (1 - decay)) ** np.arange(12)
    assert far.method == "simulated"
    assert_allclose(far.mean, expected, rtol=0.005)
    assert_allclose(far.total().mean, expected.cumsum(), rtol=0.005)
    paths = far.sample(20_000, seed=0)
    assert oracles.fits_pmf(paths[:, -1], far.pmf[-1]) > 1e-3
    assert oracles.fits_pmf(paths.sum(axis=1), far.total().pmf[-1]) > 1e-3


@pytest.mark.slow
def test_the_parametric_bootstrap(fit):
    boot = fit.bootstrap(n_resamples=60, seed=0)
    mine = [drawn(250, *fit.params, seed=seed) for seed in range(60)]
    for name, theirs in jinar.fit_many(mine, START).params.items():
        assert stats.ks_2samp(boot.estimates[name], theirs).pvalue > 1e-3
    expected = np.mean([means(Y, *row)[-1] for row in boot.estimates.to_numpy()])
    assert_allclose(boot.forecast(1).mean, expected)
    assert_array_equal(fit.bootstrap(n_resamples=9, seed=0).estimates, boot.estimates[:9])


def test_a_backtest():
    frame = jinar.backtest(Y, START, origins=2).to_frame().query("model == 'Fading'")
    for known, (_, row) in zip((248, 249), frame.iterrows(), strict=True):
        params, _ = best(lambda x, known=known: terms(Y[:known], *x).sum(), TRUTH, BOUNDS)
        rate = means(Y[:known], *params)[-1]
        expected = rate, -stats.poisson.logpmf(Y[known], rate)
        assert_allclose([row["mean"], row["log"]], expected, rtol=1e-4)


@pytest.mark.versions
def test_saving_and_loading(fit, tmp_path):
    fit.save(tmp_path / "fit")
    with pytest.raises(ValueError, match=r"process of your own, 'Fading'.*innovation="):
        jinar.load(tmp_path / "fit")
    with pytest.raises(ValueError, match="does not give the probabilities"):
        jinar.load(tmp_path / "fit", innovation=jinar.ZeroInflated(jinar.NegativeBinomial(1, 1), 0))
    loaded = jinar.load(tmp_path / "fit", innovation=Fading(9.0, 0.9, 0.9))
    assert loaded.summary() == fit.summary()
    assert_array_equal(loaded.forecast(5, seed=0).pmf, fit.forecast(5, seed=0).pmf)
    assert_allclose(loaded.apply(PANEL[0]).llf, terms(PANEL[0], *fit.params).sum())


@pytest.mark.slow
def test_the_posterior_agrees_with_a_grid():
    post = jinar.bayes.fit(Y, START, fixed={"decay": 0.4}, seed=0)
    mu, gain = np.meshgrid(np.linspace(0.01, 3.5, 120), np.linspace(0.005, 0.995, 120))
    rates = mu[..., None] + gain[..., None] * means(Y, 0, 1, 0.4)[:-1]
    logs = stats.poisson.logpmf(Y[1:], rates).sum(axis=-1) - mu / Y[Y > 0].mean()
    weights, summary = np.exp(logs - logs.max()), post.summary()
    for name, grid in {"mu": mu, "gain": gain}.items():
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert abs(summary["mean"][name] - mean) < 4 * sd / summary["ess_bulk"][name] ** 0.5
        assert_allclose(summary["sd"][name], sd, rtol=0.08)

    draws, data = post.draws.to_numpy(), post.predictive(prior_draws=50, seed=0)
    assert_allclose(data["log_likelihood"]["y"][0, 0], terms(Y, *draws[0], 0.4))
    assert_allclose(post.forecast(1).mean, means(Y, *draws.mean(axis=0), 0.4)[-1])
    assert_allclose(data["posterior_predictive"]["y"].mean(), Y.mean(), rtol=0.05)
    assert data["prior_predictive"]["y"].min() >= 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jinar.ConvergenceWarning")
def test_a_pooled_posterior_with_a_season():
    options = {"season": 12, "fixed": {"decay": 0.4}, "draws": 50, "warmup": 100, "chains": 1}
    post = jinar.bayes.fit_many(PANEL, START, seed=0, **options)
    draw, expected = post.idata["posterior"].isel(chain=0, draw=-1), []
    for k, y in enumerate(PANEL):
        angle = 2 * np.pi * np.arange(2, len(y) + 2) / 12
        wave = draw["sin1"].item() * np.sin(angle) + draw["cos1"].item() * np.cos(angle)
        const, gain = (draw[f"{name}_series"][k].item() for name in ("const", "gain"))
        expected.append(terms(y, np.exp(const + wave), gain, 0.4))
    assert_allclose(post.idata["log_likelihood"]["y"][0, -1], np.concatenate(expected))
    assert abs(post.by_series()["mean"]["gain"].mean() - 0.65) < 0.15


@pytest.mark.slow
def test_the_other_doors(fit, tmp_path):
    assert_allclose(jinar.fit(Y, START, method="lbfgs").llf, fit.llf, atol=1e-5)
    simple = jinar.fit(Y, START, fixed={"gain": 0.0, "decay": 0.0})
    test = jinar.likelihood_ratio_test(simple, fit, n_resamples=19)
    iid = stats.poisson.logpmf(Y[1:], Y[1:].mean()).sum()
    assert_allclose([test.statistic, test.pvalue], [2 * (fit.llf - iid), 1 / 20])
    pd.DataFrame({"unique_id": "a", "ds": range(250), "y": Y}).to_parquet(tmp_path / "in")
    jinar.fit_parquet(tmp_path / "in", tmp_path / "out", START, h=1)
    row = pd.read_parquet(tmp_path / "out").iloc[0]
    assert_allclose([row["llf"], *row["forecast_mean"]], [fit.llf, means(Y, *fit.params)[-1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: jinar.fit(Y, START, method="em"), "method 'em' does not apply to Fading"),
        (lambda _: jinar.fit(Y, START, method="cls"), "method 'cls' does not apply to Fading"),
        (lambda _: jinar.fit(Y, START, order=2), "order is for laws"),
        (lambda _: jinar.fit(Y, START, penalty=1.0), "penalty is for nonparametric"),
        (lambda _: jinar.fit(Y, START, exog_alpha=Y % 3), "exog_alpha .* Fading does not have"),
        (lambda _: jinar.fit(Y, START, exog_rho=Y % 3), "exog_rho .* Fading does not have"),
        (lambda _: jinar.fit(Y, START, fixed={"alpha": 0}), "unknown parameter in fixed"),
        (lambda _: jinar.fit([1, None, 2, 0, 1, 3], START), "missing values, and Fading"),
        (lambda _: jinar.bayes.fit([1, None, 2, 0, 1, 3], START), "missing values, and Fading"),
        (lambda _: jinar.mle(START, [1, np.nan, 2]), "missing values, and Fading"),
        (lambda _: START.log_prob([1, np.nan, 2]), "missing values, and Fading"),
        (lambda fit: fit.apply([1, None, 2]), "missing values, and Fading"),
        (lambda fit: fit.bootstrap("moving"), "past that Fading may remember"),
        (lambda _: jinar.simulate(START, 5, latent=True), "Fading has no latent paths"),
        (lambda _: jinar.fit_modulated(Y, START), "innovation must be .* not Fading"),
        (lambda _: jinar.bayes.fit_modulated(Y, START), "innovation must be .* not Fading"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(call, message, fit):
    with pytest.raises((ValueError, TypeError), match=message):
        call(fit)
