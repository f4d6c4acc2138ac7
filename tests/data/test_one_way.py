"""One panel in many layouts, as a file and as frames, gives one result or one error."""

import io
import warnings

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from jinar.data import inputs

pytestmark = pytest.mark.oldest

DAYS = pd.date_range("2023-12-20", periods=200)
MONTHS = pd.date_range("2018-09", periods=40, freq="MS")
MONDAYS = pd.date_range("2020-09-07", periods=40, freq="7D")
SUNDAYS = pd.date_range("2020-09-06", periods=40, freq="7D")
HOURS = pd.date_range("2024-02-28 20:00", periods=40, freq="h")


def mmwr(days):
    middle = days + pd.Timedelta(days=3)
    return {"MMWR Year": middle.year, "MMWR Week": (middle.day_of_year + 6) // 7}


def fiscal(months):
    year = months.year - (months.month < 4)
    return {"year": [f"{y}/{y % 100 + 1}" for y in year], "month": months.strftime("%b")}


# The times, the columns that spell them, and whether their rows may be shuffled.
TIMES = {
    "dates": (DAYS[:40], lambda t: {"date": t}, True),
    "day first": (DAYS[:40], lambda t: {"Datum": t.strftime("%d/%m/%Y")}, True),
    "one number": (DAYS[:40], lambda t: {"day": t.strftime("%Y%m%d").astype(int)}, True),
    "three parts": (DAYS[:40], lambda t: {"year": t.year, "month": t.month, "day": t.day}, True),
    "three days a week": (DAYS[DAYS.day_of_week.isin([0, 2, 4])][:40], lambda t: {"ds": t}, True),
    "months by name": (MONTHS, lambda t: {"month": t.strftime("%b %Y")}, True),
    "months, day first": (MONTHS, lambda t: {"date": t.strftime("%d/%m/%Y")}, True),
    "yyyymm": (MONTHS, lambda t: {"year": t.year, "yyyymm": 100 * t.year + t.month}, True),
    "fiscal years": (MONTHS, fiscal, False),
    "ISO weeks": (MONDAYS, lambda t: {"year_week": t.strftime("%G-%V")}, True),
    "MMWR weeks": (SUNDAYS, mmwr, True),
    "date and hour": (HOURS, lambda t: {"date": t.strftime("%Y-%m-%d"), "hour": t.hour}, True),
}


def panel_of(rng, times):
    """Counts with zeros and a few gaps, in a few series or in too many to look at each."""
    names = [f"shop {k}" for k in rng.permutation(rng.choice([2, 3, 6, 70]))]
    counts = rng.poisson(rng.uniform(0.7, 3, len(names)), (len(times), len(names))).astype(float)
    counts[1] = 0
    counts[rng.integers(2, len(times) - 1, 3), rng.integers(len(names), size=3)] = np.nan
    return pd.DataFrame(counts, times, names)


def layouts(panel, spelled, shuffle, rng):
    times = pd.DataFrame({name: list(own) for name, own in spelled.items()})
    wide = pd.concat([times, panel.reset_index(drop=True)], axis=1)
    long = wide.melt(list(times), var_name="store", value_name="sold")
    mixed = (
        (lambda frame: frame.sample(frac=1, random_state=rng)) if shuffle else (lambda frame: frame)
    )
    yield mixed(wide)
    yield wide[::-1].assign(price=1.5)
    yield mixed(long)
    yield mixed(long.dropna()).assign(floor_area=200)
    yield long.rename(columns={"store": "unique_id", "sold": "y"}).assign(
        stock=rng.poisson(9, len(long))
    )
    if list(times) in (["date"], ["Datum"]):
        across = panel.set_axis(times.iloc[:, 0].astype(str).tolist()).T
        yield across.rename_axis("item").reset_index()


def forms(frame):
    frame = frame.reset_index(drop=True)
    yield io.BytesIO(frame.to_csv(index=False).encode())
    yield io.BytesIO(frame.to_csv(sep=";", decimal=",").encode("utf-16"))
    yield io.BytesIO(frame.to_parquet())
    yield frame
    yield frame.convert_dtypes()
    yield pd.read_csv(io.StringIO(frame.to_csv(index=False)), dtype=str)
    yield pl.from_pandas(frame)


def as_wide(data):
    return data.pivot(index="ds", columns="unique_id", values="y") if "y" in data else data


@pytest.mark.filterwarnings("ignore:.*(dates are absent|were left out):jinar.JinarWarning")
@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(TIMES)))
def test_every_layout_and_form_gives_the_panel(seed, spelling):
    rng, (times, spell, shuffle) = np.random.default_rng(seed), TIMES[spelling]
    expected = panel_of(rng, times)
    for frame in layouts(expected, spell(times), shuffle, rng):
        for form in forms(frame):
            found = as_wide(jinar.read(form))
            assert found.index.tolist() == times.tolist()
            assert_array_equal(found[list(expected)], expected)
            assert found.shape == expected.shape
            if isinstance(form, io.BytesIO):
                continue
            panel = inputs.read_panel(form).panel  # as a fit reads it
            assert (sorted(panel.ids), panel.problems) == (sorted(expected), {})
            for series in 0, len(panel) - 1:
                assert_array_equal(panel.to_series(series), expected[panel.ids[series]])
                assert panel.calendar(series).clock(panel.labels(series)).tolist() == times.tolist()


RNG = np.random.default_rng(0)
SOLD = pd.DataFrame(RNG.poisson([0.6, 1, 2], (200, 3)), DAYS.rename("date"), ["a", "b", "c"])
LONG = SOLD.reset_index().melt("date", var_name="store", value_name="sold")
TOTALLED = SOLD.assign(all=SOLD.sum(axis=1))
DOUBTS = {
    "absent dates": (LONG[(LONG["sold"] > 0) | (LONG["date"] == DAYS[0])], "missing_dates", "zero"),
    "blanks": (LONG.assign(sold=LONG["sold"].where(LONG["sold"] > 0)), "zero", ""),
    "dashes": (LONG.assign(sold=LONG["sold"].astype(str).replace("0", "-")), "zero", "-"),
    "a total": (
        TOTALLED.reset_index().melt("date", var_name="store", value_name="sold"),
        "totals",
        "drop",
    ),
    "rows twice": (pd.concat([LONG, LONG.assign(sold=0)]), "duplicates", "sum"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_one_error_and_one_option_settles_it(doubt, tmp_path):
    frame, option, value = DOUBTS[doubt]
    frame, message = (
        frame.sort_values("store", kind="stable"),
        rf"{option}='{value}' in jinar\.read",
    )
    for form in forms(frame):
        with pytest.raises(ValueError, match=message):
            (jinar.read if isinstance(form, io.BytesIO) else jinar.fit_many)(form)
    for form in forms(frame):
        assert_array_equal(as_wide(jinar.read(form, **{option: value})), SOLD)

    frame.to_parquet(source := tmp_path / "long.parquet")
    names = {"column": "sold", "id_column": "store", "date_column": "date"}
    with pytest.raises(ValueError, match=message):
        jinar.fit_parquet(source, tmp_path / "refused", **names)
    size = 10**4 if doubt == "a total" else 100
    jinar.fit_parquet(source, tmp_path / "out", read={option: value}, chunk_size=size, **names)
    found = pd.read_parquet(tmp_path / "out").set_index("unique_id")
    assert_allclose(found["llf"], jinar.fit_many(SOLD).llf)
    assert found.index.tolist() == list(SOLD)


def test_what_read_has_settled_stays_settled():
    cases = [
        (SOLD.where(SOLD > 0), {"missing_dates": "gap"}),
        (SOLD.cumsum(), {"cumulative": False}),
        (TOTALLED, {"totals": "keep"}),
        (SOLD.set_axis(["count", "promo", "c"], axis=1), {"all_columns": True}),
    ]
    for frame, options in cases:
        data = jinar.read(frame, **options)
        for form in data, data[:150], dict(data):
            panel = inputs.read_panel(form).panel
            assert (panel.ids.tolist(), panel.problems) == (list(frame), {})
        assert not frame.attrs


def test_frames_of_other_libraries_keep_their_labels():
    dd = pytest.importorskip("dask.dataframe")
    y = SOLD["c"].drop(DAYS[30:40])
    assert inputs.read_series(dd.from_pandas(y, npartitions=2)).panel.missing.tolist() == [10]
    for form in dd.from_pandas(SOLD, npartitions=2), nw.from_native(SOLD.reset_index()):
        panel = inputs.read_panel(form).panel
        assert (panel.ids.tolist(), panel.origins[0]) == (list(SOLD), DAYS[0])


def test_read_takes_whatever_a_fit_does():
    with warnings.catch_warnings(action="ignore", category=jinar.JinarWarning):
        logs = {name: own[own > 0] for name, own in SOLD.items()}
        found = as_wide(jinar.read(logs, missing_dates="zero"))
    assert_array_equal(found.fillna(0), SOLD[found.index[0] :])
    assert_array_equal(jinar.read(SOLD.to_numpy().T), SOLD)
    assert jinar.read([3, 5, 4], cumulative=True, negatives="zero").tolist()[1:] == [2, 0]
    with pytest.raises(ValueError, match="encoding is for files"):
        jinar.read(SOLD, encoding="utf-8")


def test_numbers_across_the_top_and_series_named_like_times():
    codes = 100 * MONTHS.year + MONTHS.month
    parts = pd.DataFrame(SOLD[:40].to_numpy().T, pd.Index([5001, 5014, 5230], name="sku"), codes)
    panel = inputs.read_panel(parts).panel
    assert (panel.ids.tolist(), panel.labels(0).tolist()) == ([5001, 5014, 5230], codes.tolist())
    pivoted = LONG.pivot(index="store", columns="date")
    assert_array_equal(inputs.read_panel(pivoted).panel.values, LONG["sold"])
    shifts = SOLD.set_axis(["day", "night", "shop"], axis=1)
    assert list(jinar.read(shifts)) == ["day", "night", "shop"]
    years = dict(
        zip([2021, 2022, 2023], (SOLD[k].reset_index(drop=True) for k in "abc"), strict=True)
    )
    assert inputs.read_panel(years).panel.ids.tolist() == list(years)


@pytest.mark.parametrize(
    "names",
    [
        ["HR", "Sales", "IT"],
        ["Mon", "Tue", "Wed"],
        ["short", "long", "index"],
        ["ID", "CA", "TX"],
        pd.MultiIndex.from_product([["x"], [*"abc"]]),
    ],
)
def test_series_are_not_lost_for_their_names(names):
    frame = SOLD.assign(a=SOLD["a"] // 2 + (np.arange(200) == 9) * 2).set_axis(names, axis=1)
    for form in frame, frame.reset_index(), frame.reset_index(drop=True):
        assert inputs.read_panel(form).panel.ids.tolist() == list(names)


def test_what_may_describe_the_rows_is_left_out_or_asked_for():
    parts = {
        "year": DAYS.year,
        "week": DAYS.isocalendar().week.to_numpy(int),
        "weekday": DAYS.day_of_week,
    }
    shuffled = SOLD.assign(**parts).sample(frac=1, random_state=0)
    assert list(jinar.read(shuffled)) == list(SOLD)
    assert list(jinar.read(SOLD[["a"]].set_axis(["cases"], axis=1).assign(deaths=0))) == [
        "cases",
        "deaths",
    ]
    with pytest.raises(ValueError, match="'temp' may describe the rows, or be a series"):
        jinar.fit_many(SOLD.set_axis(["perm", "agency", "temp"], axis=1))
    extras = LONG.rename(columns={"sold": "y"}).assign(
        hour=RNG.integers(8, 18, 600), tags=[[1]] * 600
    )
    assert_array_equal(inputs.read_panel(extras).panel.values, LONG["sold"])
    beside = SOLD.set_axis(["y", "visitors", "c"], axis=1).reset_index()
    assert_array_equal(inputs.read_series(beside).panel.values, SOLD["a"])


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([[1, 2], range(24)], names=["day", "hour"]),
        pd.Index(np.arange(48) % 12 + 1, name="period"),
        pd.Index(np.arange(48) / 2, name="time"),
        pd.RangeIndex(47, -1, -1),
    ],
)
def test_an_index_that_only_names_the_rows_keeps_their_order(index):
    y = SOLD["c"][:48].set_axis(index)
    assert_array_equal(inputs.read_panel({"a": y, "b": y}).panel.counts(1), y)


def test_read_keeps_the_calendars_of_a_frame():
    mixed = pd.DataFrame({"daily": SOLD["a"], "weekly": SOLD["c"][::7]})
    assert_array_equal(jinar.read(mixed), mixed)
    hours = pd.date_range("2024-03-30", periods=200, freq="h", tz="Europe/Paris")
    for times, expected in (
        (hours, hours.tz_convert(None)),
        (DAYS.tz_localize("Europe/Paris"), DAYS),
    ):
        y = SOLD["c"].set_axis(times)
        for form in y, io.StringIO(y.to_csv()):
            assert jinar.read(form).index.tolist() == expected.tolist()
    holidays = pd.date_range(
        "2024-01-01", periods=200, freq=pd.offsets.CDay(holidays=["2024-05-01"])
    )
    assert inputs.read_series(jinar.read(SOLD["c"].set_axis(holidays))).panel.missing[0] == 0


def test_blank_rows_of_a_frame_do_not_shift_its_covariates():
    frame = SOLD.set_axis(["y", "x", "z"], axis=1).reset_index()
    blanks = frame.reindex([*range(50), 900, *range(50, 200)]).reset_index(drop=True)
    assert jinar.fit(blanks, "poisson", exog="x").llf == jinar.fit(frame, "poisson", exog="x").llf


def test_a_hubs_file_has_one_column_of_counts():
    frame = LONG.rename(columns={"store": "location_name", "sold": "value"})
    frame["location"] = frame["location_name"].map({"a": "01", "b": "02", "c": "US"})
    frame["weekly_rate"] = frame["value"] / 7.3
    for form in forms(frame):
        assert_array_equal(as_wide(jinar.read(form)), SOLD)
