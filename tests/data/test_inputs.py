import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jinar.data.inputs import read_panel, read_series

pytestmark = pytest.mark.oldest

Y = [3, 0, 250, 255, 1, 2]
GAPPY = [3, -1, 250, 255, 1, 2]


@pytest.mark.parametrize(
    "kind",
    ["uint8", "int16", "uint64", "float16", "float64", object, "Int64", "Float32", "category"],
)
def test_every_dtype_gives_the_same_counts(kind):
    assert_array_equal(read_series(pd.Series(Y).astype(kind)).panel.values, Y)


@pytest.mark.parametrize(
    "y",
    [
        [3, None, *Y[2:]],
        [3, np.nan, *Y[2:]],
        [3, pd.NA, *Y[2:]],
        pd.array([3, None, *Y[2:]], dtype="UInt8"),
        np.ma.masked_equal(Y, 0),
        pd.Series(Y).drop(1),
        pd.Series(Y, pd.period_range("2020Q1", periods=6, freq="Q")).iloc[[0, 2, 3, 4, 5]],
        pd.Series(Y, [f"2020-0{m}" for m in range(1, 7)]).drop("2020-02"),
    ],
)
def test_every_spelling_of_a_gap(y):
    assert_array_equal(read_series(y).panel.values, GAPPY)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    "step",
    ["D", "B", "W-WED", "4W", "MS", "ME", "BME", "QS", "YE", "h", "15min", pd.DateOffset(months=1)],
)
def test_an_absent_date_is_a_gap_and_dates_continue(step, zone):
    dates = pd.date_range("2021-03-24", periods=9, freq=step, tz=zone)
    y = pd.Series(Y, dates[:6]).drop(dates[1])
    for ordered in y, y[::-1]:
        panel = read_series(ordered).panel
        assert_array_equal(panel.values, GAPPY)
        assert list(panel.labels(0, 0, 9)) == list(dates)
        assert list(panel.labels(0, 6, 9)) == list(dates[6:])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, -3], "value -3 at position 2 is negative"),
        (np.array([1, -1, 3]), "value -1 at position 1 is negative"),
        ([1, 2.5, 3], r"value 2.5 at position 1 is not a whole"),
        ([1, np.inf], "value inf at position 1 is infinite"),
        ([1, 2, "x"], "value 'x' at position 2 is not a number"),
        ([1, 2j], "at position 1 is not a number"),
        (np.array([1, 2**63], np.uint64), "position 1 is too large"),
        ([1, 10**400], "position 1"),
        (pd.Series([1, -2], pd.date_range("2020", periods=2)), r"position 1 \(2020-01-02\)"),
        (pd.Series(pd.date_range("2020", periods=3)), "not a number"),
        (np.ones((3, 4)), "fit_many"),
        (5, "one series"),
        (pd.Series([1, 2], pd.to_datetime(["2020", "2020"])), "occurs twice"),
        (
            pd.Series([1, 2, 3], pd.to_datetime(["2020-01-01", "2020-01-04", "2020-01-09"])),
            "no regular",
        ),
    ],
)
def test_bad_series_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        read_series(y)


def test_every_form_of_a_panel():
    rows = np.array([[np.nan, 1, 2, np.nan, 4], [5, 6, 7, np.nan, np.nan]])
    wide = pd.DataFrame(rows.T, pd.date_range("2020", periods=5, freq="MS", name="ds"), ["a", "b"])
    long = wide.reset_index().melt("ds", var_name="unique_id", value_name="y")
    shuffled = long.dropna().iloc[[2, 5, 0, 3, 1, 4]]
    for data in (
        rows,
        [[1, 2, None, 4], np.array([5, 6, 7])],
        dict(wide),
        wide,
        wide.reset_index(),
        long,
        shuffled,
    ):
        panel = read_panel(data).panel
        assert_array_equal(panel.values, [1, 2, -1, 4, 5, 6, 7])
        assert_array_equal(panel.offsets, [0, 4, 7])
        if isinstance(data, pd.DataFrame | dict):
            assert list(panel.ids) == ["a", "b"]
            assert list(panel.labels(0)) == list(wide.index[1:])


def test_a_long_frame_keeps_problems_to_their_series():
    days = {
        "good": [1, 8, 22],
        "twice": [1, 8, 8],
        "odd": [1, 4, 9],
        "bad": [1, 8, 15],
        "also": [2, 9, 16],
    }
    frame = pd.DataFrame(
        [(k, pd.Timestamp(2020, 1, d), 1) for k, v in days.items() for d in v],
        columns=["unique_id", "ds", "y"],
    )
    frame.loc[10, "y"] = -4
    panel = read_panel(frame).panel
    assert set(panel.problems) == {1, 2, 3}
    assert "-4" in panel.problems[3]
    assert_array_equal(panel.take(np.array([0, 4])).values, [1, 1, -1, 1, 1, 1, 1])
