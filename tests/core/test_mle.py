import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jinar
from tests.examples import LAWS, Echo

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


def test_refusals():
    switched = jinar.Modulated(PROCESSES["poisson"], jinar.ThresholdGaussian(0.2, 0.5))
    for process in switched, "poisson", jinar.Poisson(1.0):
        with pytest.raises(TypeError, match=r"takes a jinar\.Process"):
            jinar.mle(process, [1, 2, 3])
    with pytest.raises(TypeError, match=r"jinar\.fit_modulated"):
        jinar.fit([1, 2, 3], switched)
    for fit in lambda own: jinar.mle(own, [1, 2, 3, 0]), lambda own: jinar.fit([1, 2, 3, 0], own):
        with pytest.raises(ValueError, match="needs independent thinning"):
            fit(jinar.INAR([0.3, 0.2], jinar.Poisson(1.0), thinning="multinomial"))
