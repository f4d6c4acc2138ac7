import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.joint import Dependence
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


def shaken(steps, mean=20, seed=0):
    """Two regions of 15 shops. Those of a region share each step's shock; shape (30, steps)."""
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * rng.gamma(5, 1 / 5, (2, steps)).repeat(15, axis=0))


REGIONS = dict(enumerate(["north"] * 15 + ["south"] * 15))
FITS = {
    "each": lambda y: jinar.fit_many(y, "nb"),
    "auto": jinar.fit_auto,
    "posterior": lambda y: jinar.bayes.fit_many(y, "nb", draws=100, warmup=200, chains=1, seed=0),
}


@pytest.mark.filterwarnings("ignore::jinar.JinarWarning")
@pytest.mark.parametrize(
    ("kind", "mean"),
    [
        ("each", 20),
        ("each", 0.7),
        ("auto", 20),
        pytest.param("posterior", 5, marks=pytest.mark.slow),
    ],
)
def test_sums_and_paths_move_together_as_the_series_do(kind, mean):
    forecasts, truth = FITS[kind](shaken(160, mean)).forecast(3, seed=0), shaken(30_000, mean, 1)
    north, paths = truth[:15].sum(axis=0), forecasts.sample(4000, seed=0)
    assert (paths.shape, paths.dtype) == ((4000, 30, 3), np.int64)
    assert_array_equal(paths, forecasts.sample(4000, seed=0))
    assert_array_equal(paths.cumsum(axis=2), forecasts.total().sample(4000, seed=0))
    regions = forecasts.sum(by=REGIONS)
    assert regions.mean.index.tolist() == ["north", "south"]
    assert_allclose(regions.mean.loc["north"], forecasts.mean[:15].sum())
    for found, deviation in [
        (np.sqrt(forecasts.sum().variance), truth.sum(axis=0).std()),
        (paths.sum(axis=1).std(axis=0), truth.sum(axis=0).std()),
        (np.sqrt(regions.sum().variance), truth.sum(axis=0).std()),
        (np.sqrt(regions.variance), north.std()),
        (regions.sample(4000, seed=0).std(axis=0), north.std()),
        (np.sqrt(regions.total().variance[3]), np.sqrt(3) * north.std()),
    ]:
        assert_allclose(found, deviation, rtol=0.2)
    assert_array_equal(regions["south"].quantile(0.9), regions.quantile(0.9).loc["south"])
    assert_array_equal(regions.total().variance, forecasts.total().sum(by=REGIONS).variance)


def test_joint_paths_keep_each_series_laws():
    y = jinar.simulate(jinar.INAR(0.7, jinar.Poisson(2.0)), 200, 3, seed=0)
    forecasts = jinar.fit_many(y, "poisson").forecast(6)
    for own in forecasts, forecasts.total():
        paths = own.sample(40_000, seed=0)
        assert_allclose(paths.mean(axis=0), own.mean, rtol=0.01)
        assert_allclose(paths.var(axis=0), own.variance, rtol=0.04)
        assert_allclose((paths > 6).mean(axis=0), own.exceedance(6), atol=0.01)


@pytest.mark.parametrize("correlation", [0.0, 0.02, 0.5])
def test_the_dependence_gives_a_sum_its_variance(correlation):
    rng = np.random.default_rng(0)
    residuals = rng.normal(0, np.sqrt(1 - correlation), (300, 2000))
    dependence = Dependence.of(residuals + rng.normal(0, np.sqrt(correlation), 2000))
    scores = dependence.scores(np.arange(300), dependence.common(rng, 5000), np.ones(300), rng)
    assert_allclose(scores.var(axis=1), 1, rtol=0.1)
    assert scores.sum(axis=0).var() == pytest.approx(300 * (1 + 299 * correlation), rel=0.1)


def test_groups_in_any_form_and_a_plot_of_one():
    forecasts = jinar.fit_many(Y[:4], "poisson").forecast(2, seed=0)
    groups = {0: "007", 1: "b", 2: "007", 3: "b"}
    expected = forecasts.sum(by=groups).to_frame()
    assert expected["unique_id"].tolist() == ["007", "007", "b", "b"]
    for by in pd.Series(groups), pd.concat([pd.Series(groups)] * 2), groups.get:
        pd.testing.assert_frame_equal(forecasts.sum(by=by).to_frame(), expected)
    assert len(forecasts.sum([0, 2], by={0: "a", 2: "a"})) == 1
    drawn = [line.get_ydata() for line in forecasts.sum(by=groups)["b"].plot(history=40).lines]
    assert any(np.array_equal(own, Y[1] + Y[3]) for own in drawn)
    for by, error, message in [
        ({0: "a"}, ValueError, "no group for the series 1"),
        (pd.Series(list("abcde"), [0, 1, 2, 3, 3]), ValueError, "series 3 in more than one group"),
        ("store", TypeError, "by is a dict"),
    ]:
        with pytest.raises(error, match=message):
            forecasts.sum(by=by)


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
    assert np.isnan(forecasts.sample(5, seed=0)).any(axis=(0, 2)).tolist() == [False, False, True]
    assert len(forecasts.sum(["a", "b"], by={"a": 1, "b": 2})) == 2


def test_a_mixture_of_tables_of_either_kind():
    rng = np.random.default_rng(0)
    counts = [
        rng.poisson([[2], [40], [3], [600]], (4, 50)),
        rng.poisson([[30], [1], [200], [5]], (4, 50)),
    ]
    parts = [Tables.of_draws(np.dstack([own, own])) for own in counts]
    parts.append(Tables.empty(4, 2))
    parts[2].put(
        np.array([1]),
        Tables(
            [], np.full((1, 2), 7.0), True, wide={0: [Histogram(np.array([7, 8]), np.ones(1))] * 2}
        ),
    )
    found = mixture(parts, np.array([0.2, 0.3, 0.5])[:, None, None])
    expected = sum(
        weight * np.array([np.bincount(row, minlength=found.size) for row in own]) / 50
        for weight, own in zip([0.2, 0.3], counts, strict=True)
    )
    expected[1, 7] += 0.5
    assert_allclose(found.dense()[:, 1], expected / expected.sum(axis=1, keepdims=True), atol=1e-15)
    assert found.simulated.tolist() == [True] * 4
