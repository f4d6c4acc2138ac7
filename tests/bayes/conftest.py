import warnings

import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture(scope="session")
def az():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        import arviz
    return arviz
