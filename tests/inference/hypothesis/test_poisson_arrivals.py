import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jinar
from benchmarks.replication import reversibility as slides
from jinar.inference.hypothesis.poisson_arrivals import reversibility_variance
from tests import oracles
from tests.examples import numpy_series

TESTS = [jinar.dispersion_test, jinar.reversibility_test, jinar.skewness_test]
ALL = [jinar.independence_test, *TESTS]
Y = numpy_series(150)


def test_the_statistics():
    beta = np.mean(Y[2:] ** 2 * Y[:-2] - Y[2:] * Y[:-2] ** 2)
    assert jinar.dispersion_test(Y).statistic == pytest.approx(Y.var() / Y.mean())
    assert jinar.reversibility_test(Y, lag=2).statistic == pytest.approx(beta)
    assert jinar.skewness_test(Y).statistic == pytest.approx(stats.moment(Y, 3) / Y.var())


@pytest.mark.parametrize("pairs", [1, 2, 7])
def test_the_exact_variance_by_matrices(pairs):
    k = np.arange(45.0)
    step = oracles.matrix(0.6, stats.poisson.pmf(k, 1.2))
    term = k**2 * k[:, None] - k * k[:, None] ** 2
    mass, first, second = stats.poisson.pmf(k, 3.0), 0 * k, 0 * k
    for _ in range(pairs):
        second = second @ step + 2 * first @ (step * term) + mass @ (step * term**2)
        first, mass = first @ step + mass @ (step * term), mass @ step
    assert reversibility_variance(0.6, 3.0, pairs) == pytest.approx(second.sum() / pairs**2)


def test_the_models_own_beta(x64):
    k = np.arange(150)
    step = oracles.matrix(0.6, oracles.pmf("nb", k, mu=1.5, phi=2.0))
    stationary = np.linalg.matrix_power(step, 200)[0]
    term = k**2 * k[:, None] - k * k[:, None] ** 2
    beta = [
        stationary @ (np.linalg.matrix_power(step, lag) * term).sum(axis=1) for lag in (0, 1, 3)
    ]
    process = jinar.INAR(0.6, jinar.NegativeBinomial(1.5, 2.0))
    np.testing.assert_allclose(process.generalized_autocovariance([0, 1, 3]), beta, atol=1e-9)
    assert process.generalized_autocovariance(-1) == pytest.approx(-beta[1])


@pytest.mark.parametrize(
    ("kind", "published"), [("nb", [0.556, 0.370, 0.394]), ("ingarch", [0.449, 0.178, 0.208])]
)
def test_published_power(kind, published):
    if kind == "nb":
        y = jinar.simulate(jinar.INAR(0.3, jinar.NegativeBinomial(0.5, 1.0)), 100, 100_000, seed=0)
    else:
        y = slides.ingarch(0.1, 0.5, 1.0, 100, 10_000, seed=0)
    power = [test(y, p_method="asymptotic").reject.mean() for test in TESTS]
    np.testing.assert_allclose(power, published, atol=0.025)
    if kind == "nb":  # the replication's cells, which use the true alpha; bold is a miss
        assert "**" not in "".join(slides.rejections_given(0.3, y, published).values())


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    "mean",
    [pytest.param(0.5, marks=pytest.mark.slow), 4, pytest.param(100, marks=pytest.mark.slow)],
)
def test_the_default_holds_its_size(test, mean):
    y = jinar.simulate(jinar.INAR(0.4, jinar.Poisson(0.6 * mean)), 200, 10_000, seed=0)
    assert 0.04 <= test(y).reject.mean() <= 0.06


@pytest.mark.slow
@pytest.mark.parametrize(("test", "options"), [*((t, {}) for t in TESTS), (TESTS[1], {"lag": 3})])
def test_pvalues_are_uniform_with_gaps(test, options):
    y = jinar.simulate(jinar.INAR(0.5, jinar.Poisson(2.0)), 200, 600, seed=0).astype(float)
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    assert stats.kstest(test(y, n_resamples=199, **options).pvalue, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("p_method", ["asymptotic", "bootstrap"])
def test_sides(p_method):
    y = np.random.default_rng(0).binomial(10, 0.2, 300)
    less, both, greater = (
        jinar.dispersion_test(y, alternative=side, p_method=p_method)
        for side in ("less", "two-sided", "greater")
    )
    assert both.pvalue == pytest.approx(2 * less.pvalue)
    assert less.pvalue + greater.pvalue == pytest.approx(1, abs=1e-3)
    assert "vary less" in less.verdict
    assert "No evidence" in greater.verdict


@pytest.mark.parametrize("test", ALL)
def test_a_batch_gives_what_its_series_give_alone(test):
    series = [Y, Y[::-1], Y[:20], np.where(np.arange(150) == 9, np.nan, Y)]
    alone = [test(y, n_resamples=499).pvalue for y in series]
    np.testing.assert_allclose(test(series, n_resamples=499).pvalue, alone)


@pytest.mark.parametrize("test", ALL)
def test_what_cannot_be_tested_says_why(test):
    with pytest.warns(jinar.DegenerateWarning, match="never changes"):
        assert "never changes" in test([0] * 30).verdict
    with pytest.raises(ValueError, match="too few values"):
        test([1, 2, 0])
    with pytest.raises(ValueError, match="level lies between"):
        test(Y, level=95)
    with pytest.warns(jinar.JinarWarning, match="3 of 4 series have no p-value"):
        table = test({"a": [3] * 9, "b": [1, -2, 3], "c": [], "d": Y}).to_frame()
    assert table.pvalue.isna().tolist() == [True, True, True, False]
    assert "-2" in table.verdict["b"]


@pytest.mark.parametrize("test", TESTS)
def test_the_limit_law_refuses_gaps(test):
    with pytest.raises(ValueError, match="missing values"):
        test([*Y, None, 1], p_method="asymptotic")


def test_diagnose():
    y = numpy_series(300, phi=0.7)
    table = jinar.diagnose(y)
    assert table.reject[["independence", "dispersion", "skewness"]].all()
    assert table.pvalue["reversibility"] == jinar.reversibility_test(y).pvalue
    assert "or covariates" in " ".join(repr(table).split())
    with pytest.warns(jinar.DegenerateWarning):
        both = jinar.diagnose({"flat": [0] * 20, "bursts": y})
    pd.testing.assert_frame_equal(both.loc["bursts"], pd.DataFrame(table))
