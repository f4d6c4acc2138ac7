"""What a user has set in JAX, or a trace that is open, changes no result."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from tests.examples import Echo, numpy_series

Y = numpy_series(60)
SETTINGS = {
    "rank": lambda: jax.numpy_rank_promotion("raise"),
    "strict": lambda: jax.numpy_dtype_promotion("strict"),
    "nans": lambda: jax.debug_nans(True),
    "infs": lambda: jax.debug_infs(True),
    "no jit": jax.disable_jit,
    "transfers": lambda: jax.transfer_guard("disallow"),
}


def on_the_host():
    found = [jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 9, seed=0)]
    for fit in jinar.fit(Y, "poisson"), jinar.fit(Y, Echo(1.0, 0.3)):
        forecast, boot = fit.forecast(2), fit.bootstrap(n_resamples=3, seed=0)
        found += [fit.bse, fit.residuals(), forecast.mean, forecast.sample(2, seed=0), boot.bse]
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("name", SETTINGS)
def test_the_host_keeps_its_own_settings(name):
    with SETTINGS[name]():
        found = on_the_host()
    assert_array_equal(found, on_the_host())


def test_concrete_data_are_fitted_inside_a_trace():
    found = []
    jax.jit(jax.grad(lambda x: found.append(on_the_host()) or x))(1.0)
    assert_array_equal(found[0], on_the_host())


@pytest.mark.slow
@pytest.mark.parametrize("process", [jinar.INAR(0.3, jinar.Poisson(2.0)), Echo(1.0, 0.3)])
def test_the_pure_floor_passes_the_checks(process):
    def work():
        y = process.sample(jax.random.key(0), 50)
        slopes = jax.grad(lambda own: own.log_prob(y))(process)
        return jax.tree.leaves([y, slopes, jinar.mle(process, y)])

    with SETTINGS["rank"](), SETTINGS["strict"](), SETTINGS["nans"]():
        found = work()
    for ours, theirs in zip(found, work(), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_one_process_serves_both_precisions_in_turn():
    process = jinar.INAR([0.3, 0.1], jinar.Good(-1.1, 0.3))
    single = jax.jit(lambda: process.log_prob(Y))
    expected = single()
    with jax.enable_x64(True):
        assert_allclose(process.log_prob(Y), expected, rtol=1e-5)
        assert process.log_prob(Y) == jinar.INAR([0.3, 0.1], process.innovation).log_prob(Y)
    assert jinar.simulate(process, 5, seed=0).shape == (5,)
