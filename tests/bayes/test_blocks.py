import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy import linalg, stats

import jinar
from jinar import bayes
from tests import examples, oracles

slow = pytest.mark.slow
Y = np.array([0, 2, 1, 0, 0, 0, 3, 5, 0, 1, 2, 0])
COUNTS, RAMP = np.arange(50), np.linspace(0.1, 0.9, 12)
PLAIN = jinar.INAR(0.4, jinar.Poisson(1.5))
DRIFTING = jinar.RandomCoefficientINAR(jinar.Poisson(1.5), d=0.3, location=0.2)
SWITCHED = jinar.Modulated(PLAIN, jinar.ThresholdGaussian(0.3, 0.6))


def log_probs(process, value, **options):
    return jax.jit(lambda process: bayes.Transitions(process, Y, **options).log_prob(value))(
        process
    )


@pytest.mark.usefixtures("x64")
def test_each_step_has_its_log_probability():
    def step(t, lags, alpha, mu):
        return np.log(
            oracles.transition(Y[t - np.array(lags)], Y[t], alpha, stats.poisson.pmf(COUNTS, mu))
        )

    seasonal = jinar.INAR([0.3, 0.2], jinar.Poisson(1.0), [1, 3])
    expected = [step(t, [1, 3], [0.3, 0.2], 3 * RAMP[t]) for t in range(3, 12)]
    np.testing.assert_allclose(log_probs(seasonal, Y[3:], varying={"mu": 3 * RAMP}), expected)
    expected = [step(t, [1], [DRIFTING.alpha(RAMP[t])], 1.5) for t in range(1, 12)]
    np.testing.assert_allclose(log_probs(DRIFTING, Y[1:], latent=RAMP), expected)


@pytest.mark.usefixtures("x64")
def test_a_modulated_process_filters_its_hidden_count():
    rows, law, expected = (
        oracles.matrix(0.4, stats.poisson.pmf(COUNTS, 1.5)),
        stats.poisson.pmf(COUNTS, 2.5),
        [],
    )
    for value, on in zip(Y, RAMP, strict=True):
        law = law @ rows * (on * (value == COUNTS) + (1 - on) * (value == 0))
        expected.append(np.log(law.sum()))
        law /= law.sum()
    np.testing.assert_allclose(
        log_probs(SWITCHED, Y[1:], varying={"p_on": RAMP}), expected[1:], atol=1e-5
    )


@slow
def test_draws_follow_the_log_probabilities():
    steps = bayes.Transitions(PLAIN, Y)
    draws = np.asarray(jax.jit(lambda own: own.sample(jax.random.key(0), (4000,)))(steps))
    pmf = np.exp(jax.jit(lambda own: own.log_prob(np.tile(np.arange(-1, 15)[:, None], 11)))(steps))
    assert (pmf[0] == 0).all()
    assert min(oracles.fits_pmf(draws[:, t], pmf[1:, t]) for t in range(11)) > 1e-4


@pytest.mark.parametrize("kind", ["farima", "fgn"])
def test_a_latent_path_has_the_right_covariance_in_single_precision(kind):
    gaussian = jinar.LongMemoryGaussian(0.4, kind)

    def path(noise):
        return numpyro.handlers.substitute(bayes.latent_path, {"z_noise": noise})("z", gaussian, 20)

    root = jax.jit(jax.jacfwd(path))(jnp.zeros(gaussian.noise_size(20)))
    assert root.dtype == np.float32
    np.testing.assert_allclose(
        root @ root.T, linalg.toeplitz(gaussian.acf(np.arange(20))), atol=1e-4
    )


@slow
def test_the_blocks_give_the_posterior_of_the_built_in_model():
    y = jinar.simulate(SWITCHED, 60, seed=0)

    def model():
        switch = jinar.ThresholdGaussian(0.3, numpyro.sample("p_on", dist.Uniform()))
        process = jinar.Modulated(PLAIN, switch)
        z = bayes.latent_path("z", process, len(y))
        numpyro.sample("y", bayes.Transitions(process, y, latent=z), obs=y[1:])

    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=100, num_samples=300, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    draws, fixed = mcmc.get_samples(), {"d": 0.3, "alpha": 0.4, "mu": 1.5}
    summary = bayes.fit_modulated(y, fixed=fixed, seed=0, progress=False).summary().loc["p_on"]
    assert abs(draws["p_on"].mean() - summary["mean"]) < 0.35 * summary["sd"]  # one skips y[0]
    assert numpyro.infer.log_likelihood(model, draws)["y"].shape == (300, 59)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (lambda: dist.BetaBinomial(2.0, 3.0, 6), stats.betabinom.pmf(COUNTS, 6, 2, 3)),
        (
            lambda: dist.ZeroInflatedDistribution(dist.NegativeBinomial2(2.0, 1.5), gate=0.25),
            oracles.pmf("zinb", COUNTS, mu=2.0, phi=1.5, rho=0.25),
        ),
    ],
)
def test_a_numpyro_distribution_as_a_law(distribution, expected):
    law = bayes.as_innovation(distribution())
    np.testing.assert_allclose(
        jax.jit(lambda law: law.pmf(50))(law), expected, rtol=1e-5, atol=1e-12
    )


@slow
def test_such_a_law_is_fitted_and_forecast():
    y, law = (
        examples.numpy_series(300, phi=2.0),
        bayes.as_innovation(dist.NegativeBinomial2(1.0, 1.0)),
    )
    theirs, ours = jinar.fit(y, law), jinar.fit(y, "nb")
    assert list(theirs.params.index) == ["alpha", "mean", "concentration"]
    np.testing.assert_allclose(theirs.params, ours.params, rtol=1e-3)
    assert theirs.forecast(2).method == "exact"
    np.testing.assert_allclose(theirs.forecast(2).mean, ours.forecast(2).mean, rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: bayes.Transitions(PLAIN, [1, np.nan, 2]), "without gaps"),
        (lambda: bayes.Transitions(PLAIN, Y).log_prob(Y), r"obs=y\[order:\]"),
        (lambda: bayes.Transitions(PLAIN, Y, latent=RAMP), "takes no latent"),
        (lambda: bayes.Transitions(PLAIN, Y, varying={"rho": RAMP}), "choose from alpha, mu"),
        (lambda: bayes.Transitions(PLAIN, Y, varying={"mu": RAMP[1:]}), "a row for each"),
        (lambda: bayes.Transitions(PLAIN, Y, varying={"mu": RAMP[:, None]}), "shape"),
        (lambda: bayes.Transitions(DRIFTING, Y), "needs latent"),
        (lambda: jax.jit(lambda y: bayes.Transitions(PLAIN, y))(Y), "size="),
        (
            lambda: bayes.latent_path(
                "z", jinar.Modulated(PLAIN, jinar.RenewalReward(0.3, 0.5)), 9
            ),
            "no Gaussian",
        ),
        (lambda: bayes.as_innovation(dist.Normal()), "discrete"),
        (lambda: bayes.as_innovation(dist.Categorical(np.ones(3) / 3)), "subclass"),
    ],
)
def test_refusals(call, text):
    with pytest.raises(ValueError, match=text):
        call()
