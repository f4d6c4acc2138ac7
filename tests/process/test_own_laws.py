"""A user's process that gives laws, reads the time and covariates, or has arrays as parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jinar
from tests import oracles
from tests.examples import Ingarch, Regressed, feedback_series, numpy_series

pytestmark = pytest.mark.usefixtures("x64")

N, K = 150, np.arange(80)
X = np.random.default_rng(0).normal(size=(N + 3, 2))
GUESS = Regressed(0.3, 0.0, np.zeros(2), 0.0)
TRUE = Regressed(0.4, 0.5, np.array([0.3, -0.4]), 0.4)
FED, INGARCH = feedback_series(N, alpha=0.0, gain=0.6), Ingarch(1.0, 0.3, 0.3, 4.0)


def means(level, first, second, trend):
    return np.exp(level + X @ [first, second] + trend * np.arange(len(X)) / 100)


Y = numpy_series(N, 0.4, means(0.5, 0.3, -0.4, 0.4)[:N])
GAPS = np.where(np.isin(np.arange(N), [0, 9, 40, 41]), np.nan, Y)


def regressed_llf(y, alpha, *rest):
    lead = np.argmax(~np.isnan(y))
    mu, arrivals = means(*rest)[lead:], stats.poisson.pmf(K, means(*rest)[lead:, None])
    assert len(mu) >= len(y) - lead
    return oracles.llf(y[lead:], (1,), lambda t: [alpha], lambda t: arrivals[t])


def ingarch_means(y, mu, gain, decay):
    added = [gain * y[0]]
    for count in y[1:]:
        added.append(decay * added[-1] + gain * np.nan_to_num(count))
    return mu + np.array(added)


def ingarch_llf(y, mu, gain, decay, phi):
    mean = ingarch_means(y, mu, gain, decay)[:-1]
    return np.nansum(stats.nbinom.logpmf(y[1:], phi, phi / (phi + mean)))


@pytest.mark.slow
def test_an_inar_with_a_vector_of_slopes_agrees_with_scipy():
    kept = np.arange(Y.max() + 1)[:, None]

    def loss(x):
        arrivals = stats.poisson.pmf(Y[1:] - kept, means(*x[1:])[1:N])
        return -np.log(np.sum(stats.binom.pmf(kept, Y[:-1], x[0]) * arrivals, axis=0)).sum()

    bounds = [(0.01, 0.99)] + [(None, None)] * 4
    best = optimize.minimize(loss, [0.3, 0, 0, 0, 0], bounds=bounds, tol=1e-14)
    covariance = np.linalg.inv(oracles.hessian(loss, best.x))

    fit = jinar.fit(Y, GUESS, exog=X[:N])
    assert fit.params.index.tolist() == ["alpha", "level", "slopes0", "slopes1", "trend"]
    inside = jax.jit(lambda y, x: jinar.mle(GUESS, y, size=32, exog=x))(Y, X[:N])
    for params, llf, cov in [
        (fit.params, fit.llf, fit.cov_params()),
        (np.hstack(jax.tree.leaves(inside.process)), inside.llf, inside.cov),
    ]:
        assert_allclose(params, best.x, atol=1e-5)
        assert_allclose(llf, -best.fun, rtol=1e-10)
        assert_allclose(cov, covariance, atol=1e-6)
    assert_allclose(fit.process.slopes, best.x[2:4], atol=1e-5)


@pytest.mark.slow
def test_the_time_runs_on_through_blanks_gaps_and_forecasts(tmp_path):
    fit = jinar.fit(GAPS, GUESS, exog=X[:N])
    alpha, *rest = fit.params
    expected = regressed_llf(GAPS, alpha, *rest)
    assert_allclose([fit.llf, fit.process.log_prob(GAPS, exog=X[:N])], expected, rtol=1e-10)
    assert_allclose(jinar.mle(GUESS, GAPS, exog=X[:N]).llf, expected, rtol=1e-9)

    pmf = np.eye(len(K))[Y[-1]]
    for mu in means(*rest)[N:]:
        pmf = pmf @ oracles.matrix(alpha, stats.poisson.pmf(K, mu))
    fit.save(tmp_path / "fit.jinar")
    for each in fit, jinar.load(tmp_path / "fit.jinar", innovation=GUESS):
        assert_allclose(each.forecast(3, exog=X[N:]).pmf[2, :15], pmf[:15], atol=1e-11)


def test_a_burn_in_does_not_shift_the_time():
    expected = [means(0.5, 0.3, -0.4, 0.4)[0] / 0.6]
    for mu in means(0.5, 0.3, -0.4, 0.4)[1:20]:
        expected.append(0.4 * expected[-1] + mu)
    keys = jax.random.split(jax.random.key(0), 8000)
    for y in (
        jinar.simulate(TRUE, 20, 8000, exog=X[:20], seed=0),
        jax.vmap(lambda key: TRUE.sample(key, 20, exog=X[:20]))(keys),
    ):
        assert (np.abs(y.mean(axis=0) - np.array(expected)) < 4 * y.std(axis=0) / 8000**0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("missing", [[], [7, 30, 31]])
def test_an_ingarch_with_a_law_agrees_with_scipy(missing):
    y = np.where(np.isin(np.arange(N), missing), np.nan, FED)
    bounds = [(1e-3, None), (0, 1), (0, 1), (0.01, None)]
    best = optimize.minimize(
        lambda x: -ingarch_llf(y, *x), [1, 0.3, 0.3, 4], bounds=bounds, tol=1e-14
    )
    fit = jinar.fit(y, INGARCH)
    assert_allclose([fit.llf, fit.process.log_prob(y)], -best.fun, rtol=1e-9)
    assert_allclose(fit.params, best.x, rtol=1e-3)
    mean = ingarch_means(y, *fit.params[:3])
    assert_allclose(fit.fitted_values[1:], np.where(np.isnan(y[1:]), np.nan, mean[:-1]))
    phi = fit.params["phi"]
    expected = stats.nbinom.pmf(K[:15], phi, phi / (phi + mean[-1]))
    assert_allclose(fit.forecast(4).pmf[0, :15], expected, atol=1e-12)


@pytest.mark.slow
def test_forecasts_of_a_state_with_memory_are_those_of_many_paths():
    fits = jinar.fit_many([FED, FED[::-1]], INGARCH)
    (mu, gain, decay, phi), rng = fits[0].params, np.random.default_rng(0)
    added, paths = np.full(400_000, ingarch_means(FED, mu, gain, decay)[-1] - mu), []
    for _ in range(12):
        paths.append(rng.negative_binomial(phi, phi / (phi + mu + added)))
        added = decay * added + gain * paths[-1]
    alone, shared = fits[0].forecast(12, seed=0), fits.forecast(12, seed=0)
    for total, y in (False, np.array(paths)), (True, np.cumsum(paths, axis=0)):
        one, many = (each.total() if total else each for each in (alone, shared))
        for count in np.quantile(y[-1], [0.1, 0.5, 0.9]).astype(int).tolist():
            expected = (y > count).mean(axis=1)
            assert_allclose(one.exceedance(count), expected, atol=0.005)
            assert_allclose(many.exceedance(count).iloc[0], expected, atol=0.03 if total else 0.02)


def test_a_state_is_made_by_the_process_of_the_count_that_it_precedes():
    class Carried(jinar.Process):
        mu: float = jinar.parameter(0.0)

        def at(self, t, x):
            return self._replace(mu=self.mu * (1 + t))

        def first_state(self, count):
            return self.mu

        def next_state(self, state, count):
            return self.mu

        def next_law(self, state):
            return jinar.Poisson(state)

    assert_allclose(
        Carried(1.0).log_probs([0, 1, 4, 2]), stats.poisson.logpmf([1, 4, 2], [2, 3, 4])
    )


def test_a_thinned_law_is_its_convolution():
    law = jinar.Thinned(np.array([3, 5]), np.array([0.2, 0.5]), jinar.Poisson(1.5))
    arrivals = stats.poisson.pmf(K, 1.5)
    expected = np.array([oracles.transition([3, 5], k, [0.2, 0.5], arrivals) for k in K[:30]])
    assert_allclose(np.exp(law.log_pmf_table(30)), expected, rtol=1e-10)
    assert_allclose(
        [law.mean, law.variance + law.mean**2], [expected @ K[:30], expected @ K[:30] ** 2]
    )


@pytest.mark.slow
def test_models_with_and_without_at_are_compared_on_the_same_counts():
    table = jinar.compare(Y, ["poisson", GUESS], exog=pd.DataFrame(X[:N], columns=["a", "b"]))
    assert_array_equal(table["nobs"], N - 1)
    assert table.loc["Regressed", "llf"] == pytest.approx(jinar.fit(Y, GUESS, exog=X[:N]).llf)
    assert table.loc["poisson", "llf"] == pytest.approx(jinar.fit(Y, "poisson", exog=X[:N]).llf)


class Halved(jinar.Process):
    mu: float = jinar.parameter(0.0)

    def next_law(self, state):
        return jinar.Thinned(state[-1] / 2, 0.5, jinar.Poisson(self.mu))


class Lawless(Halved):
    def next_law(self, state):
        return jnp.exp(state)


class Crowded(jinar.Process):
    """Its mean is negative after a large count."""

    mu: float = jinar.parameter(0.0)
    crowding: float = jinar.parameter(0.0)

    def next_law(self, state):
        return jinar.Poisson(self.mu - self.crowding * state[-1])


class Clinging(jinar.Process):
    """Its alpha passes 1 after a large count."""

    mu: float = jinar.parameter(0.0)
    hold: float = jinar.parameter(0.0)

    def next_law(self, state):
        return jinar.Thinned(state[-1], self.hold * state[-1], jinar.Poisson(self.mu))


class ClingingOverGaps(Clinging):
    sums_over_gaps = True


class Unordered(Halved):
    def next_law(self, state):
        return jinar.Poisson(self.mu + state[-2])


class Unindexed(Halved):
    def next_law(self, state):
        return jinar.Poisson(self.mu + state)


class SecondColumn(Halved):
    def at(self, t, x):
        return jinar.INAR(0.3, jinar.Poisson(self.mu * jnp.exp(x[1])))


class Capped(jinar.INAR):
    def next_law(self, state):
        return jinar.Thinned(jnp.minimum(state[-1], 3), self.alpha, self.innovation)


def test_a_law_out_of_its_range_has_no_probabilities():
    assert_allclose(Crowded(1.0, 0.9).log_probs([0, 1, 0]), [-1, -0.1], rtol=1e-5)
    assert np.isnan(Crowded(1.0, 0.9).log_probs([2, 0])).all()
    assert np.isnan(Clinging(1.0, 0.6).log_probs([2, 2])).all()


def test_a_forecast_passes_over_counts_that_all_but_never_come():
    fit = jinar.fit([2, 3, 1, 4, 2], Clinging(2.7, 0.03), fixed={"mu": 2.7, "hold": 0.03})
    counts = np.arange(33)
    kept = stats.binom.pmf(counts, counts[:, None], 0.03 * counts[:, None])
    matrix = kept @ stats.poisson.pmf(counts - counts[:, None], 2.7)
    expected = [np.linalg.matrix_power(matrix, steps)[2] @ counts for steps in (1, 2, 3)]
    assert_allclose(fit.forecast(3).mean, expected, rtol=1e-9)


def test_a_subclass_with_another_law_does_not_inherit_the_moments():
    with pytest.raises(NotImplementedError, match="another law than its parent, whose mean"):
        _ = Capped(0.8, jinar.Poisson(2.0)).mean


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jinar.fit(Y, GUESS), "at fails with no exog"),
        (lambda: TRUE.log_prob(Y, exog=X), "a row for each of the 150 values"),
        (lambda: TRUE.log_prob(Y, exog=X[:N, :1]), "at fails with a row of 1 covariates"),
        (lambda: jinar.simulate(TRUE, 2, exog=[[0, 1], [np.nan, 1]]), "missing .* in row 1"),
        (lambda: INGARCH.log_prob(Y, exog=X[:N]), "has no method at"),
        (lambda: jinar.fit(Y, GUESS, exog=X[:N], season=12), "act on one number mu"),
        (lambda: jinar.fit(Y, Lawless(1.0)), "next_law must return a law"),
        (lambda: jinar.fit(Y, Halved(1.0)), "whole number"),
        (lambda: jinar.simulate(Crowded(3.0, 0.9), 99, seed=0), "leaves its range"),
        (lambda: jinar.simulate(Clinging(3.0, 0.3), 99, seed=0), "leaves its range"),
        (lambda: jinar.fit(Y, ClingingOverGaps(1.0, 0.01)), "more with the last count than thin"),
        (lambda: jinar.fit(Y, Unordered(1.0)), "vector of the last 1 count.*index -2"),
        (lambda: jinar.mle(Unindexed(1.0), Y), "vector of the last 1 count"),
        (lambda: SecondColumn(1.0).log_prob(Y, exog=X[:N, 0]), "row of 1 covariates: index 1"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
