import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from tests import oracles
from tests.examples import LAWS, Binomial, feedback_series

pytestmark = pytest.mark.usefixtures("x64")
Y = np.array([2, 0, 5, 3, 0, 0, 1, 4])
GAPPY = np.array([2, 0, np.nan, 3, 0, np.nan, np.nan, 4, 1])
NB = jinar.Feedback(0.3, jinar.NegativeBinomial(1.0, 3.0), 0.4, 0.5)


def test_log_probs_are_those_of_brute_force():
    law, values = LAWS["zinb"]
    for own in (0.3, 0.4, 0.5), (0.0, 1.2, 0.0), (0.6, 0.0, 0.9), (0.2, 0.3, 1.0):
        process = jinar.Feedback(own[0], law, *own[1:])
        named = dict(zip(["alpha", "gain", "decay"], own, strict=True))
        expected = oracles.feedback_llf(Y, "zinb", **named, **values)
        assert_allclose(process.log_prob(Y), expected, rtol=1e-12)
        expected = oracles.feedback_llf(GAPPY, "zinb", **named, **values)
        assert_allclose(process.log_prob(GAPPY), expected, rtol=1e-10)


def test_the_gradient_is_right_on_the_edges():
    def llf(alpha, mu, gain, decay):
        return oracles.feedback_llf(Y, "poisson", alpha, mu, gain, decay)

    slopes = jax.jit(jax.grad(lambda own: own.log_prob(Y)))
    for point in np.array([[0.0, 1.5, 0.0, 0.5], [0.3, 0.0, 0.8, 0.6], [0.3, 1.0, 0.4, 0.0]]):
        found = slopes(jinar.Feedback(point[0], jinar.Poisson(point[1]), *point[2:]))
        expected = [(llf(*(point + step)) - llf(*point)) / 1e-8 for step in 1e-8 * np.eye(4)]
        assert_allclose(jax.tree.leaves(found), expected, atol=1e-4)


def test_moments_are_those_of_inar_and_of_ingarch():
    law = LAWS["zinb"][0]
    own, inar = jinar.Feedback(0.4, law, 0.0, 0.7), jinar.INAR(0.4, law)
    assert_allclose([own.mean, own.variance, own.acf(3)], [inar.mean, inar.variance, inar.acf(3)])

    a, b, lags = 0.3, 0.5, np.arange(1, 6)  # Ferland, Latour and Oraichi (2006)
    own, spread = jinar.Feedback(0.0, jinar.Poisson(2.0), a / (1 - b), b), 1 - (a + b) ** 2
    assert_allclose([own.mean, own.variance], [5.0, 5.0 * (spread + a**2) / spread])
    assert_allclose(own.acf(lags), a * (1 - b * (a + b)) / (spread + a**2) * (a + b) ** (lags - 1))


def test_moments_that_do_not_exist_or_have_no_closed_form():
    explosive = jinar.Feedback(0.5, jinar.Poisson(1.0), 0.5, 0.5)
    heavy = jinar.Feedback(0.0, jinar.NegativeBinomial(1.0, 0.5), 0.8, 0.0)  # 0.8² (1 + 2) > 1
    assert [explosive.mean, explosive.variance, heavy.variance] == [np.inf] * 3
    assert heavy.mean == pytest.approx(5.0)
    assert np.isnan([explosive.acf(1), heavy.acf(1)]).all()
    with pytest.raises(ValueError, match=r"not stationary.*give start="):
        jinar.simulate(explosive, 10, seed=0)
    with pytest.raises(ValueError, match="the counts explode"):
        jinar.simulate(jinar.Feedback(0.5, jinar.Poisson(1.0), 1.0, 0.0), 200, start=1, seed=0)


def test_a_persistent_process_starts_from_its_stationary_spread():
    process = jinar.Feedback(0.0, jinar.Poisson(1.0), 0.99, 0.9)
    assert jinar.simulate(process, 1, 1024, seed=0).var() == pytest.approx(process.variance, 0.2)


@pytest.mark.parametrize("name", ["zinb", "genpoisson"])
def test_paths_have_the_stationary_moments(name):
    process = jinar.Feedback(0.3, LAWS[name][0], 0.35, 0.7)
    y = jinar.simulate(process, 1000, 1024, seed=0).astype(float)
    centred = y - process.mean
    assert_allclose([y.mean(), y[:, 0].mean()], process.mean, rtol=0.08)
    assert_allclose([y.mean(), y.var()], [process.mean, process.variance], rtol=0.02)
    acf = [np.mean(centred[:, k:] * centred[:, :-k]) / y.var() for k in (1, 2, 6)]
    assert_allclose(acf, process.acf([1, 2, 6]), atol=0.01)


def test_a_path_is_the_same_however_many_are_drawn():
    few, many = (jinar.simulate(NB, 9, paths, seed=3) for paths in (2, 300))
    assert_array_equal(few, many[:2])
    assert_array_equal(jinar.simulate(NB, 1, 3, start=[4, 0, 9], seed=0), [[4], [0], [9]])
    assert jinar.simulate(NB, 70_000, seed=0).mean() == pytest.approx(NB.mean, rel=0.04)


def test_what_is_no_such_process_is_refused():
    with pytest.raises(ValueError, match="acts on mu, which Binomial does not have"):
        jinar.Feedback(0.3, Binomial(0.3), 0.2, 0.5)
    with pytest.raises(TypeError, match="must be a law"):
        jinar.Feedback(0.3, "nb", 0.2, 0.5)
    with pytest.raises(ValueError, match=r"decay must lie in \[0, 1\]"):
        jinar.Feedback(0.3, jinar.Poisson(1.0), 0.2, 1.5)


@pytest.mark.slow
def test_goods_law_is_taken_by_its_mean_and_drawn_from_tables():
    law, values = LAWS["good"]
    process = jinar.Feedback(0.0, law, 0.5, 0.0)
    assert np.isnan(process.variance)
    y = jinar.simulate(process, 2, 5000, start=4, seed=0)[:, 1]
    expected = oracles.pmf("good", np.arange(60), mu=float(law.mean) + 2, nu=values["nu"])
    assert oracles.fits_pmf(y, expected) > 1e-3


@pytest.mark.slow
def test_it_samples_and_fits_inside_jax():
    keys = jax.random.split(jax.random.key(0), 4000)
    y = np.asarray(jax.jit(jax.vmap(lambda key: NB.sample(key, 3)))(keys))[:, 2]
    assert_allclose([y.mean(), y.var()], [NB.mean, NB.variance], rtol=0.12)
    y = feedback_series(200)
    found, fit = jinar.mle(NB, y), jinar.fit(y, NB)
    assert_allclose([found.llf, found.process.decay], [fit.llf, fit.params["decay"]], rtol=1e-6)
