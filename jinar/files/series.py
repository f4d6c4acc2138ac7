"""One series from a CSV file: which column holds the counts, and which the times."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

_TIME_NAMES = {
    *("date", "ds", "time", "timestamp", "datetime", "period", "t", "index", "id", "row", ""),
    *("year", "quarter", "month", "week", "day", "hour"),
}
_BLANKS = ["", "na", "n/a", "nan", "null", "none"]
_DATE = re.compile(r"\d{4}[-/](\d\d?|[QW]\d+)\b.*|\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*")


def read_series(path: Path, column: str | None = None) -> pd.Series:
    """The counts, on their dates if the file has ISO dates or year, month and day columns."""
    table = _read_table(path)
    name = _count_column(table, column)
    cells = table[name]
    numbers = pd.to_numeric(cells, errors="coerce")
    # What is not a number stays text, for the fit to name in its error.
    values = numbers if numbers.count() == cells.count() else numbers.astype(object).fillna(cells)
    times = _times(table.drop(columns=name))
    return values if times is None else values.set_axis(times)


def _read_table(path: Path) -> pd.DataFrame:
    """The cells as stripped text, with blanks as NaN."""
    try:
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(io.StringIO(path.read_text("utf-8-sig")))
        ]
    except (UnicodeDecodeError, csv.Error):
        raise ValueError(f"{path} is not a CSV file in UTF-8") from None
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError(f"{path} is empty")
    width = len(rows[filled[0]])
    if ragged := [number for number in filled if len(rows[number]) != width]:
        raise ValueError(
            f"line {ragged[0] + 1} of {path} has {len(rows[ragged[0]])} fields, but the first has {width}"
        )
    # In a file of one column, an empty line is a missing value.
    rows = (
        [row or [""] for row in rows[filled[0] : filled[-1] + 1]]
        if width == 1
        else [rows[k] for k in filled]
    )
    headless = all(
        _DATE.fullmatch(cell) or re.fullmatch(r"[-+]?[\d.]+|NA", cell) for cell in rows[0]
    )
    names = [str(k + 1) for k in range(width)] if headless else rows.pop(0)
    if len(set(names)) < width:
        raise ValueError(f"two columns of {path} are named {max(names, key=names.count)!r}")
    table = pd.DataFrame(rows, columns=names, dtype=object)
    return table.mask(table.map(str.lower).isin(_BLANKS))


def _count_column(table: pd.DataFrame, wanted: str | None) -> str:
    names = list(table.columns)
    listing = ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
    if wanted is not None:
        matches = [name for name in names if name == wanted] or [
            n for n in names if n.lower() == wanted.lower()
        ]
        if len(matches) != 1:
            raise ValueError(f"there is no column {wanted!r}; the columns are {listing}")
        return str(matches[0])
    candidates = [
        name for name in names if name.lower() not in _TIME_NAMES and not _holds_dates(table[name])
    ]
    if len(candidates) > 1:
        candidates = [name for name in candidates if not _counts_rows(table[name])]
    if len(names) > 1 and len(candidates) != 1:
        raise ValueError(
            f"cannot tell which of the columns {listing} holds the counts; choose one with --column"
        )
    return str((candidates or names)[0])


def _holds_dates(cells: pd.Series) -> bool:
    return len(cells) > 0 and all(_DATE.fullmatch(cell) for cell in cells.dropna())


def _counts_rows(cells: pd.Series) -> bool:
    return len(cells) > 2 and bool((np.diff(pd.to_numeric(cells, errors="coerce")) == 1).all())


def _times(others: pd.DataFrame) -> pd.Index | None:
    """None leaves the rows in their order, one step apart."""
    columns = {str(name).lower(): cells for name, cells in others.items()}
    for cells in columns.values():
        if _holds_dates(cells) and cells.dropna().str.fullmatch(r"\d{4}-\d\d(-\d\d.*)?").all():
            dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
            return _complete(dates)
    numbers = {name: pd.to_numeric(cells, errors="coerce") for name, cells in columns.items()}
    whole = {name for name, values in numbers.items() if (values % 1 == 0).all()}
    if {"year", "month"} <= whole and "hour" not in columns and "week" not in columns:
        day = numbers["day"] if "day" in whole else 1
        parts = pd.DataFrame({"year": numbers["year"], "month": numbers["month"], "day": day})
        return _complete(pd.to_datetime(parts, errors="coerce"))
    for name in "t", "time", "year", "week", "day":
        if name in whole and numbers[name].is_unique and numbers[name].is_monotonic_increasing:
            return pd.Index(numbers[name].astype(np.int64))
    return None


def _complete(dates: pd.Series) -> pd.Index:
    if dates.isna().any():
        raise ValueError(
            f"the date at position {int(np.argmax(dates.isna()))} is missing or impossible"
        )
    return pd.DatetimeIndex(dates)
