"""A column as times."""

import dataclasses
import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jinar.data import codes, frequency
from jinar.data.calendar import Calendar
from jinar.data.tables import cells, names, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.numerals import numbers_of
from jinar.data.tables.options import flag, quoted
from jinar.data.tables.spellings import Parts
from jinar.data.tables.table import Column, Table
from jinar.data.times import are_dated, expressed

IGNORE = f"take the rows in their order with {flag('date_column', False)}"
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclasses.dataclass(frozen=True, eq=False)
class Times:
    """Row k has the time `labels[picks[k]]`, or without `picks` the time `labels[k]`.

    Attributes:
        labels: Dates, periods or whole numbers; NaT where a date is missing.
        columns: Those that gave them.
        note: How they were read, in words.
        weeks: The kind of week that they are, if any.
        code: How numbers such as 202401 spelled them; see `codes`.
        period: The pandas period that each names, as a year and a month do.
        calendar: Their calendar, if it need not be found from them.
        end: The last time of a larger table, of which these rows are a part.
        stacked: Whether they are the last of several levels of an index.
        in_parts: Whether they came from years and parts of years.
    """

    labels: pd.Index
    columns: Sequence[Column]
    picks: np.ndarray | None = None
    note: str = ""
    weeks: str | None = None
    code: str = ""
    period: str = ""
    calendar: Calendar | None = None
    end: pd.Index | None = None
    stacked: bool = False
    in_parts: bool = False

    @property
    def of_rows(self) -> pd.Index:
        return self.labels if self.picks is None else self.labels[self.picks]

    @functools.cached_property
    def ranked(self) -> tuple[np.ndarray, pd.Index]:
        """Each row's rank among the distinct times, or -1 if it has none; and those, rising."""
        if self.labels.is_monotonic_increasing and self.labels.is_unique:
            return np.arange(len(self.labels)) if self.picks is None else self.picks, self.labels
        ranks, times = pd.factorize(self.labels, sort=True)
        return ranks if self.picks is None else ranks[self.picks], times

    @property
    def repeat(self) -> bool:
        """Whether some time has several rows."""
        return len(self.ranked[1]) < int(np.count_nonzero(self.ranked[0] >= 0))

    @property
    def are_dated(self) -> bool:
        return are_dated(self.labels)

    @property
    def count_rows(self) -> bool:
        """Whether they may only number the rows, as an index that has no name does."""
        first = self.columns[0]
        return first.is_index and not first.key and not self.stacked and not self.are_dated

    def given(self, rows: int | None = None, periods: bool = False) -> pd.Index:
        """The times of the first `rows`, as numbers if those spelled them; or as their `periods`."""
        labels = self._as_given(self.labels, periods)
        return labels[:rows] if self.picks is None else labels[self.picks[:rows]]

    def _as_given(self, times: pd.Index, periods: bool) -> pd.Index:
        if self.code:
            return codes.encoded(times, self.code)
        return times.to_period(self.period) if self.period and periods else times

    def on_calendar(self, steps: Calendar, origin: pd.Index) -> "Times":
        """As labels of the calendar through `origin`, if they lie on it and show no coarser one."""
        ranks, times = self.ranked
        if (steps == Calendar() and not are_dated(origin)) or ranks.min() < 0:  # an array has none
            return self
        own = expressed(self._as_given(times, periods=True), steps, origin[0])
        if own is None or (slots := steps.positions(own.min(), own)) is None:
            return self
        # Weeks lie on a daily calendar too, but there they leave gaps, and on their own none.
        if slots.max() >= len(slots) > 5 and (alone := self.calendar or frequency.infer(times)):
            plain = self.calendar is not None or slots.max() >= 2 * (len(slots) - 1)
            if plain and frequency.is_gapless(alone, times):
                return self
        return Times(own, self.columns, ranks, calendar=steps)


def from_text(table: Table, column: Column, order: str | None) -> Times:
    """Dates of any spelling. Where several orders of day and month read, one must be plain."""
    found, filled = [_parts(cell) for cell in column.distinct], column.kinds != Kind.BLANK
    check(table, column, filled & [parts is None for parts in found], "is not a date")
    check(table, column, ~filled & ~filled.any(), "")
    parts = [own for own in found if own is not None]

    def among(marked: Sequence[bool] | np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(found)), np.flatnonzero(filled)[marked])

    if spellings.lack_years(parts):
        check(table, column, among([own.order == "ym?" for own in parts]), "has no year")
    readings = spellings.readings(parts, order)
    valid = {own: dates for own, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        nearest = min(readings.values(), key=lambda dates: np.isnat(dates).sum())
        monthly = all(own.fields[2] == 1 for own in parts)
        weeks = f"; if it is a week, say so with {flag('weeks', 'iso')}" * monthly
        check(table, column, among(np.isnat(nearest)), f"is not a possible date{weeks}")

    best, *rivals = _plausible(valid)
    if rivals:
        row = int(np.argmax(among(valid[best] != valid[rivals[0]])[column.codes]))
        raise ValueError(
            f"the date {quoted(column.cell(row))} at {table.place(row)} may have the {_ORDERS[best]} "
            f"or the {_ORDERS[rivals[0]]}; say which with {flag('date_order', best)} or {flag('date_order', rivals[0])}"
        )
    dates = np.full(len(found), np.datetime64("NaT", "us"))
    dates[filled] = valid[best]
    note = _ORDERS[best] if len(readings) > 1 else ""
    return Times(pd.DatetimeIndex(dates), [column], column.codes, note)


def from_numbers(table: Table, column: Column, decimal: str | None) -> Times:
    """Steps, or dates that are written as one number: 202401, a serial day or a Unix time."""
    values = numbers_of(table, column, decimal).distinct
    check(table, column, ~np.isfinite(values), "is not a time")
    low, high, whole = values.min(), values.max(), not (values % 1).any()
    times = functools.partial(Times, columns=[column], picks=column.codes)
    if whole and high < 10**8 and (code := codes.code_of(values.astype(np.int64))):
        return times(codes.decoded(values, code), code=code)
    called = column.key in names.DATES or not column.is_index
    if low >= 10_000 and high < 80_000 and called and column.key not in names.STEPS | {"ds"}:
        seconds = np.round((values - 25_569) * 86_400).astype("M8[s]")
        return times(pd.DatetimeIndex(seconds).as_unit("us"), note="a spreadsheet's days from 1900")
    if low >= 10**8 and high < 10**13:
        microseconds = np.round(values * (10**3 if high > 10**10 else 10**6))
        return times(pd.DatetimeIndex(microseconds.astype("M8[us]")), note="Unix times")
    if not whole and 1000 < low < high < 3000:  # R's time(): 1990.083
        months = np.round(12 * values)
        if np.allclose(months, 12 * values, rtol=0, atol=0.07):
            return times(pd.DatetimeIndex(codes.assemble(months // 12, months % 12 + 1, 1)))
    check(
        table, column, (values % 1 != 0) | (abs(values) > 2**53), "is not a whole number of steps"
    )
    in_panel = len(values) < len(table) or bool(table.across)
    return times(
        pd.Index(_unwrapped(values.astype(np.int64), in_panel and column.key not in names.STEPS))
    )


def _unwrapped(steps: np.ndarray, may_wrap: bool) -> np.ndarray:
    """Weeks that first occur as 40 to 52 and then 1 to 9 go on as 53 to 61; so too months."""
    if not may_wrap or len(falls := np.flatnonzero(np.diff(steps) < 0)) != 1:
        return steps
    last, first = steps[falls[0] : falls[0] + 2]
    wraps = last in (12, 52, 53) and first == 1 and steps[-1] < steps[0]
    return steps + last * (wraps & (steps < steps[0]))


def time_of_day(table: Table, column: Column) -> pd.TimedeltaIndex:
    """Each row's time since midnight, from hours or from clock times."""
    if column.kind == Kind.NUMBER:
        return pd.to_timedelta(part(table, column), "h")
    found = [spellings.clock(str(cell).lower()) for cell in column.distinct]
    check(table, column, np.array([rest != "" for rest, _, _ in found]), "is not a time of day")
    return pd.to_timedelta(np.array([seconds for _, seconds, _ in found])[column.codes], "s")


def check(table: Table, column: Column, wrong: np.ndarray, cause: str) -> None:
    """Refuse the first row whose cell is `wrong`, which has an entry for each distinct cell."""
    if wrong.any():
        row = int(np.argmax(wrong[column.codes]))
        blank = column.kinds[column.codes[row]] == Kind.BLANK
        subject = "the date" if blank else quoted(cells.label(column.cell(row)))
        raise ValueError(
            f"{subject} at {table.place(row)} of the column {quoted(column.name)} "
            f"{'is missing' if blank else cause}; correct it, or {IGNORE}"
        )


def _parts(cell: object) -> Parts | None:
    cell = pd.Timestamp(cell) if isinstance(cell, np.datetime64) else cell
    if isinstance(cell, datetime.datetime):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        offset = int((cell.utcoffset() or datetime.timedelta()).total_seconds())
        return Parts((cell.year, cell.month, cell.day), "ymd", seconds, offset)
    if isinstance(cell, datetime.date):
        return Parts((cell.year, cell.month, cell.day), "ymd")
    return spellings.parts(cell) if isinstance(cell, str) else None


def _plausible(valid: dict[str, np.ndarray]) -> list[str]:
    """The only reading, or the only one that fills a calendar; or else the likeliest two."""
    first, *others = valid.values()
    if all(np.array_equal(first, other) for other in others):
        return list(valid)[:1]
    filled = {order: _share_of_calendar(dates) for order, dates in valid.items()}
    best, *rest = sorted(filled, key=filled.__getitem__, reverse=True)
    rival = next(order for order in rest if not np.array_equal(valid[order], valid[best]))
    plain = filled[best] >= 0.7 and filled[rival] < 0.4 and len(first) > 3
    return [best] if plain else [best, rival]


def _share_of_calendar(dates: np.ndarray) -> float:
    times = pd.DatetimeIndex(np.unique(dates))
    if (steps := frequency.infer(times)) is None:
        return 0.0
    return len(times) / (np.ptp(steps.ticks(times)) // steps.step + 1)


def part(table: Table, column: Column, carried: bool = False) -> np.ndarray:
    """Whole numbers from 3, March, Q3 or FY24. With `carried`, a blank repeats the cell above."""

    def whole(cell: object) -> float:
        text = cells.label(cell)
        value = spellings.month_number(text) or cells.number(
            re.sub(r"^(?i:fy|q|m|week|wk|kw|w) ?", "", text), "."
        )
        return value if value is not None and (np.isnan(value) or value % 1 == 0) else -1

    distinct = np.array([whole(cell) for cell in column.distinct.tolist()], float)
    values = pd.Series(distinct[column.codes])
    values = values.ffill() if carried else values
    blank = np.isnan(distinct) & values.hasnans
    check(table, column, (distinct < 0) | (distinct > 9999) | blank, "is not part of a date")
    return values.to_numpy(np.int64)
