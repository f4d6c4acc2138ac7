"""What changes the numbers is settled or refused, and ordinary data are neither."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from jinar.data import inputs
from jinar.data.closed import without_closed
from tests.examples import numpy_series

pytestmark = pytest.mark.oldest

DAYS = pd.date_range("2024-01-06", periods=365, name="date")  # from a Saturday


def poisson(mean, seed=0, index=DAYS):
    return pd.Series(np.random.default_rng(seed).poisson(mean, len(index)), index)


def is_refused(y):
    try:
        inputs.read_series(y)
    except ValueError:
        return True
    return False


LOGS = {
    "slow": lambda rng: rng.poisson(0.1, 365),
    "daily": lambda rng: rng.poisson(2, 365),
    "inflated": lambda rng: rng.poisson(2, 365) * (rng.random(365) < 0.8),
    "inflated, and seldom 1": lambda rng: (1 + rng.poisson(3, 365)) * (rng.random(365) < 0.75),
    "lumpy": lambda rng: rng.integers(20, 200, 365) * (rng.random(365) < 0.3),
    "short": lambda rng: rng.poisson(0.8, 40),
}


@pytest.mark.parametrize("kind", LOGS)
def test_zeros_that_are_not_written_are_not_gaps(kind):
    for seed in range(20):
        y = pd.Series(counts := LOGS[kind](np.random.default_rng(seed)), DAYS[: len(counts)])
        assert is_refused(y[y > 0])
        assert is_refused(y.where(y > 0))
    with pytest.raises(ValueError, match="missing_dates='zero'"):
        jinar.fit_auto(y[y > 0])


def test_a_stray_zero_does_not_make_a_log_complete():
    y = poisson(0.5)
    assert is_refused(y[(y > 0) | (y.index == y.idxmin())])
    assert is_refused(
        y[y > 0].where(np.arange(np.sum(y > 0)) % 14 > 0, 0)
    )  # sales that were voided


@pytest.mark.parametrize("mean", [0.3, 1, 2, 3, 4, 5, 7, 30, 500])
def test_true_gaps_are_seldom_doubted(mean):
    """Between means of 3 and 5, a year may by chance lack the zeros that it should have."""
    refused = 0
    for seed in range(100):
        rng, y = np.random.default_rng(seed), poisson(mean, seed)
        refused += is_refused(y[rng.random(365) > rng.choice([0.01, 0.05, 0.1])])
    assert refused <= (2 if 3 <= mean <= 5 else 0)


def test_seasons_without_reports_are_gaps():
    y = poisson(80, index=pd.date_range("2015-01-04", periods=400, freq="W"))
    assert not is_refused(y[~y.index.month.isin([5, 6, 7, 8, 9])])


def test_a_log_among_complete_series_spoils_only_itself():
    panel = pd.DataFrame({"full": poisson(1), "log": poisson(1, 1).replace(0, np.nan)})
    assert list(inputs.read_panel(panel).panel.problems) == [1]


def test_running_totals_in_their_forms():
    y = poisson(3, index=pd.date_range("2021-01", periods=60, freq="MS"))
    revised = poisson(3).cumsum() - 9 * (np.arange(365) % 90 == 89)
    for totals in (
        y.cumsum(),
        y.groupby(y.index.year).cumsum(),
        revised,
        poisson(0.1).cumsum(),
        y[:14].cumsum(),
    ):
        with pytest.raises(ValueError, match="running totals"):
            jinar.fit(totals)
    beside = pd.DataFrame({name: poisson(3, k) for k, name in enumerate("abcd")}).assign(e=revised)
    assert list(inputs.read_panel(beside).panel.problems) == [4]


def test_totals_that_start_again_or_are_called_so():
    y = poisson(30, index=pd.date_range("2020-04", periods=36, freq="MS"))
    fiscal = y.groupby(np.arange(36) // 12).cumsum()
    assert_array_equal(jinar.read(fiscal, cumulative=True), [np.nan, *y[1:]])
    with pytest.raises(ValueError, match="by their name, the counts may be running totals"):
        jinar.read(fiscal[:5].rename("Cases YTD"))


def test_counts_that_grow_or_last_are_no_running_totals():
    for seed in range(50):
        assert not is_refused(poisson(np.geomspace(2, 2000, 365), seed))
        assert not is_refused(pd.Series(numpy_series(200, alpha=0.95, mu=0.3, seed=seed)))
    assert not is_refused(pd.Series(np.arange(1, 30)))


PARTS = pd.DataFrame(
    {name: poisson(3, k) for k, name in enumerate(["Aisne", "Nord", "Oise", "Somme"])}
)
SUM = PARTS.sum(axis=1)


def forms(wide):
    yield wide
    yield wide.reset_index().melt("date", var_name="area", value_name="cases")
    yield wide.T.rename_axis("area").reset_index()


@pytest.mark.parametrize(
    "totals",
    [
        {"Total": SUM},
        {"France": SUM},
        {
            "East": PARTS["Aisne"] + PARTS["Oise"],
            "West": PARTS["Nord"] + PARTS["Somme"],
            "France": SUM,
        },
        {"All": SUM + (np.arange(365) == 9)},
        {"Total": SUM + poisson(1, 9)},  # with the cases of no known area
        {"Subtotal north": PARTS["Aisne"] + PARTS["Oise"], "Grand Total": SUM},
        {"France": SUM.where(np.arange(365) % 50 > 0)},
    ],
)
def test_only_sums_are_totals(totals):
    wide = PARTS.assign(**totals)
    for form in forms(wide[sorted(wide)]):
        with pytest.raises(ValueError, match=r"is a total of other series.* jinar.read"):
            jinar.fit_many(form)
        assert sorted(inputs.read_panel(jinar.read(form, totals="drop")).panel.ids) == list(PARTS)
        assert len(inputs.read_panel(jinar.read(form, totals="keep")).panel) == wide.shape[1]


@pytest.mark.parametrize(
    "others",
    [
        {"Total": poisson(3, 8)},
        {"depot": SUM + poisson(5, 8) * (np.arange(365) > 300)},
        {"Paris": poisson(90)},
        {"total_beds": poisson(50, 8)},
    ],
)
def test_other_series_stay(others):
    for form in forms(PARTS.assign(**others)):
        for options in {}, {"totals": "drop"}:
            assert len(inputs.read_panel(jinar.read(form, **options)).panel) == 5


def test_a_total_of_unknown_parts_is_not_dropped():
    wide = PARTS.assign(Paris=poisson(90), Total=SUM + poisson(20, 8) // 2)
    with pytest.raises(ValueError, match="'Total' is called a total, but is no sum"):
        jinar.read(wide, totals="drop")


def test_a_total_is_found_in_any_container():
    wide = PARTS.assign(Total=SUM)
    long = wide.reset_index().melt("date", var_name="area", value_name="cases")
    for form in dict(wide), wide.to_dict("list"), long.groupby("area"):
        with pytest.raises(ValueError, match="is a total of other series"):
            jinar.fit_many(form)
        assert sorted(inputs.read_panel(jinar.read(form, totals="drop")).panel.ids) == list(PARTS)
    margins = long[long["area"] != "Total"].pivot_table(
        "cases", "area", "date", "sum", margins=True
    )
    with pytest.raises(ValueError, match="'All' is a total"):
        jinar.fit_many(margins)


def test_totals_in_one_of_several_columns_of_names():
    sexes = {"f": PARTS, "m": PARTS[::-1].set_axis(DAYS)}
    long = pd.concat(sexes | {"both": sexes["f"] + sexes["m"]}, names=["sex"]).stack()
    long = long.rename_axis(["sex", "date", "area"]).reset_index(name="cases")
    found = jinar.read(long, id_column="area", duplicates="sum", totals="drop")
    assert found["y"].sum() == 2 * SUM.sum()


def summed(data, frequency="week", **options):
    with pytest.warns(jinar.JinarWarning, match="only in part.* --keep-partial"):
        return jinar.read(data, frequency=frequency, **options)


@pytest.mark.parametrize("frequency", ["week", "month"])
def test_periods_that_are_covered_in_part_are_gaps(frequency):
    y = poisson(10)[:144].drop(DAYS[70])
    groups = y.groupby(y.index.to_period(frequency[0].upper()))
    lengths = 7 if frequency == "week" else groups.size().index.days_in_month
    assert_array_equal(
        summed(y, frequency, duplicates="sum"), groups.sum().where(groups.size() == lengths)
    )
    kept = jinar.read(y, frequency=frequency, duplicates="sum", keep_partial=True)
    assert_array_equal(kept, groups.sum())


def test_days_that_are_labelled_by_their_week():
    y = poisson(10)[:144]
    days = y.index.isocalendar()[["year", "week"]].assign(sold=y).reset_index(drop=True)
    assert_array_equal(summed(days, None, duplicates="sum"), summed(y, duplicates="sum"))


def test_whole_periods_stay():
    y, working = poisson(10)[2:142], poisson(10, index=pd.bdate_range("2024-06-03", "2024-11-29"))
    assert jinar.read(y, frequency="week", duplicates="sum").sum() == y.sum()
    assert jinar.read(working, frequency="month", duplicates="sum").sum() == working.sum()
    working = working.drop(pd.to_datetime(["2024-07-04", "2024-09-02"]))
    assert jinar.read(working, frequency="month", duplicates="sum").sum() == working.sum()
    log = poisson(0.7)[2:142].loc[lambda own: own > 0]
    assert jinar.read(log, frequency="week", duplicates="sum").sum() == log.sum()


def test_a_series_of_a_panel_may_start_within_a_week():
    long = pd.concat({"old": poisson(10)[2:30], "new": poisson(10)[11:30]}, names=["unique_id"])
    assert summed(long, duplicates="sum")["y"].isna().tolist() == [False] * 4 + [True, False, False]


@pytest.mark.parametrize("rate", [1, 8])
def test_a_log_that_starts_and_ends_within_a_month(rate):
    days = pd.date_range("2024-01-24", "2024-12-08")
    times = days.repeat(poisson(rate, index=days))
    for offsets in 0, np.random.default_rng(0).integers(9 * 60, 17 * 60, len(times)):
        log = pd.DataFrame({"time": times + pd.to_timedelta(offsets, "min"), "kind": "call"})
        found = summed(log, "month", count_rows=True)
        assert found.isna().tolist() == [True, *[False] * 10, True]
        assert_array_equal(found[1:-1], np.bincount(times.month)[2:12])


def test_the_last_week_of_running_totals():
    y = poisson(10)[2:33]
    found = summed(y.cumsum(), duplicates="last", cumulative=True)
    assert_array_equal(found, [np.nan, *y.to_numpy()[7:28].reshape(3, 7).sum(axis=1), np.nan])


def hidden(y, below=5):
    return y.astype(str).mask(y < below, f"<{below}")


@pytest.mark.parametrize(
    ("alpha", "mu", "phi"), [(0.0, 4.0, np.inf), (0.6, 2.0, np.inf), (0.3, 4.0, 1.5)]
)
def test_hidden_counts_are_drawn_without_bias(alpha, mu, phi):
    process = jinar.INAR(alpha, jinar.NegativeBinomial(mu, phi))
    true = pd.DataFrame(jinar.simulate(process, 365, 20, seed=0).T, DAYS)
    drawn = jinar.read(hidden(true), censored=True)
    assert_array_equal(drawn.where(true >= 5), true.where(true >= 5))
    assert drawn.where(true < 5).max(axis=None) == 4
    assert_allclose(drawn.mean().mean(), true.mean().mean(), rtol=0.02)
    assert_allclose(drawn.var().mean(), true.var().mean(), rtol=0.15)
    assert_allclose(*(own.apply(pd.Series.autocorr).mean() for own in (drawn, true)), atol=0.04)
    assert drawn.equals(jinar.read(hidden(true), censored=True))


def test_hidden_counts_follow_the_season_and_spare_zeros_that_are_shown():
    true = poisson(np.exp(1 + 2 * np.sin(np.arange(365) / 10)))
    drawn = jinar.read(hidden(true), censored=True)
    assert np.corrcoef(drawn[true < 5], true[true < 5])[0, 1] > 0.2
    assert_array_equal(jinar.read(hidden(true).mask(true == 0, "0"), censored=True) == 0, true == 0)
    with pytest.raises(ValueError, match="shows none from which to draw"):
        jinar.read(hidden(poisson(0.1)), censored=True)


def test_hidden_counts_as_ranges_or_blanks():
    true = poisson(6)
    with pytest.raises(ValueError, match=r"hide counts under 5, with --censored"):
        jinar.read(true.where(true >= 5))
    for form in true.where(true >= 5), true.astype(str).mask(true < 5, "0-4"):
        assert jinar.read(form, censored=True).equals(jinar.read(hidden(true), censored=True))


HOURS = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
OPEN = {
    "closed on Sundays": (DAYS[:140], DAYS[:140].day_of_week < 6),
    "closed on Mondays and Tuesdays": (DAYS[:140], DAYS[:140].day_of_week > 1),
    "nine to five": (HOURS, (HOURS.hour >= 9) & (HOURS.hour < 17)),
    "a short Saturday": (
        HOURS,
        (HOURS.hour >= 9) & (HOURS.hour < np.array([17] * 5 + [13, 0])[HOURS.day_of_week]),
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_times_that_are_always_closed_are_no_steps(name):
    every, is_open = OPEN[name]
    times, last = every[is_open], every[is_open][-10]
    y = poisson(3, index=times).drop(times[20])[:last]
    blank = y.reindex(every[every <= last])
    beside = pd.DataFrame({"always": poisson(3, index=every), "shop": blank})
    long = beside.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    for panel, series in [(inputs.read_series(own).panel, 0) for own in (y, blank)] + [
        (inputs.read_panel(own).panel, 1) for own in (beside, long, long.dropna())
    ]:
        assert panel.missing[series] == 1
        assert panel.labels(series, 0, len(times)).tolist() == times.tolist()


@pytest.mark.parametrize("name", OPEN)
def test_zeros_at_closed_times_are_not_forecast_as_counts(name):
    every, is_open = OPEN[name]
    y, past = poisson(5, index=every) * is_open, len(every) * 6 // 7
    fit, expected = (jinar.fit(own, "poisson") for own in (y[:past], y[:past][is_open[:past]]))
    assert fit.llf == expected.llf
    assert fit.forecast(9).index.tolist() == every[past:][is_open[past:]][:9].tolist()
    assert fit.apply(y).llf == fit.apply(y[is_open]).llf
    assert jinar.fit_many({"a": y[:past], "b": y[:past]}, "poisson").llf["b"] == pytest.approx(
        fit.llf
    )
    assert jinar.fit(y, "poisson", exposure=is_open + 1e-3).nobs == len(y) - 1


def test_rare_counts_close_no_weekday():
    for seed in range(300):
        source = inputs.read_series(poisson(0.02 * (1 + seed % 20), seed)[: 30 + seed])
        assert without_closed(source) is source


def test_a_season_in_days_is_one_in_open_days():
    days = DAYS[DAYS.day_of_week < 6]
    y = poisson(np.exp(1 + np.sin(days.day_of_week)), index=days)
    expected = jinar.fit(y.to_numpy(), "poisson", season=6).llf
    assert [jinar.fit(y, "poisson", season=season).llf for season in (7, 6)] == [expected] * 2
    with pytest.raises(ValueError, match="closed at different times"):
        jinar.fit_many({"a": y, "b": poisson(3)}, season=7)


def test_chance_closes_no_weekday():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        y = poisson(1, seed)[: rng.integers(20, 100)]
        assert inputs.read_series(y[rng.random(len(y)) > 0.1]).panel.calendar().unit == "D"


def test_a_date_far_from_the_others():
    y = poisson(3)[:60].rename({DAYS[59]: DAYS[59] + pd.DateOffset(years=1)})
    for options in {}, {"missing_dates": "zero"}:
        with pytest.raises(ValueError, match=r"lies far from the other times.* --keep-strays"):
            jinar.read(y, **options)
    assert len(jinar.read(y, missing_dates="zero", keep_strays=True)) == 60 + 365


def test_the_real_series_are_read_as_files_and_as_frames(reference_folder):
    names = "auto calendar_bikes calendar_births carparts cuts downloads drugs flu_counts "
    names += "flusight_2023-24_final gold_particles hospital measles_counts meningococcus "
    names += "msft_volume outbreaks_counts pasta polio quakes_daily raf"
    for path in [reference_folder / f"{name}.csv" for name in names.split()]:
        file = inputs.read_either(jinar.read(path, missing_dates="gap")).panel
        frame = inputs.read_panel(pd.read_csv(path)).panel
        assert not frame.problems
        assert_array_equal(frame.values, file.values)
