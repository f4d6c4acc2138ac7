"""Files as health and statistics offices publish them. All values are invented."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jinar
from tests.data.test_reading import COUNTS, DAYS, check, read, rows

pytestmark = pytest.mark.oldest

N = len(COUNTS)


def noticed(message, text, **options):
    with pytest.warns(jinar.JinarWarning, match=message):
        return read(text, **options)


def refused(message, text, **options):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def weeks(template, year, first, last):
    """Rows from week `first` of a year that has `last` weeks."""
    numbers = [(year + (k > last), k - last * (k > last)) for k in range(first, first + N)]
    return "".join(
        template.format(y=y, w=w, n=n) + "\n" for (y, w), n in zip(numbers, COUNTS, strict=True)
    )


@pytest.mark.parametrize(
    ("header", "template", "year", "first", "last", "start"),
    [
        ("year_week,cases", "{y}-{w:02},{n}", 2021, 1, 52, "2021-01-04"),
        ("year_week,cases", "{y}-{w:02},{n}", 2020, 47, 53, "2020-11-16"),
        ("period,cases", "{y}-W{w:02},{n}", 2020, 47, 53, "2020-11-16"),
        ("week,cases", "{y}w{w},{n}", 2022, 47, 52, "2022-11-21"),
        ("Meldewoche,cases", "{w}/{y},{n}", 2022, 47, 52, "2022-11-21"),
        ("epiweek,cases", "{y}{w:02},{n}", 2022, 47, 52, "2022-11-20"),
        ("iso_year,iso_week,cases", "{y},{w},{n}", 2015, 47, 53, "2015-11-16"),
        ("MMWR Year,MMWR Week,cases", "{y},{w},{n}", 2015, 47, 52, "2015-11-22"),
        ("YEAR,WEEK,cases", "{y},{w},{n}", 2025, 47, 53, "2025-11-16"),
        ("season,week,cases", "2022/23,{w},{n}", 2022, 45, 52, "2022-11-07"),
    ],
)
def test_numbered_weeks(header, template, year, first, last, start):
    y = read(f"{header}\n{weeks(template, year, first, last)}")
    check(y, pd.date_range(start, periods=N, freq="7D"))


def test_the_kind_of_week_is_found_and_can_be_chosen():
    text = "year,week,cases\n" + weeks("{y},{w},{n}", 2015, 47, 52)
    check(
        read(text),
        pd.date_range("2015-11-22", periods=N, freq="7D"),
    )
    assert np.isnan(noticed("1 of 15 dates are absent", text, weeks="iso")["2015-12-28"])
    with pytest.raises(
        ValueError, match=r"week 53' at line 8 is not a possible ISO week;.* --weeks"
    ):
        read("year,week,cases\n" + weeks("{y},{w},{n}", 2025, 47, 53), weeks="iso")


def test_areas_with_the_same_weeks_are_not_joined():
    text = "".join(weeks(area + ",{y},{w},{n}", 2022, 47, 52) for area in ("Ava", "Bel"))
    frame = read("Reporting Area,MMWR Year,MMWR Week,cases\n" + text)
    assert frame.groupby("unique_id")["y"].agg(list).to_dict() == {"Ava": COUNTS, "Bel": COUNTS}


def test_fiscal_years():
    months = pd.date_range("2021-04", periods=N, freq="MS")
    labelled = [(d.year - (d.month < 4), d) for d in months]
    plain = "Year,Month,n\n" + rows("{d[0]},{d[1]:%b},{y}", labelled)
    check(read(plain), months)
    check(read(plain, year_start=4), months)
    split = [(f"{year}/{year % 100 + 1}", d) for year, d in labelled]
    check(read("Year,Month,n\n" + rows("{d[0]},{d[1]:%B},{y}", split)), months)
    years = [f"{year}-{(year + 1) % 100:02}" for year in range(1999, 1999 + N)]
    check(read("year,n\n" + rows("{d},{y}", years)), range(1999, 1999 + N))
    quarters = [(f"{2020 + k // 4}/{21 + k // 4}", 1 + k % 4) for k in range(N)]
    y = read("year,quarter,n\n" + rows("{d[0]},Q{d[1]},{y}", quarters), year_start=4)
    check(y, pd.date_range("2020-04", periods=N, freq="3MS"))


def test_the_parts_of_a_date_under_longer_names():
    check(read("year,month,day_of_month,births\n" + rows("{d.year},{d.month},{d.day},{y}")), DAYS)


def cells(counts, header="date,cases"):
    return f"{header}\n" + rows("{d:%F},{y}", counts=counts)


def test_hidden_counts_are_named_and_not_passed_over():
    hidden = [n if n >= 5 else "<5" for n in COUNTS]
    with pytest.raises(ValueError, match=r"'<5' at .*line 2.* --censored"):
        read(cells(hidden))
    check(read(cells(hidden), missing="<5"), DAYS, [n if n >= 5 else np.nan for n in COUNTS])
    beside = cells([f"{n},{40 + k % 3}" for k, n in enumerate(hidden)], "date,cases,tests")
    assert "cases" in noticed("'<5' at .* column 'cases'", beside)


def test_flags_dashes_and_returns():
    check(noticed("flags after numbers", cells([f"{n} p" for n in COUNTS[:2]] + COUNTS[2:])), DAYS)
    dashed = cells([n or "-" for n in COUNTS])
    refused("hardly any is 0.* --zero -.* --missing-dates gap", dashed)
    check(read(dashed, missing="-"), DAYS, [n or np.nan for n in COUNTS])
    check(read(dashed, zero="-"), DAYS)
    returns = cells([n or -2 for n in COUNTS])
    with pytest.raises(ValueError, match=r"-2 at .*line 3.* --negatives zero"):
        read(returns)
    check(read(returns, negatives="zero"), DAYS)
    check(read(returns, negatives="gap"), DAYS, [n or np.nan for n in COUNTS])


def test_running_totals():
    totals = 50 + np.cumsum(COUNTS)
    refused("running totals.* --cumulative.* --no-cumulative", cells(totals))
    check(read(cells(totals), cumulative=False), DAYS, totals)
    check(read(cells(totals), cumulative=True), DAYS, [np.nan, *COUNTS[1:]])
    totals[-1] -= 5
    refused("-2 at .*line 15.* running total falls.* --negatives", cells(totals), cumulative=True)
    long = "area,date,n\n" + "".join(rows(a + ",{d:%F},{y}", counts=totals) for a in "ab")
    assert_array_equal(
        read(long, cumulative=True, negatives="zero")["y"], [np.nan, *COUNTS[1:-1], 0] * 2
    )


def test_a_log_of_events():
    small = np.array(COUNTS) % 9
    times = DAYS.repeat(small) + pd.to_timedelta(np.arange(small.sum()) * 7, "min")
    log = "created,kind\n" + rows("{d},{y}", times, ["heat"] * len(times))
    check(read(log, count_rows=True, frequency="day"), DAYS, small)
    y = read(log, frequency="day", duplicates="sum", missing_dates="zero")
    check(y, DAYS, small)
    ages = "date,age\n" + rows("{d:%F},{y}", times, 30 + np.arange(len(times)) % 7)
    with pytest.raises(ValueError, match=r"occurs twice.* --count-rows"):
        read(ages)
    check(read(ages, count_rows=True), DAYS, small)


def test_blank_parts_of_a_name_and_odd_spaces():
    places = [",Ava", "North,Cor", "South,Cor"]
    lines = [f"{place},1.5,{','.join(map(str, COUNTS))}\n" for place in places]
    text = f"State,Country,Lat,{','.join(DAYS.strftime('%m/%d/%y'))}\n{''.join(lines)}"
    found = read(text, id_column=["State", "Country"]).groupby("unique_id")["y"].agg(list)
    assert found.to_dict() == dict.fromkeys(["Ava", "North/Cor", "South/Cor"], COUNTS)
    text = "store,date,n\n" + rows("Old Mill,{d:%F},{y}") + rows("Gate,{d:%F},{y}")
    frame = read(text.replace("Old Mill", "Old\xa0Mill", 1))
    assert frame["unique_id"].value_counts().to_dict() == {"Old Mill": N, "Gate": N}


def test_rows_that_lack_their_last_field():
    text = cells([f"{n},1" if k < 6 else n for k, n in enumerate(COUNTS)], "date,a,b")
    frame = noticed("8 row.* line 8, lack their last field", text)
    assert_array_equal(frame.T, [COUNTS, [1] * 6 + [np.nan] * 8])


def test_prices_and_categories_as_covariates():
    text = cells([f"{n},$1.25,{'wet' if n % 2 else 'dry'}" for n in COUNTS], "date,n,price,sky")
    frame = read(text, covariates=["price", "sky"])
    assert frame.iloc[3:5, 2:].to_numpy().tolist() == [[2, 1.25, "dry"], [1, 1.25, "wet"]]


def workbook_with_a_stray_cell():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "n"), *zip(DAYS, COUNTS, strict=True)]:
        book.active.append(row)
    book.active["Z1048576"] = 1
    book.save(file)
    return file.getvalue()


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("x.csv", cells(COUNTS))
    return file.getvalue()


REFUSED = {
    "2204-02-07 at line 15 lies far": cells(COUNTS).replace("2024-02-07", "2204-02-07"),
    "1024-01-30 at line 7 lies far": cells(COUNTS).replace("2024-01-30", "1024-01-30"),
    "2204-02-04 at line 31 lies far": "date,n\n"
    + "".join(f"{d:%F},1\n" for d in pd.date_range(end="2024-02-03", periods=29))
    + "2204-02-04,1\n2204-02-05,1\n",
    "reaches the cell Z1048576": workbook_with_a_stray_cell(),
    "ZIP archive of 'x.csv'": zipped(),
    "is an HTML page": "<html><body><table><tr><td>1</td></tr></table></body></html>",
    "is JSON": '[{"date": "2024-01-01", "n": 1},\n{"date": "2024-01-02", "n": 4}]',
    "is a .tsf": "# parts\n@relation Parts\n@attribute name string\n@data\nT1:1,2,3\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_named(message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_fiscal_months_and_weeks_count_from_the_start_of_the_year():
    numbered = [(f"{2021 + k // 12}-{22 + k // 12}", 1 + k % 12) for k in range(N)]
    text = "fiscal_year,fiscal_month,n\n" + rows("{d[0]},{d[1]},{y}", numbered)
    check(read(text, year_start=4), pd.date_range("2021-04", periods=N, freq="MS"))
    year = text.replace("fiscal_month", "month").partition("2022-23")[0]
    refused("month 1 .* name the column fiscal_month or calendar_month", year, year_start=4)
    y = read(year.replace(",month", ",calendar_month"), year_start=4)
    check(y, pd.date_range("2021-04", periods=12, freq="MS"), np.roll(COUNTS[:12], -3))
    text = "fiscal_year,fiscal_week,n\n" + weeks("{y},{w},{n}", 2021, 47, 53)
    check(read(text, year_start=5), pd.date_range("2021-12-20", periods=N, freq="7D"))


def test_a_plain_year_is_fiscal_only_if_the_rows_leave_no_doubt():
    for months in [10, 11, 12, *range(3, 10)], [*range(2, 13), 1]:
        y = read("year,month,n\n" + "".join(f"2023,{m},{COUNTS[m]}\n" for m in months))
        check(
            y,
            [pd.Timestamp(2023, m, 1) for m in sorted(months)],
            [COUNTS[m] for m in sorted(months)],
        )


@pytest.mark.parametrize("first", ["2024-11-04", "2021-11-07"])
def test_the_year_of_the_date_beside_an_iso_week(first):
    days = pd.date_range(first, periods=N, freq="7D")
    y = read("year,week,n\n" + rows("{d.year},{d.week},{y}", days))
    check(y, days.to_period("W").start_time)


def test_a_week_that_tells_less_than_the_month_is_not_the_time():
    months = pd.date_range("2021-04", periods=N, freq="MS")
    text = "year,month,reporting_week,n\n" + rows("{d.year},{d.month},{d.week},{y}", months)
    check(read(text), months)
    text = "year,month,week,n\n" + rows(
        "2024,{d[0]},{d[1]},{y}", [(1 + k // 4, 1 + k % 4) for k in range(N)]
    )
    with pytest.raises(ValueError, match="line 2 and line 3"):
        read(text)


@pytest.mark.parametrize(
    "template", ["{d.year}-{d.quarter:02}", "{d.year}.{d.quarter}", "{d.year}{d.quarter}"]
)
def test_numbers_that_are_called_quarters(template):
    quarters = pd.date_range("2018-04", periods=N, freq="QS")
    check(read("quarter,n\n" + rows(template + ",{y}", quarters)), quarters)


def test_weeks_across_the_top_or_without_a_year():
    numbers = [*range(47, 53), *range(1, N - 5)]
    body = "".join(f"{area},{','.join(map(str, COUNTS))}\n" for area in "ab")
    texts = [
        f"area,{','.join(f'{2022 + (w < 47)}{w:02}' for w in numbers)}\n{body}",
        f"area,{','.join(f'Week {w}' for w in numbers)}\n{body}",
        "area,week,n\n" + "".join(rows(area + ",{d},{y}", numbers) for area in "ab"),
    ]
    for text in texts:
        assert read(text).groupby("unique_id")["y"].agg(list).to_dict() == {
            "a": COUNTS,
            "b": COUNTS,
        }
    counts = np.resize(COUNTS, (2, 52))
    y = read(pd.DataFrame(counts, [2022, 2023], range(1, 53)).to_csv(index_label="year"))
    check(y, pd.date_range("2022-01-03", periods=104, freq="7D"), counts.ravel())


def test_codes_of_states_have_no_role():
    frame = pd.DataFrame(dict.fromkeys(["CA", "HR", "ID", "KW", "IL"], COUNTS), DAYS)
    assert_array_equal(read(frame.to_csv(index_label="date")), frame)


def test_times_and_names_that_were_not_read_are_named():
    quarters = [f"{2022 - k // 4}/{23 - k // 4} Q{4 - k % 4}" for k in range(N)]
    refused("--year-start", text := "period,n\n" + rows("{d},{y}", quarters))
    check(
        read(text, year_start=4), pd.date_range(end="2023-01", periods=N, freq="QS"), COUNTS[::-1]
    )
    joined = cells([f"{'AB'[k // 7]},{n}" for k, n in enumerate(COUNTS)], "date,phase,n")
    check(read(joined), DAYS)
    assert read(joined.replace("phase", "region"))["unique_id"].tolist() == [*"A" * 7, *"B" * 7]
    cased = "store,date,n\n" + rows(
        "{y[0]},{d:%F},{y[1]}", counts=zip("aaaaaaaAAAAAAA", COUNTS, strict=True)
    )
    refused("'a' and 'A' may be one series.* --id-column", cased)
    assert read(cased, id_column="store")["unique_id"].nunique() == 2
    merged = "country,state,date,n\n" + "X" + rows(",A,{d:%F},{y}")
    refused("'country' has a name only in the first row", merged, id_column=["country", "state"])


def test_running_totals_with_a_revision_or_for_the_year_to_date():
    totals = np.arange(10, 90, 2)
    totals[20] -= 3
    refused("hardly ever", "n\n" + "\n".join(map(str, totals)))
    days = pd.date_range("2023-12-26", periods=N)
    text = "date,n\n" + rows("{d:%F},{y}", days, pd.Series(COUNTS).groupby(days.year).cumsum())
    check(read(text, cumulative=True), days, [np.nan, *COUNTS[1:]])


def test_events_in_other_weeks_and_years_and_without_a_date():
    log = "onset,age\n2024-03-30,5\n,7\n2024-03-31,61\n2024-04-01,33\n2024-04-07,2\n"
    y = noticed(
        "1 row.* line 3, have no date", log, count_rows=True, frequency="week", weeks="mmwr"
    )
    check(y, pd.date_range("2024-03-24", periods=3, freq="7D"), [1, 2, 1])
    y = noticed("no date", log, count_rows=True, frequency="year", year_start=4)
    check(y, pd.to_datetime(["2023-04-01", "2024-04-01"]), [2, 2])


def test_a_total_below_each_year_and_a_footer():
    months = pd.date_range("2021-01", periods=N, freq="MS")
    lines = rows("{d.year},{d:%b},{y}", months).replace("2022,Jan", "2021,Total,9\n2022,Jan")
    text = f"year,month,n\n{lines}2022,Total,9\n---\nDataset: invented\n"
    check(noticed("taken for a note", text, totals="drop"), months)


def test_a_stray_cell_and_a_total_without_its_name():
    text = cells([f"{n},{'x' * (k == 3)}" for k, n in enumerate(COUNTS)], "date,n,")
    check(noticed("stray cell 'x' in row 5 and column 3", text), DAYS)
    summed = cells([f"{n + 3},1,{n},2" for n in COUNTS], "date,all,a,b,c")
    assert list(read(summed, totals="drop")) == ["a", "b", "c"]


def test_a_likelier_column_is_not_passed_over_in_silence():
    text = cells([f"{n if n > 4 else 'few'},{40 + n % 3}" for n in COUNTS], "date,deaths,tests")
    refused("'deaths' holds more than counts, and 'tests'", text)
    assert read(text, column="deaths", missing="few").count() == 5


def test_fiscal_years_whose_start_the_rows_do_not_show():
    def text(unit, cells_):
        return f"financial_year,{unit},n\n" + "".join(f"2021/22,{c},{c == 2:d}\n" for c in cells_)

    with pytest.raises(ValueError, match=r"name the month .* --year-start"):
        read(text("month", ["Apr", "May", "Jun"]))
    refused("name the month .* --year-start", text("quarter", [1, 2, 3]))
    y = read(text("quarter", [1, 2, 3]), year_start=1)
    check(y, pd.date_range("2021-01", periods=3, freq="QS"), [0, 1, 0])
    check(
        read(text("week", [1, 2, 3])), pd.date_range("2022-01-03", periods=3, freq="7D"), [0, 1, 0]
    )
    for options in {"weeks": "iso"}, {"year_start": 4}:
        with pytest.raises(ValueError, match="has no use"):
            read(cells(COUNTS), **options)


def test_a_running_total_without_a_row_has_not_changed():
    text = "date,n\n2024-03-01,5\n2024-03-02,7\n2024-03-04,11\n"
    assert_array_equal(read(text, cumulative=True, missing_dates="zero"), [np.nan, 2, 0, 4])
