"""The times and the series that a table of covariates gives its rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jinar.data.tables import names, of_frame, roles, series_names
from jinar.data.tables.cells import Kind
from jinar.data.tables.dates import Times
from jinar.data.tables.options import Options
from jinar.data.tables.table import Column, Table
from jinar.data.tables.time_columns import find_times
from jinar.data.times import are_dated


class Labelled(NamedTuple):
    """A frame's `values`, on its own index, and the `ids` and `times` of its rows.

    Attributes:
        firm: Whether `times` can be nothing but times; numbers in an index may only count rows.
    """

    values: pd.DataFrame
    ids: pd.Index | None
    times: pd.Index | None
    firm: bool


def labelled(data: pd.Series | pd.DataFrame, name: str, dated: bool = False) -> Labelled:
    """Split off the columns that hold names or dates.

    Where the series are `dated`, numbers such as a year and a month may date the rows. Those stay
    covariates too.
    """
    frame = data.to_frame(data.name) if isinstance(data, pd.Series) else data
    if frame.empty:
        return Labelled(frame, None, None, False)
    plain = all(kind.kind in "biuf" for kind in frame.dtypes) and not {"ds", "unique_id"} & {*frame}
    if plain and isinstance(frame.index, pd.DatetimeIndex):  # a panel may bring thousands of these
        return Labelled(frame, None, frame.index, True)
    table = of_frame.table_of(data, name, joined=True)
    when = _dates(table)
    used = list(when.columns) if when else []
    from_parts = when is None and dated and (when := _parts_of_dates(table)) is not None

    free = [column for column in table.columns if when is None or column not in when.columns]
    named = [column for column in free if column.key == "unique_id"]
    if not named and when is not None and not from_parts:
        free = [column for column in free if column.is_index or when.repeat]
        named = (
            roles.find_ids(table, free, when, Options(), several=True)
            or [
                c
                for c in table.columns
                if names.SERIES.fullmatch(c.key) and c.kind == Kind.TEXT and len(c.distinct) == 1
            ][:1]
        )
    ids = None
    if named:
        series, labels = series_names.of_rows(
            table, table.only(named) if named[0].key == "unique_id" else named
        )
        ids = labels[series]

    times = None if when is None else when.given(periods=True)
    if from_parts and not pd.MultiIndex.from_arrays([times] + [ids] * len(named[:1])).is_unique:
        times = None
    if dropped := [k for column in used + named for k in column.place]:
        frame = frame.iloc[:, np.delete(np.arange(frame.shape[1]), dropped)]
    if times is not None or np.asarray(frame.index[:1]).dtype.kind not in "iu":
        return Labelled(frame, ids, times, times is not None)
    steps, key = frame.index.astype(np.int64), names.key_of(str(frame.index.name))
    return Labelled(frame, ids, steps, dated and _names_dates(key) and are_dated(steps))


def _dates(table: Table) -> Times | None:
    """From `ds`, the index, or a column of dates. Text such as 2024Q1 that repeats is a category."""
    index = [column for column in table.columns if column.is_index]
    if len(index) == 1 and index[0].kind == Kind.NUMBER and index[0].given.dtype != object:
        index = index[: index[0].key == "ds" or index[0].given.dtype.kind == "f"]
    columns = [c for c in table.columns if not c.is_index and (c.key == "ds" or _holds_dates(c))]
    if not index + columns:
        return None
    found = find_times(table, index + columns, Options())
    return None if found is None or (found.count_rows and len(index) == 1) else found


def _holds_dates(column: Column) -> bool:
    if column.is_numeric or column.anonymous or column.key == "unique_id":
        return False
    if column.key in names.DATES or column.kind != Kind.DATE:
        return column.key in names.DATES
    text = isinstance(column.cell(0), str)
    return not text or names.is_time(column.key) or len(column.distinct) == len(column.codes)


def _parts_of_dates(table: Table) -> Times | None:
    parts = [c for c in table.columns if _names_dates(c.key) and c.kind != Kind.BLANK]
    whole = (c.distinct for c in parts if c.is_numeric and not (c.distinct % 1 != 0).any())
    if not any(are_dated(pd.Index(own.astype(np.int64))) for own in whole):
        return None
    found = find_times(table, parts, Options())
    return found if found is not None and found.are_dated else None


def _names_dates(key: str) -> bool:
    """Steps are none, even where they look like years."""
    return names.is_time(key) and key not in ("t", "step")
