import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jinar
from jinar.forecasting.auto import memories, shared_fit
from jinar.forecasting.auto.law import Law
from jinar.forecasting.auto.leads import Cases
from jinar.forecasting.auto.tabulation import tabulated
from jinar.models.levels.memory import DECAYS, Memory
from jinar.models.levels.shifted import ShiftedHurdle

pytestmark = pytest.mark.usefixtures("x64")

KINDS = [jinar.Level, jinar.Intermittent]
Y = np.array([0, 0, 3, 0, 7, np.nan, 2, 0, 0, 1, 12, 4])
LAWS = [(1.0, 0.0, 0.3, 4.0), (1.0, 0.0, 6.0, 1e-6), (0.2, 1.0, 9.0, 0.7), (0.9, 1.0, 4e6, 1e-3)]


def cdf(counts, chance, least, mean, spread):
    return (
        1 - chance + chance * stats.nbinom.cdf(counts - least, 1 / spread, 1 / (1 + mean * spread))
    )


def drawn(n, chance, least, mean, spread):
    rng = np.random.default_rng(0)
    excess = rng.negative_binomial(1 / spread, 1 / (1 + mean * spread), n)
    return (rng.random(n) < chance) * (least + excess)


def as_arrivals(chance, least, mean, spread):
    law = jinar.NegativeBinomial(mean, 1 / spread)
    return ShiftedHurdle(chance, law) if least else law


@given(st.lists(st.tuples(st.integers(-1, 30), st.floats(1, 5)), min_size=1, max_size=64))
def test_the_memory_holds_discounted_means_from_the_first_positive_count(steps):
    y, factors = np.transpose([(-1, 1)] * (64 - len(steps)) + steps)
    memory = memories.last(y[None], factors[None])
    used = (y >= 0) & (np.cumsum(y > 0) > 0)
    assert (memory.positives, memory.steps) == (np.sum(y > 0), used.sum() or np.sum(y >= 0))
    if used.any():
        weights = DECAYS[:, None] ** (np.flatnonzero(used)[-1] - np.flatnonzero(used))
        y, factors = y[used], factors[used]
        assert_allclose(memory.level[:, 0], weights @ y / (weights @ factors), atol=1e-12)
        assert_allclose(
            memory.often[:, 0], weights @ (factors * (y > 0)) / (weights @ factors), atol=1e-12
        )


def test_a_step_without_exposure_leaves_the_memory_as_it_was():
    memory = Memory.blank().after(4.0, 1.0).after(1.0, 2.0)
    for one, other in zip(memory, memory.after(0.0, 0.0), strict=True):
        assert_allclose(one, other)


@pytest.mark.parametrize("fields", LAWS)
def test_the_law_against_scipy(fields):
    law, n = Law(*map(np.float64, fields)), 40_000
    draws = drawn(n, *fields)
    counts = np.unique(np.quantile(draws, [0.01, 0.2, 0.5, 0.85, 0.99], method="lower"))
    below = np.where(counts > 0, cdf(counts - 1, *fields), 0)
    assert_allclose(
        np.exp(LOG_PMF(law, np.resize(counts, 5)))[: len(counts)],
        cdf(counts, *fields) - below,
        1e-5,
    )
    assert_allclose(law.rough_log_pmf(counts), np.log(cdf(counts, *fields) - below), atol=1e-3)
    assert (law.expected, law.variance) == pytest.approx((draws.mean(), draws.var()), rel=0.06)
    found = np.asarray(DRAW(as_arrivals(*fields), jax.random.split(jax.random.key(0), n)))
    assert_allclose(np.mean(found[:, None] <= counts, axis=0), cdf(counts, *fields), atol=0.01)


@pytest.mark.parametrize("fields", LAWS)
def test_the_scores_of_the_law(fields):
    law = Law(*(np.full(40_000, own) for own in fields))
    counts = drawn(40_000, *fields)
    found, expected = ROUGH_SLOPES(law, counts), SLOPES(law, counts)
    for name in ["chance"] * int(fields[1]) + ["mean", "spread"]:
        size = float(getattr(law.score_sizes(), name)[0])
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-3, 1e-2 * size)
        assert np.std(getattr(found, name)) == pytest.approx(
            size, rel=0.3 if name == "spread" else 0.03
        )


ROUGH_SLOPES = jax.jit(jax.grad(lambda law, y: law.rough_log_pmf(y).sum()))
SLOPES = jax.jit(jax.grad(lambda law, y: law.log_pmf(y).sum()))
LOG_PMF = jax.jit(Law.log_pmf)
DRAW = jax.jit(jax.vmap(lambda law, key: law._sample(key), (None, 0)))


@given(st.floats(-6, 20), st.floats(-4, 6), st.floats(0.01, 1), st.floats(0.7, 1.4), st.booleans())
def test_a_table_of_a_mixture_against_scipy(log_mean, log_excess, chance, ratio, hurdle):
    means, shares = np.exp(log_mean) * np.array([1, ratio, 1, 1]), np.array([0.3, 0.7, 0, 0])
    spread = np.exp(log_excess) / means + 1e-3 * (ratio != 1)
    fields = np.broadcast_arrays(chance if hurdle else 1.0, 1.0 * hurdle, means, spread)
    tables = tabulated(shares[:, None, None], Law(*(own[:, None, None] for own in fields)), 2048)
    assert tables.mean[0, 0] == pytest.approx(shares @ (fields[0] * (hurdle + means)))
    for count in tables.quantiles(np.array([0.001, 0.3, 0.8, 0.999]))[0, 0]:
        found, expected = tables.exceedances(int(count))[0, 0], 1 - shares @ cdf(count, *fields)
        assert found == pytest.approx(expected, abs=2e-4 if tables.wide else 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tables_are_pmfs_and_give_the_likelihood(kind):
    process, logs = kind.usual(3.0, mu=1.3), []
    table = jax.jit(lambda state: process.log_pmf_table(state, 1024))
    state = process.first_state(jnp.array(0))
    for count in Y[1:]:
        assert np.exp(table(state)).sum() == pytest.approx(1)
        logs.append(0 if np.isnan(count) else table(state)[int(count)])
        state = (
            process.state_after_gap(state)
            if np.isnan(count)
            else process.next_state(state, int(count))
        )
    assert_allclose(process.log_probs(Y), logs, atol=1e-12)
    with pytest.raises(ValueError, match="speeds must have 6 weights"):
        kind.usual(speeds=[1.0, 2.0])


@pytest.mark.parametrize("kind", KINDS)
@given(st.data())
def test_the_law_is_sound_on_the_edges_of_the_parameters(kind, data):
    usual = kind.usual(3.0)
    edges = {
        name: np.full(
            np.shape(own), data.draw(st.sampled_from([0.0, min(domain.upper, 50.0), 0.1]))
        )
        for (name, own), domain in zip(
            usual._values().items(), usual._domains().values(), strict=True
        )
    }
    assert (usual._replace(**edges).log_probs(Y) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_process_is_simulated_differentiated_and_fitted(kind):
    """The pooled solver reaches the optimum that SciPy finds on the general likelihood."""
    usual = jax.tree.map(lambda leaf: np.array(leaf, float), kind.usual(3.0))
    y = np.asarray(
        kind.usual(3.0, dispersion=4.0, tracking=0.2).sample(jax.random.key(1), 256, start=4), float
    )
    values, domains = usual._values(), usual._domains()
    free = [name for name in values if name != "mu" and values[name].all()]
    start, shaped = jax.flatten_util.ravel_pytree({name: values[name] for name in free})
    upper = jax.flatten_util.ravel_pytree(
        {k: np.full(values[k].shape, domains[k].upper) for k in free}
    )[0]

    @jax.jit
    @jax.value_and_grad
    def loss(away):
        own = 1 / ((1 / start - 1 / upper) * jnp.exp(-away) + 1 / upper)
        return away @ away / 2 - usual._replace(**shaped(own)).log_prob(y)

    assert (
        optimize.check_grad(lambda x: loss(x)[0], lambda x: loss(x)[1], 0 * start, epsilon=1e-6)
        < 0.01
    )
    best = optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B").fun
    memory, _ = memories.after(y[None], np.ones((1, 256)), np.zeros(255, int), np.arange(255))
    ones = np.ones(255)
    observed = shared_fit.Observed(Cases(memory, ones, ones), y[1:], ones).padded()
    found = shared_fit.fitted(usual, 1.0, observed)._values()
    found = jax.flatten_util.ravel_pytree({name: found[name] for name in free})[0]
    assert (
        loss(0 * start)[0] - 1
        > best
        > loss(np.log((1 / start - 1 / upper) / (1 / found - 1 / upper)))[0] - 0.5
    )
