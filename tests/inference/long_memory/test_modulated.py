import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import jinar
from jinar.inference.long_memory import sandwich
from jinar.models.modulated import conditional_moments
from tests import oracles
from tests.examples import BATCH_NOTICES, POISSON_LAW

HALF = jinar.ThresholdGaussian(0.4, 0.5)


def switched(alpha, n, paths=None, law=None, switch=HALF, seed=0):
    process = jinar.Modulated(jinar.INAR(alpha, law or jinar.Poisson(0.4)), switch)
    return jinar.simulate(process, n, paths, seed=seed)


def terms(y, alpha, arrivals):
    """Each value's share of the pairwise likelihood, from the whole transition matrix."""
    chain = oracles.matrix(alpha, arrivals)
    pmf = np.linalg.matrix_power(chain, 256)[0]
    joint, before = pmf[:, None] * chain, np.append(0, y[:-1])
    single = np.where(y > 0, pmf[y] / pmf[1:].sum(), 1)
    return np.log(single * np.where(before * y > 0, joint[before, y] / joint[1:, 1:].sum(), 1))


def product(alpha, mean):
    return (alpha * mean + mean**2) / (1 - 2 * np.exp(-mean) + np.exp(mean * (alpha - 2)))


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("poisson", jinar.Poisson(0.8)),
        pytest.param("nb", jinar.NegativeBinomial(1.0, 1.5), marks=pytest.mark.slow),
        pytest.param("zip", jinar.ZeroInflated(jinar.Poisson(2.0), 0.4), marks=pytest.mark.slow),
    ],
)
def test_pairwise_is_the_peak_with_its_sandwich(name, law):
    y = switched(0.5, 1500, law=law, switch=jinar.ThresholdGaussian(0.2, 0.7))
    fit = jinar.fit_modulated(y, name)
    names, x = fit.params.index[1:-2], fit.params.to_numpy()[:-2]

    def each(x):
        values = dict(zip(names, x[1:], strict=True))
        return terms(y, x[0], oracles.pmf(name, np.arange(50), **values))

    scores = np.column_stack([(each(x + h) - each(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])
    inverse = np.linalg.inv(-oracles.hessian(lambda x: each(x).sum(), x))
    assert fit.status == "converged"
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert_allclose(inverse @ scores.sum(axis=0), 0, atol=1e-6)

    process, p = fit.process, fit.params
    on = np.sum(y > 0) / (1 - float(process.stationary_pmf(1)[0]))
    assert_allclose([p["mean"], p["p_on"]], [process.mean, on / len(y)], rtol=1e-5)
    span = sandwich.span(x[0], on)
    weights = np.clip(2 - np.abs(np.arange(len(y))[:, None] - np.arange(len(y))) / span, 0, 1)
    expected = inverse @ scores.T @ weights @ scores @ inverse / (1 - 3 * span / on)
    assert_allclose(fit.cov_params().iloc[:-2, :-2], expected, rtol=2e-3)


def test_short_series_reach_the_highest_peak():
    y = switched(0.4, 30, 8, jinar.Poisson(1.0), jinar.ThresholdGaussian(0.1, 0.8))
    fits, k = jinar.fit_modulated(y, "poisson"), np.arange(20)
    grid = [(a, m) for a in (0.001, 0.2, 0.5, 0.8, 0.95) for m in (1.0, 1.5, 2.2)]
    for row, (alpha, mu, *_) in zip(y, fits.params.to_numpy(), strict=True):
        others = [terms(row, a, oracles.pmf("poisson", k, m * (1 - a))).sum() for a, m in grid]
        assert terms(row, alpha, oracles.pmf("poisson", k, mu)).sum() > max(others) - 1e-6


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_moments_solve_equations_11_and_13():
    y = switched(0.6, 1000, 300)
    fits, pairs = jinar.fit_modulated(y, "poisson", method="moments"), y[:, 1:] * y[:, :-1]
    solved = (fits.status != "invalid").to_numpy()
    alpha, mu, mean, _ = fits.params[solved].to_numpy().T
    y, pairs, status = y[solved], pairs[solved], fits.status[solved].to_numpy()
    assert_allclose(mean / (1 - np.exp(-mean)), y.sum(axis=1) / (y > 0).sum(axis=1))
    assert_allclose(mu, mean * (1 - alpha))

    target, grid = pairs.sum(axis=1) / (pairs > 0).sum(axis=1), np.linspace(0, 1, 2001)
    gaps = product(grid[:, None], mean) - target
    crossings = np.diff(np.sign(gaps), axis=0) != 0
    roots = crossings.sum(axis=0)
    assert set(roots) == {0, 1, 2}
    assert_array_equal(status == "no_root", roots == 0)
    assert_array_equal(fits.reason[solved].str.contains("two roots"), roots == 2)
    expected = np.where(roots, crossings.argmax(axis=0), np.abs(gaps).argmin(axis=0))
    assert_allclose(alpha, grid[expected], atol=1e-3)
    assert fits.bse["alpha"][solved][roots == 0].isna().all()
    with pytest.warns(jinar.ConvergenceWarning, match="has no root"):
        jinar.fit_modulated(y[np.argmin(roots)], "poisson", method="moments")


@pytest.mark.parametrize("average", [1.001, 1.5, 3.0, 40.0, 20_000.0])
def test_equation_11_at_any_size(average):
    root = optimize.brentq(lambda m: m / -np.expm1(-m) - average, 1e-6, 1e5, xtol=1e-15)
    assert_allclose(conditional_moments.solve_mean(np.array(average)), root, rtol=1e-10)


def test_theorem_4_as_printed_and_as_simulated():
    y = switched(0.3, 1000, 30_000, jinar.Poisson(1.05), jinar.ThresholdGaussian(0, 1))
    fits = jinar.fit_modulated(y, "poisson", method="moments")
    (a, _, m, _), j = fits.params.iloc[0], np.arange(1, 60)
    p, s11 = np.exp(-m), m * (1 + a) / (1 - a)
    s22 = p * (1 - p + 2 * p * np.sum(m**j / special.factorial(j) * a**j / (1 - a**j)))
    s12, g, bottom = -p * s11, m / (1 - p), 1 - m * p / (1 - p)
    c11, c12 = (s11 + 2 * g * s12 + g**2 * s22) / bottom**2, (s12 + g * s22) / bottom
    assert_allclose(1000 * fits[0].null_covariance(), [[c11, c12], [c12, s22]])

    simulated = np.cov(fits.params["mean"], (y == 0).mean(axis=1))
    assert_allclose(fits.null_covariance().groupby(level=1).median(), simulated, rtol=0.1)
    assert_allclose(fits.bse.median()[:3], fits.params.std()[:3], rtol=0.1)


@pytest.mark.parametrize("switch", [HALF, jinar.RenewalReward(0.4, 0.5)])
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_intervals_cover(switch):
    fits = jinar.fit_modulated(switched(0.6, 1000, 2000, switch=switch), "poisson")
    for name, truth in {"alpha": 0.6, "mu": 0.4, "mean": 1.0}.items():
        bounds = fits.conf_int().xs(name, level=1).dropna()
        assert len(bounds) > 1700
        assert 0.92 <= np.mean((bounds.lower < truth) & (truth < bounds.upper)) <= 0.98


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_the_interval_for_a_low_alpha_covers_and_exists_at_zero():
    fits = jinar.fit_modulated(switched(0.2, 1000, 2000), "poisson")
    bounds = fits.conf_int().xs("alpha", level=1).dropna()
    assert len(bounds) > 1850
    assert 0.93 <= np.mean((bounds.lower < 0.2) & (bounds.upper > 0.2)) <= 0.97
    assert (bounds.lower[fits.params["alpha"] == 0] == 0).sum() > 100


@pytest.mark.parametrize("end", [[3], [2, 0, 0, np.nan, 0, np.nan], [1, *[0] * 80]])
def test_the_forecast_is_that_of_a_hidden_markov_chain(end):
    y = np.append(switched(0.6, 1000, law=jinar.Poisson(1.0)), end)
    fit, k = jinar.fit_modulated(y, "poisson"), np.arange(40)
    alpha, mu, _, p_on = fit.params
    count = oracles.matrix(alpha, oracles.pmf("poisson", k, mu))
    stationary = np.linalg.matrix_power(count, 200)[0]
    products = (y[1:] * y[:-1])[~np.isnan(y[1:] * y[:-1])]
    stays = np.mean(products > 0) / (stationary[1:] @ count[1:, 1:].sum(axis=1)) / p_on
    starts = (1 - stays) * p_on / (1 - p_on)
    switch, state = np.array([[1 - starts, starts], [1 - stays, stays]]), np.zeros((2, len(k)))
    state[1, end[0]] = 1
    for value in end[1:]:
        state = switch.T @ state @ count
        state[1, 1:] *= value != 0
    state /= state.sum()
    held_on, forecast = fit.forecast(1, switch="on"), fit.forecast(3, seed=0)
    assert_allclose(held_on.pmf[0, :9], (state.sum(axis=0) @ count)[:9], atol=1e-10)
    for step in range(3):
        state = switch.T @ state @ count
        expected = state[1] + (k == 0) * state[0].sum()
        assert_allclose(forecast.pmf[step, :9], expected[:9], atol=1e-10)
    assert oracles.fits_pmf(forecast.sample(20_000, seed=0)[:, 2], expected) > 1e-3
    assert_allclose(
        forecast.total().pmf[2] @ np.arange(forecast.total().pmf.shape[1]),
        forecast.mean.sum(),
        0.03,
    )
    assert "Markov chain" in repr(forecast)
    assert "is on" in held_on.assumption


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_batch_forecasts_each_series_as_it_would_alone():
    y = switched(0.6, 1000)
    forecasts = jinar.fit_modulated({"a": y, "empty": [0] * 9}, "poisson").forecast(2)
    assert forecasts.method.tolist() == ["exact", "invalid"]
    assert_allclose(forecasts.mean.loc["a"], jinar.fit_modulated(y, "poisson").forecast(2).mean)
    assert forecasts["a"].assumption in repr(forecasts)


@pytest.mark.parametrize("alpha", [0.2, 0.6])
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_pairwise_beats_equation_13(alpha):
    y = switched(alpha, 1000, 4000)
    pairwise, moments = (
        jinar.fit_modulated(y, "poisson", method=method) for method in ("pairwise", "moments")
    )
    closest = moments.params["alpha"]
    clipped = closest.mask(moments.status == "no_root", np.ceil(closest))
    errors = [np.mean((x - alpha) ** 2) for x in (pairwise.params["alpha"], closest, clipped)]
    assert errors[0] < errors[1] < errors[2]
    assert errors[0] < errors[2] / 3


@pytest.mark.parametrize("method", ["pairwise", "moments"])
def test_the_block_bootstrap_agrees_with_the_sandwich(method):
    y = switched(0.4, 4000, law=jinar.Poisson(1.5), switch=jinar.ThresholdGaussian(0.2, 0.7))
    options = {"method": method, "cov_type": "bootstrap", "n_resamples": 400, "seed": 1}
    resampled = jinar.fit_modulated(y, "poisson", **options)
    assert_allclose(resampled.bse, jinar.fit_modulated(y, "poisson", method=method).bse, rtol=0.2)
    assert_array_equal(
        jinar.fit_modulated([y[:99], y], "poisson", **options).bse.iloc[1], resampled.bse
    )


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_batch_is_its_series_and_keeps_going():
    y = switched(0.5, 400, 2, jinar.Poisson(1.0))
    data = {"a": y[0], "bad": [1, -2], "b": y[1, :300], "ones": [1, 1, 1, 0], "empty": []}
    fits = pickle.loads(pickle.dumps(jinar.fit_modulated(data, "poisson")))
    assert list(fits.status == "invalid") == [False, True, False, True, True]
    assert "negative" in fits.reason["bad"]
    assert "3 invalid" in fits.summary()
    for key in "a", "b":
        alone = jinar.fit_modulated(data[key], "poisson")
        assert fits[key].summary() == alone.summary()
        assert_allclose(fits.bse.loc[key], alone.bse)
    with pytest.raises(ValueError, match="has no estimates"):
        fits["ones"]


def test_a_gap_is_a_zero_except_in_p_on():
    y = pd.Series(switched(0.5, 500, law=jinar.Poisson(1.0)), dtype=float)
    gap = (y.index % 10 == 5).astype(bool)
    zeroed, missing = (
        jinar.fit_modulated(y.mask(gap, 0), "poisson"),
        jinar.fit_modulated(y.mask(gap), "poisson"),
    )
    assert_allclose(missing.params, zeroed.params / [1, 1, 1, 0.9])


def test_boundaries_and_short_series_are_explained():
    fit = jinar.fit_modulated([1, 5] * 20, "poisson")
    assert (fit.status, fit.reason, fit.params["alpha"]) == (
        "boundary",
        "on the boundary: alpha",
        0,
    )
    assert list(fit.bse.isna()) == [True, False, False, True]
    assert "no sign of a switch" in fit.summary()
    assert (
        "need 10 adjacent" in jinar.fit_modulated([1, 2, 0, 3, 4, 0, 2, 2, 1], "poisson").summary()
    )


class Binomial(jinar.Innovation):
    """A law of the user's own."""

    p: float = jinar.parameter(0.0, 1.0)

    def log_pmf_table(self, size):
        k = np.arange(4)
        table = np.log(special.comb(3, k)) + k * jnp.log(self.p) + (3 - k) * jnp.log1p(-self.p)
        return jnp.pad(table, (0, size - 4), constant_values=-jnp.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "family", "truth"),
    [
        (jinar.Poisson(3000.0), "poisson", [3000]),
        (jinar.NegativeBinomial(12.0, 1.0), "nb", [12, 1]),
        (Binomial(0.3), Binomial(0.5), [0.3]),
        (jinar.Nonparametric([0.3, 0.2, 0.5]), "nonparametric", [0.3, 0.2, 0.5]),
    ],
)
def test_other_laws_are_recovered(law, family, truth):
    fit = jinar.fit_modulated(
        switched(0.5, 3000, law=law, switch=jinar.ThresholdGaussian(0.2, 0.7)), family
    )
    names = [*fit.params.index[: 1 + len(truth)], "mean"]
    errors = (fit.params[names] - [0.5, *truth, 2 * float(law.mean)]) / fit.bse[names]
    assert (errors.abs() < 3.5).all()
    assert fit.bse["alpha"] < 0.05


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0] * 9, {}, "too few positive counts"),
        ([3, 3, 3, 0], {}, "every positive count is the same"),
        ([1, 2.5], {}, "not a whole number"),
        ([], {}, "no values"),
        ([1, 2, 40_000], {}, "up to 30,000"),
        ([1, 2, 600], {"innovation": "nb"}, "up to 511"),
        ([1, 2, 3], {"innovation": "nb", "method": "moments"}, "for Poisson arrivals"),
        ([1, 2, 3], {"method": "moment"}, "did you mean"),
        ([1, 2, 3], {"cov_type": "hac"}, "unknown cov_type"),
        ([1, 2, 3], {"n_resamples": 1}, "n_resamples must be"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit_modulated(y, **POISSON_LAW | options)
