"""Series of any lengths, end to end in one array. One series is a panel of one.

A slot is one step of a series' calendar, whether or not it holds a count.
"""

import dataclasses
import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import threads
from jinar.data.calendar import Calendar, index_of, labels_at, numbered
from jinar.data.correlation import with_nan


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    """Series s is `values[offsets[s]:offsets[s + 1]]`, and starts and ends on a count.

    Attributes:
        values: The counts, negative where one is missing.
        ids: The names of the series.
        lead: For each series, the blanks trimmed from its start.
        trail: The blanks trimmed from its end that a forecast must step over.
        origins: The label of each series' first slot, before trimming.
        calendars: The distinct calendars of the series.
        kinds: The number of each series' calendar, if there are several.
        problems: Why a series cannot be used, by its number.
        scored: Which values are modelled, if not all; the others only serve as lags.
        columns: Covariates by the parameter that they act on, each (rows, k).
        rows: The row of `columns` that goes with each series' first value.
        first_t: The time of the first slot, before trimming, in seasonal and trend terms; one
            for all series, or one for each.
    """

    values: np.ndarray
    offsets: np.ndarray
    ids: pd.Index
    lead: np.ndarray
    trail: np.ndarray
    origins: pd.Index
    calendars: tuple[Calendar, ...] = (Calendar(),)
    kinds: np.ndarray | None = None
    problems: Mapping[int, str] = dataclasses.field(default_factory=dict)
    scored: np.ndarray | None = None
    columns: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    rows: np.ndarray | None = None
    first_t: int | np.ndarray = 1

    @classmethod
    def of_counts(cls, counts: np.ndarray) -> "Panel":
        """From checked counts, a series a row, none of which starts or ends with a blank."""
        series, n = counts.shape
        zeros = np.zeros(series, np.int64)
        flat = counts.astype(np.int32, copy=False).ravel()
        return cls(
            flat, np.arange(series + 1) * n, pd.RangeIndex(series), zeros, zeros, pd.Index(zeros)
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def calendar(self, series: int = 0) -> Calendar:
        return self.calendars[0 if self.kinds is None else self.kinds[series]]

    def axes(self) -> list[tuple[Calendar, Any]]:
        """The calendar and the origin of each series."""
        return [(self.calendar(series), origin) for series, origin in enumerate(self.origins)]

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @functools.cached_property
    def largest(self) -> np.ndarray:
        return self.reduce(np.maximum, self.values)

    @functools.cached_property
    def missing(self) -> np.ndarray:
        """The number of missing values inside each series."""
        if threads.least(self.values) >= 0:
            return np.zeros(len(self), np.int64)
        return self.reduce(np.add, (self.values < 0).astype(np.int32))

    @functools.cached_property
    def constant(self) -> np.ndarray:
        # As unsigned numbers, the marks of missing values are larger than any count.
        return self.reduce(np.minimum, self.values.view(np.uint32)) == self.largest

    def reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce an array shaped like `values` over each series; 0 for an empty series."""
        result, lengths = np.zeros(len(self), values.dtype), self.lengths

        def fill(series: slice) -> None:
            if (filled := lengths[series] > 0).any():
                firsts, stop = self.offsets[series][filled], self.offsets[series.stop]
                result[series][filled] = operation.reduceat(
                    values[:stop], firsts, dtype=values.dtype
                )

        threads.in_parts(fill, len(self), len(values))
        return result

    def span(self, series: int) -> slice:
        return slice(self.offsets[series], self.offsets[series + 1])

    def counts(self, series: int) -> np.ndarray:
        return self.values[self.span(series)]

    def covariates(self, series: int) -> dict[str, np.ndarray]:
        """The covariates at the series' values."""
        first = 0 if self.rows is None else self.rows[series]
        rows = slice(first, first + self.lengths[series])
        return {name: columns[rows] for name, columns in self.columns.items()}

    def regressors(self) -> dict[str, np.ndarray]:
        """The covariates at each of the panel's values."""
        if self.rows is None:
            return dict(self.columns)
        rows = ranges(self.rows, self.lengths)
        return {name: columns[rows] for name, columns in self.columns.items()}

    def labels(self, series: int, first: int = 0, stop: int | None = None) -> pd.Index:
        """The dates or numbers of slots first to stop, counted from the first value."""
        lead = int(self.lead[series])
        stop = int(self.lengths[series] if stop is None else stop)
        return self.calendar(series).labels(self.origins[series], lead + int(first), lead + stop)

    def labels_at(self, series: np.ndarray, positions: np.ndarray) -> pd.Index:
        """The label of one slot of each of `series`, counted from its first value."""
        slots = self.lead[series] + positions
        return labels_at(self.calendars, self.kinds, self.origins, series, slots)

    def to_series(self, series: int, values: np.ndarray | None = None) -> pd.Series:
        """The counts, or `values` in their place, with NaN for blanks, on the input's index."""
        lead, trail, name = self.lead[series], self.trail[series], self.ids[series]
        values = with_nan(self.counts(series)) if values is None else values
        index = self.labels(series, -lead, self.lengths[series] + trail)
        named = isinstance(name, str)
        return pd.Series(
            np.pad(values, (lead, trail), constant_values=np.nan),
            index,
            name=name if named else None,
        )

    def number_of(self, key: Hashable) -> int:
        if key not in self.ids:
            raise KeyError(f"there is no series {key!r}")
        return int(self.ids.get_loc(key))

    def of(self, series: int) -> str:
        """The words " of the series 'a'" for a message; none if the panel has one series."""
        return f" of the series {self.ids[series : series + 1].tolist()[0]!r}" * (len(self) > 1)

    def place(self, series: int, position: int) -> str:
        """A slot, for messages; `position` counts from the series' first value."""
        text = f"position {self.lead[series] + position}"
        if self.calendar(series).unit == "number":
            return text
        return f"{text} ({self.labels(series, position, position + 1).astype(str)[0]})"

    def take(self, chosen: np.ndarray) -> "Panel":
        lengths = self.lengths[chosen]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        known = enumerate(chosen.tolist()) if self.problems else ()
        origins, calendars, kinds = self.origins[chosen], self.calendars, None
        if self.kinds is not None and len(chosen):
            calendars, kinds = numbered([self.calendar(series) for series in chosen.tolist()])
        part = dataclasses.replace(
            self,
            values=self._of_series(self.values, chosen),
            offsets=offsets,
            ids=self.ids[chosen],
            lead=self.lead[chosen],
            trail=self.trail[chosen],
            origins=index_of(origins.tolist()) if origins.dtype == object else origins,
            calendars=calendars,
            kinds=kinds,
            problems={new: self.problems[old] for new, old in known if old in self.problems},
            scored=None if self.scored is None else self._of_series(self.scored, chosen),
            rows=None if self.rows is None else self.rows[chosen],
            first_t=self.first_t[chosen] if isinstance(self.first_t, np.ndarray) else self.first_t,
        )
        for name in "largest", "missing", "constant":  # each takes a pass over the values
            if name in vars(self):
                vars(part)[name] = vars(self)[name][chosen]
        return part

    def _of_series(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The part of an array shaped like `values` that belongs to the `chosen` series."""
        if len(chosen) and (np.diff(chosen) == 1).all():
            return values[self.offsets[chosen[0]] : self.offsets[chosen[-1] + 1]]
        if self.is_rectangular:
            return values.reshape(len(self), self.lengths[0])[chosen].ravel()
        return values[ranges(self.offsets[chosen], self.lengths[chosen])]

    @functools.cached_property
    def is_rectangular(self) -> bool:
        return len(self) > 0 and bool((self.lengths == self.lengths[0]).all())

    def compact(self, chosen: np.ndarray) -> "Panel":
        """As `take`, but without the other series' covariates, and without names to pickle."""
        part = dataclasses.replace(self.take(chosen), ids=pd.RangeIndex(len(chosen)))
        if part.rows is None or all(len(own) <= len(part.values) for own in part.columns.values()):
            return part
        return dataclasses.replace(part, columns=part.regressors(), rows=part.offsets[:-1])

    def before(self, series: np.ndarray, known: np.ndarray) -> "Panel":
        """The first `known` slots of each of `series`; blanks at the end become a trailing gap."""
        firsts = self.offsets[series]
        seen = np.append(-1, np.flatnonzero(self.values >= 0))
        lengths = np.maximum(seen[np.searchsorted(seen, firsts + known) - 1] + 1 - firsts, 0)
        return dataclasses.replace(
            self.take(series),
            values=self.values[ranges(firsts, lengths)],
            offsets=np.append(0, np.cumsum(lengths)),
            trail=known - lengths,
        )


def as_slice(chosen: np.ndarray) -> Any:
    """Consecutive numbers as a slice, which indexes several times sooner; others as they are."""
    consecutive = len(chosen) > 1 and chosen.dtype != bool and (np.diff(chosen) == 1).all()
    return slice(chosen[0], chosen[-1] + 1) if consecutive else chosen


def ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges that start at `firsts` and have `lengths`, end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(firsts - (ends - lengths), lengths) + np.arange(lengths.sum())
