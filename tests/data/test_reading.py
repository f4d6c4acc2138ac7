import datetime
import gzip
import io
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jinar
from jinar.data.files import delimited, source

pytestmark = pytest.mark.oldest

COUNTS = [4, 0, 1200, 2, 1, 987, 3, 0, 5, 7, 2, 1, 6, 3]
DAYS = pd.date_range("2024-01-25", periods=len(COUNTS))
MONTHS = pd.date_range("1999-06-01", periods=len(COUNTS), freq="MS")


def read(text, **options):
    return jinar.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def rows(template, dates=DAYS, counts=COUNTS):
    return "".join(template.format(d=d, y=y) + "\n" for d, y in zip(dates, counts, strict=True))


def check(y, dates, counts=COUNTS):
    assert_array_equal(y.to_numpy(), counts)
    assert y.index.tolist() == list(dates)


CLEAN = "date,sold\n" + rows("{d:%Y-%m-%d},{y}")
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": "Datum;Menge\n" + rows("{d:%d.%m.%Y};{y},0"),
    "thousands commas": "date,sold\n" + rows('{d:%Y-%m-%d},"{y:,}"'),
    "thousands points": "date;sold\n" + rows("{d:%Y-%m-%d};{y:,}").replace(",", "."),
    "thousands points, tabs": "date\tsold\n" + rows("{d:%Y-%m-%d}\t{y:,}").replace(",", "."),
    "thousands spaces": "date,sold\n" + rows("{d:%Y-%m-%d},{y:_}").replace("_", "\u202f"),
    "three decimals": "date,sold\n" + rows("{d:%Y-%m-%d},{y:.3f}"),
    "exponents": "date,sold\n" + rows("{d:%Y-%m-%d},{y:.18e}"),
    "case and spaces": " DATE , Sold \n" + rows(" {d:%Y-%m-%d} , {y} "),
    "title": "Sales, by day\nExported,2024-03-01\nRows,14\n\n" + CLEAN,
    "title, no header": "Sales\n" + rows("{d:%Y-%m-%d},{y}"),
    "a date as title": "2024-03-01\n" + CLEAN,
    "groups above the header": "when,what\n" + CLEAN,
    "no header": rows("{d:%Y-%m-%d},{y}"),
    "blank rows": CLEAN.replace("\n2024-02-01", "\n\n,\n  \n2024-02-01") + ",\n\n",
    "R's write.csv": '"","date","sold"\n' + rows('"{d:%j}",{d:%Y-%m-%d},{y}'),
    "R's write.table": '"date" "sold"\n' + rows('"{d:%j}" {d:%Y-%m-%d} {y}'),
    "pandas, unnamed": ",0\n" + rows("{d:%Y-%m-%d},{y}"),
    "a number as name": "date,1001\n" + rows("{d:%Y-%m-%d},{y}"),
    "newest first": "date,sold\n" + rows("{d:%Y-%m-%d},{y}", DAYS[::-1], COUNTS[::-1]),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "Markdown": "| date | sold |\n|---|--:|\n" + rows("| {d:%Y-%m-%d} | {y} |"),
    "aligned": "date         sold\n" + rows("{d:%Y-%m-%d}  {y:5}"),
    "other columns": "sold,weekday,price,note,date\n" + rows("{y},{d:%a},1.5,ok,{d:%Y-%m-%d}"),
    "three columns, no header": rows("{d:%Y},{d.month},{d.day},{y}"),
    "one number, no header": rows("{d:%Y%m%d},{y}"),
    "three columns": "Year,Month,Day,sold\n" + rows("{d:%Y},{d:%b},{d.day},{y}"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(form):
    y = read(SAVED[form])
    check(y, DAYS)
    assert (y.dtype, y.index.freqstr) == (np.int64, "D")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d-%b-%y"),
        *("%d %B %Y", '"%b %d, %Y"', '"%A, %B %dth, %Y"', "%d%b%Y", "%Y年%m月%d日", "%m/%d/%y"),
        *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM", "%G-W%V-%u"),
        "%Y-%m-%d 00:00:00+01:00",
    ],
)
def test_spellings_of_days(spelling):
    with warnings.catch_warnings(action="ignore", category=jinar.JinarWarning):
        check(read("date,sold\n" + rows(f"{{d:{spelling}}},{{y}}")), DAYS)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        *(("month", s) for s in ("%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%m.%Y", "%YM%m", "%Y%m")),
        *(("year,month", s) for s in ("%Y,%m", "%Y,%B", "%y,%b")),
    ],
)
def test_spellings_of_months(header, spelling):
    check(read(f"{header},sold\n" + rows(f"{{d:{spelling}}},{{y}}", MONTHS)), MONTHS)


@pytest.mark.parametrize(
    ("text", "first", "frequency"),
    [
        ("quarter,n\n2020Q4,4\n2021 Q1,0\nQ2 2021,1", "2020-10-01", "QS"),
        ("year,quarter,n\n2020,Q4,4\n2021,Q1,0\n,Q2,1", "2020-10-01", "QS"),
        ("year,week,n\n2020,52,4\n2020,53,0\n2021,1,1", "2020-12-21", "7D"),
        ("Jahr;Monat;n\n2020;März;4\n2020;April;0\n2020;Mai;1", "2020-03-01", "MS"),
        ("time,n\n1990.917,4\n1991.000,0\n1991.083,1", "1990-12-01", "MS"),
        ("date,hour,n\n2020-01-01,23,4\n2020-01-02,0,0\n2020-01-02,1,1", "2020-01-01 23:00", "h"),
        ("date,time,n\n2020-01-01,1:00 pm,4\n2020-01-01,14:00,0\n2020-01-01,15:00,1", "2020-01-01 13:00", "h"),
        ("timestamp,n\n1577836800,4\n1577923200,0\n1578009600,1", "2020-01-01", "D"),
        ("date,n\n2024-01-04,4\n2024-01-05,0\n2024-01-08,1", "2024-01-04", "B"),
        ("date,n\n2024-01-31,4\n2024-02-29,0\n2024-03-31,1", "2024-01-31", "ME"),
        ("t,n\n2024-10-27 02:00+02:00,4\n2024-10-27 02:00+01:00,0\n2024-10-27 03:00+01:00,1", "2024-10-27", "h"),
    ],
)  # fmt: skip
def test_other_calendars_have_no_gaps(text, first, frequency):
    check(read(text), pd.date_range(first, periods=3, freq=frequency), [4, 0, 1])


@pytest.mark.parametrize(
    "text",
    [
        *("4\n0\nNA\n2\n1\n", "4 0 nan 2 1", "4,0,,2,1\n", "[4, 0, null, 2, 1]", "c(4,0,NA,2,1)"),
        *("\ufeffSold\r\n4\r\n0\r\n#N/A\r\n2\r\n1\r\n", "n\n4,0\n0,0\n-\n2,0\n1,0\n"),
        *("4,0\n0,0\nn/a\n2,0\n1,0\n", "sold\n4\n\n0\n\n.\n\n2\n\n1\n", "sold\n4;0;?;2;1\n"),
        '"","x"\n"1",4\n"2",0\n"3",NA\n"4",2\n"5",1\n',
        '"x"\n"1" 4\n"2" 0\n"3" NA\n"4" 2\n"5" 1\n',
        ",0\n0,4.0\n1,0.0\n2,\n3,2.0\n4,1.0\n",
        "k,sold\n1,4\n2,0\n3,\n4,2\n5,1\n",
        "1994,1\n1993,2\n1992,\n1991,0\n1990,4\n",
        "item,d_1,d_2,d_3,d_4,d_5\nbolt,4,0,,2,1\n",
        "t,sold\n5,1\n4,2\n3,\n2,0\n1,4\n",
        "month,sold\n11,4\n12,0\n1,\n2,2\n3,1\n",
    ],
)
def test_lists_and_the_spellings_of_missing(text):
    assert_array_equal(read(text), [4, 0, np.nan, 2, 1])


def test_a_list_may_wrap_and_a_lone_column_may_have_thousands():
    assert read("1 2 3 4 5 6\n7 8 9 0 1 2\n3 4\n").tolist() == [*range(1, 10), *range(5)]
    assert read("1,200\n987\n2,005\n").tolist() == [1200, 987, 2005]


@pytest.mark.parametrize(
    ("text", "notice", "counts"),
    [
        ("date,n\n2020-01-01,4\n2020-01-02,0\n2020-01-04,2", "2020-01-03.*--missing-dates zero", [4, 0, np.nan, 2]),
        ("year,month,n\n2020,2,2\n2019,12,0\n2019,11,4", "1 of 4 dates are absent", [4, 0, np.nan, 2]),
        ("t,n\n1,4\n2,0\n4,2", "gaps", [4, 0, np.nan, 2]),
        ("date,n\nyyyy-mm-dd,pieces\n2020-01-01,4\n2020-01-02,0", "units", [4, 0]),
        ("date,n\n2020-01-01,4\n2020-01-02,0\n\nSource: the till, 2020", "note", [4, 0]),
        ("Sales\nsold\n4\n0\n1", "'sold' was taken for the header", [4, 0, 1]),
    ],
)  # fmt: skip
def test_what_was_skipped_or_is_absent_gives_a_notice(text, notice, counts):
    with pytest.warns(jinar.JinarWarning, match=notice):
        assert_array_equal(read(text), counts)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("4\n0\n\n2\n", [4, 0, np.nan, 2]),
        ("date,n\n45292,4\n45293,0", [4, 0]),
        ("t,count,promo\n1,4,0\n2,0,1", [4, 0]),
        ("date,sold,promo\n2020-01-01,4,0\n2020-01-02,0,1", [4, 0]),
        ("date,sold,floor\n2020-01-01,4,200\n2020-01-02,0,200", [4, 0]),
        ("date,store,visits\n2020-01-01,17,4\n2020-01-02,17,0", [4, 0]),
        ("Abrechnung;n\n01.2020;1\n12.2019;0\n11.2019;4", [4, 0, 1]),
        ("år,vecka,antal\n2021,51,4\n2021,52,0\n2022,1,1", [4, 0, 1]),
        ("year,yyyymm,n\n2019,201912,4\n2020,202001,0", [4, 0]),
        ("date,n\n01/11/2020,4\n01/12/2020,0\n01/01/2021,1\n01/02/2021,1", [4, 0, 1, 1]),
    ],
)
def test_one_sensible_meaning_needs_no_notice(text, counts):
    assert_array_equal(read(text), counts)


AMBIGUOUS = "date,n\n01/02/2024,4\n01/03/2024,0\n01/04/2024,1"
TWICE = "date,n\n2024-01-01,4\n2024-01-02,0\n2024-01-01,1"
TOTAL = "date,n\n2024-01-01,4\n2024-01-02,1\nTotal,5"
LOG = "time,n\n2024-01-01 09:13,4\n2024-01-01 17:02,1\n2024-01-02 11:40,2"


@pytest.mark.parametrize(
    ("text", "message", "options", "counts"),
    [
        (AMBIGUOUS, "'01/02/2024' at line 2.*--date-order", {"date_order": "dmy"}, [4, 0, 1]),
        (TWICE, "2024-01-01 occurs twice, at line 2 and line 4.*--duplicates", {"duplicates": "sum"}, [5, 0]),
        (TWICE, "twice", {"duplicates": "first"}, [4, 0]),
        (TWICE, "twice", {"duplicates": "last"}, [1, 0]),
        (TWICE, "twice", {"date_column": False}, [4, 0, 1]),
        (TOTAL, "line 4.*--totals drop", {"totals": "drop"}, [4, 1]),
        (TOTAL.replace("Total", ""), "sum of the rows", {"totals": "drop"}, [4, 1]),
        ("1\n2\n3\n1\n2\n9", "line 6.*sum of the rows", {"totals": "drop"}, [1, 2, 3, 1, 2]),
        ("1\n2\n3\n1\n2\n9", "--totals keep", {"totals": "keep"}, [1, 2, 3, 1, 2, 9]),
        ("t;n\n1;3.000\n2;4.000", "'3.000' at line 2.*--decimal", {"decimal": "."}, [3, 4]),
        ("t,n\n1,3\n2,1.234", "--decimal", {"decimal": ","}, [3, 1234]),
        ("kind,n\nN,4\nS,0\nN,1\nS,2", "'kind' may name several.*--id-column", {"id_column": False}, [4, 0, 1, 2]),
        ("4\n0\n\n2\n1\n\n3", "equal blocks.*--blank-rows", {"blank_rows": "skip"}, [4, 0, 2, 1, 3]),
        ("t,weight,floor\n1,4.5,200\n2,0.5,200", "'weight' holds more.*--column", {"column": "floor"}, [200, 200]),
        ("t,guests,beds\n1,*,90\n2,*,95\n3,7,91", "'guests' holds more", {"column": "beds"}, [90, 95, 91]),
        ("period,n\n2022 H2,4\n2022 H1,1", "out of order.*--date-column", {"date_column": False}, [4, 1]),
        (LOG, "no regular calendar.*--frequency", {"frequency": "day", "duplicates": "sum"}, [5, 2]),
        ("from,to,n\n2024-01-01,2024-01-03,4\n2024-01-02,2024-01-02,1", "--date-column", {"date_column": "TO"}, [1, 4]),
    ],
)  # fmt: skip
def test_a_doubt_names_the_flag_that_settles_it(text, message, options, counts):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **options).tolist() == counts


def test_the_order_of_day_and_month_is_obeyed():
    assert read(AMBIGUOUS, date_order="dmy").index[1] == pd.Timestamp("2024-03-01")
    assert read(AMBIGUOUS, date_order="mdy").index[1] == pd.Timestamp("2024-01-03")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("date,n\n", {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(32)) * 9, {}, "not a text"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"PAR1\0 cut short", {}, "damaged"),
        (gzip.compress(b"1\n2\n", mtime=0)[:-9], {}, "damaged"),
        ("a,b\n1,5\n3\n", {}, "line 3"),
        ("date,n\n2024-01-01,4\n2024-01-02,1,234\n", {}, "line 3 .* has 3"),
        ('date,n\n2024-01-01,4\n2024-01-02,"1\n2024-01-03,1\n', {}, "line 3 .* quote"),
        ("a\n1\nmany\n3\n", {}, r"'many' at position 1 \(line 3"),
        ("count\nmany\n1\n3\n", {}, "'many' at position 0"),
        ("n\n<5\n7\n8", {}, "'<5' at position 0"),
        ("a\n1\n-2\n3\n", {}, "-2 .* negative"),
        ("a\n1\n2,5\n3\n", {}, "2.5 .* not a whole"),
        ("date,n\n2024-02-29,4\n2024-02-30,1\n", {}, "'2024-02-30' at line 3"),
        ("date,n\n2024-02-28,4\n,1\n2024-02-29,4", {}, "date at line 3 .* missing"),
        ("date,n\nJan 30,4\nJan 31,1\nJan 29,1\nFeb 01,2\n", {}, "no year"),
        ("year,month,n\n2024,12,4\n2024,13,1\n", {}, "month 13' at line 3"),
        ("date,n\n2024-01-01,4\n2024-01-02,1\n2924-01-03,1", {"missing_dates": "zero"}, "is one of them wrong"),
        ("a,b\n1,5\n", {"column": "c"}, "no column 'c'; the columns are 'a', 'b'"),
        ("a,a\n1,5\n3,1\n", {}, "two columns"),
        ("1\n2\n", {"missing_dates": "zero"}, "no dates"),
        ("1\n2\n", {"totals": "yes"}, "'drop', 'keep'"),
        ("1\n2\n", {"encoding": "martian"}, "unknown encoding"),
    ],
)  # fmt: skip
def test_bad_files_are_refused_by_name(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Verkäufe", "cp1252"), ("Продажи товаров", "cp1251"), ("販売された数量です", "cp932")],
)
def test_legacy_code_pages(name, encoding):
    content = CLEAN.replace("sold", name).encode(encoding)
    with pytest.raises(ValueError, match=rf"--encoding.* {encoding} "):
        read(content)
    assert read(content, encoding=encoding).name == name


@pytest.mark.parametrize(
    "text",
    [
        "unique_id,ds,y\n007,2020-01,4\n007,2020-02,0\n007,2020-03,1\nNA,2020-01,2\nNA,2020-02,3\nNA,2020-03,5",
        "Month;SKU;Sold\n2020-03;007;1\n2020-03;NA;5\n2020-02;007;0\n2020-02;NA;3\n2020-01;007;4\n2020-01;NA;2",
        "item,Jan 2020,Feb 2020,Mar 2020\n007,4,0,1\nNA,2,3,5",
        "date,007,NA\n2020-01,4,2\n2020-02,0,3\n2020-03,1,5",
    ],
)  # fmt: skip
def test_panels_long_wide_and_across(text):
    panel = read(text)
    if "unique_id" in panel:
        panel = panel.pivot(index="ds", columns="unique_id", values="y")
    assert panel.to_dict("list") == {"007": [4, 0, 1], "NA": [2, 3, 5]}
    assert panel.index.tolist() == list(pd.date_range("2020-01", periods=3, freq="MS"))


def test_a_year_a_row_is_one_series():
    header = "Year," + ",".join(f"{d:%b}" for d in pd.date_range("2020", periods=12, freq="MS"))
    text = f"{header},Total\n2020,{'1,' * 12}12\n2021,{'2,' * 12}24\n"
    check(read(text), pd.date_range("2020", periods=24, freq="MS"), [1] * 12 + [2] * 12)


def test_several_columns_may_name_the_series():
    text = "store,item,t,n\n" + "".join(
        f"{s},{i},{t},{t}\n" for s in "ab" for i in "xy" for t in (1, 2)
    )
    with pytest.raises(ValueError, match=r"'store', 'item'.*--id-column"):
        read(text)
    assert read(text, id_column=["store", "item"])["unique_id"].unique().tolist() == [
        "a/x",
        "a/y",
        "b/x",
        "b/y",
    ]


def test_a_sales_log_is_zero_from_a_first_sale_to_the_end_of_the_file():
    log = "day,product,sold\n2024-01-01,a,2\n2024-01-01,a,-1\n2024-01-03,b,4\n2024-01-06,b,1\n2024-01-03,a,5\n"
    panel = read(log, missing_dates="zero", duplicates="sum")
    assert panel.groupby("unique_id")["y"].apply(list).to_dict() == {
        "a": [1, 0, 5, 0, 0, 0],
        "b": [4, 0, 0, 1],
    }


def test_text_in_a_panel_spoils_only_its_series():
    with pytest.warns(jinar.JinarWarning, match="'lost' at .*line 3.* --missing lost"):
        frame = read("a,b\n" + rows("{d.day},{y}", counts=[1, "lost", *[2] * 12]))
    with pytest.warns(jinar.JinarWarning, match="1 series could not be fitted"):
        fits = jinar.fit_many(frame, "poisson")
    assert fits.status["a"] != "invalid"
    assert "'lost' at position 1" in fits.reason["b"]


def test_covariates_come_in_a_long_frame():
    frame = read("t;n;Price;open\n2;1;1,25;yes\n1;4;2,5;no\n", covariates=["price", "open"])
    expected = {
        "unique_id": ["n", "n"],
        "ds": [1, 2],
        "y": [4, 1],
        "price": [2.5, 1.25],
        "open": [0, 1],
    }
    assert frame.to_dict("list") == expected


def test_workbooks(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "book.dat"
    book.active.append(["Notes", 2024])
    sheet = book.create_sheet("Data")
    for row in [
        ["Sales"],
        [],
        [None, "Day", 1001],
        *([None, d, y] for d, y in zip(DAYS.date, COUNTS, strict=True)),
    ]:
        sheet.append(row)
    sheet["C5"] = "0"
    book.save(path)
    with pytest.warns(jinar.JinarWarning, match="'Data' was read"):
        check(jinar.read(path), DAYS)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="--sheet"):
        jinar.read(path)
    assert jinar.read(path, sheet="data").name == jinar.read(path, sheet=2).name == "1001"
    sheet["XFD20000"] = "stray"
    book.save(path)
    with pytest.raises(ValueError, match="XFD20000"):
        jinar.read(path)


def test_an_error_in_a_workbook_is_text_as_in_a_csv_file():
    openpyxl = pytest.importorskip("openpyxl")
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in ["t", "n"], [1, 4], [2, "#N/A"], [3, "#DIV/0!"], [4, 0]:
        book.active.append(row)
    book.save(file)
    with pytest.raises(ValueError, match=r"'#DIV/0!' at .*row 4"):
        read(file.getvalue())
    assert_array_equal(read(file.getvalue(), missing="#DIV/0!"), [4, np.nan, np.nan, 0])


def test_too_many_cells_are_refused_unsplit(monkeypatch):
    for module in delimited, source:
        monkeypatch.setattr(module, "MOST_CELLS", 29)
    monkeypatch.delattr(delimited, "_split")
    with pytest.raises(ValueError, match="has 30 cells, and the limit is 29"):
        read(CLEAN)


def test_parquet(tmp_path):
    wide = pd.DataFrame({"a": COUNTS, "b": COUNTS[::-1]}, MONTHS.to_period())
    wide.to_parquet(tmp_path / "wide")
    check(jinar.read(tmp_path / "wide")["a"], MONTHS)
    days = [datetime.date(2020, 1, day) for day in (1, 2, 1, 2)]
    long = pd.DataFrame({"unique_id": [7, 7, 3, 3], "ds": days, "y": [1, None, 2, 3]})
    long.to_parquet(tmp_path / "long")
    pd.testing.assert_frame_equal(jinar.read(tmp_path / "long"), long.astype({"ds": "M8[us]"}))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(501 * 10**6)
    with pytest.raises(ValueError, match=r"limit of 500 MB.*--stream"):
        jinar.read(tmp_path / "big.csv")


def test_standard_input_is_read_without_jax():
    code = "import sys, jinar; print(jinar.read('-').sum(), 'jax' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=CLEAN.encode("utf-16"), capture_output=True, check=True
    )
    assert done.stdout.split() == [str(sum(COUNTS)).encode(), b"False"]


def test_the_reference_files(reference_folder, carparts):
    assert_array_equal(jinar.read(reference_folder / "carparts.csv"), carparts)
    assert jinar.read(reference_folder / "quakes_daily.csv").index.freqstr == "D"
