"""Rows set on regular calendars: sorted, one for each time, and with the absent times added."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import frequency
from jinar.data.calendar import DAY, Calendar, labels_at, most_slots, numbered
from jinar.data.panel import ranges
from jinar.data.tables import names
from jinar.data.tables.dates import IGNORE, Times
from jinar.data.tables.options import Options, flag, quoted
from jinar.data.tables.table import MOST_CELLS, Column, Table
from jinar.data.times import shown

NO_CALENDAR = (
    "the times keep to no regular calendar, so gaps cannot be told from steps; name the period "
    f"that a row belongs to with {flag('frequency')}, say that a date without a row is a zero with "
    f"{flag('missing_dates', 'zero')}, or {IGNORE}"
)


class Timeline(NamedTuple):
    """A slot for each step of each series, end to end. The columns of a wide table share one.

    Attributes:
        slots: How many each series has; none if it is among the `refusals`, which say why.
        calendars: One for each series, or one for all.
        rows: The rows of the table that are used, by series and time; None for all, as they are.
        places: The slot of each of those; None if each slot has one row.
        columns: The column of each of those, if a wide table's series have their own calendars.
    """

    slots: np.ndarray
    origins: pd.Index
    calendars: list[Calendar]
    refusals: dict[int, str]
    rows: np.ndarray | None = None
    places: np.ndarray | None = None
    columns: np.ndarray | None = None

    def labels(self) -> pd.Index:
        if len(self.slots) == 1:
            return self.calendars[0].labels(self.origins[0], 0, int(self.slots[0]))
        series = np.repeat(np.arange(len(self.slots)), self.slots)
        steps = ranges(0 * self.slots, self.slots)
        return labels_at(*numbered(self.calendars), self.origins, series, steps)

    def row_of_slots(self) -> np.ndarray | None:
        """The first row in each slot, or -1; None if slot k has row k."""
        if self.places is None:
            return self.rows
        found = np.full(self.slots.sum(), -1)
        found[self.places[::-1]] = (
            np.arange(len(self.places)) if self.rows is None else self.rows
        )[::-1]
        return found

    def spread(self, values: np.ndarray, absent: Any, mean: bool = False) -> np.ndarray:
        """From a value for each row, along the last axis, to one for each slot.

        Rows that share a slot give their sum or `mean`, or the first of their categories.
        """
        if self.columns is not None and values.ndim == 2:
            values = values[self.columns, self.rows][None]
        elif self.rows is not None:
            values = values[..., self.rows]
        if self.places is None:
            return values
        firsts = np.flatnonzero(np.diff(self.places, prepend=-1))
        if values.dtype == object:
            values = values[..., firsts]
        elif len(firsts) < len(self.places):
            with np.errstate(invalid="ignore"):
                values = np.add.reduceat(values, firsts, axis=-1, dtype=float)
            values = values / np.diff(firsts, append=len(self.places)) if mean else values
        dtype = object if values.dtype == object else float
        result = np.full((*values.shape[:-1], self.slots.sum()), absent, dtype)
        result[..., self.places[firsts]] = values
        return result


def of_columns(
    table: Table, when: Times, seen: np.ndarray | None, options: Options, others: Sequence[Column]
) -> Timeline:
    """That of a wide table, whose cells hold counts where `seen`, of shape (series, rows)."""
    counted = None if seen is None else np.logical_or.reduce(seen)
    line = of_rows(table, np.zeros(len(table), np.int32), when, counted, options, others)
    if seen is None or len(seen) == 1 or line.refusals.get(0, NO_CALENDAR) != NO_CALENDAR:
        return line
    ranks, times = when.ranked
    order = np.argsort(ranks, kind="stable")
    series, rows = np.nonzero(seen[:, order])
    steps = None if line.refusals else line.calendars[0]
    if not _calendars_of_counts(steps, times, ranks[order][rows], series, options):
        return line
    series, rows = np.divmod(np.arange(seen.size), len(table))
    when = dataclasses.replace(when, labels=times, picks=ranks[rows])
    line = of_rows(table, series, when, seen.ravel(), options, others)
    used = np.arange(seen.size) if line.rows is None else line.rows
    return line._replace(rows=rows[used], columns=series[used])


def of_rows(
    table: Table,
    series: np.ndarray,
    when: Times,
    seen: np.ndarray | None,
    options: Options,
    others: Sequence[Column],
) -> Timeline:
    """Place each row by its series and time.

    `seen` marks the rows that hold a count, if not all do. `others`, the columns that have no
    role, may explain why a time occurs twice.
    """
    count, (ranks, times) = int(series.max()) + 1, when.ranked
    rows = _Rows.in_order(series, ranks, count)
    refusals = _refusals(table, rows, times, options, others)
    rows = rows.without(refusals)
    if not len(rows.series):
        return Timeline(np.zeros(count, int), times[:1].repeat(count), [Calendar()], refusals)

    once = rows.take(rows.new)
    found = _calendars(once, times, count, when, options)
    if seen is not None and len(set(found)) == 1 and (counted := seen[rows.numbers()]).any():
        own = _calendars_of_counts(
            found[0], times, rows.ranks[counted], rows.series[counted], options
        )
        found = [own.get(k, found[0]) for k in range(count)] if own else found
        rows = rows.take(counted | ~np.isin(rows.series, list(own)))  # their blanks are no steps
    if not all(found):
        lacking = range(count) if len(found) == 1 else [k for k in range(count) if not found[k]]
        rows = rows.without(refusals := dict.fromkeys(lacking, NO_CALENDAR) | refusals)
    usual = next(filter(None, found), Calendar())
    return _placed(rows, times, [own or usual for own in found], count, refusals, when, options)


class _Rows(NamedTuple):
    """Rows by series and then by time. A step is the change of rank to a row from the one before.

    `picked` has their numbers in the table, unless they are all its rows in their order.
    """

    series: np.ndarray
    ranks: np.ndarray
    picked: np.ndarray | None
    firsts: np.ndarray
    least_step: int
    longest_step: int

    @classmethod
    def of(cls, series: np.ndarray, ranks: np.ndarray, picked: np.ndarray | None) -> "_Rows":
        firsts, steps = np.flatnonzero(series[1:] != series[:-1]) + 1, np.diff(ranks)
        steps[firsts - 1] = 1
        firsts = np.append(0, firsts)[: len(series)]
        return cls(series, ranks, picked, firsts, steps.min(initial=1), steps.max(initial=1))

    @classmethod
    def in_order(cls, series: np.ndarray, ranks: np.ndarray, count: int) -> "_Rows":
        rows = cls.of(series, ranks, None)
        if len(rows.firsts) == count and rows.least_step >= 0:
            return rows
        order = np.argsort(series * np.int64(ranks.max() + 2) + ranks, kind="stable")
        return cls.of(series[order], ranks[order], order)

    @property
    def new(self) -> np.ndarray | None:
        """Whether each row is the first of its series and time; None if all are."""
        if self.least_step > 0:
            return None
        return np.append(True, (np.diff(self.series) != 0) | (np.diff(self.ranks) != 0))

    def numbers(self) -> np.ndarray:
        return np.arange(len(self.series)) if self.picked is None else self.picked

    def take(self, chosen: np.ndarray | None) -> "_Rows":
        if chosen is None or chosen.all():
            return self
        return _Rows.of(self.series[chosen], self.ranks[chosen], self.numbers()[chosen])

    def without(self, series: dict[int, str]) -> "_Rows":
        return self.take(~np.isin(self.series, list(series))) if series else self


def _placed(
    rows: _Rows,
    times: pd.Index,
    calendars: list[Calendar],
    count: int,
    refusals: dict[int, str],
    when: Times,
    options: Options,
) -> Timeline:
    owners, sizes = rows.series[rows.firsts], np.diff(rows.firsts, append=len(rows.series))
    slots, starts = np.zeros((2, count), np.int64)
    slots[owners], starts[owners] = sizes, rows.ranks[rows.firsts]
    line = Timeline(slots, times[starts], calendars, refusals, rows.picked)
    distinct, kinds = numbered(calendars)
    unbroken = rows.least_step == rows.longest_step == 1 and not options.absent_is_zero
    if not len(owners) or (
        unbroken and kinds is None and frequency.is_gapless(calendars[0], times)
    ):
        return line

    kinds = np.zeros(count, int) if kinds is None else kinds
    ticks = np.array([own.ticks(times) for own in distinct])
    step = np.array([own.step for own in distinct])
    positions = ticks[kinds[rows.series], rows.ranks] - ticks[kinds, starts][rows.series]
    positions //= step[kinds[rows.series]]
    slots[owners] = positions[rows.firsts + sizes - 1] + 1
    if options.absent_is_zero:  # a log is silent about a product after its last sale, too
        ends = times if when.end is None else times.append(when.end)
        ticks = calendars[0].ticks(ends)
        slots[owners] = (ticks.max() - ticks[starts[owners]]) // calendars[0].step + 1
    if wide := np.flatnonzero(slots > min(most_slots(len(times)), MOST_CELLS)).tolist():
        text = "the times run from {} to {}, which is {:,} steps; is one of them wrong?"
        last = shown(times, rows.ranks.max())
        refusals = {
            k: text.format(shown(times, starts[k]), last, slots[k]) for k in wide
        } | refusals
        return _placed(rows.without(refusals), times, calendars, count, refusals, when, options)
    if slots.sum() > MOST_CELLS:
        raise ValueError(f"the series span {slots.sum():,} steps, and the limit is {MOST_CELLS:,}")

    places, picked = (np.cumsum(slots) - slots)[rows.series] + positions, rows.picked
    if (new := rows.new) is not None and not options.summed:
        kept = np.roll(new, -1) if options.duplicates == "last" else new
        places, picked = places[kept], rows.numbers()[kept]
    complete = len(places) == slots.sum() and not (new is not None and options.summed)
    return line._replace(rows=picked, places=None if complete else places)


def _calendars(
    rows: _Rows, times: pd.Index, count: int, when: Times, options: Options
) -> list[Calendar | None]:
    """One for each series, or one for all; None where the times keep to none."""
    if when.calendar is not None:
        return [when.calendar]
    if options.absent_is_zero:  # in a log a series does not show its own calendar
        steps = frequency.infer(times[rows.ranks], np.diff(rows.series) == 0)
        if steps is not None or not isinstance(times, pd.DatetimeIndex):
            return [steps or Calendar()]
        unit = "MS" if times.is_month_start.all() else "D"
        return [Calendar(unit) if times.is_normalized else None]
    if rows.longest_step == 1:  # each series has a stretch of the times
        steps = frequency.infer(times)
        if count == 1 or (steps is not None and frequency.is_gapless(steps, times)):
            return [steps]
    return frequency.infer_each(times, rows.ranks, rows.series, count)


def _calendars_of_counts(
    steps: Calendar | None, times: pd.Index, ranks: np.ndarray, series: np.ndarray, options: Options
) -> dict[int, Calendar]:
    """The series whose counts keep to a coarser calendar than the rows, which are on `steps`.

    So does a weekly series beside a daily one, and a shop whose Sundays are all blank.
    """
    if times.dtype.kind == "i" or options.frequency or options.absent_is_zero or not len(series):
        return {}
    sizes, found = np.bincount(series), {}
    if steps is None:
        own = frequency.alone(times[ranks], series, np.flatnonzero(sizes).tolist())
        return {k: calendar for k, calendar in own if calendar}
    ticks, edges = steps.ticks(times), sizes.cumsum()
    chosen = [k for k in frequency.may_be_coarser(steps, ticks[ranks], series) if sizes[k] > 2]
    # Rows that skip times may be a union of calendars. Where they do not, it takes more to tell.
    union = steps.unit == "open" or (np.diff(ticks) != steps.step).any()
    for k, calendar in frequency.alone(times[ranks], series, chosen) if chosen else ():
        if calendar is None:
            continue
        ends = ranks[[edges[k] - sizes[k], edges[k] - 1]]
        here = np.ptp(ticks[ends]) // steps.step
        there = np.ptp(calendar.ticks(times[ends])) // calendar.step
        closed = calendar.unit == "open" or (calendar.unit == "B" and sizes[k] > 14)
        plain = union or closed or (sizes[k] > 7 and here >= 3 * there)
        if plain and there < min(here, 2 * sizes[k]):
            found[k] = calendar
    return found


def _refusals(
    table: Table, rows: _Rows, times: pd.Index, options: Options, others: Sequence[Column]
) -> dict[int, str]:
    """The series that have a row without a time, a time twice, or one far from the rest."""

    def firsts(marked: np.ndarray) -> list[tuple[int, int]]:
        found = np.flatnonzero(marked)
        series, at = np.unique(rows.series[found], return_index=True)
        return list(zip(series.tolist(), found[at].tolist(), strict=True))

    def place(k: int) -> str:
        return table.place((k if rows.picked is None else rows.picked[k]) % len(table))

    found = {}
    if "strays" not in options.answers and (far := _strays(times)) is not None:
        among = np.bincount(rows.series, ~far[rows.ranks]) > 0
        for series, k in firsts(far[rows.ranks] & among[rows.series]):
            found[series] = (
                f"{shown(times, rows.ranks[k])} at {place(k)} lies far from the other times; is it "
                f"mistyped? If not, use {flag('keep_strays', True)}"
            )
    if (new := rows.new) is not None and not (options.duplicates or options.count_rows):
        advice = _advice_on_repeats(rows, new, others)
        for series, k in firsts(~new):
            twice = f"occurs twice, at {place(k - 1)} and {place(k)}"
            found[series] = f"the date {shown(times, rows.ranks[k])} {twice}{advice}"
    if rows.ranks[rows.firsts].min() < 0:
        found |= {
            s: f"the date at {place(k)} is missing; add it, or {IGNORE}"
            for s, k in firsts(rows.ranks < 0)
        }
    return found


def _strays(times: pd.Index) -> np.ndarray | None:
    """Which of the rising times lie far from the rest with few others, as after a wrong year."""
    if len(times) < 6 or getattr(times, "freq", None) is not None:
        return None
    dated = isinstance(times, pd.DatetimeIndex)
    distances = np.diff(times.as_unit("us").asi8 if dated else times.to_numpy(np.int64))
    few = int(np.clip(len(times) // 10, 1, 5))
    usual = distances[few:-few]
    far = np.flatnonzero(
        distances > (max(8 * usual.max(), 300 * DAY) if dated else 10 * usual.sum())
    )
    if not len(far):
        return None
    ranks = np.arange(len(times))
    return ranks > far[far >= few].min() if far[-1] >= few else ranks <= far[-1]


def _advice_on_repeats(rows: _Rows, new: np.ndarray, others: Sequence[Column]) -> str:
    """A column that tells all the rows of a time apart is the likeliest cause of their clash."""
    text, slots = "", np.cumsum(new)
    for column in (own for own in others if len(own.place) < 2):
        keys = slots * len(column.distinct) + column.codes[rows.numbers()]
        if len(column.distinct) <= max(len(keys) / 3, 2) and len(pd.unique(keys)) == len(keys):
            text = f", and {quoted(column.name)} tells such rows apart"
            if names.is_time(column.key):
                return f"{text}, but cannot be read as a part of the date; {IGNORE}"
            break
    return (
        f"{text}; name their series with {flag('id_column')}, add them up with "
        f"{flag('duplicates', 'sum')}, keep one with first or last, or if each row is "
        f"an event, count them with {flag('count_rows', True)}"
    )
