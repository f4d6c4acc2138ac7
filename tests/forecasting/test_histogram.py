import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jinar.forecasting import scores, tables
from jinar.forecasting.histogram import Histogram

LEVELS = np.array([1e-10, 0.01, 0.25, 0.5, 0.9, 1 - 1e-10])


@pytest.mark.parametrize("seed", range(8))
def test_a_histogram_reads_as_its_pmf_does(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.choice(200, 12, replace=False))
    histogram, k = Histogram(edges, rng.dirichlet(np.ones(11))), np.arange(210)
    pmf = histogram.pmf(len(k))
    assert_allclose(np.add.reduceat(pmf, edges[:-1]), histogram.mass)
    assert_array_equal(histogram.quantiles(LEVELS), tables.quantiles(pmf, LEVELS))
    assert histogram.mode() == pmf.argmax()
    assert histogram.variance(90.0) == pytest.approx(pmf @ (k - 90.0) ** 2)
    for y in 0, 205, *edges[[0, 5, -1]], *rng.integers(200, size=3):
        expected = scores.outcome(pmf, np.array(y))
        assert_allclose(scores.binned_outcome(histogram, y), expected, atol=1e-12)


@pytest.mark.parametrize(
    "law", [stats.poisson(0.01), stats.poisson(4), stats.poisson(1e9), stats.nbinom(0.3, 1e-6)]
)
@pytest.mark.parametrize("zeros", [0.0, 0.4])
def test_draws_give_their_law_without_holes(law, zeros):
    rng = np.random.default_rng(0)
    draws = law.rvs(2**14, rng) * (rng.random(2**14) >= zeros)
    histogram = Histogram.of_draws(draws)
    k = law.ppf(np.linspace(0.001, 0.999, 200))
    assert_allclose(histogram.below(k + 1), zeros + (1 - zeros) * law.cdf(k), atol=0.015)
    assert histogram.mass.sum() == pytest.approx(1)
    assert 0 <= histogram.edges[0] <= law.ppf(1e-6) <= law.isf(1e-6) < histogram.edges[-1]
    assert (histogram.mass > 0).all()
