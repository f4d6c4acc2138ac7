"""A batch that `jax.vmap` made gives each member's result, or refuses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jinar
from tests.examples import Binomial, Echo

Y, PAIR = np.array([1, 2, 0, 1]), np.array([1, 2])  # as long as the batch, to tempt a broadcast


def count(x):
    return jinar.INAR(x, jinar.NegativeBinomial(5 * x, 2.0))


def weights(x):
    return jinar.Nonparametric(jnp.stack([x, 1.0]))


MOMENTS = [lambda own: own.mean, lambda own: own.variance]
OF_LAWS = [*MOMENTS, lambda own: own.third_central_moment, lambda own: own.log_pmf_table(2)]
OF_COUNTS = [*MOMENTS, lambda own: own.acf(PAIR)]
OF_SWITCHES = [lambda own: own.autocovariance(PAIR), lambda own: own.spectral_density(PAIR / 2)]
CASES = {
    "order 1": (
        count,
        [
            *OF_COUNTS,
            lambda own: own.dispersion_index,
            lambda own: own.third_central_moment,
            lambda own: own.mean_zero_run,
            lambda own: own.generalized_autocovariance(PAIR),
            lambda own: own.transition_matrix(2),
            lambda own: own.stationary_pmf(2),
            lambda own: own.log_prob(Y),
        ],
    ),
    "order 2": (lambda x: jinar.INAR(jnp.stack([x, x / 2]), jinar.Poisson(x)), OF_COUNTS),
    "order 1 in a list": (lambda x: jinar.INAR([x], weights(x)), OF_COUNTS),
    "a user's process": (lambda x: Echo(1.0, x), [lambda own: own.log_probs(Y)]),
    "nonparametric": (weights, OF_LAWS),
    "good": (lambda x: jinar.ZeroInflated(jinar.Good(-x, 0.5), x), OF_LAWS),
    "a user's law": (Binomial, [*MOMENTS, lambda own: own.pmf(2)]),
    "gaussian": (jinar.LongMemoryGaussian, [lambda own: own.acf(PAIR), OF_SWITCHES[1]]),
    "threshold": (lambda x: jinar.ThresholdGaussian(x, 2 * x), OF_SWITCHES),
    "modulated": (
        lambda x: jinar.Modulated(count(x), jinar.RenewalReward(x, 2 * x)),
        [*OF_COUNTS, lambda own: own.mean_standard_error(2), lambda own: own.naive_bias()["mu"]],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_member_gets_its_own_result(name, x64):
    (make, reads), values = CASES[name], jnp.array([0.1, 0.3])
    found = jax.jit(lambda batch: [read(batch) for read in reads])(jax.vmap(make)(values))
    alone = jax.jit(lambda x: [read(make(x)) for read in reads])
    for together, *apart in zip(found, *map(alone, values), strict=True):
        assert_allclose(together, np.stack(apart), rtol=1e-10, strict=True)


def test_the_mean_of_a_batch():
    batch = jax.vmap(count)(jnp.array([0.1, 0.3]))
    assert_allclose(batch.mean, [0.5 / 0.9, 1.5 / 0.7], rtol=1e-6)
    assert jax.vmap(count)(jnp.array([0.1])).mean.shape == (1,)
    assert jax.vmap(jax.vmap(count))(jnp.full((3, 2), 0.1)).mean.shape == (3, 2)


def test_what_needs_one_process_refuses_a_batch():
    batch = jax.vmap(count)(jnp.array([0.1, 0.3]))
    for call in (
        lambda: batch.sample(jax.random.key(0), 5),
        lambda: jinar.simulate(batch, 5),
        lambda: jinar.mle(batch, Y),
        lambda: jinar.fit(Y, batch),
        lambda: jinar.fit(Y, batch.innovation),
    ):
        with pytest.raises(ValueError, match=r"batch of shape \(2,\)"):
            call()
    drifting = jax.vmap(lambda d: jinar.RandomCoefficientINAR(jinar.Poisson(1.0), d=d, location=0))
    with pytest.raises(TypeError, match="one set of parameters"):
        _ = drifting(jnp.array([0.1, 0.3])).mean
