"""Predictive pmfs of panels that mix sizes and kinds of series, against SciPy's convolutions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.tables import Tables

K = np.arange(6000)
CASES = np.array(
    [  # last, alpha, mu, phi, rho
        [0, 0.0, 0.1, np.inf, 0.0],
        [7, 0.0, 300.0, np.inf, 0.9],
        [0, 0.0, 20.0, 0.25, 0.5],
        [3, 0.4, 2.0, 1.5, 0.0],
        [0, 0.05, 40.0, 2.0, 0.8],
        [1023, 0.7, 400.0, 60.0, 0.0],
        [900, 0.5, 500.0, np.inf, 0.1],
        [128, 1.0, 0.0, 1.0, 0.0],
        [50, 0.3, 5.0, 1.0, 1.0],
    ]
)


def plan_of(last, alpha, template, leaves, skip, horizon):
    laws = jax.tree.unflatten(jax.tree.structure(template), [leaf[:, None] for leaf in leaves])
    return Plan((1,), alpha[:, None, None], laws, last.astype(int)[:, None], skip, horizon)


def zinb_plan(cases, skip, horizon):
    template = jinar.ZeroInflated(jinar.NegativeBinomial(1.0, 1.0), 0.5)
    return plan_of(*cases.T[:2], template, cases.T[2:], skip, horizon)


def tabulated(plan, total=False):
    found = Tables.empty(len(plan), plan.horizon)
    found.groups += inversion.pmfs(plan, plan.means(total), total)
    return np.pad(found.dense(), [(0, 0), (0, 0), (0, len(K))])[..., : len(K)]


def zinb(mu, phi, rho):
    base = stats.poisson(mu) if np.isinf(phi) else stats.nbinom(phi, phi / (phi + mu))
    return rho * (K == 0) + (1 - rho) * base.pmf(K)


def convolved(pmfs):
    return functools.reduce(lambda one, other: np.convolve(one, other)[: len(K)], pmfs)


@pytest.mark.parametrize("skip", [0, 2])
def test_each_series_of_a_mixed_panel_is_its_survivors_plus_its_thinned_arrivals(skip):
    panel = tabulated(zinb_plan(CASES, skip, 3))
    for found, case in zip(panel, CASES, strict=True):
        last, alpha, mu, phi, rho = case
        for steps, pmf in enumerate(found, skip + 1):
            arrivals = [zinb(mu * alpha**age, phi, rho) for age in range(steps)]
            expected = convolved([stats.binom.pmf(K, last, alpha**steps), *arrivals])
            assert_allclose(pmf, expected, rtol=1e-11, atol=1e-14)
        assert_allclose(found, tabulated(zinb_plan(case[None], skip, 3))[0], rtol=0, atol=1e-15)


@pytest.mark.parametrize("skip", [0, 2])
def test_totals_grow_where_nothing_survives(skip):
    for found, case in zip(tabulated(zinb_plan(CASES[:3], skip, 3), True), CASES, strict=False):
        expected = [convolved([zinb(*case[2:])] * steps) for steps in (1, 2, 3)]
        assert_allclose(found, expected, rtol=1e-11, atol=1e-14)


def test_no_mass_wraps_around_whatever_the_size_of_the_table():
    mu = np.geomspace(0.05, 60, 200)
    cases = np.column_stack([0 * mu, 0 * mu, mu, 0 * mu + 0.7, 0 * mu])
    found = tabulated(zinb_plan(cases, 0, 1))[:, 0]
    assert_allclose(found, [zinb(own, 0.7, 0.0) for own in mu], rtol=0, atol=1e-14)


@pytest.mark.parametrize("xp", [np, jnp, None])
def test_a_law_of_ones_own_may_have_its_pgf_in_numpy_or_jax_or_none(xp):
    class Own(jinar.Innovation):
        rate: float = jinar.parameter(0.0)

        def log_pmf_table(self, size):
            return jinar.Poisson(self.rate).log_pmf_table(size)

        def pgf(self, z):
            return xp and xp.exp(self.rate * (z - 1))

    last, alpha, rate = np.array([[0, 4, 200, 190], [0.0, 0.5, 0.6, 0.6], [1.0, 2.0, 90.0, 70.0]])
    found = tabulated(plan_of(last, alpha, Own(1.0), [rate], 0, 2))
    for pmfs, y, a, mu in zip(found, last, alpha, rate, strict=True):
        expected = [
            convolved([stats.binom.pmf(K, y, a), stats.poisson.pmf(K, mu)]),
            convolved([stats.binom.pmf(K, y, a**2), stats.poisson.pmf(K, mu + a * mu)]),
        ]
        assert_allclose(pmfs[pmfs > 0], np.array(expected)[pmfs > 0], rtol=1e-11, atol=1e-14)
        assert np.sum(expected, where=pmfs == 0) < inversion.LEFT_OUT


def test_a_guess_beyond_the_largest_table_is_cut_down_to_it(monkeypatch):
    monkeypatch.setattr(inversion, "MOST_CELLS", 1024)
    cases = np.array([[0, 0, 810.0, np.inf, 0], [0, 0, 1000.0, np.inf, 0]])
    found = tabulated(zinb_plan(cases, 0, 1))[:, 0]
    assert_allclose(found[0], stats.poisson.pmf(K, 810), atol=inversion.LEFT_OUT)
    assert np.isnan(found[1, 0])


@pytest.mark.slow
def test_a_subclass_of_a_zero_inflated_law_is_fitted_and_forecast_by_its_own_table():
    class OneInflated(jinar.ZeroInflated):
        def log_pmf_table(self, size):
            ones = self.rho * (np.arange(size) == 1)
            return jnp.log((1 - self.rho) * self.base.pmf(size) + ones + 1e-300)

    law, k = OneInflated(jinar.Poisson(4.0), 0.3), np.arange(60)
    y = np.asarray(jinar.simulate(jinar.INAR(0.4, law), 300, seed=0))
    fit = jinar.fit(y, law, method="em")
    assert_allclose(fit.llf, jinar.fit(y, law).llf, atol=1e-5)
    alpha, mu, rho = fit.params
    arrivals = (1 - rho) * stats.poisson.pmf(k, mu) + rho * (k == 1)
    expected = np.convolve(stats.binom.pmf(k, y[-1], alpha), arrivals)
    assert_allclose(np.asarray(fit.forecast(1).pmf)[0, :10], expected[:10], atol=1e-12)
