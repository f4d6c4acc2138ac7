import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jinar.forecasting import tables

LEVELS = np.array([0.5, 1e-10, 0.25, 0.9, 1 - 1e-10])


@pytest.mark.parametrize("size", [1, 2, 3, 7, 124, 125, 131, 1000, 4096])
def test_quantiles_are_those_of_the_sample_behind_a_pmf(size):
    # 20 draws leave gaps in the support, and put the CDF right on the levels.
    draws = np.random.default_rng(0).integers(size, size=(30, 4, 20))
    draws[0], draws[1] = 0, size - 1
    pmf = np.mean(draws[..., None] == np.arange(size), axis=2)
    expected = np.moveaxis(np.quantile(draws, LEVELS, axis=2, method="inverted_cdf"), 0, -1)
    assert_array_equal(tables.quantiles(pmf, LEVELS), expected)
    assert_array_equal(tables.quantiles(pmf / 2, LEVELS[3:]), size - 1)

    found = tables.Tables.empty(30, 4)
    found.groups.append((np.arange(30), np.broadcast_to(pmf[:, :1], pmf.shape)))
    assert_array_equal(found.quantiles(LEVELS), expected[:, [0] * 4])
