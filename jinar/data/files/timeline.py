"""Rows set on a regular calendar: sorted, one for each date, and with the absent dates added."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import calendar
from jinar.data.calendar import Calendar
from jinar.data.files.options import Options, flag
from jinar.data.files.table import MOST_CELLS, Table
from jinar.data.panel import ranges

_FREQUENCIES = {
    "hour": ("h", Calendar("us", 3600 * 10**6)),
    "day": ("D", Calendar("D")),
    "business-day": ("D", Calendar("B")),
    "week": ("W", Calendar("D", 7)),
    "month": ("M", Calendar("MS")),
    "quarter": ("Q", Calendar("MS", 3)),
    "year": ("Y", Calendar("MS", 12)),
}


class Timeline(NamedTuple):
    """A slot for each step of each series. Row `rows[k]` of the file lies in slot `slots[k]`."""

    series: np.ndarray
    times: pd.Index
    rows: np.ndarray
    slots: np.ndarray

    def spread(self, values: np.ndarray, absent: float, summed: bool) -> np.ndarray:
        """A value for each slot. Rows that share one give their sum, or else their mean."""
        result, values = np.full(len(self.times), absent), values[self.rows]
        firsts = np.flatnonzero(np.diff(self.slots, prepend=-1))
        if len(firsts) < len(values):
            with np.errstate(invalid="ignore"):
                values = np.add.reduceat(values, firsts)
            values = values if summed else values / np.diff(firsts, append=len(self.slots))
        result[self.slots[firsts]] = values
        return result


def timeline_of(table: Table, series: np.ndarray, times: pd.Index, options: Options) -> Timeline:
    steps = None
    if options.frequency is not None:
        times, steps = _coarsened(table, times, options.frequency)
    rows = np.lexsort((times.to_numpy(), series))
    series, times = series[rows], times[rows]
    repeated = np.append(False, (np.diff(series) == 0) & (times[1:] == times[:-1]))
    if repeated.any() and options.duplicates is None:
        k = int(repeated.argmax())
        raise ValueError(
            f"the date {_shown(times, k)} occurs twice, at {table.place(rows[k - 1])} and "
            f"{table.place(rows[k])}; add such rows up with {flag('duplicates', 'sum')}, keep the "
            f"first or last with --duplicates first or last, or name their series with {flag('id_column')}"
        )
    new = ~repeated
    own, dates = series[new], times[new]
    steps = steps or _calendar_of(dates, np.diff(own) == 0, options)
    ticks, firsts = steps.ticks(dates), np.flatnonzero(np.diff(own, prepend=-1))
    positions = (ticks - ticks[firsts][own]) // steps.step
    # A log is silent about a product after its last sale, too.
    zero = options.missing_dates == "zero"
    ends = ticks.max() if zero else np.maximum.reduceat(ticks, firsts)
    lengths = (ends - ticks[firsts]) // steps.step + 1
    if lengths.max() > 100 * len(dates) + 10**5 or lengths.sum() > MOST_CELLS:
        raise ValueError(
            f"the dates run from {_shown(dates, dates.argmin())} to {_shown(dates, dates.argmax())}, "
            f"which is {lengths.sum():,} steps for {len(dates):,} rows; is one of them wrong?"
        )
    slots = (np.cumsum(lengths) - lengths)[own] + positions
    every = dates if len(dates) == lengths.sum() else _labels(steps, dates[firsts], lengths)
    if len(every) > len(dates) and not zero:
        first = np.setdiff1d(np.arange(len(every)), slots, assume_unique=True)[0]
        exceptions.warn(
            f"{len(every) - len(dates):,} of {len(every):,} dates are absent, the first being "
            f"{_shown(every, first)}, and were read as gaps; if nothing happened on them, use "
            f"{flag('missing_dates', 'zero')}"
        )
    if options.duplicates == "sum":
        slots = slots[np.cumsum(new) - 1]
    else:
        rows = rows[np.roll(new, -1) if options.duplicates == "last" else new]
    return Timeline(np.repeat(np.arange(len(lengths)), lengths), every, rows, slots)


def _coarsened(table: Table, times: pd.Index, frequency: str) -> tuple[pd.Index, Calendar]:
    """Each date as the start of its period."""
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"{flag('frequency')} needs dates, and {table.name} has none")
    period, steps = _FREQUENCIES[frequency]
    if frequency == "business-day" and (weekend := times.day_of_week > 4).any():
        row = int(weekend.argmax())
        raise ValueError(f"{_shown(times, row)} at {table.place(row)} is not a business day")
    return times.to_period(period).to_timestamp().as_unit("us"), steps


def _calendar_of(times: pd.Index, adjacent: np.ndarray, options: Options) -> Calendar:
    steps = calendar.infer(times, adjacent)
    dated = isinstance(times, pd.DatetimeIndex)
    if steps is None and options.missing_dates == "zero" and (not dated or times.is_normalized):
        monthly = dated and times.is_month_start.all()
        steps = Calendar("MS" if monthly else "D" if dated else "number")
    if steps is None:
        raise ValueError(
            f"the dates keep to no regular calendar; name the period that a row stands for with "
            f"{flag('frequency')}, or take the rows in their order with {flag('date_column', False)}"
        )
    return steps


def _labels(steps: Calendar, origins: pd.Index, lengths: np.ndarray) -> pd.Index:
    codes, distinct = pd.factorize(origins)
    longest = np.zeros(len(distinct), np.int64)
    np.maximum.at(longest, codes, lengths)
    spans = [steps.labels(origin, 0, int(n)) for origin, n in zip(distinct, longest, strict=True)]
    return spans[0].append(spans[1:])[ranges((np.cumsum(longest) - longest)[codes], lengths)]


def _shown(times: pd.Index, position: int) -> str:
    return str(times[position : position + 1].astype(str)[0])
