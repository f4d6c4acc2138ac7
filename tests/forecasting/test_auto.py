import concurrent.futures
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from benchmarks import auto as benchmark
from jinar.forecasting.auto import forecaster
from tests.examples import BATCH_NOTICES

DAYS = pd.date_range("2024-01-01", periods=98)
MONTHS = pd.period_range("2019-01", periods=48, freq="M")
WEEK = np.array([1, 1, 1, 1, 2, 3, 0.2])


def shop(items=12, seed=0):
    """Daily sales with a weekly season and promotions that double them, and their means."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"unique_id": np.repeat([f"item{k}" for k in range(items)], len(DAYS))})
    frame = frame.assign(ds=np.tile(DAYS, items), promo=rng.random(len(frame)) < 0.15)
    mean = (
        rng.gamma(4, 1, items).repeat(len(DAYS))
        * WEEK[frame["ds"].dt.day_of_week]
        * (1 + frame["promo"])
    )
    return frame.assign(y=rng.poisson(mean), mean=mean)


SHOP = shop()
PAST, COMING = SHOP[SHOP["ds"] < DAYS[-7]], SHOP[SHOP["ds"] >= DAYS[-7]]
PROMOS = COMING[["unique_id", "ds", "promo"]]


@pytest.fixture(scope="module")
def auto():
    return jinar.fit_auto(PAST, exog="promo")


def table(fit, h=7, **coming):
    frame = fit.forecast(h, **coming).to_frame(quantiles=[0.9])
    return frame.sort_values(["unique_id", "ds"], ignore_index=True) if "ds" in frame else frame


@pytest.mark.versions
def test_it_finds_the_season_and_the_promotions(auto):
    found = table(auto, exog=PROMOS).merge(COMING, on=["unique_id", "ds"], suffixes=("", "_true"))
    assert len(found) == len(COMING)
    assert np.abs(np.log(found["mean"] / found["mean_true"])).mean() < 0.1
    assert (auto.seasons, auto.weights.sum()) == (["week"], pytest.approx(1))
    assert auto.scores["pool"] < 0.7 < auto.scores["histogram"] == 1
    for words in (
        "a cycle of a week",
        f"{1 - auto.scores['pool']:.0%} better than the histogram",
        "covariate promo",
    ):
        assert words in " ".join(auto.summary().split())


def test_the_order_of_series_and_rows_changes_nothing(auto):
    shuffled = jinar.fit_auto(PAST.sample(frac=1, random_state=0), exog="promo")
    pd.testing.assert_frame_equal(
        table(shuffled, exog=PROMOS[::-1]), table(auto, exog=PROMOS), rtol=1e-6
    )


@pytest.mark.parametrize("series", [1, 12])
def test_noise_is_not_taken_for_a_season_even_if_series_share_it(series):
    rng = np.random.default_rng(0)
    panels = (rng.poisson(5 * rng.gamma(10, 0.1, (48, 1)), (48, series)) for _ in range(10))
    fits = [jinar.fit_auto(pd.DataFrame(y, MONTHS)) for y in panels]
    assert sum(bool(own.seasons) for own in fits) <= 2
    assert np.mean([own.scores["pool"] for own in fits]) < 1.02
    assert "No cycle of a year stands out" in min(fits, key=lambda own: own.seasons).summary()


def test_a_lasting_trend_is_carried_on_and_is_no_season():
    y = np.random.default_rng(0).poisson(100 + 10 * np.arange(48)[:, None], (48, 12))
    fit = jinar.fit_auto(pd.DataFrame(y, MONTHS))
    assert (fit.seasons, "a steady trend" in fit.summary()) == ([], True)
    assert_allclose(fit.forecast(6).mean.mean(), 100 + 10 * np.arange(48, 54), rtol=0.04)


@pytest.mark.parametrize("row", [0, 20, 40, 47])
def test_an_outlier_moves_no_other_series_and_its_own_little(row):
    y = np.random.default_rng(0).poisson(5, (12, 48))
    clean = jinar.fit_auto(y).forecast(3)
    y[0, row] = 999_999
    found = jinar.fit_auto(y).forecast(3)
    assert_allclose(found.mean[1:], clean.mean[1:], rtol=0.05)
    assert_allclose(found.variance[1:], clean.variance[1:], rtol=0.2)
    assert found.mean.loc[0].max() < 20


def test_a_dead_item_among_large_ones_and_a_jump_that_lasts():
    y = np.random.default_rng(0).poisson(1000, (12, 48))
    y[0, 24:], y[1, :40] = 0, y[1, :40] // 400
    mean = jinar.fit_auto(y).forecast(1).mean[1]
    assert mean[0] < 10
    assert_allclose(mean[1:], 1000, rtol=0.1)


def test_a_series_on_another_calendar_leaves_the_others_their_season():
    wide = SHOP.pivot(index="ds", columns="unique_id", values="y")
    others = {
        "monthly": pd.Series([5] * 48, MONTHS),
        "numbered": pd.Series([5] * 30),
        "new": wide["item0"][-1:],
    }
    fit = jinar.fit_auto(dict(wide.items()) | others)
    assert fit.seasons == ["week"]
    mean = fit.forecast(7).mean
    assert (mean.loc[[*wide, "new"]].idxmax(axis=1) == 6).all()
    assert_allclose(mean.loc[["monthly", "numbered"]], 5, rtol=0.05)


def test_the_first_step_is_that_of_the_processes():
    y = [0, 3, 0, 0, 9, np.nan, 2, 0, 4, 0, 0, 1, 5, 0]
    fit = jinar.fit_auto(pd.Series(y, range(2000, 2014)))
    assert fit.weights.index.tolist() == ["level", "intermittent"]
    pmfs = [
        [np.exp(own.log_probs([*y, k])[-1]) for k in range(6)] for own in fit.processes.values()
    ]
    expected = fit.weights.to_numpy() @ pmfs
    assert (fit.forecast(2).method, fit.forecast(2).total().method) == ("exact", "simulated")
    assert_allclose(fit.forecast(3).pmf[0, :6], expected, atol=1e-5)


@pytest.mark.parametrize("scale", [1, 10**6])
def test_tables_totals_and_paths_agree(scale):
    rng = np.random.default_rng(1)
    y = rng.poisson(8 * scale * np.exp(rng.normal(0, 0.1, 90).cumsum()))
    forecast = jinar.fit_auto(y).forecast(8)
    total = forecast.total()
    for own, error in (forecast, 0.02), (total, 0.02):
        paths = own.sample(20_000, seed=0)
        assert_allclose(paths.mean(axis=0), own.mean, rtol=0.02)
        for count in np.quantile(paths[:, -1], [0.05, 0.5, 0.95]).astype(int):
            assert_allclose(own.exceedance(count), (paths > count).mean(axis=0), atol=error)
    assert_allclose(total.mean, forecast.mean.cumsum())
    assert total.quantile(0.9).iloc[0] == forecast.quantile(0.9).iloc[0]
    assert total.variance.iloc[-1] > 1.5 * forecast.variance.sum()


@pytest.mark.parametrize(
    ("y", "low", "high"),
    [
        ([3], 1, 4),
        ([2, 0, 1], 0.5, 2),
        ([0, 0, 0], 0.01, 0.5),
        ([0] * 50, 0, 0.02),
        ([7] * 40, 6.9, 7.1),
        ([1, np.nan, np.nan, 3, np.nan], 1, 3),
        ([0] * 30 + [5, 8, 6], 4, 8),
        ([5, 4, 6, 5, 7, 5] * 5 + [0] * 20, 0, 0.3),
        ([1_000_000, 1_010_000, 990_000], 990_000, 1_010_000),
        ([2 * 10**9] * 5, 1.999e9, 2.001e9),
        (np.round(2 + 5000 * stats.norm.pdf(range(90), 35, 8) * 20), 0.5, 4),
    ],
)
def test_any_series_gets_a_sensible_distribution(y, low, high):
    fit = jinar.fit_auto(y)
    forecast = fit.forecast(4)
    assert forecast.mean.between(low, high, "neither").all()
    assert forecast.index.tolist() == list(range(len(y), len(y) + 4))
    assert (forecast.exceedance(int(forecast.mean.max()) + 1) > 0).all()
    assert (forecast.quantile(0.9) <= 2 * high + 1).all()
    assert fit.summary().startswith("Automatic fit to 1 series")


def test_the_mean_is_proportional_to_the_exposure():
    rng = np.random.default_rng(2)
    exposure = rng.choice([0, 1e6, 3e6], 90)
    y = rng.poisson(exposure * 1e-5)
    mean = jinar.fit_auto(y, exposure=exposure).forecast(3, exposure=[1e6, 0, 8e6]).mean
    assert_allclose(mean, [10, 0, 80], rtol=0.1, atol=1e-9)
    y[exposure.argmin()] = 2
    with pytest.raises(ValueError, match=r"exposure is 0 at position \d+, yet the count is 2"):
        jinar.fit_auto(y, exposure=exposure)


def test_a_gap_does_not_borrow_the_exposure_of_other_series():
    y, sizes = np.random.default_rng(0).poisson(5, (12, 48)) * 1.0, 10.0 ** np.arange(12)[:, None]
    y[:, 9] = np.nan
    found, expected = (
        jinar.fit_auto(y, exposure=own + 0 * y).forecast(1, exposure=own).mean
        for own in (sizes, sizes**0)
    )
    assert_allclose(found, expected, rtol=0.02)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_bad_series_spoil_no_other_and_gaps_need_no_covariates():
    frame = PAST.assign(promo=PAST["promo"] * 1.0, y=PAST["y"] * 1.0, flat=1.0)
    frame = frame[frame["ds"] != DAYS[20]].copy()
    frame.loc[frame["unique_id"] == "item0", "y"] = np.nan
    frame.loc[[100, 200], ["y", "promo"]] = [[-1, 0], [2, np.nan]]
    with pytest.warns(jinar.JinarWarning, match="'flat' never varies"):
        fit = jinar.fit_auto(frame, exog=["promo", "flat"])
    reasons = fit.reason[fit.reason != ""]
    assert reasons.index.tolist() == ["item0", "item1", "item2"]
    assert "'promo' is missing" in reasons["item2"]
    assert "3 series cannot be forecast" in fit.summary()
    coming = PROMOS.assign(
        promo=PROMOS["promo"].where(PROMOS["unique_id"] != "item3") * 1.0, flat=9.0
    )
    with pytest.warns(jinar.JinarWarning, match="1 series has no forecast"):
        forecasts = fit.forecast(2, exog=coming)
    assert forecasts.mean[1].isna().tolist() == [True] * 4 + [False] * 8
    assert forecasts.mean.max(axis=None) < 30
    assert np.isnan(forecasts.sample(3, seed=0)[0, :, 0]).tolist() == [True] * 4 + [False] * 8
    with pytest.raises(ValueError, match="'item0' has no forecast: there are no counts"):
        forecasts["item0"]
    with pytest.raises(ValueError, match="needs exog="):
        fit.forecast(2)
    with pytest.raises(ValueError, match="no series can be used; the first: there are no counts"):
        jinar.fit_auto(np.full((2, 5), np.nan))


def test_apply_takes_the_newer_counts_or_the_whole_history(auto):
    before, first = table(auto, exog=PROMOS), COMING["ds"] == DAYS[-7]
    pd.testing.assert_frame_equal(table(auto.apply(PAST, exog="promo"), exog=PROMOS), before)
    whole = auto.apply(SHOP[::-1], exog="promo")
    stepwise = auto.apply(COMING[first], exog="promo").apply(COMING[~first], exog="promo")
    later = table(whole, exog=[0] * 7)
    pd.testing.assert_frame_equal(table(stepwise, exog=[0] * 7), later)
    assert later["ds"].min() == DAYS[-1] + pd.Timedelta(days=1)
    assert repr(whole.processes) == repr(auto.processes)
    pd.testing.assert_frame_equal(table(auto, exog=PROMOS), before)
    boom = auto.apply(COMING.assign(y=10 * COMING["y"]), exog="promo")
    assert (table(boom, exog=[0] * 7)["mean"] > 1.2 * later["mean"]).all()


@pytest.mark.versions
def test_apply_keeps_absent_series_and_takes_new_ones(auto):
    newer = pd.DataFrame(
        {"unique_id": ["new", "item1", "item2"], "ds": DAYS[[-8, -5, -7]], "y": [4, 2, -1]}
    )
    with pytest.warns(jinar.JinarWarning, match="1 series cannot be updated.*'item2'"):
        found = auto.apply(newer.assign(promo=False), exog="promo")
    promos = pd.DataFrame({"promo": False}, pd.date_range(DAYS[0], periods=120))
    now, before = (own.forecast(7, exog=promos) for own in (found, auto))
    assert_allclose(now.mean.drop(["item1", "new"]), before.mean.drop("item1"))
    assert (now["item1"].index[0], now["new"].index[0]) == (DAYS[-4], DAYS[-7])
    assert now["new"].mean.idxmax().day_name() == "Saturday"


def test_apply_refuses_what_does_not_continue_the_fit(auto):
    weekly = SHOP[SHOP["ds"].dt.day_of_week == 0]
    for newer, options, message in [
        (COMING, {}, "fitted with exog"),
        (weekly, {"exog": "promo"}, "do not keep to the fitted calendar: every day"),
        (np.ones((2, 5)), {"exog": pd.DataFrame({"promo": [0] * 5})}, "are 2 where the fit has 12"),
    ]:
        with pytest.raises(ValueError, match=message):
            auto.apply(newer, **options)


def test_apply_to_one_series():
    y = pd.Series(np.random.default_rng(3).poisson(4 * np.resize(WEEK, 98)), DAYS)
    fit = jinar.fit_auto(y[7:70])
    expected = table(fit.apply(y[7:].mask(DAYS[7:] == DAYS[70])))
    for newer in (
        y[71:],
        y[60:].drop(DAYS[70]).to_period("D"),
        y[7:].mask(DAYS[7:] == DAYS[70]).to_numpy(),
    ):
        pd.testing.assert_frame_equal(table(fit.apply(newer)), expected)
    whole = fit.apply(y)
    pd.testing.assert_frame_equal(
        table(whole.apply(0 * y[90:92])), table(fit.apply(y.mask(DAYS.isin(DAYS[90:92]), 0)))
    )
    blanks = fit.apply(y[70:].mask(DAYS[70:] > DAYS[-4]))
    assert blanks.apply(y[80:82]).forecast(1).index[0] == whole.forecast(1).index[0]
    assert fit.apply(y[:50]).forecast(1).index[0] == DAYS[50]
    with pytest.raises(ValueError, match="fewer than the fitted ones"):
        fit.apply([30, 40])


def test_a_saved_fit_forecasts_and_is_updated_as_the_original(auto, tmp_path):
    for fit, coming in (
        (auto, {"exog": PROMOS}),
        (jinar.fit_auto([0, 0, np.nan] * 4), {}),
        (jinar.fit_auto([2]), {}),
    ):
        fit.save(tmp_path / "fit")
        loaded = jinar.load(tmp_path / "fit")
        assert loaded.summary() == fit.summary()
        assert_array_equal(
            loaded.forecast(3, **coming).total().pmf, fit.forecast(3, **coming).total().pmf
        )
    pd.testing.assert_frame_equal(table(loaded.apply([2, 5])), table(fit.apply([2, 5])))


@pytest.mark.slow
def test_the_file_of_version_5_opens_for_good(tmp_path):
    """Never write it again. Its forecasts are near those of the release that did."""
    fit = jinar.load(Path(__file__).parents[1] / "inference" / "auto-version-5.jinar")
    coming = pd.DataFrame({"sky": ["wet", "dry"]})
    assert (fit.seasons, fit.weights.to_dict()) == (
        ["week"],
        pytest.approx({"level": 0.05, "intermittent": 0.0, "inar": 0.95}),
    )
    assert fit.scores["histogram"] == 1
    assert_allclose(
        fit.forecast(2, exog=coming).mean,
        [[28.505381, 22.496087], [27.522998, 23.646496], [21.850727, 14.725666]],
        rtol=0.1,
    )
    fit.save(tmp_path / "fit")
    assert jinar.load(tmp_path / "fit").summary() == fit.summary()


def test_the_file_of_version_9_opens_for_good():
    """Never write it again. It has a week, a year, holidays, a covariate and a trend."""
    fit = jinar.load(Path(__file__).parents[1] / "inference" / "auto-version-9.jinar")
    found = fit.forecast(10, exog=pd.DataFrame({"promo": [1] + [0] * 9})).mean
    assert fit.seasons == ["week", "year"]
    assert_allclose(
        found[[1, 5, 6, 10]],
        [
            [343.294144, 266.211466, 16.562073, 176.337968],
            [690.400988, 533.30128, 31.674814, 353.887153],
        ],
        rtol=1e-6,
    )


def test_a_backtest_sees_nothing_after_an_origin_in_any_series():
    wide = SHOP.pivot(index="ds", columns="unique_id", values="y").iloc[:, :5] * 1.0
    wide.iloc[-20:, 0] = np.nan
    found = jinar.backtest(wide, "auto", h=3, origins=2).to_frame().query("model == 'auto'")
    assert len(found) == 5 * 2 * 3
    assert found["unique_id"].is_monotonic_increasing
    for cutoff, own in found.groupby("cutoff"):
        expected = (
            jinar.fit_auto(wide[:cutoff]).forecast(3).to_frame().merge(own[["unique_id", "ds"]])
        )
        assert_allclose(own[["mean", "upper"]], expected[["mean", "upper"]])
    with pytest.raises(ValueError, match="season does not go with 'auto'"):
        jinar.backtest(wide, "auto", season=7)


def test_a_backtest_with_covariates_and_too_early_origins():
    result = jinar.backtest(
        PAST[:91][["ds", "y", "promo"]], "auto", exog="promo", origins=3, step=50
    )
    assert result.skipped["reason"].tolist() == ["there are no counts"]
    expected = jinar.fit_auto(PAST[:90], exog="promo").forecast(
        1, exog=PAST[90:91][["unique_id", "ds", "promo"]]
    )
    assert result.to_frame().query("model == 'auto'")["mean"].iloc[-1] == pytest.approx(
        expected.mean.iloc[0, 0]
    )


@pytest.mark.slow
def test_a_large_panel_is_calibrated_in_chunks(monkeypatch):
    """Levels of all sizes drift, and share a shock at each step."""
    rng = np.random.default_rng(4)
    logs = rng.uniform(-2, 7, (600, 1)) + rng.normal(0, 0.05, (600, 66)).cumsum(axis=1)
    y = rng.poisson(np.exp(logs + rng.normal(0, 0.05, 66)))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        forecasts = jinar.fit_auto(y[:, :60], executor=pool).forecast(6)
    assert 0.87 < benchmark.coverage(forecasts, y[:, 60:]).mean() < 0.93
    assert 0.87 < benchmark.coverage(forecasts.total(), y[:, 60:].cumsum(axis=1)).mean() < 0.93
    assert forecasts.total().sum().variance.iloc[0] == pytest.approx(
        forecasts.sum().variance.iloc[0], rel=0.05
    )
    assert (forecasts.sum().variance > 5 * forecasts.variance.sum().to_numpy()).all()
    assert_allclose(
        forecasts[7].pmf[:, :9],
        forecasts._source.take(np.arange(5, 9)).tables(False).dense()[2, :, :9],
    )

    monkeypatch.setattr(forecaster, "_KEPT_CELLS", 0)
    remade = jinar.Forecasts(forecasts._source)
    assert not remade._tables.groups
    assert_array_equal(remade.to_frame(), forecasts.to_frame())
    assert_array_equal(remade.variance, forecasts.variance)


@pytest.mark.slow
def test_one_long_series_gets_its_own_model_where_that_is_right(tmp_path):
    process = jinar.INAR(0.9, jinar.Poisson(3.0))
    y = jinar.simulate(process, 900, seed=0) * 1.0
    y[[50, 598, 599, 700]] = np.nan
    fit = jinar.fit_auto(y)
    assert fit.weights["inar"] >= 0.8
    assert fit.processes["inar"].mean == pytest.approx(30, rel=0.1)
    forecast, expected = fit.forecast(3), jinar.fit(y, "poisson").forecast(3)
    assert_allclose(forecast.total().interval(0.8), expected.total().interval(0.8), atol=2)
    assert_allclose(forecast.sample(4000, seed=0).mean(axis=0), forecast.mean, rtol=0.01)
    fit.save(tmp_path / "fit")
    assert_array_equal(jinar.load(tmp_path / "fit").forecast(3).pmf, forecast.pmf)


@pytest.mark.slow
@pytest.mark.usefixtures("reference_folder")
@pytest.mark.parametrize(
    "case",
    [case for case in benchmark.CASES if case.name in ("carparts", "hospital")],
    ids=lambda case: f"{case.name}-{case.horizon}",
)
def test_the_scores_on_real_panels(case):
    past, y, forecasts = benchmark.held_out(case)
    quantiles = forecasts._tables.quantiles(benchmark.LEVELS[case.score])
    assert benchmark.score(case.score, quantiles, past, y) <= 1.005 * case.target
    assert 0.87 < benchmark.coverage(forecasts, y)[:, y[0] >= 0].mean() < 0.93


@pytest.mark.slow
def test_survivors_are_found_in_the_storms():
    fit = jinar.fit_auto(jinar.datasets.storms()[-2000:])
    assert (fit.weights["inar"] >= 0.5, fit.seasons) == (True, ["year"])


@pytest.mark.slow
def test_survivors_are_found_in_the_gold_particles(reference_folder):
    y = pd.read_csv(reference_folder / "gold_particles.csv")["count"]
    assert jinar.fit_auto(y).weights["inar"] >= 0.5


def test_a_plot_has_the_level_and_each_effect(auto):
    level, week = auto.plot("item3").axes
    item = SHOP[SHOP["unique_id"] == "item3"]
    assert level.lines[1].get_ydata()[-1] == pytest.approx(item["mean"].mean(), rel=0.2)
    assert week.get_title() == "Weekday"
    assert_allclose(week.lines[1].get_ydata(), WEEK / WEEK.mean(), rtol=0.25)
