"""The covariates of the steps that are to be forecast."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jinar.data.files import formats, roles
from jinar.data.files.numerals import covariate
from jinar.data.files.options import Options
from jinar.data.files.time_columns import find_times


def split_off(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A long frame up to each series' last count, and the rows after it without `y`."""
    later = frame["y"].notna()[::-1].groupby(frame["unique_id"], sort=False).cumsum()[::-1]
    coming = (later == 0) & (later.groupby(frame["unique_id"]).transform("max") > 0)
    return frame[~coming].reset_index(drop=True), frame[coming].drop(columns="y")


def read_coming(file: Any, names: Sequence[str], options: Options) -> pd.DataFrame:
    """From a file of their own, spelled like the data's: on its dates if it has any, or long."""
    options = dataclasses.replace(options, sheet=None, header_row=None, count_rows=False)
    table = formats.read_table(file, options)
    wanted = [table.find(name) for name in names]
    times, used, *_ = find_times(table, [c for c in table.columns if c not in wanted], options)
    free = [c for c in table.columns if c not in wanted and c not in used]
    values = [covariate(table, column, options.decimal) for column in wanted]
    frame = pd.DataFrame(dict(zip(names, values, strict=True)), times)
    if times is None or not (ids := roles.find_ids(table, free, times, options)):
        return frame
    series, labels = roles.series_names(table, ids)
    return frame.reset_index(drop=True).assign(unique_id=labels[series], ds=times)
