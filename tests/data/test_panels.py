"""A series is the same alone as in any form of any panel."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from jinar.data import covariates, inputs
from tests.examples import BATCH_NOTICES, Echo, numpy_series

pytestmark = pytest.mark.oldest

H = 3
CALENDARS = {
    "days": pd.date_range("2024-02-20", periods=90),
    "weeks": pd.date_range("2019-11-03", periods=90, freq="W"),
    "month ends": pd.date_range("2015-01-31", periods=90, freq="ME"),
    "working days": pd.bdate_range("2024-01-03", periods=90),
    "quarters": pd.period_range("1990Q2", periods=90, freq="Q"),
    "years": pd.Index(np.arange(1901, 1991)),
    "YYYYMM": pd.Index(
        pd.date_range("2011-05", periods=90, freq="MS").strftime("%Y%m").astype(int)
    ),
}


def items(rng, calendars):
    """For each name its past, with the columns y, promo and price, and its coming rows."""
    past, coming = {}, {}
    for name, index in zip(rng.permutation(list("abcd")).tolist(), calendars, strict=True):
        first, n = rng.integers(20), rng.integers(45, 64)
        x = {"promo": rng.integers(2, size=n + H), "price": rng.normal(size=n + H)}
        x = pd.DataFrame(x, index[first : first + n + H].rename("ds"))
        mu = np.exp(0.3 + x["promo"] - 0.3 * x["price"]).to_numpy()[:n]
        past[name], coming[name] = x.iloc[:n].assign(y=numpy_series(n, mu=mu, seed=rng)), x.iloc[n:]
    return past, coming


def long(tables, rng):
    frame = pd.concat(tables, names=["unique_id"]).reset_index()
    return frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)


def forms_of_counts(past, rng):
    y = {name: table["y"] for name, table in past.items()}
    frame = long({name: own.to_frame() for name, own in y.items()}, rng)
    yield y
    yield {name: own.sample(frac=1, random_state=rng).reset_index() for name, own in y.items()}
    yield frame
    yield frame.set_index("ds")
    yield frame.set_index(["unique_id", "ds"])["y"].rename_axis(["item", "when"])
    yield frame.set_index(["ds", "unique_id"])
    yield frame.set_index("ds").groupby("unique_id")["y"]
    yield [part for _, part in frame.groupby("unique_id")]
    yield frame.pivot(index="ds", columns="unique_id", values="y")[::-1]
    yield frame.pivot(index="ds", columns="unique_id", values="y").reset_index()
    if not isinstance(frame["ds"].dtype, pd.PeriodDtype):
        yield pl.from_pandas(frame).lazy()
        yield pl.from_pandas(frame).group_by("unique_id")
        yield pa.Table.from_pandas(frame, preserve_index=False)
        yield pl.from_pandas(frame).pivot("unique_id", index="ds", values="y")


def forms_of_covariates(tables, rng):
    tables = {name: tables[name][["promo", "price"]] for name in sorted(tables, reverse=True)}
    frame = long(tables, rng)
    yield {
        k: own.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
        for k, own in tables.items()
    }
    yield {name: own[::-1].reset_index() for name, own in tables.items()}
    yield {name: dict(own[::-1]) for name, own in tables.items()}
    yield frame
    yield frame.set_index(["unique_id", "ds"])
    yield [part for _, part in frame.groupby("unique_id")]
    if not isinstance(frame["ds"].dtype, pd.PeriodDtype):
        yield pl.from_pandas(frame)


def assert_as_alone(fits, forecasts, alone):
    assert sorted(fits) == sorted(alone)
    frame = forecasts.to_frame()
    for name, (fit, forecast) in alone.items():
        assert_allclose(fits.llf[name], fit.llf, rtol=1e-9)
        assert_allclose(forecasts.mean.loc[name], forecast.mean, rtol=1e-5)
        assert frame["ds"][frame["unique_id"] == name].tolist() == forecast.index.tolist()


@pytest.mark.parametrize(("seed", "calendar"), list(enumerate(CALENDARS)))
def test_every_form_order_and_start_gives_each_series_its_own_fit(seed, calendar):
    rng, alone = np.random.default_rng(seed), {}
    past, coming = items(rng, [CALENDARS[calendar]] * 4)
    for name, table in past.items():  # from bare arrays, which leave nothing to match
        fit = jinar.fit(table["y"], "poisson", exog=table[["promo", "price"]].to_numpy(), season=4)
        alone[name] = fit, fit.forecast(H, exog=coming[name].to_numpy())
        assert alone[name][1].index.tolist() == coming[name].index.tolist()
    both = {name: pd.concat([past[name], coming[name]]) for name in past}
    given = [*forms_of_covariates(past, rng), *forms_of_covariates(both, rng)]
    future = [*forms_of_covariates(coming, rng), *forms_of_covariates(both, rng)]
    for data in forms_of_counts(past, rng):
        fits = jinar.fit_many(data, "poisson", exog=given[rng.integers(len(given))], season=4)
        assert_as_alone(fits, fits.forecast(H, exog=future[rng.integers(len(future))]), alone)


def test_series_of_one_panel_keep_their_own_calendars(tmp_path):
    rng = np.random.default_rng(0)
    past, coming = items(rng, list(CALENDARS.values())[:4])
    fitted = {
        name: jinar.fit(own["y"], "poisson", exog=own[["promo", "price"]], season=4)
        for name, own in past.items()
    }
    alone = {name: (fit, fit.forecast(H, exog=coming[name])) for name, fit in fitted.items()}
    for data, exog in (
        (long(past, rng), ["price", "promo"]),
        ({k: own["y"] for k, own in past.items()}, long(past, rng).drop(columns="y")),
    ):
        jinar.fit_many(data, "poisson", exog=exog, season=4).save(tmp_path / "fits")
        fits = jinar.load(tmp_path / "fits")
        assert_as_alone(fits, fits.forecast(H, exog=long(coming, rng)), alone)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_pooled_seasons_follow_the_calendar(calendar):
    rng, index = np.random.default_rng(1), CALENDARS[calendar]
    past, _ = items(rng, [index] * 4)
    earliest = min(index.get_loc(table.index[0]) for table in past.values())
    for data in forms_of_counts(past, rng):
        panel, _ = covariates.attach(inputs.read_panel(data), {}, 12, 1, True, pooled=True)
        for series, name in enumerate(panel.ids):
            t = index.get_indexer(past[name].index) - earliest + 1
            expected = np.c_[t**0, np.sin(np.pi * t / 6), np.cos(np.pi * t / 6), t]
            assert_allclose(panel.covariates(series)["mu"], expected, atol=1e-12)


def test_a_pooled_season_needs_one_calendar():
    past, _ = items(np.random.default_rng(0), list(CALENDARS.values())[:4])
    with pytest.raises(ValueError, match=r"needs one calendar.* every day .* every week"):
        covariates.attach(
            inputs.read_panel({k: own["y"] for k, own in past.items()}),
            {},
            12,
            1,
            False,
            pooled=True,
        )


def test_tables_of_other_libraries_have_a_series_in_each_column():
    columns = {name: numpy_series(60, seed=seed) for seed, name in enumerate("abc")}
    expected = jinar.fit_many(columns, "poisson").to_frame()
    for table in pl.DataFrame(columns), pa.table(columns), pa.table(columns).to_batches()[0]:
        pd.testing.assert_frame_equal(jinar.fit_many(table, "poisson").to_frame(), expected)
    gappy = [*columns["a"][:30].tolist(), None, *columns["a"][31:].tolist()]
    for column in pl.Series(gappy), pa.array(gappy), pa.chunked_array([gappy]):
        assert_array_equal(inputs.read_series(column).panel.to_series(0), np.array(gappy, float))


def test_a_series_that_explodes_spoils_no_other(tmp_path):
    y = numpy_series(60)
    fits = jinar.fit_many({"steady": y, "first sale": [0] * 59 + [4]}, "poisson", trend=True)
    with pytest.warns(jinar.JinarWarning, match=r"1 series has no forecast.* 'first sale'"):
        forecasts = fits.forecast(12)
    assert_allclose(
        forecasts.mean.loc["steady"], jinar.fit(y, "poisson", trend=True).forecast(12).mean
    )
    assert forecasts.quantile(0.5).loc["first sale"].isna().all()
    assert forecasts.pmf.shape[-1] < 100
    names, ds = np.repeat(["steady", "first sale"], 60), np.tile(np.arange(60), 2)
    pd.DataFrame({"unique_id": names, "ds": ds, "y": [*y, *[0] * 59, 4]}).to_parquet(
        tmp_path / "long"
    )
    with pytest.warns(jinar.JinarWarning, match="the first, 'first sale'"):
        jinar.fit_parquet(tmp_path / "long", tmp_path / "out", "poisson", trend=True, h=12)
    assert_allclose(np.stack(pd.read_parquet(tmp_path / "out")["forecast_mean"]), forecasts.mean)


@pytest.mark.parametrize("calendar", ["weeks", "years", "YYYYMM"])
def test_wide_tables_with_their_times_in_a_column_or_across_the_top(calendar):
    index = CALENDARS[calendar][:60].rename("year" if calendar == "years" else "date")
    wide = pd.DataFrame({name: numpy_series(60, seed=k) for k, name in enumerate("abc")}, index)
    flat = wide.reset_index()[::-1].iloc[:, [1, 2, 3, 0]]
    across = wide[::-1].T
    forms = [
        flat,
        pl.from_pandas(flat),
        flat.to_dict("list"),
        across,
        across.rename_axis("unique_id"),
    ]
    for data in forms + [across.set_axis(pd.Index([101, 102, 103], name="store"))] * (
        calendar == "weeks"
    ):
        panel = inputs.read_panel(data).panel
        assert_array_equal(panel.values, wide.to_numpy().T.ravel())
        assert panel.labels(2).tolist() == index.tolist()


def test_a_weekly_column_beside_a_daily_one_stays_weekly():
    daily = pd.Series(numpy_series(420), pd.date_range("2024-01-01", periods=420))
    panel = inputs.read_panel(pd.DataFrame({"daily": daily, "weekly": daily[6::7]})).panel
    assert (panel.lengths.tolist(), panel.missing.tolist()) == ([420, 60], [0, 0])
    assert panel.labels(1, 60, 61)[0] == daily.index[-1] + pd.Timedelta(days=7)


def test_frames_of_one_series_each_hold_their_covariates():
    rng = np.random.default_rng(0)
    frame = long(items(rng, [CALENDARS["weeks"]] * 4)[0], rng)
    expected = jinar.fit_many(frame, "poisson", exog="promo").llf.sort_index()
    assert_allclose(
        jinar.fit_many(frame.groupby("unique_id"), "poisson", exog="promo").llf, expected
    )
    one = frame[frame["unique_id"] == "a"].drop(columns="unique_id")
    assert_allclose(jinar.fit(one, "poisson", exog="promo").llf, expected["a"])
    assert len(inputs.read_either(one).panel) == 1
    wide = frame.pivot(index="ds", columns="unique_id", values=["y", "promo"])
    assert_allclose(jinar.fit_many(wide["y"], "poisson", exog=wide[["promo"]]).llf, expected)


@pytest.mark.slow
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_tail_too_heavy_to_tabulate_is_refused_at_once():
    fits = jinar.fit_many({"steady": numpy_series(60), "spike": [0] * 59 + [3000]}, "pig")
    with pytest.warns(jinar.JinarWarning, match=r"'spike': .* too far to tabulate"):
        assert fits.forecast(24).mean.notna().all(axis=1).tolist() == [True, False]


@pytest.mark.slow
def test_a_users_process_that_explodes_spoils_no_other():
    fits = jinar.fit_many(
        {"steady": numpy_series(60), "first sale": [0] * 59 + [4]}, Echo(1.0, 0.5), trend=True
    )
    with pytest.warns(jinar.JinarWarning, match="'first sale'"):
        assert fits.forecast(12).mean.notna().all(axis=1).tolist() == [True, False]


def test_columns_that_only_look_like_dates_stay_series():
    counts = np.arange(36).reshape(12, 3)
    months = pd.date_range("2024", periods=12, freq="MS").month_name()
    for frame in (
        pd.DataFrame(counts, columns=["1001-01", "1001-02", "1001-03"]),
        pd.DataFrame(counts, months, [2021, 2022, 2023]),
    ):
        assert inputs.read_panel(frame).panel.ids.tolist() == list(frame)
    assert len(inputs.read_panel(pd.DataFrame(counts, columns=CALENDARS["days"][:3])).panel) == 12


LONG = pd.DataFrame({"unique_id": "a", "ds": CALENDARS["days"][:9], "y": np.arange(9)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (LONG[["unique_id", "ds", "y", "y"]], "two columns of the data are named 'y'"),
        (LONG[["unique_id", "ds", "ds", "y"]], "two columns of the data are named 'ds'"),
        (LONG[:0], "no series"),
        (LONG.assign(unique_id=[*"aaaa", None, *"aaaa"]), "no name at position 4"),
        (LONG.assign(ds="soon"), "'soon' at position 0 of the column 'ds' is not a date"),
        (LONG.groupby("unique_id")["y"], "the groups have no times"),
        (LONG.assign(ds=LONG["ds"] + pd.to_timedelta(LONG["y"] ** 5, "s")), "no regular calendar"),
    ],
)
def test_long_frames_that_cannot_be_read_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit_many(data, "poisson")


def test_a_level_states_its_calendar_and_an_xarray_keeps_its_labels():
    open_days = pd.date_range("2024-01-01", periods=9, freq=pd.offsets.CDay(weekmask="1111001"))
    wide = pd.DataFrame({"a": np.arange(9), "b": np.arange(9)}, open_days)
    stacked = pd.Series(
        np.tile(np.arange(9), 2), pd.MultiIndex.from_product([["a", "b"], open_days])
    )
    assert inputs.read_panel(stacked).panel.missing.tolist() == [0, 0]
    for array in xarray.DataArray(wide), xarray.DataArray(wide.T):
        assert inputs.read_panel(array).panel.ids.tolist() == ["a", "b"]
