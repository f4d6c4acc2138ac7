"""A Series or a frame as a `Table`."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import codes, frequency
from jinar.data.counts import as_array
from jinar.data.tables import cells, names
from jinar.data.tables.table import Column, Table

_SETTLED = "jinar.settled"
_NARROW = 64  # up to so many columns may be the weeks of a year, and each is looked at


def table_of(data: pd.Series | pd.DataFrame, name: str = "the data", joined: bool = False) -> Table:
    """The levels of the index come first. If `joined`, a wide frame's plain columns are one."""
    if isinstance(data, pd.Series):
        header = (
            pd.RangeIndex(1) if data.name is None else pd.Index([data.name], tupleize_cols=False)
        )
        label = cells.label(data.name)
        columns = [Column(label, _stored(data), place=range(1), anonymous=True)]
    else:
        header = data.columns
        # After `pivot` or `unstack`, the dates stand under the name of what was counted.
        if (
            header.nlevels == 2
            and header.get_level_values(0).nunique() == 1
            and header.levels[1].dtype.kind == "M"
        ):
            data = data.set_axis(header := header.droplevel(0), axis=1)
        runs = _runs(data) if joined and len(header) > _NARROW else range(len(header) + 1)
        columns = [_column(data, range(*ends)) for ends in itertools.pairwise(runs)]
    return Table(name, _levels(data.index) + columns, header, pd.RangeIndex(len(data)), "position")


def table_of_series(members: Sequence[Any], ids: pd.Index) -> Table | None:
    """Series end to end, as a long table; None unless all have numbers on one kind of calendar."""
    if not all(type(own) is pd.Series and own.dtype.kind in "biuf" and len(own) for own in members):
        return None
    if ids.hasnans or any(
        isinstance(key, str) and (not key or key != " ".join(key.split())) for key in ids
    ):
        return None  # in a table such names would be missing, or be mended
    first, *others = indexes = [own.index for own in members]
    kinds = {(type(own), own.dtype, getattr(own, "freq", None)) for own in indexes}
    if len(kinds) > 1 or not isinstance(first, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex):
        return None
    if any(isinstance(own, pd.RangeIndex) and own.step < 0 for own in indexes):
        return None  # those only name the rows
    series = np.repeat(np.arange(len(members)), list(map(len, indexes)))
    columns = [
        Column("unique_id", ids.to_numpy(), series),
        Column("ds", _stored(first.append(others)), calendar=frequency.stated(first)),
        Column("y", np.concatenate(list(map(as_array, members))), place=range(1), anonymous=True),
    ]
    lines = np.concatenate([np.arange(len(own)) for own in indexes])
    return Table("the data", columns, pd.Index(["y"]), lines, "position")


def settled(*data: pd.Series | pd.DataFrame) -> tuple[str, ...]:
    """The doubts about all these data that `read` has answered; see `Options.answers`."""
    return tuple(set.intersection(*(set(own.attrs.get(_SETTLED, ())) for own in data)))


def settle(data: Any, doubts: Sequence[str]) -> Any:
    """The data, which now remember that these doubts are answered, also when they are sliced."""
    if doubts:
        data.attrs[_SETTLED] = sorted(set(doubts))
    return data


def _column(frame: pd.DataFrame, place: range) -> Column:
    name = cells.tidy(cells.label(frame.columns[place.start]))
    if len(place) == 1:
        return Column(name, _stored(frame.iloc[:, place.start]), place=place)
    block = frame if len(place) == frame.shape[1] else frame.iloc[:, place.start : place.stop]
    return Column(name, block.to_numpy(), place=place, anonymous=True)


def _runs(frame: pd.DataFrame) -> list[int]:
    """Where the frame is cut into runs of columns that hold numbers and have no telling name."""
    dtypes = frame.dtypes.to_numpy()
    odd = [own for own in set(dtypes) if not isinstance(own, np.dtype) or own.kind not in "iuf"]
    single = names.are_telling(frame.columns.tolist())
    single |= [own in odd for own in dtypes] if odd else False
    if frame.index.dtype.kind in "iu":
        single[:4] = True  # their values may show them to be times
    return np.flatnonzero(np.r_[True, single[1:] | single[:-1], True]).tolist()


def _stored(values: pd.Series | pd.Index) -> Any:
    """Numbers as an array, dates as an index, and anything else as it is."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return values.to_numpy()
    if dtype.kind in "biuf":
        return as_array(values) if values.hasnans else np.asarray(values, dtype.type)
    if dtype == np.dtype(object):  # an index would make dates or text of them, or fail to
        return values.to_numpy()
    return values if isinstance(values, pd.Index) else pd.Index(values, copy=False)


def _levels(index: pd.Index) -> list[Column]:
    """A column for each level, unless the index only counts the rows from 0."""
    if not isinstance(index, pd.MultiIndex):
        counts_rows = index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))
        if counts_rows and index.name is None:
            return []
        return [_level(index, index)]
    levels = [_level(index.get_level_values(k), own) for k, own in enumerate(index.levels)]
    if len(levels) > 1 and index.names[-1] == index.names[-2]:
        for k, name in zip((-2, -1), _grouped_by(*index.levels[-2:]), strict=False):
            levels[k] = dataclasses.replace(levels[k], name=name)
    return levels


def _level(labels: pd.Index, distinct: pd.Index) -> Column:
    steps = frequency.stated(distinct)
    return Column(cells.label(labels.name), _stored(labels), is_index=True, calendar=steps)


def _grouped_by(whole: pd.Index, part: pd.Index) -> tuple[str, ...]:
    """The names that two levels lack after `groupby([dates.year, dates.month])` or the like."""
    if part.dtype.kind not in "iu" or part.empty:
        return ()
    if whole.dtype.kind in "iu" and codes.are_years(whole) and part.min() > 0:
        name = {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(part.max())
        return ("year", name) if name else ()
    hours = cells.kind(whole[0]) == cells.Kind.DATE and part.dtype == np.int32 and part.max() < 24
    return ("date", "hour") if hours else ()
