import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from tests import oracles
from tests.examples import feedback_series, numpy_series

K = np.arange(60)
Y = pd.Series(numpy_series(90), pd.date_range("2020", periods=90, freq="MS"), dtype=float)


def test_each_count_gets_its_row_of_the_transition_matrix():
    y = Y.mask(np.isin(np.arange(90), [0, 10, 11]))
    fit = jinar.fit(y, "poisson")
    steps, matrix = (
        fit.one_step(),
        oracles.matrix(fit.params["alpha"], stats.poisson.pmf(K, fit.params["mu"])),
    )
    assert steps.index.equals(y.dropna().index[1:])
    seen = np.flatnonzero(y.notna())
    expected = [
        np.linalg.matrix_power(matrix, t - before)[int(y.iloc[before]), :10]
        for before, t in itertools.pairwise(seen)
    ]
    assert_allclose(steps.pmf[:, :10], expected, atol=1e-12)
    assert_allclose(steps.mean, fit.fitted_values.dropna())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"season": 12, "trend": True}, {"feedback": True}, {"ma": 1}, {"order": 2}]
)
def test_newer_counts_are_predicted_as_by_a_forecast_from_each(options):
    y = pd.Series(feedback_series(90), Y.index)
    fit = jinar.fit(y[:80], "poisson", **options)
    for newer in y[80:], y.to_numpy()[80:]:
        steps = fit.one_step(newer)
        assert steps.index.equals(y.index[80:])
        for t in 80, 85, 89:
            expected = fit.apply(y[:t]).forecast(1).pmf[0, :10]
            assert_allclose(steps.pmf[t - 80, :10], expected, atol=1e-11)


def test_newer_counts_may_leave_a_gap_and_bring_covariates():
    x = pd.Series(np.sin(np.arange(90)), Y.index, name="x")
    fit = jinar.fit(Y[:80], "poisson", exog=x)
    steps = fit.one_step(Y[82:], exog=x)
    assert steps.index.equals(Y.index[82:])
    assert steps.mean.iloc[0] == pytest.approx(fit.forecast(3, exog=x).mean.iloc[2])
    assert_allclose(steps.mean[1:], fit.apply(Y, exog=x).fitted_values[83:])
    with pytest.raises(ValueError, match="needs exog="):
        fit.one_step(Y[80:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"newer": Y[70:]}, "starts at 2025-11-01, within the fitted series"),
        ({"newer": [1, -2]}, "negative"),
        ({"newer": [np.nan]}, "no count"),
        ({"exog": [1.0]}, "exog is for the times of newer"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(Y[:80], "poisson").one_step(**arguments)
