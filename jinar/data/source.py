"""Counts as they were read: a panel, and the rows of the input that its slots came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import threads
from jinar.data.calendar import Calendar, numbered
from jinar.data.panel import Panel, ranges


class InputRows(NamedTuple):
    """The rows of an input. Slot k, counted before trimming, came from row `at[k]`.

    Attributes:
        at: -1 for an absent date. It is None if slot k is row k.
        times: The times that the input gave its rows, if any.
        labels: The rows' labels, if they have any other than `times`.
    """

    size: int
    at: np.ndarray | None = None
    times: pd.Index | None = None
    labels: pd.Index | None = None

    @property
    def unlabelled(self) -> bool:
        """Whether the rows have no labels, or an index that just counts from 0."""
        counted = pd.RangeIndex(self.size)
        return all(own is None or own.equals(counted) for own in (self.times, self.labels))

    @property
    def of_slots(self) -> np.ndarray:
        return np.arange(self.size) if self.at is None else self.at


class Source(NamedTuple):
    """A panel, and what is needed to line covariates up with it.

    Attributes:
        slots: The number of slots of each series, before its blank ends were trimmed.
        rows: The input's rows, shared by all series or listed for each. With `frame` they are
            its rows, and the slots of all series lie end to end.
        frame: The input, if it was a long frame.
        members: The inputs of the series, if each had its own.
        single: Whether the input was one series, and no panel of one.
    """

    panel: Panel
    slots: np.ndarray
    rows: InputRows | list[InputRows]
    frame: pd.DataFrame | None = None
    members: Sequence[Any] = ()
    single: bool = False

    def rows_of_each(self) -> list[InputRows]:
        if isinstance(self.rows, list):
            return self.rows
        if self.frame is None:
            return [self.rows] * len(self.panel)
        found = []
        for at in np.split(self.rows.of_slots, np.cumsum(self.slots)[:-1]):
            own = np.sort(at[at >= 0])
            at = np.where(at < 0, -1, np.searchsorted(own, at))
            labels = (None if all_ is None else all_[own] for all_ in self.rows[2:])
            found.append(InputRows(len(own), at, *labels))
        return found


def trimmed(
    values: np.ndarray,
    slots: np.ndarray,
    ids: pd.Index,
    origins: pd.Index,
    calendars: list[Calendar],
    problems: dict[int, str],
) -> Panel:
    """The panel without the blanks at either end of each series.

    `calendars` has one for each series, or one for all.
    """
    offsets = np.concatenate([[0], np.cumsum(slots)])
    lead = zeros = np.zeros(len(slots), np.int64)
    if threads.least(values) < 0:
        seen = np.append(np.flatnonzero(values >= 0), len(values))
        edges = np.searchsorted(seen, offsets)
        filled = np.diff(edges) > 0
        lead = np.where(filled, seen[edges[:-1]] - offsets[:-1], 0)
        lengths = np.where(filled, seen[edges[1:] - 1] + 1 - seen[edges[:-1]], 0)
        values = values[ranges(offsets[:-1] + lead, lengths)]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
    return Panel(values, offsets, ids, lead, zeros, origins, *numbered(calendars), problems)
