"""A regular calendar: where a label lies on it, and which labels come next."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import codes

DAY, WEEK = 86_400 * 10**6, 7 * 86_400 * 10**6

_FIRST_MONDAY = 3 * DAY  # before 1970
_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_MICROSECOND = np.timedelta64(1, "us")
_CLOCK_UNITS = {"hour": 3600 * 10**6, "minute": 60 * 10**6, "second": 10**6, "microsecond": 1}


@dataclasses.dataclass(frozen=True)
class Calendar:
    """One slot every `step` units.

    The unit is "number" (an integer index), "period" (a PeriodIndex), "us" (microseconds),
    "D" (days on the wall clock), "B" (business days), "month" (one day of each month), the
    start or end of a month or business month ("MS", "ME", "BMS", "BME"), "open" (some
    times of each week) or "offset".

    Attributes:
        offset: For the unit "offset", the pandas offset, such as working days without holidays.
        day: For the unit "month", its day, if some month is too short for it.
        zone: The zone whose wall clock counts, if the labels are given in another.
        code: How the labels spell dates, if they are numbers such as 202401; see `codes`.
        open: For the unit "open", those times, in microseconds from the start of Monday.
    """

    unit: str = "number"
    step: int = 1
    offset: Any = None
    day: int = 0
    zone: str = ""
    code: str = ""
    open: tuple[int, ...] = ()

    def ticks(self, labels: pd.Index) -> np.ndarray:
        """The labels as whole numbers of units, from a zero that holds within one call."""
        if self.unit == "number":
            return labels.to_numpy(np.int64)
        if self.unit == "period":
            return labels.asi8
        if self.unit == "us":
            return labels.as_unit("us").asi8
        wall = wall_clock(self._dates(labels))
        if self.unit == "offset" and len(wall):
            every = pd.date_range(wall.min(), wall.max(), freq=self.offset, unit=wall.unit)
            return every.searchsorted(wall)
        if self.unit == "open":
            return self._open_ticks(wall)
        days = wall.asi8 // (np.timedelta64(1, "D") // np.timedelta64(1, wall.unit))
        if self.unit == "D" or not len(days):
            return days
        # A long frame has many rows for each day.
        every = np.arange(days.min(), days.max() + 1) if np.ptp(days) < len(days) else days
        dates = every.view("M8[D]")
        if self.unit == "B":
            ticks = np.busday_count(np.datetime64("1970-01-01"), dates)
        else:
            ticks = dates.astype("M8[M]").view(np.int64)
        return ticks if every is days else ticks[days - every[0]]

    def labels(self, origin: Any, first: int, stop: int) -> pd.Index:
        """The labels of slots first, ..., stop - 1, where slot 0 is `origin`."""
        if self.unit == "number":
            return pd.RangeIndex(origin + first * self.step, origin + stop * self.step, self.step)
        if self.unit == "period":
            ordinals = origin.ordinal + np.arange(first, stop) * self.step
            return pd.PeriodIndex.from_ordinals(ordinals, freq=origin.freq)
        if self.code:
            return codes.encoded(self._range(self._dates([origin])[0], first, stop), self.code)
        try:
            return self._timed(origin, first, stop)
        except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            if origin.unit != "ns":
                raise ValueError(f"{stop:,} steps from {origin} is past the last date") from None
            return self.labels(origin.as_unit("us"), first, stop)  # nanoseconds end in 2262

    def slots(self, origin: Any, labels: pd.Index) -> np.ndarray:
        """The slot in which each label falls, where slot 0 is `origin`."""
        ticks = self.ticks(index_of([origin]).append(labels))
        return (ticks[1:] - ticks[0]) // self.step

    def positions(self, origin: Any, labels: pd.Index) -> np.ndarray | None:
        """The slot of each label, or None if one of them lies on no slot."""
        if self.code and codes.decoded(labels, self.code).hasnans:
            return None
        found = self.slots(origin, labels)
        first, stop = int(found.min()), int(found.max()) + 1
        if stop - first > most_slots(len(labels)):
            return None
        return found if (self.labels(origin, first, stop)[found - first] == labels).all() else None

    def clock(self, labels: pd.Index) -> pd.DatetimeIndex | None:
        """The labels as times on the wall clock; None if they are only numbers."""
        if self.unit == "number":
            return None
        return labels.to_timestamp() if self.unit == "period" else wall_clock(self._dates(labels))

    @property
    def in_a_week(self) -> int:
        """The number of its steps in a week, if that is whole, above 1, and of five minutes or more."""
        units = {"D": 7, "B": 5, "open": len(self.open), "us": WEEK}.get(self.unit, 0)
        count, rest = divmod(units, self.step)
        return count if not rest and 1 < count <= 2016 else 0

    def holds(self, times: pd.DatetimeIndex) -> np.ndarray:
        """For the unit "open", whether each of the times is."""
        return np.isin(from_monday(wall_clock(times)) % WEEK, self.open)

    def steps_in(self, season: Any) -> Any:
        """A season of a day, weeks or a year, that counts closed times too, in this calendar's steps."""
        if self == Calendar("B"):
            return BUSINESS_DAYS.steps_in(season)
        if self.unit != "open" or not isinstance(season, numbers.Real):
            return season
        days = float(season) * self._grid / DAY
        if days == 1:
            return int(np.bincount(np.array(self.open) // DAY).max())
        return len(self.open) * days / 7 if days % 7 == 0 or 364 <= days <= 366 else season

    def __str__(self) -> str:
        if self.unit == "open" and self._grid == DAY:
            return "every " + ", ".join(_WEEKDAYS[time // DAY] for time in self.open)
        if self.unit == "open":
            return f"{Calendar('us', self._grid)}, {len(self.open):,} times a week"
        count, name = self.step, {"number": "step", "D": "day", "B": "business day"}.get(self.unit)
        if self.unit == "offset":
            return f"every {(count * self.offset).freqstr}"
        if self.unit == "us":
            name, size = next((k, size) for k, size in _CLOCK_UNITS.items() if count % size == 0)
            count //= size
        elif self.unit == "D" and count % 7 == 0:
            name, count = "week", count // 7
        elif name is None and self.unit != "period":
            name, count = {3: ("quarter", 1), 12: ("year", 1)}.get(count, ("month", count))
        return f"every {name or self.unit}" if count == 1 else f"every {count} {name or self.unit}s"

    @property
    def _grid(self) -> int:
        """The step between open times, in microseconds."""
        return math.gcd(DAY, *np.diff(self.open).tolist())

    def _open_ticks(self, wall: pd.DatetimeIndex) -> np.ndarray:
        weeks, within = np.divmod(from_monday(wall), WEEK)
        return weeks * len(self.open) + np.searchsorted(self.open, within, "right") - 1

    def _dates(self, labels: Any) -> pd.DatetimeIndex:
        if self.code:
            return codes.decoded(labels, self.code)
        return in_zone(labels, self.zone) if self.zone else labels

    def _timed(self, origin: pd.Timestamp, first: int, stop: int) -> pd.DatetimeIndex:
        if self.unit == "us":
            offset = pd.Timedelta(np.timedelta64(self.step, "us"))
            start = origin + np.timedelta64(first * self.step, "us")
            return pd.date_range(start, periods=stop - first, freq=offset, unit=start.unit)
        if origin.tz is None and not self.zone:
            return self._range(origin, first, stop)
        local = self._dates(index_of([origin]))
        dates = self._range(wall_clock(local)[0], first, stop)
        dates = dates.tz_localize(local.tz, ambiguous=True, nonexistent="shift_forward")
        return dates.tz_convert(origin.tz)

    def _range(self, origin: pd.Timestamp, first: int, stop: int) -> pd.DatetimeIndex:
        """The dates of slots `first` to `stop - 1`, on a clock without summer time."""
        if self.unit == "open":
            ticks = self._open_ticks(index_of([origin])) + np.arange(first, stop)
            weeks, within = np.divmod(ticks, len(self.open))
            times = weeks * WEEK + np.array(self.open)[within] - _FIRST_MONDAY
            return pd.DatetimeIndex(times.astype("M8[us]")).as_unit(origin.unit)
        if self.unit == "month" and (day := self.day or origin.day) > 28:
            firsts = Calendar("MS", self.step)._range(origin.replace(day=1), first, stop)
            return firsts + (np.minimum(firsts.days_in_month, day) - 1).to_numpy().astype("m8[D]")
        if self.unit == "month":
            offset = pd.DateOffset(months=self.step)
        else:
            offset = self.step * (self.offset or pd.tseries.frequencies.to_offset(self.unit))
        if self.unit == "D":
            start = origin + np.timedelta64(first * self.step, "D")
        elif type(self.offset) is pd.DateOffset and first > 0:  # its steps do not add up
            return self._range(origin, 0, stop)[first:]
        else:
            start = origin + first * offset if first else origin
        return pd.date_range(start, periods=stop - first, freq=offset, unit=origin.unit)


BUSINESS_DAYS = Calendar("open", open=tuple(range(0, 5 * DAY, DAY)))


def numbered(calendars: list[Calendar]) -> tuple[tuple[Calendar, ...], np.ndarray | None]:
    """The distinct calendars, and if there are several, each series' place among them."""
    if calendars.count(calendars[0]) == len(calendars):
        return (calendars[0],), None
    numbers = {steps: k for k, steps in enumerate(dict.fromkeys(calendars))}
    return tuple(numbers), np.array([numbers[steps] for steps in calendars])


def labels_at(
    calendars: tuple[Calendar, ...],
    kinds: np.ndarray | None,
    origins: pd.Index,
    series: np.ndarray,
    slots: np.ndarray,
) -> pd.Index:
    """The label of one slot of each of `series`, whose calendars are as `numbered` gives them."""
    if len(series) == 0:
        return origins[:0]
    kinds = np.zeros(len(origins), int) if kinds is None else kinds
    # Series with one calendar and one origin share a stretch of labels.
    keys = pd.factorize(origins, use_na_sentinel=False)[0] * len(calendars) + kinds
    if origins.dtype == object:  # one instant in two zones is one key, but two labels
        keys = np.arange(len(origins))
    stretch = pd.factorize(keys[series])[0]
    owner, first, last = np.full((3, stretch.max() + 1), [[0], [slots.max()], [slots.min()]])
    owner[stretch] = series
    np.minimum.at(first, stretch, slots)
    np.maximum.at(last, stretch, slots)
    spans = [
        calendars[kinds[own]].labels(origins[own], a, b + 1)
        for own, a, b in zip(owner.tolist(), first.tolist(), last.tolist(), strict=True)
    ]
    return _joined(spans)[(np.cumsum(last + 1 - first) - last - 1)[stretch] + slots]


def _joined(spans: list[pd.Index]) -> pd.Index:
    """The spans end to end. pandas would take the finest unit and step past each span's end,
    and either may overflow.
    """
    if len(spans) > 1 and all(isinstance(span, pd.DatetimeIndex) for span in spans):
        unit = spans[0].unit if len({span.unit for span in spans}) == 1 else "us"
        spans = [pd.DatetimeIndex(span, freq=None).as_unit(unit) for span in spans]
    return spans[0].append(spans[1:])


def index_of(labels: Sequence[Any]) -> pd.Index:
    """An index that keeps its dates' unit; pandas 2 would take nanoseconds, or else objects."""
    if set(map(type, labels)) == {pd.Timestamp} and len({str(own.tz) for own in labels}) == 1:
        dates = pd.DatetimeIndex(np.array([own.to_datetime64() for own in labels]))
        return dates if labels[0].tz is None else in_zone(dates, labels[0].tz)
    return pd.Index(labels, tupleize_cols=False)


def most_slots(values: Any) -> Any:
    """How many slots the labels of so many values may span before they count as a mistake."""
    return 100 * values + 10**5


def wall_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Local times with no zone. Where clocks skip midnight, a day's first instant stands for it."""
    if times.tz is None:
        return times
    wall = times.tz_localize(None)
    midnight = wall.normalize()
    return wall.where((times - _MICROSECOND).tz_localize(None) >= midnight, midnight)


def from_monday(wall: pd.DatetimeIndex) -> np.ndarray:
    """Times on the wall clock, in microseconds from the start of some Monday."""
    return wall.as_unit("us").asi8 + _FIRST_MONDAY


def in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The times converted to `zone`; those without a zone are taken as UTC."""
    return (times if times.tz else times.tz_localize("UTC")).tz_convert(zone)
