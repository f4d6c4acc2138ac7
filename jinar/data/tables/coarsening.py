"""Times moved to the start of their day, week or month; and which of those are covered in part."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jinar.data import frequency
from jinar.data.calendar import Calendar, wall_clock
from jinar.data.tables.dates import Times
from jinar.data.tables.options import Options, flag
from jinar.data.tables.table import Table
from jinar.data.times import shown

_FREQUENCIES = {
    "hour": ("h", Calendar("us", 3600 * 10**6)),
    "day": ("D", Calendar("D")),
    "business-day": ("D", Calendar("B")),
    "week": ("W", Calendar("D", 7)),
    "month": ("M", Calendar("MS")),
    "quarter": ("Q", Calendar("MS", 3)),
    "year": ("Y", Calendar("MS", 12)),
}


_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


class Partial(NamedTuple):
    """The `rows` in periods that the data cover only in part; and whether the last one is such."""

    rows: np.ndarray
    last: bool


def coarsened(
    table: Table, series: np.ndarray, when: Times, values: np.ndarray, options: Options
) -> tuple[Times, Partial | None]:
    ranks, times = when.ranked
    if times.dtype.kind == "i":
        raise ValueError(f"{flag('frequency')} needs dates, and {table.name} has none")
    times = _on_the_clock(times)
    period, steps = _FREQUENCIES[str(options.frequency)]
    if period == "W" and (options.weeks or when.weeks) == "mmwr":
        period = "W-SAT"
    elif period in "QY" and options.year_start:
        if options.year_start > 12:
            raise ValueError(f"{flag('year_start', options.year_start)} is no month")
        period += f"-{_MONTHS[options.year_start - 2]}"  # pandas names the last month
    if options.frequency == "business-day" and (weekend := times.day_of_week > 4).any():
        row = int(weekend[ranks].argmax())
        raise ValueError(f"{shown(times, ranks[row])} at {table.place(row)} is not a business day")

    periods = times.to_period(period)
    starts = periods.to_timestamp().as_unit("us")
    end = None if when.end is None else _on_the_clock(when.end).to_period(period).to_timestamp()
    labels = starts.append(pd.DatetimeIndex([pd.NaT]).as_unit("us")) if ranks.min() < 0 else starts
    found = Times(labels, when.columns, ranks, when.note, when.weeks, calendar=steps, end=end)
    if options.keep_partial or not (options.summed or options.cumulative) or periods.is_unique:
        return found, None
    partial = _partial(series, ranks, times, periods, values, options)
    if options.cumulative:  # the first total of a series only starts its count
        partial = partial._replace(rows=partial.rows & (periods == periods[-1])[ranks])
    return found, partial if partial.rows.any() else None


def short_ends(when: Times) -> Partial | None:
    """Where each time has about as many rows, as a week has days, a first or last one with fewer."""
    ranks, times = when.ranked
    if len(times) < 6 or ranks.min() < 0:
        return None
    sizes = np.bincount(ranks)
    least, most = sizes[1:-1].min(), sizes[1:-1].max()
    short = (sizes < least - (most - least)) & (least >= 0.9 * most)
    return Partial(short[ranks], bool(short[-1])) if short.any() else None


def _on_the_clock(times: pd.Index) -> pd.DatetimeIndex:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else wall_clock(times)


def _partial(
    series: np.ndarray,
    ranks: np.ndarray,
    times: pd.DatetimeIndex,
    periods: pd.PeriodIndex,
    values: np.ndarray,
    options: Options,
) -> Partial:
    """Where a row stands for each step, a period must have them all. In a log only its ends tell."""
    steps = frequency.infer(times) if times.is_monotonic_increasing and times.is_unique else None
    if steps is None or len(times) < 0.8 * (slots := _slots(steps, times))[-1]:
        first, last = (_is_cut_off(times, periods, end) for end in (0, -1))
    else:
        around = steps.labels(times[0], -1, slots[-1] + 1).to_period(periods.freq).asi8
        # The absent dates of a series that has zeros, or whose counts are large, are gaps.
        tallied = len(times) == slots[-1] or (values == 0).any() or np.mean(values == 1) < 0.02
        if (
            tallied
            and not options.absent_is_zero
            and (rows := _lacking(series, slots[ranks], around, steps.unit == "B")) is not None
        ):
            return Partial(rows, False)
        first, last = around[0] == around[1], around[-1] == around[-2]
    ends = (first & (periods == periods[0])) | (last & (periods == periods[-1]))
    return Partial(ends[ranks], bool(last))


def _slots(steps: Calendar, times: pd.DatetimeIndex) -> np.ndarray:
    """Counted from 1, so that slot 0 is the step before the first time."""
    ticks = steps.ticks(times)
    return 1 + (ticks - ticks[0]) // steps.step


def _lacking(
    series: np.ndarray, slots: np.ndarray, periods: np.ndarray, holidays: bool
) -> np.ndarray | None:
    """The rows whose series lacks a slot of their period; None if it lacks too many, as in a log.

    Where there may be `holidays`, only the slots before and after all its rows are lacking.
    """
    rows = pd.DataFrame({"series": series, "slot": slots, "period": periods[slots]})
    spans = rows.groupby("series")["slot"].agg(["min", "max", "nunique"]).sum()
    if spans["nunique"] < 0.8 * (spans["max"] - spans["min"]):
        return None
    if holidays:
        first, last = (
            rows.groupby("series")["slot"].transform(end).to_numpy() for end in ("min", "max")
        )
        return (periods[slots] == periods[first - 1]) | (periods[slots] == periods[last + 1])
    present = rows.groupby(["series", "period"])["slot"].transform("nunique")
    return (present < rows["period"].map(pd.Series(periods).value_counts())).to_numpy()


def _is_cut_off(times: pd.DatetimeIndex, periods: pd.PeriodIndex, end: int) -> bool:
    """Whether the period at this `end` lacks a stretch in which others have several events."""
    edges = periods.start_time if end == 0 else periods.end_time
    distances, own = np.abs(times - edges), periods == periods[end]
    if own.all():
        return False
    beyond = distances[~own] < distances[end]
    expected = beyond.sum() / (periods[-1].ordinal - periods[0].ordinal)
    return bool(expected >= 5 and (1 - beyond.mean()) ** own.sum() < 0.2)
