"""`sample` of every family, and `log_prob` given a hidden path, under jit and vmap."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jinar
from tests import oracles

pytestmark = pytest.mark.slow

K = np.arange(60)
COUNT = jinar.INAR(0.6, jinar.Poisson(0.8))
DRIFTING = jinar.RandomCoefficientINAR(jinar.Poisson(0.8), d=0.3, location=0.2)


def paths(process, n, count=6000, **options):
    keys = jax.random.split(jax.random.key(0), count)
    sample = jax.vmap(lambda key, own: own.sample(key, n, **options), (0, None))
    return jax.device_get(jax.jit(sample)(keys, process))


@pytest.mark.parametrize(("alpha", "mu"), [(0.0, 2.0), (0.97, 0.3), (0.6, 8000.0)])
def test_inar_starts_stationary_and_thins_exactly_in_float32(alpha, mu):
    y, mean = paths(jinar.INAR(alpha, jinar.Poisson(mu)), 2, 3000), mu / (1 - alpha)
    uniform = stats.poisson.cdf(y - 1, mean)
    uniform += np.random.default_rng(0).random(y.shape) * stats.poisson.pmf(y, mean)
    assert (stats.kstest(uniform, "uniform").pvalue > 1e-3).all()
    assert abs(np.corrcoef(y.T)[0, 1] - alpha) < 4 * (1 - alpha**2) / 3000**0.5


@pytest.mark.parametrize("thinning", ["independent", "multinomial"])
def test_two_lags(thinning):
    process = jinar.INAR([0.3, 0.5], jinar.Poisson(1.0), thinning=thinning)
    y = paths(process, 4, start=[0, 6])
    assert (y[:, :2] == [0, 6]).all()
    expected = np.convolve(stats.binom.pmf(K, 6, 0.3), stats.poisson.pmf(K, 1.0))[:60]
    assert oracles.fits_pmf(y[:, 2], expected) > 1e-3
    # Under multinomial thinning, a unit that returned at lag 1 cannot at lag 2.
    covariance = 0.3 * (6 * 0.3 * 0.7 + 1) - (thinning == "multinomial") * 6 * 0.3 * 0.5
    assert abs(np.cov(y[:, 2:].T)[0, 1] - covariance) < 0.15


def test_inar_without_a_stationary_law_needs_a_start():
    process, key = jinar.INAR(1.0, jinar.Poisson(1.0)), jax.random.key(0)
    with pytest.raises(ValueError, match="give start="):
        process.sample(key, 5)
    assert_array_equal(jax.jit(lambda own: own.sample(key, 5))(process), -1)
    assert (np.diff(process.sample(key, 5, start=3)) >= 0).all()


@pytest.mark.parametrize(
    "switch", [jinar.ThresholdGaussian(0.35, 0.6), jinar.RenewalReward(0.3, 0.6, shortest=2.0)]
)
def test_a_modulated_path(switch):
    y, hidden = paths(jinar.Modulated(COUNT, switch), 12, latent=True)
    assert_array_equal(y, hidden["on"] * hidden["count"])
    assert oracles.fits_pmf(hidden["count"][:, 0], stats.poisson.pmf(K, 2.0)) > 1e-3
    assert_allclose(hidden["on"].mean(axis=0), 0.6, atol=0.025)
    assert_allclose(np.cov(hidden["on"].T)[0], switch.autocovariance(np.arange(12)), atol=0.013)


def test_a_random_coefficient_path():
    y, hidden = paths(DRIFTING, 6, 3000, latent=True)
    assert_allclose(hidden["alpha"], special.expit(0.2 + hidden["z"]), rtol=1e-5)
    assert_allclose(np.corrcoef(hidden["z"].T)[0], DRIFTING.gaussian.acf(np.arange(6)), atol=0.07)
    assert abs(y[:, 0].mean() - DRIFTING.mean) < 4 * (DRIFTING.variance / 3000) ** 0.5
    alpha, before = hidden["alpha"][:, 1:], y[:, :-1]
    errors = (y[:, 1:] - alpha * before - 0.8) / np.sqrt(alpha * (1 - alpha) * before + 0.8)
    assert_allclose([errors.mean(), errors.var()], [0, 1], atol=0.05)


def test_the_random_coefficient_likelihood(x64):
    y, hidden = jinar.simulate(DRIFTING, 30, seed=0, latent=True)
    expected = oracles.llf(
        y, [1], lambda t: hidden["alpha"][t], lambda t: stats.poisson.pmf(K, 0.8)
    )
    assert_allclose(DRIFTING.log_prob(y, hidden), expected, rtol=1e-12)
    traced = jax.jit(lambda own, y, z: own.log_prob(y, z, size=32))
    assert_allclose(traced(DRIFTING, y, hidden["z"]), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="shape of y"):
        DRIFTING.log_prob(y, hidden["z"][1:])


def test_the_modulated_likelihood(x64):
    process = jinar.Modulated(COUNT, jinar.ThresholdGaussian(0.3, 0.6))
    y, on = np.array([0, 2, 0, 0, 0, 3]), np.array([0, 1, 0, 0, 1, 1], bool)
    matrix, start = oracles.matrix(0.6, stats.poisson.pmf(K, 0.8)), stats.poisson.pmf(K, 2.0)
    expected = sum(
        start[a] * matrix[a, 2] * matrix[2, b] * matrix[b, c] * matrix[c, 0] * matrix[0, 3]
        for a, b, c in itertools.product(range(25), repeat=3)
    )
    assert_allclose(process.log_prob(y, {"on": on}), np.log(expected), rtol=1e-10)
    assert_allclose(jax.jit(jinar.Modulated.log_prob)(process, y, on), np.log(expected), rtol=1e-10)
    assert_allclose(process.log_probs(y, np.ones(6)), COUNT.log_probs(y), rtol=1e-10)
    assert process.log_prob(y, ~on) == -np.inf
    assert np.isnan(process.log_prob(y, on, size=6))
    with pytest.raises(ValueError, match='the path "on"'):
        process.log_prob(y, np.linspace(-1, 1, 6))
