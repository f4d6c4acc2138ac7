import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jinar


def null(alpha, n, paths=None, mu=0.4):
    return jinar.simulate(jinar.INAR(alpha, jinar.Poisson(mu)), n, paths, seed=0)


@pytest.mark.parametrize("plug_in", ["autocorrelation", "moments"])
def test_theorem_5_as_printed(plug_in):
    y, j = null(0.3, 1000, mu=1.0), np.arange(1, 80)
    m = optimize.brentq(lambda m: m / (1 - np.exp(-m)) - y[y > 0].mean(), 0.01, 9)
    centred, p = y - y.mean(), np.exp(-m)
    a = centred[1:] @ centred[:-1] / (centred @ centred)
    if plug_in == "moments":
        a = jinar.fit_modulated(y, "poisson", method="moments").params["alpha"]
    s11 = m * (1 + a) / (1 - a)
    s22 = p * (1 - p + 2 * p * np.sum(m**j / special.factorial(j) * a**j / (1 - a**j)))
    sigma = np.sqrt(p**2 * s11 - 2 * p**2 * s11 + s22) / (1 - m * p / (1 - p))
    result = jinar.zero_inflation_test(y, plug_in=plug_in, p_method="asymptotic")
    assert_allclose(result.statistic, np.mean(y == 0) - p)
    assert_allclose(result.pvalue, stats.norm.sf(result.statistic * 1000**0.5 / sigma))


@pytest.mark.parametrize("alpha", [0.2, 0.6])
@pytest.mark.parametrize("p_method", ["asymptotic", pytest.param("auto", marks=pytest.mark.slow)])
def test_size(alpha, p_method):
    result = jinar.zero_inflation_test(null(alpha, 1000, 10_000), p_method=p_method)
    assert 0.04 <= result.reject.mean() <= 0.06


def test_the_papers_plug_in_rejects_too_seldom():
    y = null(0.6, 1000, 2000)
    assert (
        jinar.zero_inflation_test(y, plug_in="moments", p_method="asymptotic").reject.mean() < 0.035
    )


def test_one_rare_zero_is_not_evidence():
    y = null(0.3, 200, 600, mu=5.3)  # about one series in ten has a zero
    assert jinar.zero_inflation_test(y, p_method="asymptotic").reject.mean() > 0.06
    assert jinar.zero_inflation_test(y, n_resamples=399).reject.mean() < 0.05


@pytest.mark.parametrize("mu", [0.4, 10.0, 2000.0])
def test_a_switch_is_found_through_gaps(mu):
    process = jinar.Modulated(jinar.INAR(0.6, jinar.Poisson(mu)), jinar.ThresholdGaussian(0.1, 0.5))
    y = jinar.simulate(process, 500, seed=0).astype(float)
    y[5::20] = np.nan
    result = jinar.zero_inflation_test(y, n_resamples=199)
    assert result.pvalue == 0.005
    assert "fit_modulated" in result.verdict
    with pytest.raises(ValueError, match="missing values"):
        jinar.zero_inflation_test(y, p_method="asymptotic")


def test_edge_cases():
    assert jinar.zero_inflation_test([3, 4, 5, 3, 2, 4]).pvalue == 1
    assert jinar.zero_inflation_test([0, 1, 0, 0, 1, 1] * 9, n_resamples=199).pvalue > 0.5
    with pytest.warns(jinar.DegenerateWarning):
        assert np.isnan(jinar.zero_inflation_test([0] * 20).pvalue)
    with pytest.raises(ValueError, match="unknown plug_in"):
        jinar.zero_inflation_test([0, 1] * 9, plug_in="paper")


def test_theorem_6_brackets_the_normal_tail():
    switch, n = jinar.ThresholdGaussian(0.4, 0.8), np.array([100, 10_000])
    pole = stats.norm.pdf(stats.norm.ppf(0.8)) ** 2 * special.gamma(0.6) ** 2 / special.gamma(0.2)
    nu = 2 * np.sin(0.4 * np.pi) * special.gamma(0.2) / (0.4 * 1.8)
    x = 0.2 / np.sqrt(pole / (2 * np.pi) * nu) * n**0.1
    bounds = jinar.zero_inflation_power(
        jinar.Modulated(jinar.INAR(0.5, jinar.Poisson(1.0)), switch), n
    )
    assert_allclose(1 - bounds.T, [stats.norm.pdf(x) / x, stats.norm.pdf(x) / (x + 1 / x)])
    assert ((bounds.lower < stats.norm.cdf(x)) & (stats.norm.cdf(x) < bounds.upper)).all()
    with pytest.warns(jinar.JinarWarning, match="need not hold"):
        jinar.zero_inflation_power(jinar.RenewalReward(0.3, 0.5), 100)
    with pytest.raises(ValueError, match="long memory"):
        jinar.zero_inflation_power(jinar.ThresholdGaussian(0.3, 1), 100)
