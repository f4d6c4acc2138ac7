"""The covariates of the steps that are to be forecast."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jinar.data.files import formats
from jinar.data.tables import roles, series_names
from jinar.data.tables.names import is_time
from jinar.data.tables.numerals import covariate
from jinar.data.tables.options import Options, quoted
from jinar.data.tables.reading import Reading
from jinar.data.tables.time_columns import find_times


def split_off(frame: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A long frame up to each series' last count, known or declared missing; and the rest without `y`."""
    declared = reading.values.declared
    past = frame["y"].notna() | (False if declared is None else declared.ravel())
    later = past[::-1].groupby(frame["unique_id"], sort=False).cumsum()[::-1]
    coming = (later == 0) & (later.groupby(frame["unique_id"]).transform("max") > 0)
    return frame[~coming].reset_index(drop=True), frame[coming].drop(columns="y")


def read_coming(
    file: Any, names: Sequence[str], options: Options, past: Reading | None = None
) -> pd.DataFrame:
    """The covariates `names` from a file spelled like the `past` one; indexed by any dates, or long."""
    before = past.when if past else None
    weeks = options.weeks or (before and before.weeks)  # a few do not show their kind
    options = dataclasses.replace(
        options, sheet=None, header_row=None, count_rows=False, weeks=weeks or None
    )
    table = formats.read_table(file, options)
    wanted = [table.find(name) for name in names]
    when = find_times(table, [c for c in table.columns if c not in wanted], options)
    when = None if when and when.count_rows else when
    if when is None or (before and before.are_dated and not when.are_dated):
        unread = [c for c in table.columns if is_time(c.key) and c not in wanted]
        if unread and options.date_column is not False:
            raise ValueError(
                f"the column {quoted(unread[0].name)} of {table.name}, from {quoted(unread[0].cell(0))} on, "
                "does not tell which times its rows are for; give them in full, or remove the column"
            )
    values = [covariate(table, column, options.decimal) for column in wanted]
    frame = pd.DataFrame(dict(zip(names, values, strict=True)), when and when.of_rows)

    free = [c for c in table.columns if c not in wanted and not (when and c in when.columns)]
    known = [column.key for column in past.ids] if past else []
    if known and set(known) <= {column.key for column in free}:
        ids = list(map(table.find, known))
    else:
        ids = roles.find_ids(table, free, when, options)
    if not ids:
        return frame
    series, labels = series_names.of_rows(table, ids)
    frame = frame.reset_index(drop=True).assign(unique_id=labels[series])
    return frame if when is None else frame.assign(ds=when.of_rows)
