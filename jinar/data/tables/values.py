"""From the numbers in rows to counts in slots: marks, hidden counts, running totals, returns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data.counts import fault
from jinar.data.tables import cells
from jinar.data.tables.cells import Kind
from jinar.data.tables.numerals import Numbers
from jinar.data.tables.options import Options, flag, listing, quoted
from jinar.data.tables.table import Column
from jinar.data.tables.timeline import Timeline


class Values(NamedTuple):
    """Arrays of shape (columns, rows), or on a timeline (columns, slots).

    Attributes:
        numbers: NaN where a count is missing, and -inf for a cell that is no number.
        declared: The missing counts that are known to be no zeros, if any.
        bounds: The largest count that a cell such as <5 may hide, if those are to be drawn.
    """

    numbers: np.ndarray
    declared: np.ndarray | None = None
    bounds: np.ndarray | None = None

    @classmethod
    def of(cls, counted: list[Numbers], options: Options) -> "Values":
        def stacked(parts: list[np.ndarray]) -> np.ndarray:
            parts = [np.atleast_2d(part.T) for part in parts]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

        numbers, columns = stacked([own.values for own in counted]), [own.column for own in counted]
        if not (options.missing or options.zero or options.censored):
            return cls(numbers)
        missing, zero = (
            stacked([column.marked(marks)[column.codes] for column in columns])
            for marks in (options.missing, options.zero)
        )
        numbers = np.where(zero, 0.0, np.where(missing, np.nan, numbers))
        if not options.censored:
            return cls(numbers, missing)
        bounds = stacked(
            [np.array([*map(cells.bound, c.distinct)], float)[c.codes] for c in columns]
        )
        bounds = np.where(numbers == -np.inf, bounds, np.nan)
        if np.isnan(bounds).all() and (numbers > 0).any():  # blanks hide what is below all the rest
            bounds[np.isnan(numbers)] = numbers[numbers > 0].min() - 1
        return cls(numbers, missing, bounds)

    def take(self, columns: np.ndarray) -> "Values":
        return Values(*(own if own is None else own[columns] for own in self))  # type: ignore[arg-type]

    def without(self, marked: np.ndarray) -> "Values":
        """With gaps where `marked`."""
        declared = np.broadcast_to(marked, self.numbers.shape)
        known = declared if self.declared is None else declared | self.declared
        return self._replace(numbers=np.where(declared, np.nan, self.numbers), declared=known)

    def on_timeline(self, line: Timeline, options: Options) -> "Values":
        absent = 0.0 if options.absent_is_zero and not options.cumulative else np.nan
        numbers = line.spread(self.numbers, absent)
        declared = None if self.declared is None else line.spread(self.declared, 0) > 0
        if (
            self.bounds is not None
            and not np.isnan(bounds := line.spread(self.bounds, np.nan)).all()
        ):
            numbers = _drawn(numbers, bounds, np.tile(line.slots, len(numbers)))
        if options.cumulative:
            numbers = _differences(numbers.astype(float), line, options.absent_is_zero)
        found = Values(numbers, declared)
        if not options.negatives:
            return found
        negative = (numbers < 0) & (numbers == np.floor(numbers)) & np.isfinite(numbers)
        if options.negatives == "gap":
            return found.without(negative)
        return found._replace(numbers=np.where(negative, 0, numbers))


def _drawn(numbers: np.ndarray, bounds: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """A series that shows no count at all says nothing of its own, and keeps its cells."""
    from jinar.data.tables import censoring

    series = np.repeat(np.arange(len(slots)), slots)
    shown = np.bincount(series, numbers.ravel() >= 0, len(slots)) > 0
    if np.isnan(bounds := np.where(shown[series], bounds.ravel(), np.nan)).all():
        return numbers
    return censoring.drawn(numbers.ravel(), bounds, slots).reshape(numbers.shape)


def _differences(totals: np.ndarray, line: Timeline, carried: bool) -> np.ndarray:
    """Counts from running totals, with NaN for each series' first.

    If `carried`, a date without a row has no change. A total that drops by more than half with a
    new year or month, and does not come straight back, has started again.
    """
    if carried and line.places is not None:
        rowed = np.zeros(totals.shape[1], int)
        rowed[line.places] = line.places
        totals = totals[:, np.maximum.accumulate(rowed)]
    text = np.isinf(totals)
    counts = np.diff(np.where(text, np.nan, totals), prepend=np.nan)
    if isinstance(times := line.labels(), pd.DatetimeIndex | pd.PeriodIndex):
        new_year = np.isin(times.day_of_year, [*range(1, 11), *range(363, 367)])
        new_year |= np.diff(times.year, prepend=0) > 0
        stays = np.roll(totals, -1, axis=1) < totals - counts
        restarts = new_year | (stays & (np.diff(times.month, prepend=0) != 0))
        counts = np.where(restarts & (-counts > totals), totals, counts)
    counts[:, (np.cumsum(line.slots) - line.slots)[line.slots > 0]] = np.nan
    return np.where(text, totals, counts)


def as_given(value: Any, cell: Any) -> Any:
    """A value that is no count, as a user would know it."""
    if value != -np.inf:
        return int(value) if float(value).is_integer() else float(value)
    infinite = str(cell).lower().strip("+-") in ("inf", "infinity")
    return float(cell) if infinite else cell[:60] if isinstance(cell, str) else cell


def complaint(value: Any, place: str, column: Column, options: Options) -> str:
    """Why a value is no count, and the option that would make it one."""
    if (largest := cells.bound(value)) is not None:
        text = f"{quoted(value)} at {place} hides a count of at most {largest}"
        if options.censored:
            return f"{text}, and its series shows none from which to draw it; leave that series out"
        return f"{text}; draw such counts from what the rest of the series shows with {flag('censored', True)}"
    text = fault(value, place)
    if not isinstance(value, int | float) and Kind.NUMBER not in column.kinds:
        return f"{text} If each row is an event, use {flag('count_rows', True)}"
    if isinstance(value, str):
        return f"{text} To read it as a gap, use {flag('missing', value)}"
    if isinstance(value, int) and value < 0:
        cause = "The running total falls there. " if options.cumulative else ""
        return f"{text} {cause}To read it as 0 or as a gap, use {flag('negatives', 'zero')} or gap"
    return text


def usual_blank(counted: list[Numbers], options: Options) -> str | None:
    """What the missing cells say, such as "-" or nothing; None if there are none."""
    found: dict[str, int] = {}
    for own in counted:
        if own.parsed is None:
            if np.isnan(own.values).any():
                found[""] = 1
            continue
        blank = np.isnan(own.parsed) & ~own.column.marked(options.missing + options.zero)
        for cell in map(cells.label, own.column.distinct[blank]):
            found[cell] = found.get(cell, 0) + 1 + len(counted) * (cell in cells.NOUGHTS)
    return max(found, key=found.__getitem__, default=None)


def flags_notice(counted: list[Numbers]) -> str | None:
    for own in counted:
        if own.parsed is not None and not own.column.plain:
            texts = [c for c in own.column.distinct[np.isfinite(own.parsed)] if isinstance(c, str)]
            if flagged := [text for text in texts if cells.unflagged(text) != text]:
                return f"the flags after numbers, as in {listing(flagged, 2)}, were dropped"
    return None
