import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jinar
from jinar.models.modulated import spectrum


@pytest.mark.parametrize(("d", "p_on"), [(0.1, 0.5), (0.4, 0.9), (0.49, 0.02)])
def test_threshold_autocovariance_is_the_bivariate_normal_probability(d, p_on):
    switch, cut = jinar.ThresholdGaussian(d, p_on), stats.norm.ppf(p_on)
    for lag in 1, 1000:
        r = switch.gaussian.acf(lag)
        both = integrate.quad(
            lambda x, r=r: stats.norm.pdf(x) * stats.norm.cdf((cut - r * x) / (1 - r * r) ** 0.5),
            -12,
            cut,
            epsabs=1e-13,
        )[0]
        assert_allclose(switch.autocovariance(lag), both - p_on**2, rtol=1e-7)
    assert switch.autocovariance(0) == p_on * (1 - p_on)


def test_renewal_autocovariance_is_the_tail_of_the_first_delay():
    switch, spell = jinar.RenewalReward(0.3, 0.7, shortest=2.5), stats.pareto(1.4, scale=2.5)
    for lag in 0, 1, 3, 40:
        over = integrate.quad(spell.sf, 0, lag, points=[min(lag, 2.5)])[0] / spell.mean()
        assert_allclose(switch.autocovariance(lag), 0.21 * (1 - over))


@pytest.mark.parametrize("d", [0.1, 0.4, 0.49])
def test_the_sum_of_slow_autocovariances_gives_a_known_density(d):
    process, w = jinar.LongMemoryGaussian(d), np.array([1e-7, 1e-3, 0.3, np.pi])
    assert_allclose(spectrum.of_slow_decay(process.acf, w), process.spectral_density(w), rtol=3e-5)


def test_the_pole_takes_the_normal_density_squared():
    switch = jinar.ThresholdGaussian(0.2, 0.8)
    ratio = switch.spectral_density(1e-9) / switch.gaussian.spectral_density(1e-9)
    assert_allclose(ratio, stats.norm.pdf(stats.norm.ppf(0.8)) ** 2, rtol=1e-3)
    assert switch.spectral_density(0.0) == np.inf
    assert_allclose(jinar.ThresholdGaussian(0.0, 0.8).spectral_density([0, 1]), 0.16 / (2 * np.pi))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jinar.ThresholdGaussian(0.6, 0.5), "d must be"),
        (lambda: jinar.ThresholdGaussian(0.2, 1.5), "p_on must lie"),
        (lambda: jinar.ThresholdGaussian(0.2, [0.1, 0.2]), "one number"),
        (lambda: jinar.ThresholdGaussian(0.2, 0.5, kind="x"), "kind is"),
        (lambda: jinar.RenewalReward(0.0, 0.5), r"\(0, 0.5\)"),
        (lambda: jinar.RenewalReward(0.2, 0.5, shortest=0.5), "shortest must lie"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
