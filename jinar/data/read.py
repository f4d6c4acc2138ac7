"""`read`."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import frames, inputs
from jinar.data.counts import as_array
from jinar.data.files import formats
from jinar.data.frames import Frame
from jinar.data.tables import of_frame, pipeline, values
from jinar.data.tables.options import Options, flag
from jinar.data.tables.reading import Reading
from jinar.data.tables.table import Table
from jinar.data.tables.to_frame import as_data
from jinar.data.times import shown


def read(
    file: str
    | os.PathLike[str]
    | IO[str]
    | IO[bytes]
    | Frame
    | pd.Series
    | np.ndarray
    | Mapping[str, pd.Series],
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
    missing_dates: str | None = None,
    blank_rows: str | None = None,
    weeks: str | None = None,
    year_start: int | None = None,
    count_rows: bool = False,
    cumulative: bool | None = None,
    missing: str | Sequence[str] | None = None,
    zero: str | Sequence[str] | None = None,
    negatives: str | None = None,
    censored: bool = False,
    keep_partial: bool = False,
    keep_strays: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read counts from a CSV, TSV, Excel or Parquet file, a plain list of numbers, or a frame.

    The separator, the header, the roles of the columns and the spelling of numbers and dates are
    found from the content. Where it has two meanings that change the numbers, the error names the
    argument that settles it. Every fit reads a frame in the same way, and takes what this
    function returns as settled.

    Args:
        file: A path, an open file, or "-" for standard input; or a Series or a frame of any library.
        column: The column of counts, or several for a wide panel.
        all_columns: Read every column of numbers as a series.
        date_column: The column of times, or False to take the rows in their order.
        id_column: The column or columns that name the series of a long panel, or False.
        covariates: Further columns to read, for `exog` or `exposure`.
        sheet: A workbook's sheet, by name or counted from 1.
        encoding: The encoding of a text file that is not in Unicode, such as "cp1252".
        separator: The character between fields.
        header_row: The row of the column names, counted from 1; 0 if there is none.
        decimal: The decimal mark, "." or ",".
        date_order: The order of day, month and year in a date: "dmy", "mdy" or "ymd".
        frequency: The period that a row belongs to: "hour", "day", "business-day", "week",
            "month", "quarter" or "year".
        duplicates: What becomes of rows with the same date: "sum", "first" or "last".
        totals: "drop" or "keep" the rows, columns and series that look like totals.
        missing_dates: Whether a date without a row is a "gap" or a "zero". By default it is a
            gap, unless the counts lack the zeros that they should have. "gap" also settles blanks.
        blank_rows: In a file of one column, whether a blank row is a "gap" or one to "skip".
        weeks: The kind of numbered weeks: "iso", from Monday, or "mmwr", from Sunday.
        year_start: The month, or in a weekly file the week, with which its years start.
        count_rows: Each row is an event; count them for each time, and 0 where there are none.
        cumulative: Whether the values are running totals, whose differences are read. By
            default, values that hardly ever fall are an error.
        missing: Further cells that stand for a missing count, such as "lost" or "-99".
        zero: Cells that stand for 0, such as "-", or "" for a blank.
        negatives: Whether a negative value, such as a return, is a "zero" or a "gap".
        censored: Replace each cell such as "<5" by a count in its range, drawn from what the
            rest of its series shows. The draws are the same each time.
        keep_partial: Keep the sum of a period that the rows cover only in part; else it is a gap.
        keep_strays: Keep a few dates that lie far from all the others.

    Returns:
        A Series for one series, oldest first, with NaN for gaps. A frame with a column for
        each series for a wide panel. A frame with the columns `unique_id`, `ds` and `y` for a
        long panel, and whenever there are `covariates`, whose columns follow.

    Raises:
        ValueError: If the table cannot be read in one way only; the message names the cause.

    Example:
        >>> import io
        >>> text = "day;sold\\n13.05.2024;3\\n14.05.2024;lost\\n15.05.2024;7\\n17.05.2024;6\\n"
        >>> y = jinar.read(io.StringIO(text), missing="lost", missing_dates="zero")
        >>> y.tolist(), str(y.index[0].date())
        ([3.0, nan, 7.0, 0.0, 6.0], '2024-05-13')
    """
    given = dict(locals())
    return as_data(read_with(given.pop("file"), Options.of(**given)))


def read_with(source: Any, options: Options) -> Reading:
    """The reading of a file or a frame. It says what is wrong with any series."""
    opened = hasattr(source, "read") and not hasattr(source, "shape")
    if opened or isinstance(source, str | os.PathLike):
        table = formats.read_table(source, options)
    else:
        for name in "sheet", "encoding", "separator", "header_row", "blank_rows":
            if getattr(options, name) is not None:
                raise ValueError(f"{name} is for files, and has no use with data in memory")
        table, settled = _table_of(frames.as_pandas(source))
        options = dataclasses.replace(options, settled=settled)
    reading = pipeline.read_table(table, options)
    _report(reading)
    return reading


def _table_of(data: Any) -> tuple[Table, tuple[str, ...]]:
    """The table of data in memory, and the doubts about it that are settled."""
    if isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values())):
        data = pd.Series(data)
    elif isinstance(data, list | tuple) and not inputs.is_flat(data):
        data = dict(enumerate(data))
    if isinstance(data, Mapping):
        parts = {name: frames.as_pandas(own) for name, own in data.items()}
        tables = [
            own if isinstance(own, pd.DataFrame) else pd.Series(own).to_frame("y")
            for own in parts.values()
        ]
        names = pd.Index(list(parts), tupleize_cols=False).repeat(list(map(len, tables)))
        data = of_frame.settle(pd.concat(tables).assign(unique_id=names), of_frame.settled(*tables))
    elif not isinstance(data, pd.Series | pd.DataFrame):
        array = as_array(data)
        data = pd.DataFrame(array.T) if array.ndim == 2 else pd.Series(array)
    return of_frame.table_of(data), of_frame.settled(data)


def _report(reading: Reading) -> None:
    """A fault or a doubt spoils its series in a fit. Times that have no place cannot be returned."""
    if reading.line.refusals:
        raise ValueError(reading.line.refusals[min(reading.line.refusals)])
    problems = dict(reading.doubts)
    for series, (cell, text) in reading.faults.items():
        if not (type(cell) is int and cell > 0):  # a count too large for a fit may serve elsewhere
            problems[series] = text
    if len(problems) == len(reading.labels):
        raise ValueError(problems[0])
    if problems:
        exceptions.warn(problems[min(problems)])
    if flagged := values.flags_notice(reading.counted):
        exceptions.warn(flagged)
    if len(absent := reading.absent) and reading.options.missing_dates is None:
        exceptions.warn(
            f"{len(absent):,} of {reading.line.slots.sum():,} dates are absent, the first being "
            f"{shown(reading.line.labels(), absent[0])}, and are gaps; if nothing happened on them, "
            f"use {flag('missing_dates', 'zero')}"
        )
