"""Every accepted form of a series or a panel, as a `Panel`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import codes, frames, frequency, long_frame, row_labels, spellings, threads
from jinar.data.axis import axis_of, is_interleaved, times_of
from jinar.data.calendar import Calendar, index_of
from jinar.data.counts import INVALID, MISSING, as_array, fault, to_counts
from jinar.data.panel import Panel
from jinar.data.source import InputRows, Source, trimmed
from jinar.data.times import are_dated, are_iso, as_times, shown


def read_series(y: Any, like: Panel | None = None) -> Source:
    """One series, on the calendar of `like` if its times fit there. Any fault is raised."""
    y = frames.as_pandas(y)
    if isinstance(y, pd.Series | pd.DataFrame):
        source = _from_labelled(y, like)
    else:
        array = as_array(y)
        array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
        if array.ndim != 1:
            found = f"an array of shape {array.shape}" if array.ndim else f"{y!r:.60}"
            hint = "; for several series use fit_many" * (array.ndim == 2 or isinstance(y, Mapping))
            raise ValueError(f"expected one series of counts, but got {found}{hint}")
        source = _from_table(array[None], pd.RangeIndex(1), None)
    panel = source.panel
    if panel.problems:
        raise ValueError(panel.problems[0])
    trail = source.slots - panel.lead - panel.lengths
    return source._replace(panel=dataclasses.replace(panel, trail=trail))


def read_panel(data: Any) -> Source:
    """Many series. What is wrong with a single one goes to `Panel.problems`."""
    data = frames.as_pandas(data)
    if isinstance(data, pd.Series) and row_labels.labelled(data).ids is not None:
        data = data.to_frame("y")
    if isinstance(data, pd.DataFrame):
        parts = _with_times_down(row_labels.labelled(data))
        source = _from_wide(parts) if parts.ids is None else long_frame.read_long(data, parts)
    elif isinstance(data, Mapping):
        source = _from_list(list(data.values()), pd.Index(list(data), tupleize_cols=False))
    elif isinstance(data, pd.Series) and data.dtype == object and data.index.is_unique:
        source = _from_list(list(data), data.index)
    elif isinstance(data, list | tuple) or getattr(data, "dtype", None) == np.dtype("O"):
        source = _from_list(list(data), None)
    elif (array := as_array(data)).ndim == 2:
        source = _from_table(array, pd.RangeIndex(len(array)), None)
    else:
        raise ValueError(
            "expected a 2-D array, a list of series or a data frame, but got "
            f"{type(data).__name__} of shape {array.shape}; for one series use fit"
        )
    if len(source.panel) == 0:
        raise ValueError("there are no series in the data")
    return source


def read_either(data: Any) -> Source:
    """One series if `data` is flat, and else a panel."""
    data = frames.as_pandas(data)
    return read_series(data) if is_one_series(data) else read_panel(data)


def read_counts(data: Any) -> tuple[Panel, bool]:
    """The counts as a panel, and whether they were one series. A `Panel` passes as a batch."""
    if isinstance(data, Panel):
        return data, False
    data = frames.as_pandas(data)
    return read_either(data).panel, is_one_series(data)


def is_one_series(data: Any) -> bool:
    if isinstance(data, pd.Series):
        return not _has_several(row_labels.labelled(data))
    if isinstance(data, pd.DataFrame):
        return {"ds", "y"} <= set(data.columns) and row_labels.labelled(data).ids is None
    if isinstance(data, list | tuple) or getattr(data, "dtype", None) == np.dtype("O"):
        return not any(np.ndim(frames.as_pandas(item)) for item in data[:1])
    return not isinstance(data, Mapping) and np.ndim(data) < 2


def _has_several(parts: row_labels.Labelled) -> bool:
    """Whether the ids name several series. Those from `pandas.concat` may name stretches of one."""
    if parts.ids is None or parts.ids.nunique(dropna=False) <= 1:
        return False
    return parts.ids.name == "unique_id" or parts.times is None or parts.times.has_duplicates


def _from_labelled(y: pd.Series | pd.DataFrame, like: Panel | None) -> Source:
    values, ids, when = parts = row_labels.labelled(y)
    if ids is not None and _has_several(parts):
        raise ValueError(
            f"expected one series of counts, but got {ids.nunique():,}; for several series use fit_many"
        )
    if values.shape[1] > 1 and (ids is not None or when is not None) and "y" in values.columns:
        values = values[["y"]]
    if values.shape[1] != 1:
        raise ValueError(
            f"expected one series of counts, but got a frame of {values.shape[1]} columns; "
            "name the counts y beside a column ds, or for several series use fit_many"
        )
    name = y.name if isinstance(y, pd.Series) else values.columns[0]
    named = pd.RangeIndex(1) if name is None else pd.Index([name], tupleize_cols=False)
    if ids is not None and ids.name == "unique_id" and len(ids):
        named = ids.unique()
    source = _from_table(as_array(values.iloc[:, 0])[None], named, y.index, when, like)
    return source._replace(frame=y) if isinstance(y, pd.DataFrame) else source


def _with_times_down(parts: row_labels.Labelled) -> row_labels.Labelled:
    """The frame transposed, if it has a series in each row and dates across its top."""
    frame, ids, when = parts
    if when is not None or frame.empty or (across := as_times(frame.columns)) is None:
        return parts
    down = as_times(frame.index) if ids is None else None
    timed = down is not None and (are_dated(down) or row_labels.is_time(down.name))
    if timed or not are_dated(across) or len(across) < 3:
        return parts
    # They may as well be codes of parts, the numbers of shops, or years beside months.
    if (
        isinstance(frame.columns[0], str)
        and across.dtype.kind == "M"
        and not codes.are_years(across.year)
    ):
        return parts
    if across.dtype.kind == "i":
        named = ids is not None or (
            down is None and not spellings.month_number(str(frame.index[0]))
        )
        if not (named and frequency.infer(across.unique().sort_values())):
            return parts
    if down is not None and down.name is None:
        exceptions.warn("the columns are dates, so each row of the frame was read as a series")
    return row_labels.Labelled((frame if ids is None else frame.set_axis(ids)).T, None, None)


def _from_wide(parts: row_labels.Labelled) -> Source:
    frame, _, when = parts
    if when is None and frame.index.dtype.kind == "i" and frame.shape[1] > 1:
        found = None if frame.index.name else row_labels.named_times(frame)
        if found and found[0].is_unique and len(found[1]) < frame.shape[1]:
            frame, when = frame.drop(columns=found[1]), found[0]
    if frame.columns.has_duplicates:
        raise ValueError(f"two series are named {frame.columns[frame.columns.duplicated()][0]!r}")
    return _from_table(as_array(frame).T, frame.columns, frame.index, when)


def _from_table(
    array: np.ndarray,
    ids: pd.Index,
    index: pd.Index | None,
    when: pd.Index | None = None,
    like: Panel | None = None,
) -> Source:
    """Series in rows, on one axis. Its times are `when`, or else those that `index` may hold."""
    series, n = array.shape
    counts, labels, problems = to_counts(array), index if when is None else when, {}
    if threads.least(counts) == INVALID:
        for row in np.flatnonzero((counts == INVALID).any(axis=1)).tolist():
            at = int(np.argmax(counts[row] == INVALID))
            plain = labels is None or labels.equals(pd.RangeIndex(n))
            label = "" if plain else f" ({shown(labels, at)})"
            problems[row] = fault(array[row, at], f"position {at}{label}")
    steps, origin, rows = Calendar(), 0, InputRows(n, labels=index)
    if labels is not None and n and (times := times_of(labels, when is not None)) is not None:
        found, index = axis_of(times, like), None if labels is index else index
        if times.dtype.kind != "i" and like is None and is_interleaved(counts, found):
            return _each_on_its_dates(array, ids, index, times)
        if found is not None:
            steps, origin, rows = found.steps, found.origin, InputRows(n, found.at, times, index)
        elif (
            when is not None
            or are_iso(labels[0])
            or (are_dated(times) and not times.is_monotonic_increasing)
        ):
            raise ValueError(frequency.NO_CALENDAR)
    if rows.at is not None:
        counts = np.where(rows.at < 0, np.int32(MISSING), counts[:, rows.at])
    slots = np.full(series, counts.shape[1])
    origins = (
        pd.Index(np.full(series, origin))
        if isinstance(origin, int)
        else index_of([origin]).repeat(series)
    )
    return Source(trimmed(counts.ravel(), slots, ids, origins, [steps], problems), slots, rows)


def _each_on_its_dates(array: np.ndarray, ids: pd.Index, index: Any, times: pd.Index) -> Source:
    """The rows of `array`, each on the calendar that the times of its own counts show."""
    series, rows = np.nonzero(to_counts(array) != MISSING)
    source = long_frame.from_rows(array[series, rows], series, ids, times[rows])
    assert isinstance(source.rows, InputRows)
    at = np.where(source.rows.of_slots < 0, -1, rows[source.rows.of_slots])
    parts = np.split(at, np.cumsum(source.slots)[:-1])
    return source._replace(rows=[InputRows(len(times), own, times, index) for own in parts])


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
