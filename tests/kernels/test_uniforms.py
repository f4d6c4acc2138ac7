import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from numpy.testing import assert_array_equal
from scipy import stats

from jinar.kernels import uniforms


def test_the_rounds_are_those_of_jax():
    words = np.random.default_rng(0).integers(2**32, size=(50, 2, 2), dtype=np.uint32)
    ours = jax.vmap(lambda key, counter: jnp.stack(uniforms.threefry(key, *counter)))
    theirs = jax.vmap(threefry_2x32)
    assert_array_equal(ours(words[:, 0], words[:, 1]), theirs(words[:, 0], words[:, 1]))


@pytest.mark.parametrize("double", [False, True])
def test_the_numbers_are_uniform_and_unrelated(double):
    with jax.enable_x64(double):
        key, steps = jnp.array([1, 2], jnp.uint32), jnp.arange(-10_000, 10_000, dtype=jnp.int32)
        u, v = (np.asarray(uniforms.uniform(key, steps, part)) for part in (0, 1))
    assert u.min() >= 0
    assert u.max() < 1
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef([u[1:], u[:-1], v[1:]]) - np.eye(3)).max() < 4 / np.sqrt(len(u))
