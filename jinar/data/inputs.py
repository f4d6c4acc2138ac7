"""Every accepted form of a series or a panel, as a `Panel`."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import calendar
from jinar.data.calendar import Calendar
from jinar.data.counts import INVALID, MISSING, as_array, fault, to_counts
from jinar.data.panel import Panel, ranges

_LONG_COLUMNS = {"unique_id", "ds", "y"}
_NO_CALENDAR = (
    "the dates keep to no regular calendar, so gaps cannot be told from steps; "
    "resample them, or pass the values without their dates"
)


class Source(NamedTuple):
    """A panel, and what is needed to line covariates up with it.

    Slots are counted before trimming. With a shared time axis, `input_rows[slot]` is the
    input's row for that slot, or -1 for an absent date. In a long frame, the slots of all
    series lie end to end.
    """

    panel: Panel
    slots: np.ndarray
    input_rows: np.ndarray | None = None
    labels: pd.Index | None = None  # the input's own index
    long_frame: pd.DataFrame | None = None


def read_series(y: Any) -> Source:
    """One series. Anything wrong with it is raised."""
    if (
        isinstance(y, pd.DataFrame)
        and set(y.columns) >= _LONG_COLUMNS
        and y["unique_id"].nunique() == 1
    ):
        source = _from_long_frame(y)
    else:
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
            y = y.iloc[:, 0]
        array = as_array(list(y) if isinstance(y, Iterator) else y)
        array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
        if array.ndim != 1:
            found = f"an array of shape {array.shape}" if array.ndim else f"{y!r:.60}"
            hint = "; for several series use fit_many" if array.ndim == 2 else ""
            raise ValueError(f"expected one series of counts, but got {found}{hint}")
        name = getattr(y, "name", None)
        ids = pd.RangeIndex(1) if name is None else pd.Index([name], tupleize_cols=False)
        source = _from_table(array[None], ids, y.index if isinstance(y, pd.Series) else None)
    panel = source.panel
    if panel.problems:
        raise ValueError(panel.problems[0])
    trail = source.slots - panel.lead - panel.lengths
    return source._replace(panel=dataclasses.replace(panel, trail=trail))


def read_panel(data: Any) -> Source:
    """Many series. What is wrong with a single one goes to `Panel.problems`."""
    if isinstance(data, pd.DataFrame):
        source = (_from_long_frame if "unique_id" in data.columns else _from_wide_frame)(data)
    elif isinstance(data, Mapping):
        source = _from_list(list(data.values()), pd.Index(list(data), tupleize_cols=False))
    elif isinstance(data, list | tuple | Iterator) or getattr(data, "dtype", None) == np.dtype("O"):
        rows = list(data)
        source = _from_list(rows, pd.RangeIndex(len(rows)))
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
    data = list(data) if isinstance(data, Iterator) else data
    return read_series(data) if is_one_series(data) else read_panel(data)


def read_counts(data: Any) -> tuple[Panel, bool]:
    """The same without covariates, and whether it was one series. A `Panel` passes as a batch."""
    if isinstance(data, Panel):
        return data, False
    data = list(data) if isinstance(data, Iterator) else data
    return read_either(data).panel, is_one_series(data)


def is_one_series(data: Any) -> bool:
    if isinstance(data, list | tuple) or getattr(data, "dtype", None) == np.dtype("O"):
        return isinstance(data, pd.Series) or not any(np.ndim(item) for item in data[:1])
    return not isinstance(data, Mapping) and np.ndim(data) < 2


def _from_wide_frame(frame: pd.DataFrame) -> Source:
    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M" or name == "ds"]
    if len(dated) == 1 and isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_index(dated[0])
    if frame.columns.has_duplicates:
        raise ValueError(f"two series are named {frame.columns[frame.columns.duplicated()][0]!r}")
    return _from_table(as_array(frame).T, frame.columns, frame.index)


def _from_table(array: np.ndarray, ids: pd.Index, index: pd.Index | None) -> Source:
    """Series in rows, on one time axis."""
    series, n = array.shape
    counts = to_counts(array)
    steps, origin, input_rows = _time_axis(index)
    problems = {}
    if counts.min(initial=0) == INVALID:
        for row in np.flatnonzero((counts == INVALID).any(axis=1)).tolist():
            at = int(np.argmax(counts[row] == INVALID))
            label = (
                ""
                if index is None or index.equals(pd.RangeIndex(n))
                else f" ({index[at : at + 1].astype(str)[0]})"
            )
            problems[row] = fault(array[row, at], f"position {at}{label}")
    if input_rows is not None:
        counts = np.where(input_rows < 0, np.int32(MISSING), counts[:, input_rows])
    slots = np.full(series, counts.shape[1])
    panel = _trimmed(counts.ravel(), slots, ids, pd.Index([origin]).repeat(series), steps, problems)
    return Source(panel, slots, input_rows, index)


def _time_axis(index: pd.Index | None) -> tuple[Calendar, Any, np.ndarray | None]:
    """The calendar, its first label, and each slot's row if rows must be sorted or spread."""
    times = None if index is None or len(index) == 0 else calendar.as_times(index)
    if times is None:
        return Calendar(), 0, None
    if isinstance(times, pd.RangeIndex):
        return (
            (Calendar("number", times.step), times.start, None)
            if times.step > 0
            else (Calendar(), 0, None)
        )
    dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    if not dated and not (times.is_monotonic_increasing and times.is_unique):
        return Calendar(), 0, None  # row labels, not times
    if times.hasnans:
        raise ValueError(f"the date at position {np.argmax(times.isna())} is missing")
    if times.has_duplicates:
        raise ValueError(f"the date {times[times.duplicated()].astype(str)[0]} occurs twice")
    order = times.argsort()
    steps = calendar.infer(times[order], np.ones(len(times) - 1, bool))
    if steps is None and dated:
        raise ValueError(_NO_CALENDAR)
    if steps is None:
        return Calendar(), 0, None
    ticks = steps.ticks(times[order])
    positions = (ticks - ticks[0]) // steps.step
    if positions[-1] > 100 * len(times) + 10**6:
        raise ValueError(
            f"the index spans {positions[-1]:,} steps for {len(times):,} values; is a label wrong?"
        )
    input_rows = np.full(positions[-1] + 1, -1)
    input_rows[positions] = order
    unchanged = np.array_equal(input_rows, np.arange(len(times)))
    return steps, times[order[0]], None if unchanged else input_rows


def _from_list(rows: list[Any], ids: pd.Index) -> Source:
    if rows and all(np.isscalar(row) for row in rows):
        raise ValueError("expected several series, but got single values; for one series use fit")
    parts, origins, calendars, problems = [], [], [], {}
    for number, row in enumerate(rows):
        counts, origin, steps = np.zeros(0, np.int32), None, None
        if isinstance(row, np.ndarray) and type(row) is np.ndarray and row.ndim == 1:
            counts, origin, steps = to_counts(row), 0, Calendar()
        if steps is None or counts.min(initial=0) == INVALID:
            try:
                one = read_series(row).panel
                counts = np.pad(one.values, (one.lead[0], one.trail[0]), constant_values=MISSING)
                origin, steps = one.origins[0], one.calendar
            except ValueError as error:
                problems[number], origin, steps = str(error), None, None
        parts.append(counts)
        origins.append(origin)
        calendars.append(steps)
    if len(kinds := set(calendars) - {None}) == 1:
        (steps,), known = kinds, next(origin for origin in origins if origin is not None)
        origins = [known if origin is None else origin for origin in origins]
    else:
        steps, origins = Calendar(), [0] * len(rows)
    slots = np.array([len(part) for part in parts], np.int64)
    values = np.concatenate(parts or [np.zeros(0, np.int32)])
    return Source(
        _trimmed(values, slots, ids, pd.Index(origins), steps or Calendar(), problems), slots
    )


def _from_long_frame(frame: pd.DataFrame) -> Source:
    if absent := sorted(_LONG_COLUMNS - set(frame.columns)):
        raise ValueError(
            f"a long frame has the columns unique_id, ds and y; {absent[0]} is not there"
        )
    if frame.empty:
        raise ValueError("there are no series in the data")
    series, ids = pd.factorize(frame["unique_id"])
    times = calendar.as_times(pd.Index(frame["ds"]))
    if (series < 0).any():
        raise ValueError(f"unique_id is missing in row {np.argmax(series < 0)}")
    if times is None:
        raise ValueError("ds must hold dates or whole numbers; convert it with pandas.to_datetime")

    problems = {int(s): "one of its dates is missing" for s in series[times.isna()]}
    order = np.lexsort((pd.factorize(times, sort=True)[0], series))
    repeated = (np.diff(series[order]) == 0) & (times[order][1:] == times[order][:-1])
    for row in order[1:][repeated]:
        problems.setdefault(
            int(series[row]), f"ds {times[row : row + 1].astype(str)[0]} occurs twice"
        )
    array = as_array(frame["y"])
    counts = to_counts(array)
    for row in np.flatnonzero(counts == INVALID):
        place = f"position {row} (ds {times[row : row + 1].astype(str)[0]})"
        problems.setdefault(int(series[row]), fault(array[row], place))

    order = order[~np.isin(series[order], list(problems))]
    steps = _shared_calendar(times[order], series[order], problems)
    order = order[~np.isin(series[order], list(problems))]
    series, ticks = series[order], steps.ticks(times[order])
    first = np.minimum(np.searchsorted(series, np.arange(len(ids))), max(len(order) - 1, 0))
    positions = (ticks - ticks[first[series]]) // steps.step
    slots = np.zeros(len(ids), np.int64)
    slots[series] = positions + 1  # each series' last row is written last
    input_rows = np.full(slots.sum(), -1)
    input_rows[(np.cumsum(slots) - slots)[series] + positions] = order
    values = np.where(input_rows < 0, np.int32(MISSING), counts[input_rows])
    origins = times[order[first] if len(order) else first]
    panel = _trimmed(values, slots, pd.Index(ids, name="unique_id"), origins, steps, problems)
    return Source(panel, slots, input_rows, None, frame)


def _shared_calendar(times: pd.Index, series: np.ndarray, problems: dict[int, str]) -> Calendar:
    """The calendar of all series, or else of most, with a problem noted for each of the rest."""
    if (steps := calendar.infer(times, np.diff(series) == 0)) is not None:
        return steps
    ids, firsts, sizes = np.unique(series, return_index=True, return_counts=True)
    own = [
        calendar.infer(times[a : a + n], np.ones(n - 1, bool))
        for a, n in zip(firsts, sizes, strict=True)
    ]
    if not any(own):
        raise ValueError(_NO_CALENDAR)
    steps = max(filter(None, dict.fromkeys(own)), key=own.count)
    for number, found in zip(ids.tolist(), own, strict=True):
        if found is None or found.unit != steps.unit or found.step % steps.step:
            problems[number] = "its dates do not keep to the calendar of the other series"
    return steps


def _trimmed(
    values: np.ndarray,
    slots: np.ndarray,
    ids: pd.Index,
    origins: pd.Index,
    steps: Calendar,
    problems: dict[int, str],
) -> Panel:
    """The panel without the blanks at either end of each series."""
    offsets = np.concatenate([[0], np.cumsum(slots)])
    lead = zeros = np.zeros(len(slots), np.int64)
    if values.min(initial=0) < 0:
        seen = np.append(np.flatnonzero(values >= 0), len(values))
        edges = np.searchsorted(seen, offsets)
        filled = np.diff(edges) > 0
        lead = np.where(filled, seen[edges[:-1]] - offsets[:-1], 0)
        lengths = np.where(filled, seen[edges[1:] - 1] + 1 - seen[edges[:-1]], 0)
        values = values[ranges(offsets[:-1] + lead, lengths)]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
    return Panel(values, offsets, ids, lead, zeros, origins, steps, problems)
