"""The optional parts of a process, and the mistakes that its author can make."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import binom, poisson
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jinar
from tests import oracles
from tests.examples import Echo, numpy_series

KEY = jax.random.key(0)
Y = numpy_series(60)


class Full(jinar.Process):
    """Every optional part. The mean follows the count two steps back; a gap repeats a count."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0, neutral=0.0)
    order = 2

    def first_state(self, count):
        return count, count

    def log_pmf_table(self, state, size):
        return self.log_pmf(state, jnp.arange(size))

    def next_state(self, state, count):
        return state[1], count

    def log_pmf(self, state, count):
        return poisson.logpmf(count, self.mu + self.gain * state[0])

    def draw(self, key, state):
        return jax.random.poisson(key, self.mu + self.gain * state[0])

    def state_after_gap(self, state):
        return state[1], state[1]

    def start(self, mean, variance, correlation):
        return Full(mean / 2, 0.5)


def full_terms(y, mu, gain):
    filled = np.array([y[max(s for s in range(t + 1) if y[s] == y[s])] for t in range(len(y))])
    return np.nan_to_num(stats.poisson.logpmf(y[2:], mu + gain * filled[:-2]))


@pytest.mark.slow
def test_a_longer_order_gaps_and_no_table(x64):
    y = np.where(np.isin(np.arange(60), [1, 20, 21, 40]), np.nan, Y)
    assert_allclose(Full(1.0, 0.4).log_probs(y), full_terms(y, 1.0, 0.4), rtol=1e-12)
    large = np.array([10**6, 3, 400_000])
    assert_allclose(jax.jit(Full(1.0, 0.4).log_probs)(large), full_terms(large, 1.0, 0.4))

    fit = jinar.fit(y, Full(50.0, 0.0))
    bounds = [(0.01, None), (0, 1)]
    found = optimize.minimize(lambda x: -full_terms(y, *x).sum(), [1, 0.3], bounds=bounds)
    assert_allclose([fit.llf, fit.nobs], [-found.fun, 55], atol=1e-6)
    assert_allclose(jinar.mle(Full(50.0, 0.0), y).llf, fit.llf)
    assert_array_equal(np.flatnonzero(fit.residuals().isna()), [0, 1, 20, 21, 40])
    assert_allclose(fit.forecast(2).mean, fit.params["mu"] + fit.params["gain"] * y[-2:])
    with pytest.raises(ValueError, match=r"Full .* cannot impute"):
        fit.impute()
    # Of the 58 values from the third on, each gap costs its own and the two after it.
    assert jinar.compare(y, [Full(1.0, 0.4), "poisson"])["nobs"].tolist() == [49, 49]


def test_a_direct_draw_needs_no_table():
    keys = jax.random.split(KEY, 4000)
    y = np.asarray(jax.vmap(lambda key: Full(1.0, 0.5).sample(key, 4, start=[10**5, 4]))(keys))
    assert (y[:, :2] == [10**5, 4]).all()
    assert abs(y[:, 2].mean() - 50_001) < 4 * (50_001 / 4000) ** 0.5
    assert oracles.fits_pmf(y[:, 3], stats.poisson.pmf(np.arange(30), 3.0)) > 1e-3


def test_the_state_takes_the_type_that_later_steps_need(x64):
    class Late(Echo):
        def first_state(self, count):
            return {"mean": count, "earlier": count}

        def log_pmf_table(self, state, size):
            return super().log_pmf_table(state["earlier"], size)

        def next_state(self, state, count):
            return {"mean": (state["mean"] + count) / 2, "earlier": state["mean"]}

    expected = stats.poisson.logpmf([2, 0, 1, 3], 1 + 0.5 * np.array([1, 1, 1.5, 0.75]))
    assert_allclose(Late(1.0, 0.5).log_probs([1, 2, 0, 1, 3]), expected)


@pytest.mark.slow
def test_a_covariate_acts_on_its_own_time_wherever_mu_is_used():
    class Ahead(Echo):
        def first_state(self, count):
            return self.mu + self.gain * count

        def log_pmf_table(self, state, size):
            return jinar.Poisson(state).log_pmf_table(size)

        def next_state(self, state, count):
            return self.first_state(count)

    x = np.arange(63) % 2 * 1.0
    y = numpy_series(60, mu=np.exp(1.5 * x[:60]))
    one, other = (jinar.fit(y, kind(1.0, 0.3), exog=x[:60]) for kind in (Echo, Ahead))
    assert_allclose(one.params, other.params, rtol=1e-7)
    const, slope, gain = other.params
    expected = [y[-1]]
    for value in x[60:]:
        expected.append(np.exp(const + slope * value) + gain * expected[-1])
    forecast = other.forecast(3, exog=x[60:])
    assert_allclose(forecast.mean, expected[1:])
    for step, draws in enumerate(forecast.sample(5000, seed=0).T):
        assert oracles.fits_pmf(draws, forecast.pmf[step]) > 1e-3
    boot = other.bootstrap(n_resamples=40, seed=0)
    assert abs(boot.bias["x1"]) < boot.bse["x1"]


@pytest.mark.slow
def test_a_law_in_a_field_is_fitted_too():
    class Independent(jinar.Process):
        law: jinar.Innovation

        def first_state(self, count):
            return ()

        def log_pmf_table(self, state, size):
            return self.law.log_pmf_table(size)

        def next_state(self, state, count):
            return ()

    y = numpy_series(60, alpha=0.0, phi=1.0)
    fit = jinar.fit(y, Independent(jinar.NegativeBinomial(1.0, 1.0)))
    expected = jinar.fit(y, "nb", fixed={"alpha": 0.0})
    assert_allclose(fit.params, expected.params[["mu", "phi"]], rtol=1e-6)
    assert_allclose(fit.forecast(2).variance, expected.forecast(2).variance, rtol=1e-6)


def test_a_wrong_value_is_never_a_finite_number():
    process = Echo(1.0, 0.3)
    for wrong in -1, 0.5:
        terms = process.log_probs([1, 2, wrong, 1])
        assert np.isfinite(terms[0])
        assert_array_equal(terms[1:], -np.inf)
    traced = jax.jit(lambda y: process.log_probs(y, size=8))
    for wrong in 8, np.nan, np.inf:
        assert np.isnan(traced(np.array([1, 2, wrong, 1.0]))).tolist() == [False, True, True]
    for wrong in 8, np.inf:
        assert np.isnan(traced(np.array([wrong, 2, 1.0, 1.0]))).all()
    assert_allclose(traced(np.array([np.nan, 2, 1.0, 1.0])), [0, *process.log_probs([2, 1, 1])])


@pytest.mark.slow
def test_tables_grow_for_the_paths_that_need_it():
    def second(key, mu):
        return Echo(mu, 0.0).sample(key, 2, start=0)[1]

    mus = np.repeat([[2.0], [60.0], [2000.0], [1e5]], 3000, axis=1)
    mus[3, 5:] = 0.0
    draws = np.asarray(jax.jit(jax.vmap(jax.vmap(second)))(jax.random.split(KEY, mus.shape), mus))
    for mu, own in zip(mus[:3, 0], draws, strict=False):
        assert oracles.fits_pmf(own, stats.poisson.pmf(np.arange(3000), mu)) > 1e-3
    assert draws[3, :7].tolist() == [-1] * 5 + [0] * 2
    with pytest.raises(ValueError, match="larger size="):
        second(KEY, 1e5)
    assert abs(Echo(2e4, 0.0).sample(KEY, 2, start=0, size=2**15)[1] - 2e4) < 700
    assert abs(jinar.simulate(Echo(2e4, 0.0), 2, start=0, seed=0)[1] - 2e4) < 700
    with pytest.raises(ValueError, match="cannot simulate"):
        jinar.simulate(Echo(1e5, 0.0), 2, start=0)


@pytest.mark.slow
def test_a_path_is_the_same_however_it_is_asked_for():
    process, keys = Echo(1.0, 0.6), jax.random.split(KEY, 3)
    together = jax.jit(jax.vmap(lambda key, own: own.sample(key, 9), (0, None)))(keys, process)
    assert_array_equal(together[2], process.sample(keys[2], 9))
    assert (
        jax.grad(lambda mu: mu * Echo(mu, 0.6).sample(keys[2], 9).sum())(1.0) == together[2].sum()
    )
    paths = jinar.simulate(process, 9, 1500, start=np.arange(1500) % 7, seed=0)
    assert_array_equal(paths[:, 0], np.arange(1500) % 7)
    assert_array_equal(paths[:2], jinar.simulate(process, 9, 2, start=[0, 1], seed=0))
    assert_allclose(np.polyfit(paths[:, 0], paths[:, 1], 1), [0.6, 1.0], atol=0.2)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"log_pmf_table": lambda self, state, size: jnp.zeros(3)}, r"must return the shape"),
        ({"log_pmf_table": lambda self, state, size: jnp.zeros(size)}, "sum to 32"),
        ({"next_state": lambda self, state, count: (state, count)}, "must keep the shapes"),
        ({"next_state": jinar.Process.next_state}, r"must define next_state"),
    ],
)
def test_a_faulty_method_is_named(methods, message):
    with pytest.raises((ValueError, NotImplementedError), match=message):
        jinar.fit(Y, type("Faulty", (Echo,), methods)(1.0, 0.3))


@pytest.mark.versions
def test_faulty_fields_and_arguments_are_named():
    with pytest.raises(TypeError, match="start of Faulty would hide"):
        type("Faulty", (Echo,), {"__annotations__": {"start": float}, "start": jinar.parameter()})
    listed = type("Faulty", (Echo,), {"__annotations__": {"weights": list}})
    with pytest.raises(TypeError, match="weights is a constant"):
        listed(1.0, 0.3, [1, 2])
    with pytest.raises(ValueError, match="two parameters named mu"):
        jinar.fit(Y, listed(1.0, 0.3, jinar.Poisson(1.0)))
    with pytest.raises(ValueError, match=r"gain must lie in \[0, 1\]"):
        Echo(1.0, 1.5)
    with pytest.raises(TypeError, match="n sets a shape"):
        jax.jit(Echo(1.0, 0.3).sample)(KEY, 5)
    for options in {"n": 0}, {"n": 2.5}, {"n": 3, "start": -1}, {"n": 3, "start": [1, 2]}:
        with pytest.raises(ValueError, match=f"{list(options)[-1]} must"):
            Echo(1.0, 0.3).sample(KEY, **options)


def test_a_mixin_that_changes_the_law_drops_the_shortcuts():
    class Stuck:
        def next_state(self, state, count):
            return state

    class Frozen(Stuck, jinar.INAR):
        pass

    expected = oracles.matrix(0.5, stats.poisson.pmf(np.arange(9), 1.0))[3, [0, 2]]
    assert_allclose(Frozen(0.5, jinar.Poisson(1.0)).log_probs([3, 0, 2]), np.log(expected), 1e-5)


def test_a_new_table_outdates_the_parents_log_pmf_and_draw():
    class Shifted(Full):
        def log_pmf_table(self, state, size):
            return jnp.append(-jnp.inf, super().log_pmf_table(state, size - 1))

    process = Shifted(0.5, 0.0)
    assert_allclose(process.log_probs([1, 1, 3, 1]), stats.poisson.logpmf([2, 0], 0.5), 1e-5)
    assert process.sample(KEY, 40).min() == 1


def test_a_parameter_that_the_data_do_not_determine_has_no_standard_error():
    fit = jinar.fit([0, 0, 0, 0, 1], Echo(1.0, 0.3))
    assert_allclose(fit.bse, [0.25, np.nan], rtol=1e-4)


class Beds(jinar.Process):
    """Of `total` beds a share of the full ones stays full, and a share of the others fills."""

    stay: float = jinar.parameter(0.0, 1.0)
    fill: float = jinar.parameter(0.0, 1.0)
    total: int = 12

    def first_state(self, count):
        return count

    def log_pmf_table(self, state, size):
        k = jnp.arange(size)
        parts = binom.pmf(k, state, self.stay), binom.pmf(k, self.total - state, self.fill)
        return jnp.log(jnp.convolve(*parts)[:size])

    def next_state(self, state, count):
        return count


@pytest.mark.slow
def test_a_table_with_a_ceiling_that_is_a_convolution():
    def pmf(full, stay, fill):
        k = np.arange(13)
        return np.convolve(stats.binom.pmf(k, full, stay), stats.binom.pmf(k, 12 - full, fill))[:13]

    def loss(x):
        return -np.log([pmf(i, *x)[j] for i, j in itertools.pairwise(Y)]).sum()

    fit = jinar.fit(Y, Beds(0.5, 0.5))
    found = optimize.minimize(loss, [0.5, 0.5], bounds=[(0.01, 0.99)] * 2)
    assert_allclose([*fit.params, fit.llf], [*found.x, -found.fun], atol=1e-4)
    assert_allclose(fit.forecast(1).pmf[0], pmf(Y[-1], *fit.params), atol=1e-12)
    with pytest.raises(ValueError, match="cannot occur"):
        jinar.fit([1, 2, 13, 4, 5], Beds(0.5, 0.5))


def test_a_convolution_is_not_batched_on_a_cpu():
    program = jax.jit(lambda y: Beds(0.5, 0.5).log_prob(y, size=16)).trace(Y)
    groups = {
        device: re.findall(
            r"feature_group_count = (\d+)", program.lower(lowering_platforms=(device,)).as_text()
        )
        for device in ("cpu", "cuda")
    }
    assert groups == {"cpu": ["1"], "cuda": [str(len(Y))]}


def test_compare_tells_apart_processes_of_one_name():
    second = jinar.INAR([0.3, 0.2], jinar.Poisson(1.0))
    table = jinar.compare(Y, ["poisson", second])
    assert table["parameters"].to_dict() == {"poisson": 2, repr(second): 3}
