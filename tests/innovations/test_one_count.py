"""A law's probability of one count, and its draws, which both need no table."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jinar
from tests import oracles
from tests.examples import LAWS

pytestmark = pytest.mark.usefixtures("x64")
K = np.arange(200)
log_pmf = jax.jit(jax.vmap(lambda law, count: law._log_pmf(count), (None, 0)))
sample = jax.jit(lambda law, keys: jax.lax.map(law._sample, keys))


@pytest.mark.parametrize("name", ["poisson", "geometric", "genpoisson", "zinb", "pig"])
def test_they_are_the_textbooks(name):
    law, values = LAWS[name]
    for mu in 0.0, 0.01, 40.0:
        expected = oracles.pmf(name, K[:90], **(values | {"mu": mu or 1e-300})) * (mu > 0)
        expected[0] += mu == 0
        found = np.exp(log_pmf(law._replace(mu=mu), K[:90] * 1.0))
        assert_allclose(found, expected, rtol=1e-9, atol=1e-100)
    for mu in values["mu"], 40.0:
        draws = np.asarray(sample(law._replace(mu=mu), jax.random.split(jax.random.key(0), 20_000)))
        expected = oracles.pmf(name, K, **(values | {"mu": mu}))
        assert oracles.fits_pmf(draws.astype(int), expected) > 1e-3


@pytest.mark.parametrize("phi", [0.05, 30.0, 1e9, np.inf])
def test_counts_in_the_millions_keep_their_digits(phi):
    mu, counts = 5e7, np.resize([1, 13, 49_990_000, 50_000_001, 10**8], 90)
    with mpmath.workdps(80):
        m, size = mpmath.mpf(mu), mpmath.mpf(min(phi, 1e40))
        expected = [
            float(
                mpmath.loggamma(k + size)
                - mpmath.loggamma(size)
                - mpmath.loggamma(k + 1)
                + k * mpmath.log(m / (m + size))
                - size * mpmath.log1p(m / size)
            )
            for k in counts[:5].tolist()
        ]
    assert_allclose(log_pmf(jinar.NegativeBinomial(mu, phi), counts * 1.0)[:5], expected, 1e-11)
