"""The likelihood that fits climb, under each kernel: against the plain scan, and against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jinar
from jinar.core.derivatives import Jet
from jinar.engine import scoring
from jinar.fitting import transitions
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.rows import Form, Series
from jinar.fitting.task import Task
from jinar.process import likelihood
from tests import oracles
from tests.examples import LAWS, Ingarch, PlainINAR, numpy_series

N = 8


def tuned_jet(layout, form):
    """A function of a point, a series with NaN for gaps, and covariates."""

    @jax.jit
    def jet(theta, counts, x):
        series = Series.of(layout.example, form, counts, jnp.ones(N, bool), x)
        task = Task(None, np.zeros(layout.size, bool), 0.0)
        return Likelihood(layout, form, series, task).derivatives(theta)

    return lambda theta, y, x: jet(theta, as_counts(y), x)


def plain_jet(layout, size, gaps=0):
    @jax.jit
    def jet(theta, counts, x):
        def llf(theta):
            natural = layout.natural(theta, np.zeros(layout.size, bool))
            return likelihood.terms(layout.in_time(natural, x), counts, size, gaps).sum()

        return Jet.of(llf, theta)

    return lambda theta, y, x: jet(theta, as_counts(y), x)


def as_counts(y):
    return np.nan_to_num(y, nan=-1).astype(np.int32)


def assert_same_jets(tuned, plain):
    for ours, theirs in zip(tuned, plain, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9 * (1 + np.abs(theirs).max()))


def unrelated_counts(size):
    """Most of their transitions lie far outside the first window."""
    return st.lists(st.integers(0, size - 1) | st.integers(0, 2), min_size=N, max_size=N)


def design(rng):
    return np.column_stack([np.ones(N), rng.normal(size=N)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "name", "lags", "size", "regressors"),
    [
        ("walk", "zinb", [1], 32, {"alpha": 2, "mu": 2, "rho": 2}),
        ("survivors", "zipig", [1], 32, {}),
        ("survivors", "poisson", [1, 2, 3], 130, {}),
        ("products", "zip", [1, 2, 4], 32, {"mu": 2}),
    ],
)
def test_a_kernel_has_the_derivatives_of_the_plain_scan(
    kernel, name, lags, size, regressors, x64, monkeypatch
):
    monkeypatch.setattr(transitions, "kernel_for", lambda *_: kernel)
    alpha, law = np.full(len(lags), 0.1), LAWS[name][0]
    widths = regressors | {"exposure": 1} if regressors else {}
    layout, plain_layout = (
        Layout.of(kind(alpha, law, lags), widths) for kind in (jinar.INAR, PlainINAR)
    )
    tuned, plain = tuned_jet(layout, Form(size, 3)), plain_jet(plain_layout, size)

    @settings(max_examples=15)
    @given(y=unrelated_counts(size), seed=st.integers(0, 99))
    def check(y, seed):
        rng = np.random.default_rng(seed)
        theta, x = rng.uniform(0.05, 0.9, layout.size), {key: design(rng) for key in regressors}
        x |= {"exposure": rng.uniform(0.5, 2, (N, 1))} if x else {}
        assert_same_jets(tuned(theta, y, x), plain(theta, y, x))

    check()


@pytest.mark.slow
@pytest.mark.parametrize("size", [32, 64])
def test_the_general_kernel_near_the_ends_of_alpha(size, x64, monkeypatch):
    monkeypatch.setattr(transitions, "kernel_for", lambda *_: "survivors")
    layout, plain_layout = (
        Layout.of(kind(0.1, jinar.NegativeBinomial(1.0, 1.0)), {})
        for kind in (jinar.INAR, PlainINAR)
    )
    tuned, plain = tuned_jet(layout, Form(size, 1)), plain_jet(plain_layout, size)

    @given(
        alpha=st.floats(0.001, 0.999) | st.sampled_from([1e-6, 1 - 1e-6]),
        mu=st.floats(0.01, 12),
        phi=st.floats(0.1, 50),
        y=unrelated_counts(32),
    )
    def check(alpha, mu, phi, y):
        process = jinar.INAR(alpha, jinar.NegativeBinomial(mu, phi))
        theta = jnp.concatenate(layout.search_of(process))
        for ours, theirs in zip(tuned(theta, y, {}), plain(theta, y, {}), strict=True):
            # The Hessian is a difference of terms of the size 1 / alpha.
            assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7 * (1 + np.abs(theirs).max()))

    check()


@pytest.mark.slow
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("process", "regressors"),
    [
        (jinar.Feedback(0.3, LAWS["zinb"][0], 0.3, 0.5), {"mu": 2, "alpha": 2}),
        (jinar.Feedback(0.3, LAWS["pig"][0], 0.3, 0.5), {}),
        (Ingarch(1.0, 0.3, 0.3, 4.0), {"mu": 2}),
    ],
)
def test_derivatives_pass_through_states_and_gaps(process, regressors, dense, x64):
    layout, gaps = Layout.of(process, regressors), 4 * (process._gap_rule == "sum")
    form = Form(32, 3, length=N, missing=True, dense=dense, gaps=gaps, longest=gaps * dense)
    tuned, plain = tuned_jet(layout, form), plain_jet(layout, 32, N)

    @settings(max_examples=10)
    @given(
        y=unrelated_counts(32),
        missing=st.sets(st.integers(1, 6), max_size=3),
        seed=st.integers(0, 99),
    )
    def check(y, missing, seed):
        rng, y = np.random.default_rng(seed), np.where(np.isin(range(N), [*missing]), np.nan, y)
        theta, x = rng.uniform(0.05, 0.9, layout.size), {key: design(rng) for key in regressors}
        assert_same_jets(tuned(theta, y, x), plain(theta, y, x))

    check()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nb", "genpoisson"])  # which thinning keeps, and does not
def test_windows_across_gaps_lose_nothing(name, x64):
    layout = Layout.of(jinar.INAR(np.array([0.1]), LAWS[name][0]), {"alpha": 2})
    tuned, counts = tuned_jet(layout, Form(130, 3, missing=True, gaps=2)), np.arange(400)

    @settings(max_examples=8)
    @given(y=unrelated_counts(130), seed=st.integers(0, 99))
    def check(y, seed):
        rng, y = np.random.default_rng(seed), np.array(y, float)
        y[[1, 4, 5]] = np.nan
        theta, x = rng.uniform(0.05, 0.9, 4), {"alpha": design(rng)}
        natural = np.asarray(layout.natural(theta, np.zeros(4, bool)))
        alpha, arrivals = (
            special.expit(x["alpha"] @ theta[:2]),
            oracles.pmf(name, counts, *natural[2:]),
        )
        found = tuned(theta, y, x)
        expected = oracles.llf(y, [1], lambda t: alpha[t : t + 1], lambda _: arrivals)
        assert_allclose(found.value, expected, rtol=1e-10)
        for k, move in enumerate(1e-6 * np.eye(4)):
            up, down = tuned(theta + move, y, x), tuned(theta - move, y, x)
            for order in 0, 1:
                slope = (up[order] - down[order]) / 2e-6
                assert_allclose(found[order + 1][k], slope, rtol=1e-6, atol=1e-5)

    check()


def scipy_llf(y, alpha, mu, phi):
    """With NB arrivals and no window. A survivor of NB arrivals is NB with the same phi."""

    def arrivals(mean):
        return stats.nbinom.logpmf(counts, phi, phi / (phi + mean))

    def total(*parts):
        """The log probability that independent counts add up to the last of `counts`."""
        least, chances = 0, np.ones(1)
        for part in map(np.exp, parts[:-1]):
            first, last = np.flatnonzero(part)[[0, -1]]
            least += first
            chances = np.convolve(chances, part[first : last + 1])[: len(counts) - least]
        return special.logsumexp(parts[-1][::-1][least : least + len(chances)], b=chances)

    llf, seen = 0.0, np.flatnonzero(~np.isnan(y))
    for before, t in zip(seen[len(alpha) - 1 :], seen[len(alpha) :], strict=False):
        counts, steps = np.arange(y[t] + 1), t - before
        kept = [stats.binom.logpmf(counts, y[before - k], a**steps) for k, a in enumerate(alpha)]
        llf += total(*kept, *(arrivals(mu * alpha[0] ** back) for back in range(steps)))
    return llf


@pytest.mark.slow
@pytest.mark.parametrize("case", ["gaps", "lags"])
def test_large_counts_with_gaps_or_lags_reach_the_peak_that_scipy_sees(case):
    alpha = [0.5] if case == "gaps" else [0.4, 0.25]
    process = jinar.INAR(alpha, jinar.NegativeBinomial(20_000 * (1 - sum(alpha)), 2000.0))
    y = jinar.simulate(process, 20, seed=0).astype(float)
    y[[4, 11, 12] if case == "gaps" else []] = np.nan
    fit = jinar.fit(y, "nb", order=len(alpha), fixed={"phi": 2000.0})
    x = fit.params.to_numpy()[:-1]

    def llf(x):
        return scipy_llf(y, x[:-1], x[-1], 2000.0)

    assert fit.status == "converged"
    scored = np.nansum(scoring.log_probabilities(fit._model, fit._panel, 0, fit.params.to_numpy()))
    assert_allclose([fit.llf, scored], llf(x), rtol=0, atol=1e-8)
    information = -oracles.hessian(llf, x, 1e-3)
    covariance = fit.cov_params().to_numpy()[:-1, :-1]
    assert_allclose(np.linalg.inv(covariance), information, rtol=1e-3)
    for move in 0.01 * np.linalg.cholesky(covariance).T:
        assert max(llf(x + move), llf(x - move)) < fit.llf


@pytest.mark.slow
def test_an_outlier_far_beyond_any_window_keeps_its_exact_probability():
    y = numpy_series(30, 0.9, 60.0).astype(float)
    y[[10, 20]] = 3, np.nan
    fit = jinar.fit(y, "nb", fixed={"alpha": 0.4, "phi": 50.0})
    assert_allclose(fit.llf, scipy_llf(y, [0.4], fit.params["mu"], 50.0), rtol=0, atol=1e-8)
    assert fit.llf < -400
