"""Every parameter at every edge, against one-sided differences of the values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jinar
from tests.examples import Binomial

FALLING, MIXED = np.array([5, 3, 2, 2, 1, 1, 0]), np.array([1, 2, 3, 2, 0, 0, 1])
RISING = np.array([0, 1, 1, 3, 4])
WITH_MEAN = {
    "poisson": jinar.Poisson,
    "geometric": jinar.Geometric,
    "nb": lambda mu: jinar.NegativeBinomial(mu, 2.0),
    "pig": lambda mu: jinar.PoissonInverseGaussian(mu, 2.0),
    "genpoisson": lambda mu: jinar.GeneralizedPoisson(mu, 2.0),
    "zip": lambda mu: jinar.ZeroInflated(jinar.Poisson(mu), 0.3),
    "zinb at all its edges": lambda mu: jinar.ZeroInflated(jinar.NegativeBinomial(mu, np.inf), 0.0),
}
# Each law is on its edge at x = 0, and inside its range for a small x > 0.
LAWS = {
    **{f"{name}, mu = 0": (law, FALLING) for name, law in WITH_MEAN.items()},
    "rho = 1": (lambda x: jinar.ZeroInflated(jinar.Poisson(1.0), 1 - x), FALLING),
    "rho = 0": (lambda x: jinar.ZeroInflated(jinar.Poisson(1.0), x), MIXED),
    "last weight 0": (lambda x: jinar.Nonparametric(jnp.array([0.5, 0.5, x])), MIXED),
    "first weight 0": (lambda x: jinar.Nonparametric(jnp.array([x, 0.5, 0.5])), RISING),
    "log_q = 0": (lambda x: jinar.Good(-x, 6.5), MIXED),
    "a user's p = 0": (lambda x: Binomial(x), FALLING),
    "a user's p = 1": (lambda x: Binomial(1 - x, 1), np.array([2, 2, 3, 1, 2])),
}


def assert_slope(function):
    near = [function(x) for x in (0.0, 1e-5, 2e-5)]
    expected = (4 * near[1] - near[2] - 3 * near[0]) / 2e-5
    assert np.isfinite(expected).all()
    assert_allclose(jax.jacrev(function)(0.0), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_a_law_on_an_edge(name, x64):
    law, y = LAWS[name]
    assert_slope(jax.jit(lambda x: jnp.append(law(x).pmf(4), jinar.INAR(0.6, law(x)).log_prob(y))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nb, mu = 0", "rho = 1", "last weight 0", "a user's p = 0"])
def test_its_moments_and_the_slope_in_alpha_there(name, x64):
    law, y = LAWS[name]

    def results(x):
        process = jinar.INAR(0.6 + x, law(x))
        tables = process.transition_matrix(3).ravel(), process.stationary_pmf(3)
        return jnp.hstack([process.log_prob(y), process.mean, process.variance, *tables])

    assert_slope(jax.jit(results))


@pytest.mark.parametrize(
    "kind", [jinar.NegativeBinomial, jinar.PoissonInverseGaussian, jinar.GeneralizedPoisson]
)
@pytest.mark.slow
def test_an_infinite_phi_has_the_slopes_of_poisson(kind, x64):
    found, expected = (
        jax.tree.leaves(jax.grad(lambda own: own.log_prob(MIXED))(jinar.INAR(0.6, law)))
        for law in (kind(1.5, np.inf), jinar.Poisson(1.5))
    )
    assert_allclose(found, [*expected, 0.0], rtol=1e-12)


def test_the_closed_form_at_mu_0(x64):
    """Given the count before, P(j) = b(j) + mu b(j - 1) + mu² b(j - 2) / 2, times exp(-mu)."""
    i, j = FALLING[:-1], FALLING[1:]
    b = [special.comb(i, j - k) * 0.6 ** (j - k) * 0.4 ** (i - j + k) for k in range(3)]

    def llf(mu):
        return jinar.INAR(0.6, jinar.Poisson(mu)).log_prob(FALLING)

    assert_allclose(jax.grad(llf)(0.0), np.sum(b[1] / b[0] - 1), rtol=1e-8)
    assert_allclose(jax.hessian(llf)(0.0), np.sum(b[2] / b[0] - (b[1] / b[0]) ** 2), rtol=1e-5)
    with jax.enable_x64(False):
        assert_allclose(jax.grad(llf)(0.0), np.sum(b[1] / b[0] - 1), rtol=1e-3)


COUNT = jinar.INAR(0.4, jinar.Poisson(1.0))
Z = np.linspace(-1, 1, 7)


def drifting(**options):
    options = {"innovation": jinar.Poisson(1.0), "d": 0.2, "location": 0.3} | options
    return jinar.RandomCoefficientINAR(**options)


def switched(count, on=(1, 1, 1, 1, 0, 0, 1), y=MIXED):
    return jinar.Modulated(count, jinar.RenewalReward(0.2, 0.5)).log_prob(y, on)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x: jinar.INAR(x, jinar.Poisson(1.0)).log_prob(MIXED),
        lambda x: jinar.INAR(1 - x, jinar.Poisson(1.0)).log_prob(RISING),
        lambda x: jinar.INAR([x, 0.5], jinar.Poisson(x)).log_prob(FALLING[[0, 0, 1, 2, 4, 6]]),
        lambda x: jinar.INAR([0.4, 0.6 - x], jinar.Poisson(1.0)).log_prob(MIXED),
        lambda x: jinar.INAR([x, x], jinar.Poisson(1.0)).acf(np.arange(4)),
        lambda x: jinar.bayes.Transitions(jinar.INAR(0.6, jinar.Poisson(x)), FALLING).log_prob(
            FALLING[1:]
        ),
        lambda x: drifting(innovation=jinar.Poisson(x)).log_prob(FALLING, Z),
        lambda x: drifting(scale=x).log_prob(MIXED, Z),
        lambda x: drifting(link="tanh", amplitude=x).log_prob(MIXED, Z),
        lambda x: drifting(link="tanh", amplitude=0.0, location=x).log_prob(MIXED, Z),
        lambda x: switched(jinar.INAR(x, jinar.Poisson(1.0))),
        lambda x: switched(jinar.INAR(0.4, jinar.Poisson(x)), y=0 * MIXED),
        lambda x: switched(COUNT, on=jnp.array([1, 1 - x, 1, 1, x, 1 - x, 1])),
        lambda x: jinar.Modulated(COUNT, jinar.ThresholdGaussian(x, 0.5)).acf(np.arange(4)),
        lambda x: jinar.Modulated(COUNT, jinar.RenewalReward(0.2, 1 - x)).acf(np.arange(4)),
        lambda x: jinar.Modulated(COUNT, jinar.RenewalReward(0.2, x)).variance,
        lambda x: jinar.RenewalReward(0.2, 0.5, shortest=1 + x).autocovariance(np.arange(4)),
        lambda x: jinar.ThresholdGaussian(0.2, x).autocovariance(0),
        lambda x: jinar.ThresholdGaussian(0.2, 1 - x).autocovariance(0),
        lambda x: jinar.LongMemoryGaussian(x).path(Z[:6], 4),
        lambda x: jinar.LongMemoryGaussian(x, "fgn").acf(np.arange(4)),
    ],
)
def test_a_process_on_an_edge(function, x64):
    assert_slope(jax.jit(function))


@pytest.mark.slow
def test_an_upper_edge_in_float32():
    law, y = LAWS["rho = 1"]
    slope = jax.grad(lambda x: jinar.INAR(0.6, law(x)).log_prob(y))
    with jax.enable_x64(True):
        expected = float(slope(0.0))
    assert_allclose(slope(0.0), expected, rtol=2e-3)
