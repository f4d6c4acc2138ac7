import numpy as np
import pytest
from numpy.testing import assert_allclose

from jinar.engine.information import covariance


@pytest.mark.parametrize("series", [1, 3])
@pytest.mark.parametrize("ridge", [0.0, 1e-12])
def test_a_flat_direction_spoils_only_its_own_parameters(series, ridge):
    information = np.array([[4.0, 0, 0], [0, 2, 2], [0, 2, 2 + ridge]])
    hessian, slopes = (np.tile(one, (series, 1, 1)) for one in (-information, np.eye(3)))
    result, undetermined = covariance(hessian, np.ones((series, 3), bool), slopes)
    assert undetermined.tolist() == [[False, True, True]] * series
    assert_allclose(result[:, 0, 0], 0.25)
