"""An index's calendar is kept: no false gaps, and the right labels for what comes next."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import jinar
from jinar.data import codes
from jinar.data.inputs import read_panel, read_series
from tests.examples import numpy_series

pytestmark = pytest.mark.oldest

Y = numpy_series(60)
MONTHS = pd.date_range("2019-01-01", periods=64, freq="MS")


def dates(freq, start="2023-10-02", **options):
    return pd.date_range(start, periods=64, freq=freq, **options)


def days_in(zone, start):
    return dates("D", start).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def iso_weeks(start):
    weeks = dates("W-MON", start).isocalendar().astype(int)
    return pd.Index(100 * weeks["year"] + weeks["week"])


STATED = {
    "Sunday to Thursday": dates(offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    "Monday to Saturday": dates(offsets.CustomBusinessDay(weekmask="1111110")),
    "holidays": dates(offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())),
    "business hours": dates("bh"),
    "shop hours": dates(offsets.CustomBusinessHour(start="10:00", end="19:00", weekmask="1111110")),
    "every other working day": dates("2B"),
    "working months": dates(offsets.CustomBusinessMonthEnd(holidays=["2023-11-30"])),
    "retail quarters": dates(offsets.FY5253Quarter(weekday=5, startingMonth=1)),
    "Easter": dates(offsets.Easter(), "1950"),
    "a month from the 31st": dates(pd.DateOffset(months=1), "2020-01-31"),
    "ten days": dates(pd.DateOffset(days=10)),
    "a year": dates(pd.DateOffset(years=1), "1950-07-15"),
    "zoned business hours": dates("bh", "2024-03-26", tz="Europe/Paris"),
}
HOURLY = pd.date_range("2024-03-27", periods=192, freq="h", tz="Europe/Paris")
SHOWN = {
    "half months": dates("SMS"),
    "half months, at their ends": dates("SME"),
    "second Tuesdays": dates("WOM-2TUE"),
    "last Fridays": dates(offsets.LastWeekOfMonth(weekday=4)),
    "business quarters": dates("BQE"),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2020-01-30") + pd.DateOffset(months=k) for k in range(64)]
    ),
    "midnight is skipped": days_in("America/Santiago", "2023-08-10"),
    "the next midnight is skipped": days_in("America/Santiago", "2023-07-04"),
    "midnight comes twice": days_in("America/Havana", "2023-10-10"),
    "local days in UTC": dates("D", "2024-03-01", tz="Europe/Berlin").tz_convert("UTC"),
    "hours over a change of clocks": dates("h", "2024-10-26", tz="Europe/Berlin"),
    "before 1677": pd.DatetimeIndex(np.arange("1600-01", "1605-05", dtype="M8[M]").astype("M8[s]")),
    "days before 1677": pd.DatetimeIndex(
        (np.datetime64("1665-06-06") + 7 * np.arange(64)).astype("M8[s]")
    ),
    "three days a week": pd.DatetimeIndex(dates(offsets.CDay(weekmask="Mon Wed Fri")), freq=None),
    "closed on Sundays": pd.DatetimeIndex(STATED["Monday to Saturday"], freq=None),
    "opening hours": HOURLY[(HOURLY.hour >= 9) & (HOURLY.hour < 17)],
    "years": pd.Index(np.arange(1900, 1964), name="year"),
    "YYYYMM": pd.Index(100 * MONTHS.year + MONTHS.month),
    "YYYYMMDD": pd.Index(dates("D").strftime("%Y%m%d").astype(int)),
    "YYYYWW": iso_weeks("2019-11-11"),
    "fiscal quarters": pd.period_range("2001Q1", periods=64, freq="Q-MAR"),
}


@pytest.mark.parametrize("name", STATED | SHOWN)
def test_a_calendar_gives_no_false_gaps_and_the_next_labels(name, tmp_path):
    index = (STATED | SHOWN)[name]
    fit = jinar.fit(pd.Series(Y, index[:60]), "poisson")
    assert (fit.missing, fit.llf) == (0, jinar.fit(Y, "poisson").llf)
    fit.save(tmp_path / "fit")
    for own in (
        fit,
        jinar.load(tmp_path / "fit"),
        jinar.fit_many({"a": pd.Series(Y, index[:60])}, "poisson")["a"],
    ):
        assert own.forecast(4).index.tolist() == index[60:].tolist()
    # Newer values bring no freq, and have a gap.
    newer = pd.Series(Y[:9], index[50:59]).iloc[[8, 0, 1, 2, 4, 5, 6, 7]]
    applied = fit.apply(newer)
    assert applied.missing == 1
    assert applied.forecast(5).index.tolist() == index[59:].tolist()


@pytest.mark.parametrize("name", SHOWN)
def test_a_calendar_is_found_in_shuffled_rows_with_gaps(name):
    rows = np.random.default_rng(0).permutation(np.delete(np.arange(60), [7, 30, 31]))
    y, expected = pd.Series(Y, SHOWN[name][:60]).iloc[rows].rename_axis("ds"), Y.astype(float)
    expected[[7, 30, 31]] = np.nan
    long = y.reset_index(name="y").assign(unique_id="a")
    for source in read_series(y), read_panel(long), read_panel(y.to_frame()):
        assert_array_equal(source.panel.to_series(0), expected)
        assert source.panel.labels(0, 0, 64).tolist() == SHOWN[name].tolist()


@pytest.mark.parametrize(
    "index",
    [
        [datetime.date(1665, 1, 3) + datetime.timedelta(7 * k) for k in range(61)],
        [f"{1600 + k // 12}-{1 + k % 12:02}-01" for k in range(61)],
        [datetime.datetime(2202 + k, 1, 1) for k in range(61)],
    ],
)
def test_dates_beyond_the_range_of_nanoseconds(index):
    y = pd.Series(Y, index[:60])
    long = y.rename_axis("ds").reset_index(name="y").assign(unique_id=1)
    assert jinar.fit(y, "poisson").forecast(1).index[0] == pd.Timestamp(index[60])
    x = pd.Series(np.arange(61) % 2, index)
    for data in long, {"a": y, "b": y.iloc[9:]}, y.to_frame():
        forecasts = jinar.fit_many(data, "poisson", exog=x[::-1]).forecast(1, exog=x).to_frame()
        assert forecasts["ds"][0] == pd.Timestamp(index[60])
        assert_allclose(
            forecasts["mean"][0],
            jinar.fit(Y, "poisson", exog=x.array[:60]).forecast(1, exog=[0]).mean,
        )


def test_apply_takes_periods_for_dates_and_dates_for_periods():
    forms = [MONTHS, MONTHS.to_period(), SHOWN["YYYYMM"], MONTHS + offsets.MonthEnd()]
    expected = jinar.fit(Y, "poisson", season=12).forecast(4).mean
    for fitted in forms:
        fit = jinar.fit(pd.Series(Y, fitted[:60]), "poisson", season=12)
        for newer in forms[1:3] if fitted.dtype.kind == "M" else forms:
            forecast = fit.apply(pd.Series(Y, newer[:60]).iloc[41:]).forecast(4)
            assert forecast.index.tolist() == fitted[60:].tolist()
            assert_allclose(forecast.mean, expected)
    with pytest.raises(ValueError, match=r"does not keep to the calendar .* every month"):
        fit.apply(pd.Series(Y, dates("D")[:60]))


def test_years_and_months_as_two_levels():
    index = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"])
    fit = jinar.fit(pd.Series(Y, index[:60])[::-1], "poisson")
    assert (fit.llf, fit.forecast(1).index[0]) == (jinar.fit(Y, "poisson").llf, MONTHS[60])


def test_numbered_weeks_follow_their_definitions():
    days = pd.date_range("1990-01-01", "2040-01-01")
    for kind, weekday in codes.WEEKS.items():
        starts = days[days.day_of_week == weekday]
        # A week belongs to the year that has at least four of its days.
        year = np.array(
            [np.median([(d + datetime.timedelta(k)).year for k in range(7)]) for d in starts.date],
            int,
        )
        week = pd.Series(year).groupby(year).cumcount().to_numpy() + 1
        later = year > 1990
        assert_array_equal(codes.encoded(starts, kind)[later], (100 * year + week)[later])
        assert_array_equal(codes.week_starts(year, week, kind)[later], starts[later])
    assert np.isnat(
        codes.week_starts(np.array([2014, 2015]), np.array([53, 53]), "mmwr")
    ).tolist() == [False, True]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (MONTHS[:60].delete(5).insert(9, MONTHS[2]), "2019-03-01 occurs twice"),
        (MONTHS[:59].insert(3, pd.NaT), "position 3 is missing"),
        (
            dates("h")[:59].insert(59, pd.Timestamp("2223-10-04")),
            "2223-10-04.* lies far",
        ),
        (MONTHS[:60] + pd.to_timedelta(Y**3, "s"), "no regular calendar"),
    ],
)
def test_labels_that_cannot_be_times_are_named(index, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(pd.Series(Y, index), "poisson")


@pytest.mark.parametrize("index", [dates("W"), dates("B"), pd.DatetimeIndex(MONTHS, freq=None)])
def test_apply_keeps_a_coarser_calendar_that_the_new_series_shows(index):
    fit = jinar.fit(pd.Series(Y, dates("D")[:60]), "poisson")
    applied = fit.apply(pd.Series(Y, index[:60]))
    assert (applied.missing, applied.forecast(1).index[0]) == (0, index[60])


def test_an_array_starts_when_the_fitted_years_did():
    y = pd.Series(Y, SHOWN["years"][:60])
    fit = jinar.fit(y, "poisson", trend=True)
    assert_allclose(fit.apply(Y).llf, fit.llf)
    with pytest.raises(ValueError, match="same kind of index"):
        jinar.fit(Y, "poisson", trend=True).apply(y)


def levels(**parts):
    return pd.MultiIndex.from_arrays(list(parts.values()), names=list(parts))


DAYS, HOURS, QUARTERS = dates("D"), dates("h"), dates("QS")
SPELLED = {
    "month and year": levels(month=MONTHS.month, year=MONTHS.year),
    "names of months": levels(Year=MONTHS.year, Month=MONTHS.month_name()),
    "year, month and day": levels(year=DAYS.year, month=DAYS.month, day=DAYS.day),
    "year and week": pd.MultiIndex.from_frame(dates("W").isocalendar()[["year", "week"]]),
    "date and hour": pd.MultiIndex.from_arrays([HOURS.date, HOURS.hour]),
    "unnamed year and quarter": pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter]),
    "YYYYQ": pd.Index(10 * QUARTERS.year + QUARTERS.quarter),
    "YYYYMM as floats": SHOWN["YYYYMM"].astype(float),
    "Jan-19": MONTHS.strftime("%b-%y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "day first, by their calendar": MONTHS.strftime("%d/%m/%Y"),
    "numbered days": pd.Index(np.arange(64), name="day"),
}


@pytest.mark.parametrize("name", SPELLED)
def test_times_in_parts_or_as_text_order_the_rows(name):
    rows = np.random.default_rng(0).permutation(np.delete(np.arange(60), 7))
    y = pd.Series(Y, SPELLED[name][:60]).iloc[rows]
    expected = np.where(np.arange(60) == 7, np.nan, Y)
    assert_array_equal(read_series(y).panel.to_series(0), expected)
    panel = read_panel(pd.concat({"a": y, "b": y}, names=["store"])).panel
    assert (panel.ids.tolist(), panel.missing.tolist()) == (["a", "b"], [1, 1])
    assert_array_equal(panel.to_series(1), expected)


def test_labels_that_only_look_like_times_must_be_in_order():
    halves = pd.Index([f"{1990 + k // 2} H{1 + k % 2}" for k in range(60)])
    for index in halves, pd.to_timedelta(np.arange(60), "D"):
        assert_array_equal(read_series(pd.Series(Y, index)).panel.values, Y)
        with pytest.raises(ValueError, match=r"may be out of order.* jinar\.read"):
            read_series(pd.Series(Y, index[::-1]))
    with pytest.raises(ValueError, match="may hold years or only number the rows"):
        read_series(pd.Series(Y, np.random.default_rng(0).permutation(60) + 1900))
    winter = pd.Index([*range(40, 53), *range(1, 8)], name="week")
    assert_array_equal(read_series(pd.Series(Y[:20], winter)).panel.values, Y[:20])
