import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from tests import oracles
from tests.examples import LAWS

pytestmark = pytest.mark.usefixtures("x64")
Y = np.array([2, 0, 0, 3, 5, 4, 1, 1, 0, 6])
K = np.arange(120)


@pytest.mark.parametrize(
    ("name", "alpha", "lags"),
    [("zipig", [0.4], [1]), ("nb", [0.3, 0.2], [1, 2]), ("poisson", [0.3, 0.0, 0.4], [1, 2, 4])],
)
def test_log_prob_equals_enumeration(name, alpha, lags):
    law, values = LAWS[name]
    expected = oracles.llf(Y, lags, lambda t: alpha, lambda t: oracles.pmf(name, K, **values))
    assert_allclose(jinar.INAR(alpha, law, lags).log_prob(Y), expected, rtol=1e-12)


def exact_zip(y, alpha, mu, rho):
    def arrivals(k):
        return (1 - rho) * mpmath.exp(-mu) * mu**k / mpmath.factorial(k) + rho * (k == 0)

    return sum(
        mpmath.log(
            sum(
                mpmath.binomial(i, k) * alpha**k * (1 - alpha) ** (i - k) * arrivals(j - k)
                for k in range(min(i, j) + 1)
            )
        )
        for i, j in zip(y[:-1].tolist(), y[1:].tolist(), strict=True)
    )


def zip_log_prob(x, y):
    return jinar.INAR(x[0], jinar.ZeroInflated(jinar.Poisson(x[1]), x[2])).log_prob(y)


def test_derivatives_under_jit_and_vmap_are_exact_at_the_edges():
    points = np.array(
        [[0.3, 2.0, 0.2], [0.0, 2.0, 0.2], [0.3, 2.0, 0.0], [0.0, 2.0, 0.0], [1.0, 2.0, 0.0]]
    )
    series = np.array([Y, Y, Y, Y, np.sort(Y)])
    both = jax.jit(
        jax.vmap(lambda x, y: (jax.grad(zip_log_prob)(x, y), jax.hessian(zip_log_prob)(x, y)))
    )
    unit = np.eye(3, dtype=int)
    for x, y, gradient, hessian in zip(points, series, *both(points, series), strict=True):

        def derivative(orders, x=x, y=y):
            return float(mpmath.diff(lambda *x: exact_zip(y, *x), x.tolist(), orders.tolist()))

        assert_allclose(gradient, [derivative(a) for a in unit], rtol=1e-9, atol=1e-9)
        assert_allclose(
            hessian, [[derivative(a + b) for a in unit] for b in unit], rtol=1e-8, atol=1e-8
        )


def test_log_prob_survives_an_outlier_and_flags_what_it_cannot_score():
    process = jinar.INAR(0.9, jinar.ZeroInflated(jinar.Poisson(1.0), 0.2))
    y = np.array([1, 5000, 2, 0])
    assert_allclose(
        process.log_prob(y), float(exact_zip(y, *map(mpmath.mpf, (0.9, 1.0, 0.2)))), rtol=1e-12
    )
    assert np.isnan(process.log_prob([1, 9, 2, 0], size=8))
    assert process.log_prob([1, -1, 2, 0]) == -np.inf
    assert jinar.INAR(1.0, process.innovation).log_prob([3, 2, 2, 2]) == -np.inf


@pytest.mark.parametrize(("name", "alpha"), [("zinb", 0.6), ("poisson", 0.0), ("poisson", 0.95)])
def test_stationary_law_and_moments_match_the_matrix(name, alpha):
    law, values = LAWS[name]
    process, matrix = jinar.INAR(alpha, law), oracles.matrix(alpha, oracles.pmf(name, K, **values))
    assert_allclose(jax.jit(lambda p: p.transition_matrix(len(K)))(process), matrix, atol=1e-14)
    pmf = np.linalg.matrix_power(matrix, 1024)[0]
    assert_allclose(process.stationary_pmf(5), pmf[:5], rtol=1e-9)
    mean = pmf @ K
    variance = pmf @ (K - mean) ** 2
    assert_allclose(
        [process.mean, process.variance, process.dispersion_index, process.third_central_moment],
        [mean, variance, variance / mean, pmf @ (K - mean) ** 3],
        rtol=1e-8,
    )
    assert_allclose(process.acf([0, 1, -3]), [1, alpha, alpha**3])
    assert_allclose(process.mean_zero_run, 1 / (1 - matrix[0, 0]))


def test_stationary_pmf_grows_its_support_and_differentiates_at_zero():
    assert_allclose(
        jinar.INAR(0.99, jinar.Poisson(5.0)).stationary_pmf(3),
        stats.poisson.pmf(range(3), 500),
        rtol=1e-8,
    )
    assert np.isnan(jinar.INAR(1.0, jinar.Poisson(1.0)).stationary_pmf(3)).all()

    def summaries(alpha):
        process = jinar.INAR(alpha, jinar.Poisson(2.0))
        return jnp.stack([process.stationary_pmf(2)[0], process.variance, process.acf(2)])

    # They are exp(-2 / (1 - alpha)), 2 / (1 - alpha) and alpha².
    slopes = jax.jit(lambda a: (jax.jacfwd(summaries)(a), jax.jacfwd(jax.jacfwd(summaries))(a)))(
        0.0
    )
    assert_allclose(slopes, [[-2 * np.exp(-2), 2, 0], [0, 4, 2]], atol=1e-10)


def test_order_two_moments_solve_the_yule_walker_equations():
    process = jinar.INAR([0.5, 0.2], jinar.Poisson(1.5))
    first = 0.5 / 0.8
    second = 0.5 * first + 0.2
    assert_allclose(process.acf([1, 2, 3]), [first, second, 0.5 * second + 0.2 * first])
    assert_allclose(process.variance, (1.5 + 5 * (0.25 + 0.16)) / (1 - 0.5 * first - 0.2 * second))
    with pytest.raises(ValueError, match="order 1"):
        process.transition_matrix(4)


@pytest.mark.parametrize(
    ("alpha", "lags", "message"),
    [
        (1.2, (), "alpha must lie"),
        ([0.6, 0.6], (), "sum"),
        ([0.1], [1, 2], "2 lags"),
        ([0.1, 0.1], [2, 1], "rising"),
    ],
)
def test_impossible_processes_are_refused(alpha, lags, message):
    with pytest.raises(ValueError, match=message):
        jinar.INAR(alpha, jinar.Poisson(1.0), lags)
