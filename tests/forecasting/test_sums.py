import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.sums import summed
from jinar.forecasting.tables import Tables, mixture
from tests.examples import BATCH_NOTICES

Y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 40, 100, seed=0)


@pytest.mark.parametrize("series", [[3], [5, 1, 8], None])
@pytest.mark.parametrize("total", [False, True])
def test_a_sum_of_independent_series_is_their_convolution(series, total):
    forecasts = jinar.fit_many(Y, "poisson").forecast(2, seed=0)
    forecasts = forecasts.total() if total else forecasts
    found, pmf = forecasts.sum(series), np.ones(1)
    for own in forecasts.pmf[series or slice(None), 1]:
        pmf = np.convolve(pmf, own)
    assert found.index.tolist() == [40, 41]
    assert found.mean.iloc[1] == pytest.approx(pmf @ np.arange(len(pmf)))
    assert_allclose(
        found.pmf[1].cumsum()[: len(pmf)], pmf.cumsum()[: found.pmf.shape[1]], atol=0.01
    )


@pytest.mark.parametrize("law", [stats.poisson(50), stats.binom(60, 0.8)])
@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_the_variance_of_a_sum_has_the_correlation(correlation, law):
    n, pmf = 200, law.pmf(np.arange(128))

    def tables(rows):
        return Tables(
            [(np.arange(len(rows)), np.tile(pmf, (len(rows), 1, 1)))], np.ones((len(rows), 1)), None
        )

    moments = (np.full((n, 1), own) for own in law.stats())
    found = summed(
        tables, np.arange(n), *moments, np.array([correlation]), np.random.SeedSequence(0)
    )
    assert found.variances()[0, 0] == pytest.approx(
        n * law.var() * (1 + (n - 1) * correlation), rel=0.03
    )


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_sum_that_would_mean_nothing_is_refused():
    frame = pd.DataFrame(
        Y[:3].T, pd.period_range("2020-01", periods=40, freq="M"), list("abc"), float
    )
    frame.iloc[-1, 1], frame.iloc[5, 2] = np.nan, -1
    forecasts = jinar.fit_many(frame, "poisson").forecast(2)
    for series, error, message in [
        (None, ValueError, "'c' has no forecast"),
        (["a", "b"], ValueError, "2023-05 for the series 'a', but 2023-04 for 'b'"),
        (["a", "a"], ValueError, "none twice"),
        ([], ValueError, "at least one"),
        (["d"], KeyError, "no series 'd'"),
        ("a", TypeError, "list of keys"),
    ]:
        with pytest.raises(error, match=message):
            forecasts.sum(series)


def test_a_mixture_of_tables_of_either_kind():
    rng = np.random.default_rng(0)
    counts = [
        rng.poisson([[2], [40], [3], [900]], (4, 50)),
        rng.poisson([[30], [1], [2000], [5]], (4, 50)),
    ]
    parts = [Tables.of_counts(own, 2) for own in counts]
    parts.append(Tables.empty(4, 2))
    parts[2].put(
        np.array([1]),
        Tables.of_histograms([Histogram.of_counts(np.array([7]))] * 2, np.full(2, 7.0), True),
    )
    found = mixture(parts, np.array([0.2, 0.3, 0.5])[:, None, None])
    expected = sum(
        weight * np.array([np.bincount(row, minlength=found.size) for row in own]) / 50
        for weight, own in zip([0.2, 0.3], counts, strict=True)
    )
    expected[1, 7] += 0.5
    assert_allclose(found.dense()[:, 1], expected / expected.sum(axis=1, keepdims=True), atol=1e-15)
    assert found.simulated.tolist() == [False, True, False, False]
