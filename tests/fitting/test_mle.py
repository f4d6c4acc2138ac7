import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jinar
from tests.examples import LAWS, Echo, Regressed, feedback_series, numpy_series

KEYS = jax.random.split(jax.random.key(0), 32)
PROCESSES = {
    # Each kernel once: NB and PIG arrivals come under zero inflation.
    **{name: jinar.INAR(0.4, LAWS[name][0]) for name in ("poisson", "zinb", "zipig", "good")},
    "two lags": jinar.INAR([0.3, 0.2], jinar.Poisson(1.0), [1, 3]),
    "a user's": Echo(1.0, 0.4),
}


def resampled(process, n=100):
    """A whole parametric bootstrap as one program, with the process traced."""

    def one(key, process):
        y = process.sample(key, n)
        return y, jinar.mle(process, y, size=64)

    return jax.device_get(jax.jit(jax.vmap(one, (0, None)))(KEYS, process))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCESSES)
def test_a_compiled_bootstrap_reaches_the_optima_of_fit_many(name, x64):
    y, found = resampled(PROCESSES[name])
    fits = jinar.fit_many(y, PROCESSES[name])
    assert_allclose(found.llf, fits.llf, atol=1e-6)
    assert found.status.tolist() == fits.status.map({"converged": 0, "boundary": 1}).tolist()
    first = np.hstack([leaf[0] for leaf in jax.tree.leaves(found.process)])
    assert_allclose(first, fits.params.loc[0], rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zinb", "good", "a user's"])
def test_so_it_does_in_float32(name):
    y, found = resampled(PROCESSES[name])
    assert found.llf.dtype == np.float32
    assert_allclose(found.llf, jinar.fit_many(y, PROCESSES[name]).llf, atol=1e-3)
    assert (found.status <= 1).all()


@pytest.mark.versions
def test_statuses(x64):
    y = [[1, 2, 3, 3, 2, 0], [0, 5, 0, 6, 0, 4], [2] * 6, [1, 2, 9, 3, 2, 0], [1, -1, 2, 0, 1, 1]]
    found = jax.vmap(lambda y: jinar.mle(PROCESSES["poisson"], y, size=8))(np.array(y))
    assert found.status.tolist() == [0, 1, 2, 4, 4]
    assert_allclose([found.process.alpha[1], found.process.innovation.mu[1]], [0, 3], atol=1e-7)
    assert np.isnan(found.llf[3:]).all()
    assert np.isnan(found.process.alpha[3:]).all()


@pytest.mark.slow
def test_a_nonparametric_law(x64):
    y = jinar.simulate(jinar.INAR(0.4, jinar.Nonparametric([0.5, 0.1, 0.4])), 100, seed=0)
    fit = jinar.fit(y, "nonparametric")
    found = jinar.mle(jinar.INAR(0.1, jinar.Nonparametric(np.ones(y.max() + 1))), y)
    assert_allclose([found.llf, *found.process.innovation.p], [fit.llf, *fit.params[1:]], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        PROCESSES["zinb"],
        PROCESSES["two lags"],
        jinar.Feedback(0.3, LAWS["nb"][0], 0.3, 0.5),
        jinar.INARMA(0.3, jinar.Poisson(1.0), 0.3),
        jinar.INAR(0.3, jinar.Poisson(1.0), thinning="negative_binomial"),
        jinar.BinomialAR(0.5, 0.1, total=25),
    ],
    ids=lambda process: type(process).__name__,
)
def test_gaps_are_taken_as_a_fit_takes_them(process, x64):
    y = np.where(np.isin(np.arange(120), [0, 9, 40, 41, 42, 119]), np.nan, feedback_series(120))
    fit = jinar.fit(y, process)
    best = jax.jit(lambda y: jinar.mle(process, y, size=32))(y)
    traced = jax.jit(lambda process, y: process.log_prob(y, size=32))(fit.process, y)
    assert_allclose([best.llf, fit.process.log_prob(y), traced], fit.llf, rtol=1e-9)
    assert_allclose(best.cov, fit.cov_params(), rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_a_fixed_parameter_keeps_its_value(x64):
    y, guess = numpy_series(100, phi=2.0), jinar.INAR(0.25, jinar.NegativeBinomial(1.0, 1.0))
    best, fit = jinar.mle(guess, y, fixed=["alpha"]), jinar.fit(y, "nb", fixed={"alpha": 0.25})
    process, llf, status = best
    assert (process.alpha, status) == (0.25, 0)
    assert_allclose([*jax.tree.leaves(process), llf], [*fit.params, fit.llf], rtol=1e-6)
    assert_allclose(best.cov, fit.cov_params(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_pass_through_the_optimum(mode, x64):
    y, x = numpy_series(100), np.sin(np.arange(100.0))

    @jax.jit
    def results(given):
        """Of a fixed parameter, of the covariates, and of a number that a class closes over."""

        class Bent(Regressed):
            def at(self, t, x):
                return super().at(t, x + given[2] * x**2)

        guess = Bent(given[0], 0.0, jnp.zeros(1), 0.0)
        best = jinar.mle(guess, y, exog=jnp.exp(given[1] * x), fixed=["alpha", "trend"])
        return jnp.stack([best.llf, best.process.level, best.process.slopes[0], best.cov[2, 2]])

    point, moves = np.array([0.3, 0.7, 0.2]), 1e-4 * np.eye(3)
    expected = [(results(point + move) - results(point - move)) / 2e-4 for move in moves]
    assert_allclose(mode(results)(point).T, expected, rtol=1e-3, atol=1e-5)


SHARDED = """
import jax, numpy as np, jinar
from tests.examples import Echo, Regressed

mesh, x = jax.make_mesh((2,), ("series",)), np.sin(np.arange(40.0))
keys = jax.random.split(jax.random.key(0), 4)
for process, given in [
    (jinar.Feedback(0.3, jinar.NegativeBinomial(1.0, 3.0), 0.3, 0.5), {}),
    (Regressed(0.3, 0.5, np.ones(1), 0.0), {"exog": x}),
    (Echo(1.0, 0.4), {}),
]:
    def one(key):
        y = process.sample(key, 40, **given) * 1.0
        y = y if type(process) is Echo else y.at[9].set(np.nan)
        return y, jinar.mle(process, y, size=32, **given).llf, process.log_prob(y, size=32, **given)

    each = jax.vmap(one)
    sharded = jax.shard_map(each, mesh=mesh, in_specs=jax.P("series"), out_specs=jax.P("series"))
    results = jax.jit(sharded)(jax.device_put(keys, jax.NamedSharding(mesh, jax.P("series"))))
    for ours, theirs in zip(results, jax.jit(each)(keys)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
    assert (np.asarray(results[1]) >= np.asarray(results[2])).all()

# What no shard varies stays the same on all.
same = jax.shard_map(one, mesh=mesh, in_specs=jax.P(), out_specs=jax.P())
np.testing.assert_allclose(jax.jit(same)(keys[0])[1], np.asarray(results[1])[0], 1e-4)
"""


@pytest.mark.slow
@pytest.mark.versions
def test_sample_log_prob_and_mle_run_under_shard_map():
    devices = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SHARDED], env=devices, check=True)


def test_refusals():
    with pytest.raises(ValueError, match="unknown parameter in fixed: 'phi'; there are alpha, mu"):
        jinar.mle(PROCESSES["poisson"], [1, 2, 3], fixed=["phi"])
    with pytest.raises(TypeError, match="fixed is a list of names"):
        jinar.mle(PROCESSES["poisson"], [1, 2, 3], fixed={"alpha": 0.2})
    switched = jinar.Modulated(PROCESSES["poisson"], jinar.ThresholdGaussian(0.2, 0.5))
    for process in switched, "poisson", jinar.Poisson(1.0):
        with pytest.raises(TypeError, match=r"takes a jinar\.Process"):
            jinar.mle(process, [1, 2, 3])
    with pytest.raises(TypeError, match=r"jinar\.fit_modulated"):
        jinar.fit([1, 2, 3], switched)
    for fit in lambda own: jinar.mle(own, [1, 2, 3, 0]), lambda own: jinar.fit([1, 2, 3, 0], own):
        with pytest.raises(ValueError, match="needs independent thinning"):
            fit(jinar.INAR([0.3, 0.2], jinar.Poisson(1.0), thinning="multinomial"))
