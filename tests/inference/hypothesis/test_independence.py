import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import jinar
from jinar.inference.hypothesis import permutation, serial
from jinar.inference.hypothesis.sample import Sample
from tests import oracles
from tests.examples import numpy_series

Y = numpy_series(120, alpha=0.2, mu=2.0)


def test_the_score():
    centred = Y - Y.mean()
    score = centred[1:] @ centred[:-1] / Y.mean() / np.sqrt(len(Y))
    result = jinar.independence_test(Y, p_method="asymptotic")
    assert (result.statistic, result.pvalue) == pytest.approx((score, stats.norm.sf(score)))


def test_the_likelihood_ratio_and_its_boundary_law():
    best = optimize.minimize(
        lambda x: -oracles.plain_llf(Y, "poisson", x[0], mu=x[1]),
        [0.2, 2],
        bounds=[(0, 0.9), (0.1, 9)],
    )
    ratio = 2 * (-best.fun - stats.poisson.logpmf(Y[1:], Y[1:].mean()).sum())
    result = jinar.independence_test(Y, "lr", p_method="asymptotic")
    assert result.statistic == pytest.approx(ratio, abs=1e-5)
    assert result.pvalue == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-4)
    assert jinar.independence_test([0, 5] * 10, "lr", p_method="asymptotic").pvalue == 1


def test_z_tilde_is_a_newton_step_on_the_likelihood():
    def llf(alpha):
        return oracles.plain_llf(np.append(0, Y), "poisson", alpha, mu=Y.mean())

    steps = np.arange(6) * 2e-3
    _, slope, half_curvature = np.polynomial.polynomial.polyfit(steps, list(map(llf, steps)), 5)[:3]
    expected = (Y.mean() + 1) * slope**2 / (-2 * half_curvature)
    result = jinar.independence_test(Y, "z_tilde", p_method="asymptotic")
    assert result.statistic == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "asymptotic", "surface"),
    [("score", 4.3, 5.0), ("z_tilde", 3.7, 5.2), ("z_star", 1.2, 4.8)],
)
def test_larssons_table_4(method, asymptotic, surface):
    y = np.random.default_rng(0).poisson(2, (30_000, 200))
    for p_method, published in ("asymptotic", asymptotic), ("surface", surface):
        size = jinar.independence_test(y, method, p_method=p_method).reject.mean()
        assert 100 * size == pytest.approx(published, abs=0.45)


@pytest.mark.parametrize("method", ["score", "z_tilde", "z_star"])
def test_surface_pvalues_agree_with_the_critical_values(method):
    y = jinar.simulate(jinar.INAR(0.15, jinar.Poisson(3.0)), 100, 500, seed=0)
    result = jinar.independence_test(y, method, p_method="surface")
    for level, critical in result.critical_values.items():
        assert ((result.pvalue <= 1 - level) == (result.statistic >= critical)).all()
    with pytest.warns(jinar.JinarWarning, match="fitted for 25 to 800"):
        jinar.independence_test(y[0] + 25, method, p_method="surface")


@pytest.mark.parametrize("counts", [[0, 1, 1, 2, 4, 9, 3], [0, 1, -1, 1, 2, 4, -1, -1, 9, 3]])
def test_permutation_moments_by_enumeration(counts):
    counts = np.array(counts)
    orders = np.tile(counts, (5040, 1))
    orders[:, counts >= 0] = list(itertools.permutations(counts[counts >= 0]))
    sums = Sample(orders).serial_sum
    pvalue, skew = permutation.serial_sum_law(Sample(counts[None]))
    assert skew[0] == pytest.approx(stats.skew(sums))
    law = stats.pearson3(stats.skew(sums), sums.mean(), sums.std())
    assert pvalue[0] == pytest.approx(law.sf(sums[0]))
    exact = np.mean(sums >= sums[0] - 1e-9)
    found = jinar.independence_test(np.where(counts < 0, np.nan, counts)).pvalue
    assert found == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("counts", [[0, 1, 1, 2, 4, 9, 3], [0, 1, -1, 1, 2, 4, -1, -1, 9, 3]])
def test_permuted_z_tilde_by_enumeration(counts):
    y = np.where(np.array(counts) < 0, np.nan, counts)
    orders = np.tile(y, (5040, 1))
    orders[:, ~np.isnan(y)] = list(itertools.permutations(y[~np.isnan(y)]))
    values = serial.z_tilde(Sample(np.nan_to_num(orders, nan=-1).astype(int)))
    found = jinar.independence_test(y, "z_tilde", p_method="permutation").pvalue
    assert found == pytest.approx(np.mean(values >= values[0] - 1e-9), abs=0.015)


@pytest.mark.parametrize("mean", [0.5, 5, 100])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_default_holds_its_size(mean, gaps):
    rng = np.random.default_rng(0)
    y = np.where(gaps & (rng.random((10_000, 200)) < 0.1), np.nan, rng.poisson(mean, (10_000, 200)))
    assert 0.04 <= jinar.independence_test(y).reject.mean() <= 0.06


def test_the_default_is_not_fooled_by_overdispersion():
    y = np.random.default_rng(0).negative_binomial(3, 0.2, (10_000, 200))
    assert 0.04 <= jinar.independence_test(y).reject.mean() <= 0.06
    assert jinar.independence_test(y, p_method="asymptotic").reject.mean() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lr", "z_tilde", "z_star"])
@pytest.mark.parametrize("mean", [0.5, 10])
def test_monte_carlo_pvalues_hold_their_size(method, mean):
    y = np.random.default_rng(0).poisson(mean, (20_000, 200))
    assert 0.04 <= jinar.independence_test(y, method).reject.mean() <= 0.06


@pytest.mark.parametrize("method", ["score", "lr", "z_tilde", "z_star"])
def test_dependence_is_found_through_gaps(method):
    y = numpy_series(200, alpha=0.4).astype(float)
    y[[5, 50, 51]] = np.nan
    result = jinar.independence_test(y, method, n_resamples=99)
    assert result.pvalue <= 0.01
    assert "follow a high count" in str(result)
    with pytest.raises(ValueError, match=r"missing values|no response surface"):
        jinar.independence_test(y, method, p_method="surface")
