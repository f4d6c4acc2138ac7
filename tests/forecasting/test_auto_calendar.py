"""What `fit_auto` finds in counts whose means are known."""

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import jinar
from jinar.forecasting.auto import shocks
from jinar.forecasting.auto.regression import Prior, Regression
from jinar.forecasting.scores import pinball

DAYS = pd.date_range("2021-01-04", "2024-01-28")
WEEKS = pd.date_range("2020-01-06", "2023-12-18", freq="W-MON")
MONTHS = pd.date_range("2019-01-01", periods=72, freq="MS")
HOURS = pd.date_range("2024-02-12", periods=9 * 168, freq="h", tz="Europe/Berlin")
SUMMER = np.exp(-np.cos(2 * np.pi * (MONTHS.month.to_numpy() - 1) / 12))
RUSH = HOURS.hour.isin([8, 17]) & (HOURS.day_of_week < 5)
LOCKDOWN = (MONTHS >= "2020-04") & (MONTHS < "2020-09")
AGE = np.arange(len(DAYS))[::-1]

# The times, the mean at each, the horizon, and the factor within which every forecast must be.
KNOWN = {
    "a peak week": (WEEKS, np.where(WEEKS.isocalendar().week == 51, 200, 40), 8, 1.2),
    "pay days": (DAYS, np.where(DAYS.day.isin([1, 15]), 60, 20), 35, 1.2),
    "the end of the month": (DAYS, np.where(DAYS.is_month_end, 80, 20), 35, 1.2),
    "rush hours, across a change of the clock": (HOURS, 20 + 100 * RUSH, 168, 1.25),
    "a busy day that moved": (
        DAYS,
        30 + 60 * (DAYS.day_of_week == np.where(AGE > 98, 5, 1)),
        7,
        1.3,
    ),
    "a season and a lockdown": (MONTHS, 500 * SUMMER**0.4 * np.where(LOCKDOWN, 0.02, 1), 12, 1.2),
    "a stock-out": (DAYS, np.where((AGE > 55) & (AGE < 116), 0, 20), 28, 1.2),
    "steady growth": (MONTHS[:60], 20 * 1.08 ** np.arange(60), 12, 1.3),
    "steady decline": (MONTHS[:60], 9000 * 0.95 ** np.arange(60), 12, 1.3),
}


def counts(times, mean, seed=0):
    return pd.Series(np.random.default_rng(seed).poisson(np.broadcast_to(mean, len(times))), times)


@pytest.mark.parametrize("name", KNOWN)
def test_the_forecast_follows(name):
    times, mean, h, factor = KNOWN[name]
    found = jinar.fit_auto(counts(times, mean)[:-h]).forecast(h).mean
    assert_allclose(np.log(found), np.log(np.asarray(mean, float)[-h:]), atol=np.log(factor))


def test_zeros_that_come_every_year_are_a_season_and_no_stock_out():
    days = pd.date_range("2019-01-01", "2023-12-31")
    found = jinar.fit_auto(counts(days, 30 * days.month.isin(range(5, 10)))[:"2022"]).forecast(365)
    assert_allclose(found.mean["2023-06":"2023-08"].mean(), 30, rtol=0.2)
    assert found.mean[:"2023-03"].max() < 1


def test_an_outlier_is_no_pattern_and_quiet_days_stay_quiet():
    y = counts(DAYS[:42], np.where(DAYS[:42].day_of_week >= 5, 200, 20))
    y.iloc[16] *= 20
    assert_allclose(jinar.fit_auto(y).forecast(7).mean, [20] * 5 + [200] * 2, rtol=0.25)
    y = counts(DAYS[:84], np.where(DAYS[:84].day_of_week >= 5, 2000, 0.1))
    assert_allclose(jinar.fit_auto(y).forecast(7).mean, [0.1] * 5 + [2000] * 2, 0.05, 0.5)


def test_young_items_learn_from_old_ones_and_a_lone_item_keeps_its_season():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(rng.poisson(20 * SUMMER[:60, None], (60, 50)), MONTHS[:60], dtype=float)
    panel.iloc[:-6, 10:] = np.nan
    found = jinar.fit_auto(panel).forecast(12).mean
    for items in found[:10], found[10:]:
        assert_allclose(items.mean(), 20 * SUMMER[60:], rtol=0.1)
    panel = pd.DataFrame(rng.poisson(30, (60, 60)), MONTHS[:60])
    panel[0] = rng.poisson(30 * SUMMER[:60])
    fit = jinar.fit_auto(panel)
    assert_allclose(fit.forecast(12).mean.loc[0], 30 * SUMMER[60:], rtol=0.25)
    assert_allclose(fit.forecast(12).mean[1:], 30, rtol=0.15)
    assert "In 1 of the 60 series, the counts follow a cycle of a year" in fit.summary()


@pytest.mark.parametrize(("times", "h"), [(MONTHS, 12), (WEEKS, 26), (DAYS, 28), (HOURS, 48)])
def test_noise_gets_no_season_that_costs_a_hundredth_of_the_score(times, h):
    """The forecasts' factors are put on the true law, and scored against that law."""
    rng, levels, losses = np.random.default_rng(0), np.arange(1, 10) / 10, []
    for mean in [2, 10, 50, 1000] * 3:
        y = pd.Series(rng.negative_binomial(10, 10 / (10 + mean), len(times)), times)
        found = jinar.fit_auto(y).forecast(h).mean.to_numpy()
        means = mean * np.stack([found / found.mean(), np.ones(h)])
        quantiles = stats.nbinom(10, 10 / (10 + means[..., None])).ppf(levels)
        truth = stats.nbinom(10, 10 / (10 + mean)).ppf((np.arange(500) + 0.5) / 500)
        losses.append(pinball(quantiles, truth[:, None, None, None], levels).mean(axis=(0, 2, 3)))
    assert np.mean([ours / best for ours, best in losses]) < 1.01


US = holidays.US(years=range(2021, 2025))
THANKSGIVING = pd.to_datetime(US.get_named("Thanksgiving"))
FEAST = counts(
    DAYS, 100 - 80 * DAYS.isin(THANKSGIVING) + 100 * DAYS.isin(THANKSGIVING.shift(1, "D"))
)


@pytest.mark.versions
@pytest.mark.parametrize(
    "given",
    [
        "US",
        "us-NY",
        holidays.US(),
        dict(US),
        pd.Series("feast", THANKSGIVING),
        pd.DataFrame({"holiday": "feast", "ds": THANKSGIVING.strftime("%m/%d/%Y")}),
        {"date": THANKSGIVING, "name": ["feast"] * 4},
        THANKSGIVING.tz_localize("Asia/Tokyo"),
    ],
    ids=range(8),
)
def test_holidays_that_move_and_the_days_beside_them(given):
    found = jinar.fit_auto(FEAST[:"2023-11-20"], holidays=given).forecast(7).mean
    assert_allclose(found, [100, 100, 20, 200, 100, 100, 100], rtol=0.3)


def test_holidays_are_named_saved_and_backtested(tmp_path):
    fit = jinar.fit_auto(FEAST[:"2023-11-20"], holidays="US")
    assert "on Thanksgiving" in " ".join(fit.summary().split())
    assert [own.get_title() for own in fit.plot().axes] == ["", "Holidays"]
    fit.save(tmp_path / "fit")
    assert_allclose(jinar.load(tmp_path / "fit").forecast(400).mean, fit.forecast(400).mean)
    tested = jinar.backtest(FEAST[:"2023-11-27"], "auto", holidays="US", h=7, origins=1)
    assert_allclose(tested.to_frame()["mean"][:7], fit.forecast(7).mean)


@pytest.mark.parametrize(
    ("y", "given", "error", "message"),
    [
        (FEAST, "Atlantis", ValueError, "holidays='Atlantis' is unknown"),
        (FEAST, "US-XX", ValueError, "holidays='US-XX' is unknown"),
        (FEAST, True, TypeError, "holidays is a country"),
        (FEAST, ["Easter"], ValueError, "one column of dates"),
        (FEAST, ["2024-12-25", "2024-02-30"], ValueError, "2024-02-30"),
        (FEAST, {"ds": ["2024-12-25", None], "name": ["a", "b"]}, ValueError, "has no date"),
        (FEAST.to_numpy(), "US", ValueError, "holidays need dates"),
    ],
)
def test_holidays_that_cannot_be_used(y, given, error, message):
    with pytest.raises(error, match=message):
        jinar.fit_auto(y, holidays=given)


def test_a_covariate_levels_off_beyond_its_range():
    x = pd.DataFrame({"ads": np.random.default_rng(0).uniform(10, 100, 90)}, WEEKS[:90])
    fit = jinar.fit_auto(counts(x.index, 10 * x["ads"] ** 0.35), exog=x)
    found = fit.forecast(4, exog=[55, 150, 3000, 1e300]).mean
    assert found[:3].is_monotonic_increasing
    assert found.iloc[0] == pytest.approx(10 * 55**0.35, rel=0.15)
    assert found.iloc[-1] < 10 * 3000**0.35


def test_a_shared_rise_is_followed_and_a_wave_turns():
    rng, t = np.random.default_rng(0), np.arange(150)
    peaks, heights = np.array([20, 57, 85, 128]), np.array([500, 900, 600, 700])
    mean = 10 + heights @ np.exp(-0.5 * ((t - peaks[:, None]) / 4) ** 2)
    y = rng.poisson(np.outer(rng.uniform(0.5, 3, 12), mean) * rng.gamma(50, 1 / 50, (12, 150)))
    rising, peaked = (jinar.fit_auto(y[:, :end]) for end in (121, 130))
    assert rising.weights["wave"] > 0.5
    assert rising.forecast(3).median[3].sum() > 1.5 * y[:, 120].sum()
    assert peaked.forecast(6).median[6].sum() < 0.6 * y[:, 129].sum()


@pytest.mark.parametrize(
    ("times", "cycles"),
    [
        (pd.period_range("2020-01", periods=24, freq="M"), ("year",)),
        (pd.date_range("2020-01-31", periods=22, freq="ME"), ()),
        (pd.period_range("2020Q1", periods=8, freq="Q"), ("year",)),
        (pd.date_range("2020-01-06", periods=110, freq="W-MON"), ("year",)),
        (pd.date_range("2020-01-06", periods=800, freq="B"), ("week", "month", "year")),
        (pd.date_range("2020-03-20", periods=400, freq="15min"), ("day",)),
        (pd.Index([202000 + 100 * (k // 12) + k % 12 + 1 for k in range(30)]), ("year",)),
        (pd.RangeIndex(1950, 2010), ()),
        (pd.RangeIndex(60), (7,)),
    ],
)
@pytest.mark.versions
def test_the_cycles_of_a_calendar(times, cycles):
    fit = jinar.fit_auto(pd.Series(np.resize([9, 0, 1, 1, 2, 1, 5], len(times)), times))
    assert fit._recipe.effects.design.cycles == cycles
    assert fit.summary().startswith("Automatic fit")


def test_a_stock_out_is_a_run_too_long_for_both_its_sides():
    y = np.tile([[3.0], [3.0], [3.0], [0.0]], 90)
    y[0, 30:50], y[1, 30:36], y[2, 70:], y[3, ::15] = 0, 0, 0, 1
    found = shocks.find(y, np.ones(y.shape))
    assert (np.flatnonzero(found[0]).tolist(), found[1:].any()) == (list(range(30, 50)), False)
    assert not shocks.find(y, np.where(y > 0, 1.0, 0.01)).any()


def test_a_round_of_the_regression_is_generalised_least_squares():
    """Against the dense normal equations in the coefficients and every level."""
    rng, n = np.random.default_rng(0), 40
    x, y = rng.normal(size=(n, 3)), rng.poisson(30.0, (1, n)) * 1.0
    y[0, 7] = -1
    regression = Regression(y, 0 * y, x[None, :, :1], sparse.csr_array(x[:, 1:]), 0)
    (error, weights), wander = regression._linearised(), regression.wander.item()
    both, changes = np.hstack([x, np.eye(n)]), np.diff(np.eye(n), axis=0)
    penalty = sparse.block_diag([np.eye(3) / 0.01, changes.T @ changes / wander]).toarray()
    wanted = both.T @ (weights * (regression.log_mean + error))[0]
    expected = np.linalg.solve(both.T * weights @ both + penalty, wanted)[:3]
    found, _ = regression.round(
        np.zeros((1, 3)), Prior(np.zeros(3), np.full((1, 3), 0.004), np.full(3, 0.006))
    )
    assert_allclose(found[0], expected, rtol=1e-5)


def test_an_outlier_is_forgotten_only_once_it_stands_alone_among_usual_counts():
    y = np.tile([[3.0], [3.0], [3.0], [0.0]], 60)
    y[0, 30], y[1, 30:], y[2, -1], y[3, ::4], y[3, 30] = 500, 500, 500, 1, 500
    assert np.argwhere(shocks.find(y, np.ones(y.shape))).tolist() == [[0, 30]]
