import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy import linalg, special, stats

import jinar
from jinar import bayes
from tests import examples, oracles

slow = pytest.mark.slow
Y = np.array([0, 2, 1, 0, 0, 0, 3, 5, 0, 1, 2, 0])
COUNTS, RAMP = np.arange(50), np.linspace(0.1, 0.9, 12)
PLAIN = jinar.INAR(0.4, jinar.Poisson(1.5))
DRIFTING = jinar.RandomCoefficientINAR(jinar.Poisson(1.5), d=0.3, location=0.2)
SWITCHED = jinar.Modulated(PLAIN, jinar.ThresholdGaussian(0.3, 0.6))
FEEDBACK = jinar.Feedback(0.3, jinar.Poisson(1.0), 0.4, 0.5)
RAGGED, LEADS = np.array([Y, Y[::-1], Y], float), [0, 0, 2]
RAGGED[1, [2, 5, 6, 7]] = RAGGED[2, [0, 1, 6, 11]] = np.nan


class Skipping(examples.Echo):
    def state_after_gap(self, state):
        return 0 * state


def seeded(model):
    return numpyro.handlers.seed(model, 0)


def poisson(mu):
    return lambda t: stats.poisson.pmf(COUNTS, mu[t])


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


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("process", "llf"),
    [
        (PLAIN, lambda y, mu: oracles.llf(y, (1,), lambda t: [0.4], poisson(mu))),
        pytest.param(
            jinar.INAR([0.3, 0.2], jinar.Poisson(1.0)),
            lambda y, mu: oracles.llf(y, (1, 2), lambda t: [0.3, 0.2], poisson(mu)),
            marks=slow,
        ),
        pytest.param(
            FEEDBACK,
            lambda y, mu: oracles.feedback_llf(y, "poisson", 0.3, mu, 0.4, 0.5),
            marks=slow,
        ),
        (
            Skipping(1.0, 0.5),
            lambda y, mu: np.nansum(
                stats.poisson.logpmf(y[1:], mu[1:] + np.nan_to_num(y[:-1]) / 2)
            ),
        ),
    ],
)
def test_a_ragged_panel_with_gaps_in_a_plate(process, llf):
    mu = np.outer([1, 2, 3], RAMP)
    mu[2, [0, 1, 11]] = np.nan

    def model():
        with numpyro.plate("series", 3, dim=-2):
            steps = bayes.Transitions(process, RAGGED, varying={"mu": mu})
            numpyro.sample("y", steps, obs=RAGGED[:, process.order :])

    terms = numpyro.infer.log_likelihood(model, {}, batch_ndims=0)["y"]
    expected = [llf(y[lead:], own[lead:]) for y, own, lead in zip(RAGGED, mu, LEADS, strict=True)]
    np.testing.assert_allclose(terms.sum(axis=1), expected)
    assert (terms[np.isnan(RAGGED[:, process.order :])] == 0).all()


@slow
@pytest.mark.usefixtures("x64")
def test_a_traced_history_is_never_a_finite_wrong_number():
    @jax.jit
    def terms(y):
        return bayes.Transitions(PLAIN, y, size=8).log_prob(y[1:])

    gaps = np.array([3, np.nan, np.nan, np.nan, 5, 4])
    expected = oracles.llf(gaps, (1,), lambda t: [0.4], poisson(np.full(6, 1.5)))
    assert terms(gaps).sum() == pytest.approx(expected)
    np.testing.assert_allclose(terms(Y[:6] * 1.0), PLAIN.log_probs(Y[:6]))
    assert np.isnan(terms(np.array([1.0, 2, 20, 7, 5, 3]))).tolist() == [False] + [True] * 4
    assert np.isneginf(terms(np.array([1, 2, 1.5, 7, 5, 3]))).tolist() == [False] + [True] * 4
    stuck = jax.jit(lambda y: bayes.Transitions(examples.Echo(1.0, 0.5), y, size=8).log_prob(y[1:]))
    assert np.isnan(stuck(gaps)[-2:]).all()
    busy = jinar.Modulated(jinar.INAR(0.5, jinar.Poisson(100.0)), SWITCHED.switch)
    assert np.isnan(bayes.Transitions(busy, Y, varying={"p_on": 0.5}).log_prob(Y[1:])[0])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("dim", [-1, -2])
def test_a_process_and_a_path_for_each_series(dim):
    def model():
        with numpyro.plate("series", 2, dim=dim):
            d = numpyro.sample("d", dist.Uniform(0.0, 0.5)).ravel()
            each = jax.vmap(
                lambda d: jinar.RandomCoefficientINAR(jinar.Poisson(1 + d), d=d, location=0)
            )
            steps = bayes.Transitions(each(d), panel, latent=bayes.latent_path("z", each(d), 12))
            numpyro.sample("y", steps.to_event(dim + 2), obs=panel[:, 1:])

    @jax.jit
    def sites():
        found = numpyro.handlers.trace(seeded(model)).get_trace()
        return {k: v["value"] for k, v in found.items()}, found["y"]["fn"].log_prob(panel[:, 1:])

    panel = np.array([Y, Y[::-1]])
    values, terms = jax.tree.map(np.asarray, sites())
    for k, (y, d, z) in enumerate(zip(panel, values["d"].ravel(), values["z"], strict=True)):
        expected = oracles.llf(y, (1,), lambda t, z=z: [special.expit(z[t])], poisson([1 + d] * 12))
        assert terms[k].sum() == pytest.approx(expected)


@slow
@pytest.mark.parametrize(
    ("process", "varying"),
    [
        (PLAIN, {"alpha": RAMP}),
        (FEEDBACK, {}),
        (Skipping(1.0, 0.5), {}),
        (SWITCHED, {"p_on": RAMP}),
    ],
)
def test_draws_follow_the_log_probabilities(process, varying):
    steps = bayes.Transitions(process, RAGGED[1], varying=varying)
    draws = np.asarray(steps.sample(jax.random.key(0), (4000,)))
    pmf = np.exp(jax.jit(lambda own: own.log_prob(np.tile(np.arange(-1, 15)[:, None], 11)))(steps))
    seen = np.flatnonzero(~np.isnan(RAGGED[1]))[1:] - 1
    assert (pmf[0, seen] == 0).all()
    assert min(oracles.fits_pmf(draws[:, t], pmf[1:, t]) for t in seen) > 1e-4


@slow
@pytest.mark.parametrize(("process", "varying"), [(FEEDBACK, {}), (SWITCHED, {"p_on": RAMP[:5]})])
def test_whole_paths_follow_their_log_probabilities(process, varying):
    paths = bayes.Paths(process, [4, np.nan, 0], 2, varying=varying)
    first, second = np.asarray(paths.sample(jax.random.key(0), (20_000,))).T
    pairs = np.stack(np.divmod(np.arange(256), 16), axis=1)
    pmf = np.exp(paths.log_prob(pairs).sum(axis=1))
    assert pmf.sum() == pytest.approx(1, abs=1e-4)
    assert oracles.fits_pmf(16 * first + second, pmf) > 1e-4


def test_padding_spoils_no_gradient():
    y, mu = np.array([np.nan, 0, 2, np.nan]), np.array([np.nan, 1, 1, np.nan])
    slope = jax.grad(
        lambda shift: bayes.Transitions(PLAIN, y, varying={"mu": mu + shift}).log_prob(y[1:]).sum()
    )
    assert jax.jit(slope)(3.0) == pytest.approx(2 / 4 - 1)


def test_paths_are_capped_by_nothing_observed():
    busy = jinar.INAR(0.5, jinar.Poisson(3000.0))
    drawn = bayes.Paths(busy, [0], 4).sample(jax.random.key(0), (100,))
    np.testing.assert_allclose(drawn.mean(axis=0), 6000 * (1 - 0.5 ** np.arange(1, 5)), rtol=0.01)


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
@pytest.mark.usefixtures("x64")
def test_the_blocks_give_the_likelihood_of_the_built_in_model():
    def model():
        z = bayes.latent_path("z", SWITCHED, len(Y))
        numpyro.sample("y", bayes.Transitions(SWITCHED, Y, latent=z), obs=Y[1:])

    noise = np.random.default_rng(0).normal(size=(3, 24))
    values = {"d": 0.3, "p_on": 0.6, "alpha": 0.4, "mu": 1.5}
    draws = {name: np.full(3, value) for name, value in values.items()} | {"z_noise": noise}
    ours, theirs = (
        numpyro.infer.log_likelihood(own, draws)["y"]
        for own in (model, bayes.modulated_model(Y, "poisson"))
    )
    np.testing.assert_allclose(ours, theirs[:, 1:], atol=1e-9)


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
        (lambda: bayes.Transitions(examples.Echo(1.0, 0.5), [1, np.nan, 2]), "no state_after_gap"),
        (lambda: bayes.Transitions(PLAIN, [[1, 2], [1, -2]]), "position 1 of series 1 is negative"),
        (lambda: bayes.Transitions(PLAIN, [Y]).log_prob([Y[1:], Y[1:]]), "the batch has the shape"),
        (lambda: bayes.Paths(PLAIN, [], 3), "at least 1 values"),
        (
            lambda: seeded(bayes.latent_path)("z", jax.vmap(jinar.LongMemoryGaussian)(RAMP / 2), 9),
            "plate",
        ),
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
