"""`pgf_test` and `zero_run_test`."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from jinar.inference.hypothesis import generating
from tests import oracles
from tests.examples import BATCH_NOTICES, numpy_series

NULL = jinar.INAR(0.4, jinar.Poisson(0.5))


@pytest.mark.parametrize("mu", [0.2, 4.0, 2000.0])
def test_the_pgf_statistic_is_its_integral(mu):
    y = numpy_series(60, mu=mu, phi=mu).astype(float)
    y[20] = np.nan
    x, z = (own[~np.isnan(y[:-1] + y[1:]), None] for own in (y[:-1], y[1:]))
    alpha, intercept = np.polyfit(x.ravel(), z.ravel(), 1)
    assert 0 < alpha < 0.99
    # The trapezoid rule in log(-log u).
    s = np.exp(np.arange(-28, 4, 0.1))
    u, weights = np.exp(-s), 0.1 * s * np.exp(-3 * s)
    excess = (u**z - (1 + alpha * (u - 1)) ** x * np.exp(intercept * (u - 1))).T @ u**x / len(x)
    expected = len(x) * weights @ excess**2 @ weights
    assert_allclose(jinar.pgf_test(y, n_resamples=2).statistic, expected, rtol=1e-5)


@pytest.mark.parametrize(("alpha", "mean"), [(0.0, 2.0), (0.8, 0.5), (0.5, 4.0)])
def test_the_variance_that_scales_the_pgf_statistic_equals_enumeration(alpha, mean):
    k, mu, (u, v) = np.arange(40), mean * (1 - alpha), (0.6, 0.8)
    rows = [oracles.thinned_row(i, "binomial", "poisson", alpha, mu=mu)[:40] for i in k]
    (x, y), chance = np.meshgrid(k, k, indexing="ij"), stats.poisson.pmf(k, mean)[:, None] * rows

    def term(alpha, mu):
        return v**x * (u**y - (1 + alpha * (u - 1)) ** x * np.exp(mu * (u - 1)))

    steps = 1e-20j * np.eye(2)
    slopes = [np.sum(chance * term(alpha + a, mu + b).imag) * 1e20 for a, b in steps]
    design = np.stack([x, np.ones_like(x)], axis=-1)
    moments = np.einsum("xy,xya,xyb->ab", chance, design, design)
    whole = term(alpha, mu) + design @ np.linalg.solve(moments, slopes) * (y - alpha * x - mu)
    assert_allclose(generating._variance(u, v, alpha, mean), np.sum(chance * whole**2), rtol=1e-9)


@pytest.mark.slow
def test_the_pgf_test_holds_its_size_and_has_the_published_power():
    null = jinar.simulate(NULL, 200, 5000, seed=0)
    result = jinar.pgf_test(null, n_resamples=1999)
    assert 0.04 <= result.reject.mean() <= 0.06
    assert jinar.pgf_test(null[7], n_resamples=1999).pvalue == result.pvalue[7]
    y = jinar.simulate(jinar.INAR(0.5, jinar.NegativeBinomial(1.0, 1.0)), 100, 1000, seed=0)
    assert_allclose(jinar.pgf_test(y, n_resamples=399).reject.mean(), 0.686, atol=0.06)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_the_run_statistic_and_a_batch_with_series_that_cannot_be_tested():
    y = numpy_series(60, mu=0.5).astype(float)
    y[[0, 1, 30, 31, 32, 59]] = 0
    series = {"a": y, "none": y + 1, "b": y[::-1], "constant": [0] * 9, "bad": [1, -2]}
    with pytest.warns(jinar.JinarWarning, match="2 of 5 series have no p-value"):
        result = jinar.zero_run_test(jinar.fit_many(series, "poisson"), n_resamples=49)
    lengths = np.array([len(list(run)) for zero, run in itertools.groupby(y == 0) if zero])
    assert_allclose(result.statistic[:3], np.sum(lengths**1.5) * np.array([1, 0, 1]))
    assert_array_equal(np.isnan(result.pvalue), [False, False, False, True, True])
    assert result.pvalue[1] == 1
    assert result.pvalue[0] == jinar.zero_run_test(jinar.fit(y, "poisson"), n_resamples=49).pvalue


def test_the_run_test_refuses_what_is_no_fit_of_the_series():
    y = numpy_series(60)
    with pytest.raises(TypeError, match="a result of fit"):
        jinar.zero_run_test(y)
    with pytest.raises(ValueError, match="another series"):
        jinar.zero_run_test(jinar.fit(y, "poisson").apply(y))


@pytest.mark.slow
def test_the_run_test_is_uniform_under_nb_arrivals_and_finds_a_switch():
    count = jinar.INAR(0.4, jinar.NegativeBinomial(1.0, 1.0))
    y = jinar.simulate(count, 200, 300, seed=0)
    pvalues = jinar.zero_run_test(jinar.fit_many(y, "nb"), n_resamples=39).pvalue
    assert oracles.fits_pmf((np.round(40 * pvalues).astype(int) - 1) // 8, [0.2] * 5) > 1e-3
    assert jinar.zero_inflation_test(y, p_method="asymptotic").reject.mean() > 0.5
    y = jinar.simulate(jinar.Modulated(count, jinar.ThresholdGaussian(0.4, 0.7)), 200, 60, seed=0)
    assert jinar.zero_run_test(jinar.fit_many(y, "nb"), n_resamples=39).reject.mean() > 0.3
