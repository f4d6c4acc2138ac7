"""Regular calendars: which dates are absent from an index, and which come next."""

import dataclasses
import datetime
from typing import Any

import numpy as np
import pandas as pd

_MONTH_ANCHORS = {
    "MS": pd.offsets.MonthBegin(),
    "ME": pd.offsets.MonthEnd(),
    "BMS": pd.offsets.BusinessMonthBegin(),
    "BME": pd.offsets.BusinessMonthEnd(),
}
_DAY = 86_400 * 10**6


@dataclasses.dataclass(frozen=True)
class Calendar:
    """One slot every `step` units.

    The unit is "number" (an integer index), "period" (a PeriodIndex), "us" (microseconds),
    "D" (days on the wall clock), "B" (business days), "month" (one day of each month), or
    the start or end of a month or business month: "MS", "ME", "BMS", "BME".
    """

    unit: str = "number"
    step: int = 1

    def ticks(self, labels: pd.Index) -> np.ndarray:
        """The labels as whole numbers of units."""
        if self.unit == "number":
            return labels.to_numpy(np.int64)
        if self.unit == "period":
            return labels.asi8
        if self.unit == "us":
            return labels.as_unit("us").asi8
        days = labels.tz_localize(None).to_numpy().astype("M8[D]")
        if self.unit == "B":
            return np.busday_count(np.datetime64("1970-01-01"), days)
        return (days if self.unit == "D" else days.astype("M8[M]")).astype(np.int64)

    def labels(self, origin: Any, first: int, stop: int) -> pd.Index:
        """The labels of slots first, ..., stop - 1, where slot 0 is `origin`."""
        if self.unit == "number":
            return pd.RangeIndex(origin + first * self.step, origin + stop * self.step, self.step)
        if self.unit == "period":
            ordinals = origin.ordinal + np.arange(first, stop) * self.step
            return pd.PeriodIndex.from_ordinals(ordinals, freq=origin.freq)
        if self.unit == "us":
            offset = pd.Timedelta(self.step, "us")
            return pd.date_range(origin + first * offset, periods=stop - first, freq=offset)
        if self.unit == "month":
            offset = pd.DateOffset(months=self.step)
        else:
            offset = pd.tseries.frequencies.to_offset(f"{self.step}{self.unit}")
        start = origin.tz_localize(None) + first * offset if first else origin.tz_localize(None)
        dates = pd.date_range(start, periods=stop - first, freq=offset)
        return (
            dates.tz_localize(origin.tz, ambiguous=True, nonexistent="shift_forward")
            if origin.tz
            else dates
        )


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as dates, periods or integers, if that is what it holds."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex) or len(index) == 0:
        return None
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        return index if isinstance(index, pd.RangeIndex) else index.astype(np.int64)
    first = index[0]
    if isinstance(first, datetime.date) or (isinstance(first, str) and first[4:5] == "-"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            return None
    return None


def infer(times: pd.Index, adjacent: np.ndarray) -> Calendar | None:
    """The calendar of rising `times`, or None if they keep to none.

    `adjacent[k]` says whether times k and k + 1 belong to one series.
    """
    unit = _unit(times, adjacent)
    distances = np.diff(Calendar(unit).ticks(times))[adjacent]
    if len(distances) == 0:
        return Calendar(unit)
    step = int(distances.min())
    regular = step > 0 and not (distances % step).any() and np.mean(distances == step) >= 0.1
    return Calendar(unit, step) if regular else None


def _unit(times: pd.Index, adjacent: np.ndarray) -> str:
    if isinstance(times, pd.PeriodIndex):
        return "period"
    if not isinstance(times, pd.DatetimeIndex):
        return "number"
    distances = np.diff(times.tz_localize(None).as_unit("us").asi8)[adjacent]
    if (distances % _DAY).any() or len(distances) == 0:
        return "us" if len(distances) else "D"
    dates, days = times.unique(), distances // _DAY
    if days.min() >= 26:
        for unit, offset in _MONTH_ANCHORS.items():
            if all(map(offset.is_on_offset, dates)):
                return unit
        if dates.day.min() == dates.day.max():
            return "month"
    # Daily dates that skip every weekend in their span are business days.
    skips_weekends = dates.day_of_week.max() < 5 and days.max() > 2
    return "B" if skips_weekends and days.min() == 1 else "D"
