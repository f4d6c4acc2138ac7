"""On a GPU a product in float32 is TF32, with three digits, unless its trace asks for more."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from jax import lax
from jax.extend import core
from numpyro.infer.util import initialize_model

import jinar
from jinar import bayes

pytestmark = pytest.mark.slow

KEY, LAGS = jax.random.key(0), np.arange(4)
Y = np.array([1, 0, 2, 3, np.nan, 1, 0, 0, 4, 2, 0, 1] * 10)
WHOLE, RAMP = np.nan_to_num(Y), np.linspace(0.2, 0.8, len(Y))
LAW = jinar.NegativeBinomial(1.0, 2.0)
INAR = jinar.INAR(0.4, LAW)
PROCESSES = {
    "plain": INAR,
    "no closed forms": jinar.INAR(0.4, jinar.ConwayMaxwellPoisson(1.0, 0.8)),
    "lags": jinar.INAR([0.3, 0.2], LAW),
    "feedback": jinar.Feedback(0.2, LAW, gain=0.3, decay=0.5),
    "moving average": jinar.INARMA(0.3, LAW, beta=0.3),
    "bounded": jinar.BinomialAR(0.5, 0.2, 6),
}
SWITCHED = jinar.Modulated(INAR, jinar.ThresholdGaussian(0.3, 0.6))
DRIFTING = jinar.RandomCoefficientINAR(LAW, d=0.3, location=0.2)


def rough_products(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive in (lax.dot_general_p, lax.conv_general_dilated_p):
            asked = equation.params["precision"] or [None]
            if equation.outvars[0].aval.dtype == np.float32 and asked[0] != lax.Precision.HIGHEST:
                frames = str(equation.source_info.traceback).splitlines()
                yield next((frame for frame in frames if "jinar" in frame), str(equation))
        for inner in core.jaxprs_in_params(equation.params):
            yield from rough_products(inner)


def assert_full_precision(function, argument):
    def total(argument):
        leaves = jax.tree.leaves(function(argument))
        return sum(jnp.sum(leaf * 1.0) for leaf in leaves)

    for traced in total, jax.grad(total):
        found = set(rough_products(jax.make_jaxpr(traced)(argument).jaxpr))
        assert not found


def test_a_rough_product_is_found():
    with pytest.raises(AssertionError):
        assert_full_precision(jax.jit(lambda a: a @ a), jnp.ones((2, 2)))


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process(name):
    def everything(process):
        moments = process.mean, process.variance, process.acf(LAGS)
        return (
            moments,
            process.log_prob(Y),
            process.sample(KEY, 8),
            jinar.mle(process, WHOLE, size=8),
        )

    assert_full_precision(everything, PROCESSES[name])


def test_the_long_memory_processes():
    def switched(process):
        moments = process.acf(LAGS), process.naive_bias(), process.mean_standard_error(20)
        spectra = [own.spectral_density(RAMP) for own in (process, process.switch)]
        return moments, spectra, process.log_prob(Y, RAMP), process.sample(KEY, 8)

    assert_full_precision(switched, SWITCHED)
    assert_full_precision(lambda own: (own.log_prob(Y, RAMP), own.sample(KEY, 8)), DRIFTING)


def with_blocks():
    process = jinar.Modulated(INAR, jinar.ThresholdGaussian(numpyro.param("d", 0.3), 0.6))
    z = bayes.latent_path("z", process, len(Y))
    numpyro.sample("y", bayes.Transitions(process, WHOLE, latent=z), obs=WHOLE[1:])


MODELS = {
    "plain": lambda: bayes.model(Y, "nb", season=12),
    "panel": lambda: bayes.panel_model([Y, WHOLE], "poisson"),
    "switched": lambda: bayes.modulated_model(Y, "poisson"),
    "switched among large counts": lambda: bayes.modulated_model(Y * 30, "nb"),
    "drifting": lambda: bayes.random_coefficient_model(WHOLE, "poisson"),
    "blocks": lambda: with_blocks,
}


@pytest.mark.parametrize("name", MODELS)
def test_a_numpyro_model(name):
    start, potential, *_ = initialize_model(KEY, MODELS[name](), validate_grad=False)
    assert_full_precision(potential, start.z)
