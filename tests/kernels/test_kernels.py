"""Each tuned kernel against the plain one, and the plain one against enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from jinar.bayes.likelihood import Counts
from jinar.data import covariates, inputs
from jinar.engine import scoring
from jinar.engine.buckets import padded
from jinar.engine.estimates import Estimates
from jinar.engine.scheduling import own_settings
from jinar.models.random_coefficient import drifting
from jinar.models.specification import specify
from tests import oracles
from tests.examples import PlainINAR

N, SIZE = 8, 32
ANY_SHARE = st.one_of(st.floats(0.001, 0.999), st.sampled_from([0.0, 1.0]))
MEAN = st.floats(0.01, 12)
PHI = st.one_of(st.floats(0.1, 50), st.just(np.inf))
SERIES = st.lists(st.integers(0, SIZE - 1) | st.integers(0, 2), min_size=N, max_size=N).map(
    np.array
)
LAWS = st.builds(
    lambda mu, phi, rho: jinar.ZeroInflated(jinar.NegativeBinomial(mu, phi), rho),
    MEAN | st.just(0.0),
    PHI,
    ANY_SHARE,
)


def arrivals(law, size=SIZE):
    return oracles.pmf("zinb", np.arange(size), law.base.mu, law.base.phi, law.rho)


@given(alpha=ANY_SHARE, law=LAWS, y=SERIES)
@own_settings()
def test_the_plain_kernel_and_the_matrix(alpha, law, y):
    expected = oracles.matrix(alpha, arrivals(law))
    process = jinar.INAR(alpha, law)
    assert_allclose(_matrix(process), expected, rtol=1e-9)
    assert_allclose(np.exp(process.log_probs(y, size=SIZE)), expected[y[:-1], y[1:]], rtol=1e-9)


_matrix = jax.jit(lambda process: process.transition_matrix(SIZE))


@given(total=ANY_SHARE, share=ANY_SHARE, law=LAWS, y=SERIES)
@own_settings()
def test_inar_is_what_its_table_says(total, share, law, y):
    alpha, y = [total * share, total * (1 - share)], y // 3
    tuned, plain = (
        kind(alpha, law, [1, 3]).log_probs(y, size=16) for kind in (jinar.INAR, PlainINAR)
    )
    assert_allclose(tuned, plain, rtol=1e-10, atol=1e-12)
    assert_allclose(np.exp(plain[0]), oracles.transition(y[[2, 0]], y[3], alpha, arrivals(law)))


def prepared(y, template, season=None):
    panel, terms = covariates.attach(inputs.read_series(y), {}, season, 1, False)
    return specify(template, 1, terms), panel


@pytest.mark.slow
@given(
    total=st.floats(0, 0.95), share=ANY_SHARE, const=st.floats(-3, 1), y=SERIES, h=st.integers(1, 2)
)
@own_settings()
def test_inar_is_scored_and_forecast_as_any_process_would_be(total, share, const, y, h):
    params, found = np.array([total * share, total * (1 - share), const, 0.5, -0.3]), []
    for kind in jinar.INAR, PlainINAR:
        model, panel = prepared(y // 8 + np.arange(N) % 2, kind([0.1, 0.1], jinar.Poisson(1.0)), 4)
        estimates = Estimates.invalid(1, len(params))
        estimates.params[0], estimates.status[0], estimates.nobs[0] = params, 0, N - 2
        fit = jinar.Fit(model, panel, estimates)
        forecast = fit.forecast(h)
        pmfs = [padded(own.pmf.T, 200) for own in (forecast, fit.forecast(2).total())]
        found.append([fit.scores(), fit.residuals(), *pmfs, forecast.method == "exact"])
    for tuned, plain in zip(*found, strict=True):
        assert_allclose(tuned, plain, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
@given(alpha=ANY_SHARE, mu=MEAN, y=SERIES, gap=st.integers(1, 5))
@own_settings()
def test_both_kernels_across_a_gap(alpha, mu, y, gap):
    y = np.sort(y // 3) * 1.0
    y[1 : 1 + gap] = np.nan
    (model, panel), params = prepared(y, "poisson"), np.array([alpha, mu])
    matrix = oracles.matrix(alpha, stats.poisson.pmf(np.arange(150), mu))
    expected = np.log(np.linalg.matrix_power(matrix, gap + 1)[int(y[0]), int(y[gap + 1])])
    assert_allclose(
        scoring.log_probabilities(model, panel, 0, params)[gap + 1], expected, atol=1e-9
    )
    likelihood, observations = Counts.of(model, panel)
    assert_allclose(_terms(likelihood, params[None])[observations.rows[0]], expected, atol=1e-9)


_terms = jax.jit(lambda likelihood, params: likelihood.terms(params))


@pytest.mark.parametrize("size", [SIZE, 96])
@pytest.mark.slow
def test_the_kernel_of_a_drifting_alpha(size, x64):
    @jax.jit
    def both(z, mu, y, ways):
        def tuned(z, mu):
            table = jinar.Poisson(mu).log_pmf_table(size)
            return drifting.log_likelihood(z[1:], table, y[:-1], y[1:], ways, jnp.ones(N - 1))

        def plain(z, mu):
            process = jinar.RandomCoefficientINAR(jinar.Poisson(mu), d=0.1, location=0.0)
            return process.log_prob(y, z, size=size)

        return [jax.tree.leaves(jax.value_and_grad(f, (0, 1))(z, mu)) for f in (tuned, plain)]

    @given(z=st.lists(st.floats(-10, 10), min_size=N, max_size=N), mu=MEAN, y=SERIES)
    def check(z, mu, y):
        ways = drifting.ways(y[:-1], y[1:], size)
        for tuned, plain in zip(*both(np.array(z), mu, y * 1.0, ways), strict=True):
            assert_allclose(tuned, plain, rtol=1e-8, atol=1e-9)

    check()
