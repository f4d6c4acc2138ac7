import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jinar

COUNT = jinar.INAR(0.6, jinar.Poisson(0.4))
LAGS = [0, 1, 2, 10, 100, 1000]


def paper(d, **changes):
    options = {"location": 0.6, "scale": 10, "link": "tanh", "amplitude": 0.1} | changes
    return jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=d, **options)


PROCESSES = {
    "threshold": lambda d: jinar.Modulated(COUNT, jinar.ThresholdGaussian(d, 0.7)),
    "renewal": lambda d: jinar.Modulated(COUNT, jinar.RenewalReward(d, 0.5)),
    "tanh": paper,
    "logistic": lambda d: jinar.RandomCoefficientINAR(
        jinar.NegativeBinomial(1.0, 2.0), d=d, location=-0.3, scale=0.6, kind="fgn"
    ),
}


def assert_mean(values, expected):
    """Paths are independent, so their spread gives the standard error."""
    assert abs(values.mean() - expected) < 4 * values.std() / len(values) ** 0.5


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("d", [0.1, 0.4, 0.49])
@pytest.mark.parametrize("paths", [500, pytest.param(10_000, marks=pytest.mark.slow)])
def test_simulated_autocovariances_match_theory(name, d, paths):
    process = PROCESSES[name](d)
    centred = jinar.simulate(process, 1800, paths, seed=0) - process.mean
    assert_mean(centred.mean(axis=1), 0)
    assert_mean(centred[:, 0], 0)
    for lag, expected in zip(LAGS, process.autocovariance(LAGS), strict=True):
        assert_mean(np.vecdot(centred[:, lag:], centred[:, : 1800 - lag]) / (1800 - lag), expected)


def test_spectral_density_integrates_to_the_autocovariance():
    count = jinar.INAR([0.3, 0.4], jinar.Geometric(1.0), lags=[1, 4])
    process = jinar.Modulated(count, jinar.RenewalReward(0.25, 0.6))
    nodes, weights = special.roots_legendre(150)
    root = (nodes + 1) / 2 * np.pi**0.5  # w = root² takes the pole away
    mass = process.spectral_density(root**2) * 2 * root * weights * np.pi**0.5
    for lag in 0, 1, 7:
        assert_allclose(mass @ np.cos(lag * root**2), process.autocovariance(lag), rtol=1e-4)


def test_naive_bias_and_the_error_of_the_mean():
    process = jinar.Modulated(COUNT, jinar.ThresholdGaussian(0.1, 0.5))
    y, bias = jinar.simulate(process, 1000, 2000, seed=1), process.naive_bias()
    r = np.corrcoef(y[:, 1:].ravel(), y[:, :-1].ravel())[0, 1]
    found = [y.mean() - 1, r * y.var() - 0.6, r - 0.6, y.mean() * (1 - r) - 0.4]
    assert_allclose(
        [bias[name] for name in ("mean", "autocovariance", "alpha", "mu")], found, atol=0.005
    )
    assert_allclose(process.mean_standard_error(1000), y.mean(axis=1).std(), rtol=0.05)


@pytest.mark.parametrize(
    "switch", [jinar.ThresholdGaussian(0.3, 0.7), jinar.RenewalReward(0.3, 0.7, shortest=3)]
)
def test_theorem_1_is_the_limit_of_the_exact_error(switch):
    process, n = jinar.Modulated(COUNT, switch), 300_000
    assert_allclose(
        process.mean_standard_error(n, asymptotic=True), process.mean_standard_error(n), rtol=0.03
    )


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_a_modulated_process_is_a_differentiable_pytree():
    def acf(d, p_on):
        return jinar.Modulated(COUNT, jinar.ThresholdGaussian(d, p_on)).acf(3)

    slopes = jax.jit(jax.grad(lambda process: process.acf(3)))(PROCESSES["threshold"](0.3)).switch
    assert_allclose(slopes.d, (acf(0.30001, 0.7) - acf(0.29999, 0.7)) / 2e-5, rtol=1e-6)
    assert_allclose(slopes.p_on, (acf(0.3, 0.70001) - acf(0.3, 0.69999)) / 2e-5, rtol=1e-6)


def test_a_constant_coefficient_gives_the_plain_process():
    # Theorem 2 as printed lacks the thinning's variance, and fails this.
    for process in paper(0.3, amplitude=0), paper(0.3, amplitude=1e-9):
        assert_allclose(
            process.autocovariance([0, 1, 5]), 5 * 0.6 ** np.array([0, 1, 5]), rtol=1e-6
        )
        assert_allclose(process.mean, 5)


def test_independent_coefficients_match_their_markov_chain():
    process, k = jinar.RandomCoefficientINAR(jinar.Poisson(1.0), d=0, location=-0.5), np.arange(50)
    thinning = integrate.quad_vec(
        lambda z: stats.binom.pmf(k, k[:, None], special.expit(z - 0.5)) * stats.norm.pdf(z), -9, 9
    )[0]
    chain = thinning @ stats.poisson.pmf(k - k[:, None], 1.0)
    pmf = np.linalg.matrix_power(chain, 64)[0]
    products = [pmf * k @ np.linalg.matrix_power(chain, lag) @ k for lag in (0, 1, 4)]
    assert_allclose(process.mean, pmf @ k)
    assert_allclose(process.autocovariance([0, 1, 4]), products - (pmf @ k) ** 2, rtol=1e-6)


def test_integrated_moments_match_a_small_amplitude_expansion():
    # To first order the conditional mean is a linear filter of z.
    process, lags = paper(0.3, scale=0.05, amplitude=0.3), np.array([20, 31, 32, 100, 10**5])
    shifts, filtered = np.arange(-80, 81), (5 * 0.05 * 0.3) ** 2 / (1 - 0.36)
    expected = filtered * process.gaussian.acf(lags[:, None] + shifts) @ 0.6 ** np.abs(shifts)
    assert_allclose(process.autocovariance(lags), expected + 5 * 0.6**lags, rtol=0.05)
    assert pickle.loads(pickle.dumps(process)).acf(100) == process.acf(100)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: jinar.Modulated(COUNT, 0.5), TypeError, "switch must be"),
        (
            lambda: jinar.Modulated(jinar.Poisson(1), jinar.RenewalReward(0.2, 0.5)),
            TypeError,
            "process must be",
        ),
        (
            lambda: PROCESSES["threshold"](0).mean_standard_error(9, asymptotic=True),
            ValueError,
            "long memory",
        ),
        (lambda: PROCESSES["threshold"](0).mean_standard_error(0), ValueError, "n must be"),
        (lambda: paper(0.2, amplitude=None), ValueError, "needs an amplitude"),
        (lambda: paper(0.2, link="logistic"), ValueError, "takes none"),
        (lambda: paper(0.2, link="probit"), ValueError, "link is"),
        (lambda: paper(0.2, amplitude=0.45), ValueError, "spans 0.15 to 1.05"),
        (lambda: paper(0.5), ValueError, "d must be"),
        (lambda: paper(0.49, link="logistic", amplitude=None).mean, ValueError, "too close to 1"),
        (lambda: jax.grad(lambda d: paper(d).mean)(0.2), TypeError, "under jit"),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()
