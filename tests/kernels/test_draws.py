"""Each way to draw a count, against SciPy's distributions."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from jinar.engine.scheduling import own_settings
from jinar.kernels import draws
from jinar.kernels.draws import FAILED, Effort, Noise

N = 20_000
EVEN = (np.arange(N) + 0.5) / N


@functools.partial(jax.jit, static_argnames="effort")
def binomials(units, chance, effort):
    def one(u, number):
        return draws.binomial(Noise((u,), jax.random.key(0), number), units, chance, effort)

    return jax.vmap(one)(EVEN, np.arange(N))


def assert_follows(counts, law):
    below, at = law.cdf(counts - 1), law.pmf(counts)
    uniform = below + np.random.default_rng(0).random(len(counts)) * at
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("dense", [False, True])
@given(units=st.integers(0, 49), chance=st.floats(0.001, 0.999) | st.sampled_from([0.0, 1.0]))
@own_settings()
def test_small_thinning_gives_each_count_its_share_of_the_uniforms(dense, units, chance):
    counts = binomials(units, chance, Effort((64,), large=False, dense=dense))
    shares = np.bincount(np.asarray(counts), minlength=units + 1) / N
    assert_allclose(shares, stats.binom.pmf(np.arange(units + 1), units, chance), atol=1.001 / N)


@pytest.mark.parametrize(
    ("units", "chance"), [(51, 0.5), (40_000, 0.9999), (40_000, 0.3), (10**12, 1e-3)]
)
def test_large_thinning(units, chance, x64):
    assert_follows(np.asarray(binomials(units, chance, Effort((64,)))), stats.binom(units, chance))


def test_a_draw_that_needs_more_effort_fails(x64):
    assert_array_equal(binomials(1000, 0.5, Effort((64,), large=False)), FAILED)


def test_a_table_is_inverted_and_grows_as_needed(x64):
    def one(u, sizes):
        return draws.from_table(jinar.Poisson.log_pmf_table, (jinar.Poisson(60.0),), u, sizes)

    expected = stats.poisson.ppf(EVEN, 60)
    assert_array_equal(jax.vmap(lambda u: one(u, (64, 512)))(EVEN), expected)
    short = jax.vmap(lambda u: one(u, (64,)))(EVEN)
    assert_array_equal(short, np.where(expected < 64, expected, FAILED))


@pytest.mark.parametrize("rate", [0.3, 9.9, 10.0, 400.0, 3e9])
def test_poisson_counts_of_any_size(rate, x64):
    counts = POISSON(jax.random.split(jax.random.key(0), N), rate)
    assert_follows(np.asarray(counts), stats.poisson(rate))


POISSON = jax.jit(lambda keys, rate: jax.lax.map(lambda key: draws.poisson(key, rate), keys))
