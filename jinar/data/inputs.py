"""Every accepted form of a series or a panel, as a `Panel`.

What has labels is a table, and goes through `tables.pipeline`. An array is taken as it is.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import frames, threads
from jinar.data.calendar import Calendar, index_of
from jinar.data.counts import INVALID, MISSING, as_array, fault, to_counts
from jinar.data.panel import Panel
from jinar.data.source import InputRows, Source, trimmed
from jinar.data.tables import of_frame, pipeline, totals
from jinar.data.tables.options import Options, flag, listing
from jinar.data.tables.reading import Reading


def read_series(y: Any, like: Panel | None = None) -> Source:
    """One series, on the calendar of `like` if its times fit there. Any fault is raised."""
    y = frames.as_pandas(y)
    if isinstance(y, pd.Series | pd.DataFrame) and len(y):
        named = y.ndim == 2 and "y" in y.columns.tolist()
        return _one(_from_frame(y, like=like, column=("y",) * named))
    array = as_array(y)
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim != 1:
        found = f"an array of shape {array.shape}" if array.ndim else f"{y!r:.60}"
        hint = "; for several series use fit_many" * (array.ndim == 2 or isinstance(y, Mapping))
        raise ValueError(f"expected one series of counts, but got {found}{hint}")
    return _one(_from_array(array[None]))


def read_panel(data: Any) -> Source:
    """Many series. What is wrong with a single one goes to `Panel.problems`."""
    data = frames.as_pandas(data)
    stacked = isinstance(data, pd.Series) and (
        data.index.nlevels > 1 or data.index.name == "unique_id"
    )
    if isinstance(data, pd.DataFrame) or stacked:
        return _from_frame(data, several=True)
    if isinstance(data, Mapping):
        return _from_dict(list(data.values()), pd.Index(list(data), tupleize_cols=False))
    if isinstance(data, pd.Series) and data.dtype == object and data.index.is_unique:
        return _from_list(list(data), data.index)
    if isinstance(data, list | tuple) or getattr(data, "dtype", None) == np.dtype("O"):
        return _from_list(list(data), None)
    if (array := as_array(data)).ndim != 2:
        raise ValueError(
            "expected a 2-D array, a list of series or a data frame, but got "
            f"{type(data).__name__} of shape {array.shape}; for one series use fit"
        )
    if len(array) == 0:
        raise ValueError("there are no series in the data")
    return _from_array(array)


def read_either(data: Any) -> Source:
    """One series if `data` is flat, or a frame with `ds` and `y` alone; and else a panel."""
    data = frames.as_pandas(data)
    if not isinstance(data, pd.Series | pd.DataFrame) or data.empty:
        return read_series(data) if is_flat(data) else read_panel(data)
    source = _from_frame(data, several=isinstance(data, pd.DataFrame))
    plain = isinstance(data, pd.Series) or (
        {"ds", "y"} <= set(data.columns) and source.panel.ids.name != "unique_id"
    )
    return _one(source) if plain and len(source.panel) == 1 else source


def read_counts(data: Any) -> tuple[Panel, bool]:
    """The counts as a panel, and whether they were one series. A `Panel` passes as a batch."""
    if isinstance(data, Panel):
        return data, False
    source = read_either(data)
    return source.panel, source.single


def is_flat(data: Any) -> bool:
    """Whether data without labels are one series."""
    if isinstance(data, list | tuple) or getattr(data, "dtype", None) == np.dtype("O"):
        return not any(np.ndim(frames.as_pandas(item)) for item in data[:1])
    return not isinstance(data, Mapping) and np.ndim(data) < 2


def _one(source: Source) -> Source:
    if len(panel := source.panel) > 1:
        raise ValueError(
            f"expected one series of counts, but got {len(panel):,}: {listing(panel.ids[:5], 4)}; "
            f"for several series use fit_many, or choose a column with {flag('column')}"
        )
    if panel.problems:
        raise ValueError(panel.problems[0])
    trail = source.slots - panel.lead - panel.lengths
    return source._replace(panel=dataclasses.replace(panel, trail=trail), single=True)


def _from_frame(
    data: pd.Series | pd.DataFrame,
    several: bool = False,
    like: Panel | None = None,
    column: tuple[str, ...] = (),
) -> Source:
    settled = of_frame.settled(data)
    if like is not None:  # the fit has shown what its series is
        settled += ("running", "strays") if like.calendar().code else ("running",)
    table = of_frame.table_of(data, joined=not column)
    reading = pipeline.read_table(table, Options(column, settled=settled), several, like)
    return _with_rows(reading, data)


def _with_rows(reading: Reading, data: pd.Series | pd.DataFrame) -> Source:
    """The panel, with the rows of `data` that its slots came from."""
    panel, slots, when = reading.panel(), reading.slots, reading.when
    at = reading.line.row_of_slots()
    if reading.table.across and when is not None:  # each row of the table is a cell of the frame
        if (
            reading.table.series_across
            and len(set(reading.line.calendars)) == 1
            and not np.ptp(slots)
        ):
            size = len(reading.table) // len(panel)
            return Source(
                panel,
                slots,
                InputRows(size, at if at is None else at[: slots[0]], when.given(size)),
            )
        long = Source(panel, slots, InputRows(len(reading.table), at, when.given()), data)
        return Source(panel, slots, long.rows_of_each())

    if len(reading.table) < len(data):
        data = data.iloc[reading.table.lines]
    times, labels = None if when is None else when.given(), data.index
    if labels.nlevels == 1 and not reading.ids:
        if when is not None and when.columns[0].is_index:
            labels = None
        elif when is None and not reading.table.columns[0].is_index:  # it counts from 0
            times, labels = labels, None
    rows = InputRows(len(data), at, times, labels)
    if reading.line.columns is not None and at is not None:
        each = np.split(at, slots.cumsum()[:-1])
        return Source(panel, slots, [rows._replace(at=own) for own in each])
    if isinstance(data, pd.Series):
        return Source(panel, slots, rows, data.to_frame("y") if reading.ids else None)
    return Source(panel, slots, rows, data if reading.ids or len(panel) == 1 else None)


def _from_dict(members: list[Any], ids: pd.Index) -> Source:
    """Series of one kind are read together, as the table that they make."""
    if len(members) < 2 or (table := of_frame.table_of_series(members, ids)) is None:
        source = _from_list(members, ids)
        panel, framed = source.panel, [own for own in members if hasattr(own, "attrs")]
        aligned = panel.is_rectangular and panel.origins.nunique() == 1 and not panel.lead.any()
        if aligned and not (framed and "totals" in of_frame.settled(*framed)) and panel.lengths[0]:
            totals.among_columns(panel.values.reshape(len(panel), -1), ids, Options())
        return source
    reading = pipeline.read_table(table, Options(settled=of_frame.settled(*members)))
    panel, at, slots = reading.panel(), reading.line.row_of_slots(), reading.slots
    firsts = np.cumsum([0, *map(len, members)])
    each = [None] * len(ids) if at is None else np.split(at, slots.cumsum()[:-1])
    rows = [
        InputRows(len(own), at if at is None else np.where(at < 0, -1, at - first), own.index)
        for own, at, first in zip(members, each, firsts, strict=False)
    ]
    return Source(dataclasses.replace(panel, ids=ids), slots, rows, members=members)


def _from_array(array: np.ndarray) -> Source:
    """A series in each row."""
    (series, n), counts, problems = array.shape, to_counts(array), {}
    if threads.least(counts) == INVALID:
        for row in np.flatnonzero((counts == INVALID).any(axis=1)).tolist():
            at = int(np.argmax(counts[row] == INVALID))
            problems[row] = fault(array[row, at], f"position {at}")
    slots, ids, origins = np.full(series, n), pd.RangeIndex(series), pd.Index(np.zeros(series, int))
    panel = trimmed(counts.ravel(), slots, ids, origins, [Calendar()], problems)
    return Source(panel, slots, InputRows(n))


def _from_list(members: list[Any], ids: pd.Index | None) -> Source:
    """A series for each member, named by `ids`, else by its own `unique_id`, else by number."""
    if not members:
        raise ValueError("there are no series in the data")
    if all(map(pd.api.types.is_scalar, members)):
        raise ValueError("expected several series, but got single values; for one series use fit")
    parts, rows, labels, problems = [], [], {}, {}
    keys: list[Any] = []
    for number, member in enumerate(members):
        counts, own = None, None
        if type(member) is np.ndarray and member.ndim == 1:
            counts = to_counts(member)
        if counts is None or counts.min(initial=0) == INVALID:
            try:
                source = read_series(member)
                one, own = source.panel, source.rows_of_each()[0]
                counts = np.pad(one.values, (one.lead[0], one.trail[0]), constant_values=MISSING)
                labels[number] = one.origins[0], one.calendar()
                keys += one.ids.tolist() if one.ids.name == "unique_id" else []
            except ValueError as error:
                problems[number], counts = str(error), np.zeros(0, np.int32)
        parts.append(counts)
        rows.append(own or InputRows(len(counts)))
    if ids is None:
        named = len(set(keys)) == len(members)
        ids = pd.Index(keys, name="unique_id") if named else pd.RangeIndex(len(members))
    origins, calendars = pd.Index(np.zeros(len(members), int)), [Calendar()]
    if labels:  # a series that could not be read borrows some, which keeps them of one kind
        borrowed, plain = next(iter(labels.values())), (0, Calendar())
        each = [labels.get(k, borrowed if k in problems else plain) for k in range(len(members))]
        origins, calendars = index_of([own[0] for own in each]), [own[1] for own in each]
    slots = np.array([len(part) for part in parts], np.int64)
    panel = trimmed(np.concatenate(parts), slots, ids, origins, calendars, problems)
    return Source(panel, slots, rows, members=members)
