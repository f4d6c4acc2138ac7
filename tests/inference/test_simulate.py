import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from tests import oracles
from tests.examples import LAWS

POISSON = jinar.INAR(0.3, jinar.Poisson(2.0))
K = np.arange(150)


def test_first_value_is_stationary_and_steps_follow_the_matrix():
    law, values = LAWS["zipig"]
    y = jinar.simulate(jinar.INAR(0.5, law), 16, 100_000, seed=0)
    matrix = oracles.matrix(0.5, oracles.pmf("zipig", K, **values))
    assert oracles.fits_pmf(y[:, 0], np.linalg.matrix_power(matrix, 64)[0]) > 1e-3
    for i in 0, 2, 7:
        assert oracles.fits_pmf(y[:, 1:][y[:, :-1] == i], matrix[i]) > 1e-3


@pytest.mark.parametrize(
    ("alpha", "start"), [(0.3, 4), (0.7, 3000), (0.002, 3000), (0.999, 3000), (1.0, 5)]
)
def test_one_step_from_a_given_value(alpha, start):
    y = jinar.simulate(jinar.INAR(alpha, jinar.Poisson(2.0)), 2, 50_000, start=start, seed=1)
    assert (y[:, 0] == start).all()
    expected = np.convolve(
        stats.binom.pmf(np.arange(start + 1), start, alpha), stats.poisson.pmf(K, 2)
    )
    assert oracles.fits_pmf(y[:, 1], expected) > 1e-3


def test_large_counts_start_stationary():
    y = jinar.simulate(jinar.INAR(0.2, jinar.Poisson(16_000.0)), 1, 20_000, seed=2)
    assert stats.kstest(y[:, 0], stats.norm(20_000, 20_000**0.5).cdf).pvalue > 1e-3


def test_a_heavy_tail_is_not_cut_off():
    y = jinar.simulate(
        jinar.INAR(0.0, jinar.NegativeBinomial(5.0, 0.005)), 16, 30_000, seed=3
    ).ravel()
    for count in 1024, 4096:
        assert (
            stats.binomtest(
                np.sum(y > count), len(y), stats.nbinom.sf(count, 0.005, 0.005 / 5.005)
            ).pvalue
            > 1e-3
        )


def test_higher_orders_have_their_own_moments():
    process = jinar.INAR([0.3, 0.4], jinar.Poisson(1.0), lags=[1, 3])
    y = jinar.simulate(process, 500, 1000, seed=4)
    assert_allclose([y.mean(), y.var()], [process.mean, process.variance], rtol=0.02)
    assert_allclose(
        [np.corrcoef(y[:, k:].ravel(), y[:, :-k].ravel())[0, 1] for k in (1, 2, 3)],
        process.acf([1, 2, 3]),
        atol=0.01,
    )


@pytest.mark.slow
def test_multinomial_thinning_keeps_a_poisson_marginal():
    # Alzaid and Al-Osh (1990): the marginal is Poisson, and the lag-1 correlation is alpha1.
    y = jinar.simulate(
        jinar.INAR([0.4, 0.3], jinar.Poisson(1.2), thinning="multinomial"), 2, 20_000, seed=5
    )
    assert oracles.fits_pmf(y[:, 0], stats.poisson.pmf(K, 4)) > 1e-3
    assert_allclose(np.corrcoef(y.T)[0, 1], 0.4, atol=0.025)


@pytest.mark.parametrize("process", [POISSON, jinar.INAR(0.2, jinar.Poisson(16_000.0))])
def test_a_path_depends_on_the_seed_and_its_number_only(process):
    many = jinar.simulate(process, 9, 9000, seed=7)
    assert many.shape == (9000, 9)
    assert many.dtype == np.int64
    assert len(np.unique(many, axis=0)) > 8950
    assert_array_equal(jinar.simulate(process, 9, 8500, seed=jax.random.key(7)), many[:8500])
    assert_array_equal(jinar.simulate(process, 9, seed=jax.random.PRNGKey(7)), many[0])
    assert (jinar.simulate(process, 9, 10, seed=8) != many[:10]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"paths": 2.5}, "paths must be a whole"),
        ({"start": -1}, "negative"),
        ({"start": [1, 2]}, "start must have"),
        ({"seed": "a"}, "seed must be"),
        ({"process": jinar.INAR(1.0, jinar.Poisson(1.0))}, "not stationary"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jinar.simulate(**{"process": POISSON, "n": 5} | options)
