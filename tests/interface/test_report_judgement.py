"""What the report concludes: its backtest, its tests of residuals, and its flags."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from jinar.interface.report import attention, recent, residuals, trust, wording
from jinar.interface.report.case import Case, ReportOptions
from jinar.interface.report.periods import Periods
from jinar.interface.report.study import Study
from tests.examples import numpy_series

MONTHS = Periods("month")


def case_of(data, h=4, **model):
    return Case(Study(data, {"poisson": "poisson"}, **model), ReportOptions(h, 0.9, 20, 0))


def monthly(values):
    return pd.DataFrame(values, pd.date_range("2015-01-01", periods=len(values), freq="MS"))


def faults(z):
    tests = residuals.tests(z, MONTHS, None, False)
    return [test for test in tests if test.pvalue < residuals.LEVEL]


def test_the_automatic_backtest_is_what_a_user_would_have_had():
    """The same fit, learnt before the window and brought up to date at each origin."""
    data = monthly(np.transpose([numpy_series(60, seed=seed) for seed in range(3)]))
    case = case_of(data, auto=True)
    found = case.replayed(np.arange(3), np.array([20, 7]), 1)
    earlier = jinar.fit_auto(data[:40])
    for place, known in enumerate([40, 53]):
        forecasts = earlier.apply(data[:known]).forecast(1)
        assert_allclose(found.model["mean"][place::2], forecasts.mean, rtol=1e-6)
        assert_array_equal(found.actual[place::2, 0], data.iloc[known])
    assert_allclose(found.chances.sum(axis=-1), 1, atol=1e-6)
    seen = case.replayed(np.arange(3), np.array([21, 20]), 1).reason != ""
    assert seen.tolist() == [True, False] * 3


def test_the_scores_of_the_last_counts_and_the_chances_equal_brute_force():
    y = pd.Series(numpy_series(90), dtype=float).mask(np.arange(90) % 11 == 5)
    case = case_of(y)
    found = case.replayed(np.array([0]), np.array([30, 14]), 4)
    scored, grid = trust._scored(case, found), np.arange(100)
    assert len(scored) == 7  # the count at 60 is missing
    for row in scored.itertuples():
        cdf = stats.ecdf(y[row.known - 12 : row.known].dropna()).cdf.evaluate(grid)
        assert row.y == y[row.known + row.step - 1]
        assert_allclose(row.latest, np.sum((cdf - (grid >= row.y)) ** 2))
    alpha, mu = jinar.fit(y[:76], "poisson").params
    pmf = np.convolve(stats.binom.pmf(grid, y[75], alpha), stats.poisson.pmf(grid, mu))
    chances = [part.sum() for part in np.split(pmf, [int(y[76]), int(y[76]) + 1])]
    assert_allclose(found.chances[1, 0], chances, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, None),
        ({"model": 1.07}, None),
        ({"model": 1.4}, "worse than the histogram of all"),
        ({"latest": 0.5}, "the histogram of the last 12"),
        ({"mean": 2.0}, "past forecasts averaged"),
        ({"inside": 0.6}, "held only 60%"),
    ],
)
def test_each_doubt_has_its_cause(change, words):
    names, rng = ["model", "all", "latest", "mean", "y"], np.random.default_rng(0)
    scored = pd.DataFrame(rng.exponential(1, (100, 5)), columns=names)
    scored = (scored / scored.mean()).assign(series=0, age=np.arange(100), inside=1.0)
    scored[list(change)] *= list(change.values())
    assert [words in doubt for doubt in trust.doubts_from(scored, 0.95)] == [True] * bool(words)


def test_the_tests_of_residuals_hold_their_size():
    noise = np.random.default_rng(0).standard_normal((1000, 120))
    names = pd.Series([test.name for z in noise for test in faults(z)])
    assert set(names) == {"season", "trend", "memory", "spread"}
    assert names.value_counts().max() <= stats.binom.ppf(0.999, len(noise), residuals.LEVEL)


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (lambda z, t: 0.7 * z + np.sin(2 * np.pi * t / 12), "a cycle of 12 months"),
        (lambda z, t: 0.9 * z + (100 - t) / 150, "fall below"),
        (lambda z, t: 0.7 * (z + np.roll(z, 5)), "5 months later"),
        (lambda z, t: 0.5 * sum(np.roll(z, lag) for lag in range(4)), "tells of|in runs"),
        (lambda z, t: 1.5 * z, "too narrow"),
        (lambda z, t: z / 1.5, "too wide"),
    ],
)
def test_the_tests_of_residuals_name_the_fault(spoilt, words):
    z = spoilt(np.random.default_rng(0).standard_normal(200), np.arange(200))
    z[::17] = np.nan
    said = residuals.next_option(faults(z)).failed
    assert any(own in said for own in words.split("|"))


def test_discoveries_are_those_of_scipy():
    rng = np.random.default_rng(0)
    for power in 1, 3, 10:
        pvalues = rng.random(200) ** power
        expected = np.flatnonzero(stats.false_discovery_control(pvalues) <= residuals.LEVEL)
        assert sorted(attention.discoveries(pvalues)) == expected.tolist()
    assert not len(attention.discoveries(np.array([])))


def test_a_true_model_flags_no_series_and_a_rise_flags_its_own():
    data = monthly(np.transpose([numpy_series(60, seed=seed) for seed in range(40)]))
    assert attention.needing_attention(case_of(data)).table.empty
    data.iloc[-3:, 7] += [5, 10, 15]
    table = attention.needing_attention(case_of(data)).table
    assert (table["series"].unique().tolist(), table["issue"][0]) == ([7], "surprisingly high")


def test_recent_sums_allow_for_gaps_and_short_series():
    data = monthly(np.transpose([numpy_series(60, seed=seed) for seed in range(3)])).astype(float)
    data.iloc[-2, 0] = data.iloc[:-6, 1] = np.nan
    case = case_of(data)
    assert_array_equal(recent.last_sums(case.panel, 8), data[-8:].sum())
    stretches = [4 * data[60 - back :][:4].mean() for back in (4, 8, 12)]
    assert_allclose(recent.usual_sums(case), np.transpose(stretches))
    assert recent.lately(case, np.array([0])).endswith(
        f"{data[0][-4:].sum():.0f} and 1 missing value"
    )


def test_numbers_and_times_are_written_for_an_analyst():
    assert [wording.amount(own) for own in (0.034, 0.996, 9.96, 1234.5)] == [
        "0.03",
        "1.0",
        "10",
        "1,234",
    ]
    assert [wording.number(own) for own in (0.12345, 9.996, 12345.6)] == ["0.123", "10.0", "12,346"]
    time = pd.Timestamp("2024-04-01")
    labels = [Periods(name).named(time) for name in ("hour", "week", "month", "quarter", "year")]
    assert labels == ["2024-04-01 00:00", "2024-04-01", "2024-04", "2024Q2", "2024-04"]
    assert (Periods("period").named(80), Periods("year").named(2024)) == ("period 80", "2024")
    assert wording.law("good") == "Good's law"
