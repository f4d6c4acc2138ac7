"""`read`."""

import os
from collections.abc import Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from jinar.data.counts import fault
from jinar.data.files import formats, layouts, roles
from jinar.data.files.numerals import Numbers, covariate
from jinar.data.files.options import Options, flag, listing, quoted
from jinar.data.files.table import Table
from jinar.data.files.timeline import Timeline, timeline_of
from jinar.data.files.times import find_times


def read(
    file: str | os.PathLike[str] | IO[Any],
    *,
    column: str | Sequence[str] | None = None,
    all_columns: bool = False,
    date_column: str | Literal[False] | None = None,
    id_column: str | Sequence[str] | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    frequency: str | None = None,
    duplicates: str | None = None,
    totals: str | None = None,
    missing_dates: str = "gap",
    blank_rows: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Read counts from a CSV, TSV, Excel or Parquet file, or from a plain list of numbers.

    The encoding, the separator, the header and the spelling of numbers and dates are found
    from the content. Where the content leaves a doubt, the error names the argument that
    settles it. A choice that is worth knowing about gives a `JinarWarning`.

    Args:
        file: A path, an open file, or "-" for standard input.
        column: The column of counts, or several for a wide panel.
        all_columns: Read every column of numbers as a series.
        date_column: The column of times, or False to take the rows in their order.
        id_column: The column or columns that name the series of a long panel, or False.
        covariates: Further columns to read, for `exog` or `exposure`.
        sheet: A workbook's sheet, by name or counted from 1.
        encoding: Such as "cp1251".
        separator: The character between fields.
        header_row: The row of the column names, counted from 1; 0 if there is none.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        frequency: The period that a row belongs to: "hour", "day", "business-day", "week",
            "month", "quarter" or "year".
        duplicates: What becomes of rows with the same date: "sum", "first" or "last".
        totals: "drop" or "keep" the rows that look like totals.
        missing_dates: Whether a date without a row is a "gap" or a "zero".
        blank_rows: In a file of one column, whether a blank row is a "gap" or one to "skip".

    Returns:
        A Series for one series, oldest first, with NaN for gaps. A frame with a column for
        each series for a wide panel. A frame with the columns `unique_id`, `ds` and `y` for a
        long panel, and whenever there are `covariates`, whose columns follow.

    Raises:
        ValueError: If the file cannot be read in one way only; the message names the cause.
    """
    options = Options(
        _names(column),
        all_columns,
        date_column,
        False if id_column is False else _names(id_column),
        _names(covariates),
        sheet,
        encoding,
        separator,
        header_row,
        decimal,
        date_order,
        frequency,
        duplicates,
        totals,
        missing_dates,
        blank_rows,
    )
    return read_with(file, options)


def read_with(file: Any, options: Options, least_panel: int = 2) -> pd.Series | pd.DataFrame:
    """Fewer columns of counts than `least_panel` are a doubt, unless the options chose them."""
    table = layouts.without_totals(formats.read_table(file, options), options)
    return _counts_of(layouts.with_times_down(table, options), options, least_panel)


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return (str(given),) if isinstance(given, str | int) else tuple(dict.fromkeys(map(str, given)))


def _counts_of(table: Table, options: Options, least_panel: int) -> pd.Series | pd.DataFrame:
    extras = [table.find(name) for name in options.covariates]
    taken = {*map(table.find, (*options.column, *(options.id_column or ())))}
    # A covariate may be a time as well, as the year is.
    times, used = find_times(table, [c for c in table.columns if c not in taken], options)
    taken |= {*used, *extras}
    ids = roles.find_ids(table, [c for c in table.columns if c not in taken], times, options)
    free = [c for c in table.columns if c not in taken and c not in ids]
    counts = [own.certain() for own in roles.find_counts(table, free, bool(ids), options)]
    labels = pd.Index([own.column.name for own in counts])
    if 1 < len(counts) < least_panel and not (options.column or options.all_columns):
        raise ValueError(
            f"cannot tell which of the columns {listing(labels)} holds the counts; choose one "
            "with --column, or take each as a series with --all-columns"
        )
    if ids and len(counts) > 1:
        raise ValueError("a long panel has one column of counts")
    if labels.has_duplicates:
        name = quoted(labels[labels.duplicated()][0])
        raise ValueError(f"two columns of {table.name} are named {name}; rename one")

    series = np.zeros(len(table), np.int64)
    if ids:
        series, labels = roles.series_names(table, ids)
    if len(labels) == 1:
        _check_counts(table, counts[0], summed=options.duplicates == "sum")
    if times is None:
        if options.missing_dates == "zero" or options.duplicates:
            raise ValueError(
                f"{table.name} has no dates; name their column with {flag('date_column')}"
            )
        times = pd.Index(pd.Series(series).groupby(series).cumcount().to_numpy())
    line = timeline_of(table, series, times, options)
    index = _regular(line.times).rename("date" if len(used) > 1 else None)
    if len(used) == 1:
        index = index.rename(used[0].name or None)
    values = [_values(own, line, options) for own in counts]
    if not extras and len(labels) == len(counts) == 1:
        return pd.Series(values[0], index, name=labels[0])
    if not extras and not ids:
        return pd.DataFrame(dict(zip(labels, values, strict=True)), index)

    slots = np.tile(np.arange(len(index)), len(counts))
    owners = line.series if ids else np.repeat(np.arange(len(counts)), len(index))
    frame = {"unique_id": labels[owners], "ds": line.times[slots], "y": np.concatenate(values)}
    for name, extra in zip(options.covariates, extras, strict=True):
        if name in frame:
            raise ValueError(f"a covariate cannot be named {name!r}; rename the column")
        frame[name] = line.spread(covariate(table, extra, options.decimal), np.nan, summed=False)[
            slots
        ]
    return pd.DataFrame(frame)


def _regular(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index, freq="infer")
    plain = np.array_equal(index, np.arange(index[0], index[0] + len(index)))
    return pd.RangeIndex(index[0], index[0] + len(index)) if plain else index


def _check_counts(table: Table, numbers: Numbers, summed: bool) -> None:
    """Rows that are added up may be negative, as returns are."""
    distinct, column = numbers.distinct, numbers.column
    wrong = np.isinf(distinct) if summed else ~numbers.are_counts & ~np.isnan(distinct)
    if wrong.any():
        row = int(np.argmax(wrong[column.codes]))
        place = f"position {row} ({table.place(row)}, column {quoted(column.name)})"
        raise ValueError(fault(_as_given(numbers, column.codes[row]), place))


def _as_given(numbers: Numbers, code: int) -> Any:
    value, cell = numbers.distinct[code], numbers.column.distinct[code]
    if value == -np.inf:
        return (
            float(cell) if str(cell).lower().strip("+-") in ("inf", "infinity") else str(cell)[:60]
        )
    return int(value) if value.is_integer() else value


def _values(numbers: Numbers, line: Timeline, options: Options) -> np.ndarray:
    """Integers if they can be. In a panel, text stays text, for the fit to name as a reason."""
    absent = 0.0 if options.missing_dates == "zero" else np.nan
    values = line.spread(numbers.values, absent, summed=True)
    if (text := numbers.distinct == -np.inf).any():
        values, codes = values.astype(object), numbers.column.codes[line.rows]
        for k in np.flatnonzero(text[codes]):
            values[line.slots[k]] = _as_given(numbers, codes[k])
        return values
    whole = (np.abs(values) < 2**53).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values
