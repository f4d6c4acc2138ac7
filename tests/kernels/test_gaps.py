"""Thinning a table, as a gap needs for a law that has no closed form for it."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from jinar.core.derivatives import Jet
from jinar.kernels import gaps


def constant(value):
    value = jnp.asarray(value)
    return Jet(value, jnp.zeros((1, *value.shape)), jnp.zeros((1, 1, *value.shape)))


def test_arrivals_above_the_largest_count_that_a_fit_takes_are_thinned(x64):
    mean, alpha, size = 40_000, 0.25, 2**14
    arrivals = constant(stats.poisson.logpmf(np.arange(4 * size), mean))
    limit, floor = jnp.full(1, size - 1, jnp.int32), jnp.full(1, -45.0)

    table = jax.jit(lambda a: gaps.thinned(a, constant(alpha), limit, size, floor, None))(arrivals)

    counts = np.arange(9_600, 10_400)
    assert_allclose(table.value[counts], stats.poisson.logpmf(counts, alpha * mean), rtol=1e-9)
