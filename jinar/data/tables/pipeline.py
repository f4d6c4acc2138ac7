"""The one way from a table of cells, of a file or a frame, to series of counts.

Where the table has one sensible meaning, that is the result. Where it has two that change the
numbers, the error names the option of `jinar.read` that settles it.
"""

import dataclasses

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.calendar import BUSINESS_DAYS, Calendar
from jinar.data.panel import Panel
from jinar.data.tables import layouts, roles, series_names, timeline, totals
from jinar.data.tables.cells import Kind
from jinar.data.tables.coarsening import coarsened, short_ends
from jinar.data.tables.dates import Times
from jinar.data.tables.numerals import Numbers
from jinar.data.tables.options import Options, flag, quoted
from jinar.data.tables.reading import Reading
from jinar.data.tables.table import Column, Table
from jinar.data.tables.time_columns import find_times, refuse_unread
from jinar.data.tables.values import Values
from jinar.data.times import shown


def read_table(
    table: Table,
    options: Options,
    several: bool = False,
    like: Panel | None = None,
    end: pd.Index | None = None,
) -> Reading:
    """The series in a table.

    Args:
        several: Whether the caller expects a panel; see `roles.find_ids`.
        like: A fitted series, whose calendar the times take if they fit it.
        end: The last time of a larger table, of which this is a part.
    """
    if not len(table) or not len(table.header):
        raise ValueError(f"there are no series in {table.name}")
    if marks := options.missing + options.zero:
        columns = [dataclasses.replace(column, marks=marks) for column in table.columns]
        table = dataclasses.replace(table, columns=columns)
    table = layouts.with_times_down(roles.with_codes(table), options)
    if not table.series_across:  # there a total is a series
        table = totals.without_total_rows(table, options)
    adds_up = options.duplicates == "sum" and not (options.column or options.count_rows)
    if adds_up and _is_log(table):
        options = dataclasses.replace(options, count_rows=True, all_columns=False, cumulative=None)
    return _read(_without_undated(table, options), options, several, like, end)


def _read(
    table: Table, options: Options, several: bool, like: Panel | None, end: pd.Index | None
) -> Reading:
    when, ids, free = _labelling(table, options, several)
    series, names = series_names.of_rows(table, ids) if ids else (None, None)
    if series is not None and not options.id_column and ids[0].key != "unique_id":
        series_names.refuse_respelled(series, names, when)
    counted = roles.find_counts(table, free, series, when, options)
    labels = _names_of_columns(table, counted, options) if names is None else names
    chosen = {own.column for own in counted}
    others = [column for column in free if column not in chosen]
    _check_times(table, when, others, options)
    values, kept = Values.of(counted, options), np.arange(1 if ids else len(labels))
    if like is not None and when is not None:
        if (rows := _closed(like.calendar(), when, values)).any() and not rows.all():
            return _read(table.take(np.flatnonzero(~rows)), options, several, like, end)
        when = when.on_calendar(like.calendar(), like.origins)
    times = dataclasses.replace(when, end=end) if end is not None and when else when
    times = times or _in_their_order(series, len(table))

    if options.totals != "keep" and "totals" not in options.settled and len(options.column) < 2:
        keys = ids + [c for c in others if options.summed and c.kind == Kind.TEXT]
        if (summing := totals.among_rows(values.numbers[0], times, keys, options)) is not None:
            return _read(table.take(np.flatnonzero(~summing)), options, several, like, end)
        if (marked := totals.among_columns(values.numbers, labels, options)).any():
            kept = np.flatnonzero(~marked)
            values, labels = values.take(kept), labels[kept]

    line, values = _placed(table, series, times, values, others, options)
    if when is not None and when.code and options.frequency:  # the numbers spell no coarser periods
        when = dataclasses.replace(when, code="")
    return Reading(table, options, when, ids, counted, kept, labels, line, values)


def _labelling(
    table: Table, options: Options, several: bool
) -> tuple[Times | None, list[Column], list[Column]]:
    """The times, the columns that name the series, and the columns that are left for the counts."""
    taken = {*map(table.find, (*options.column, *(options.id_column or ())))}
    when = find_times(table, [c for c in table.columns if c not in taken], options)
    # A covariate may be a time as well, as the year is.
    taken |= {*(when.columns if when else ()), *map(table.find, options.covariates)}
    free = [column for column in table.columns if column not in taken]
    ids = roles.find_ids(table, free, when, options, several)
    when = None if ids and when and when.count_rows else when
    return when, ids, [column for column in free if column not in ids]


def _names_of_columns(table: Table, counted: list[Numbers], options: Options) -> pd.Index:
    labels = (
        pd.Index(["count"]) if options.count_rows else table.labels(own.column for own in counted)
    )
    if labels.has_duplicates:
        name = quoted(labels[labels.duplicated()][0])
        raise ValueError(f"two columns of {table.name} are named {name}; rename one")
    return labels


def _placed(
    table: Table,
    series: np.ndarray | None,
    times: Times,
    values: Values,
    others: list[Column],
    options: Options,
) -> tuple[timeline.Timeline, Values]:
    """The timeline, and the values on it. A period that is covered only in part is a gap."""
    partial = None
    if options.frequency is not None:
        owners = np.zeros(len(table), int) if series is None else series
        times, partial = coarsened(table, owners, times, values.numbers, options)
    elif options.duplicates == "sum" and not options.keep_partial and series is None:
        partial = short_ends(times)
    values = values if partial is None else values.without(partial.rows)

    blanks = values.numbers.dtype.kind == "f" and np.isnan(values.numbers.min())
    seen = ~np.isnan(values.numbers) if blanks else None
    if series is None:
        line = timeline.of_columns(table, times, seen, options, others)
    else:
        line = timeline.of_rows(
            table, series, times, None if seen is None else seen[0], options, others
        )
    values = values.on_timeline(line, options)
    if partial is None:
        return line, values

    ranks, starts = times.ranked
    cut = np.unique(ranks[partial.rows])
    exceptions.warn(
        f"the data cover {len(cut):,} {options.frequency or 'period'}(s) only in part, the first from "
        f"{shown(starts, cut[0])}, and those are gaps; {flag('keep_partial', True)} keeps their sums"
    )
    return line, values.without(line.labels() == starts[-1]) if partial.last else values


def _closed(steps: Calendar, when: Times, values: Values) -> np.ndarray:
    """The rows that are blank or 0 at times at which a fitted series is closed."""
    steps = BUSINESS_DAYS if steps == Calendar("B") else steps
    if steps.unit != "open" or not isinstance(when.labels, pd.DatetimeIndex):
        return np.zeros(1, bool)
    return ~steps.holds(when.of_rows) & ~(np.abs(values.numbers) > 0).any(axis=0)


def _is_log(table: Table) -> bool:
    """Whether it has no number to add up, so that a sum is that of its rows."""
    return not any(Kind.NUMBER in c.kinds for c in table.columns if not c.is_index)


def _without_undated(table: Table, options: Options) -> Table:
    """Without the rows that are wholly blank, and the events that have no date."""
    if options.date_column:
        dated = [table.find(options.date_column)]
    else:
        dated = [c for c in table.columns if c.key != "unique_id" and c.kind == Kind.DATE]
    if len(dated) != 1 or dated[0].kind == Kind.BLANK or Kind.BLANK not in dated[0].kinds:
        return table
    rows = dated[0].are_blank()
    if options.count_rows:
        exceptions.warn(
            f"{rows.sum():,} row(s), the first being {table.place(int(rows.argmax()))}, have no date "
            f"in {quoted(dated[0].name)}, and were not counted"
        )
    else:
        rows &= np.all([c.are_blank() for c in table.columns if not c.is_index], axis=0)
    return table.take(np.flatnonzero(~rows)) if rows.any() else table


def _check_times(table: Table, when: Times | None, others: list[Column], options: Options) -> None:
    """Options that have no use are mistakes, and so are times that were passed over."""
    if when is None and (options.absent_is_zero or options.duplicates or options.frequency):
        raise ValueError(f"{table.name} has no dates; name their column with {flag('date_column')}")
    if (when is None or when.count_rows) and options.date_column is not False:
        refuse_unread(table, others)
    if options.weeks and not ((when and when.weeks) or options.frequency == "week"):
        raise ValueError(f"{flag('weeks')} has no use, as {table.name} has no numbered weeks")
    parts = (when and when.in_parts) or options.frequency in ("quarter", "year")
    if options.year_start and not parts:
        raise ValueError(f"{flag('year_start')} has no use, as {table.name} has no parts of years")


def _in_their_order(series: np.ndarray | None, size: int) -> Times:
    """Times for rows that have none: each series counts from 0."""
    if series is None:
        return Times(pd.RangeIndex(size), [], calendar=Calendar())
    steps = pd.Series(series).groupby(series).cumcount().to_numpy()
    return Times(pd.RangeIndex(steps.max() + 1), [], steps, calendar=Calendar())
