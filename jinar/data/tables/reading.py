"""A table as it was read: its series, and what is wrong with any of them."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import codes, threads
from jinar.data.counts import INVALID, to_counts
from jinar.data.panel import Panel
from jinar.data.source import trimmed
from jinar.data.tables import cells, names, values
from jinar.data.tables.dates import Times
from jinar.data.tables.doubts import running_totals, unwritten_zeros
from jinar.data.tables.numerals import Numbers
from jinar.data.tables.options import Options, quoted
from jinar.data.tables.table import Column, Table
from jinar.data.tables.timeline import Timeline
from jinar.data.tables.values import Values
from jinar.data.times import shown


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """The roles that the columns of `table` were given, and the series that came of them.

    Attributes:
        when: The times of the rows, if they have any.
        ids: The columns that name the series, if the table is long.
        counted: The columns of counts, and `kept` the numbers of those that are no totals.
        labels: The names of the series.
    """

    table: Table
    options: Options
    when: Times | None
    ids: list[Column]
    counted: list[Numbers]
    kept: np.ndarray
    labels: pd.Index
    line: Timeline
    values: Values

    @property
    def slots(self) -> np.ndarray:
        """How many each series has."""
        return np.tile(self.line.slots, len(self.values.numbers))

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """Those of all series, end to end."""
        return to_counts(self.values.numbers).ravel()

    @functools.cached_property
    def absent(self) -> np.ndarray:
        """The slots of the timeline that are gaps for want of a row."""
        if self.line.places is None or self.options.absent_is_zero:
            return np.zeros(0, int)
        return np.flatnonzero(np.bincount(self.line.places, minlength=self.line.slots.sum()) == 0)

    def panel(self, strict: bool = True) -> Panel:
        """If `strict`, to have a problem with every series is an error."""
        if (refused := self.line.refusals) and len(self.line.slots) < len(self.labels):
            refused = dict.fromkeys(range(len(self.labels)), refused[0])
        problems = self.doubts | {k: text for k, (_, text) in self.faults.items()} | refused
        if strict and len(problems) == len(self.labels):
            raise ValueError(problems[0])
        return dataclasses.replace(self._panel, problems=problems) if problems else self._panel

    @functools.cached_property
    def doubts(self) -> dict[int, str]:
        """The series that may be something other than they were read as, and why."""
        found, answers = dict[int, str](), self.options.answers
        if "running" not in answers and not self.options.count_rows:
            called = all(
                names.RUNNING.fullmatch(names.key_of(own.column.name)) for own in self.counted
            )
            found |= running_totals(self._panel, called)
        if "gaps" not in answers and self._panel.missing.any():
            found |= self._unwritten_zeros()
        return found

    @functools.cached_property
    def faults(self) -> dict[int, tuple[Any, str]]:
        """For each series with a value that is no count, the first such and what is wrong with it."""
        if threads.least(self.counts) != INVALID:
            return {}
        wrong, found = np.flatnonzero(self.counts == INVALID), {}
        owners, firsts = np.unique(
            self.slots.cumsum().searchsorted(wrong, "right"), return_index=True
        )
        for series, slot in zip(owners.tolist(), wrong[firsts].tolist(), strict=True):
            cell, column, row = self.cell_at(slot)
            name = column.name if self.ids else cells.label(self.labels[series])
            place = self._place(row) + f" of the column {quoted(name)}" * (not column.anonymous)
            found[series] = cell, values.complaint(cell, place, column, self.options)
        return found

    def cell_at(self, slot: int) -> tuple[Any, Column, int]:
        """The value in a slot of all the series as the table had it, with its column and row."""
        line, value = self.line, self.values.numbers.flat[slot]
        series, slot = divmod(slot, self.values.numbers.shape[1])
        first, stop = (
            (slot, slot + 1) if line.places is None else line.places.searchsorted([slot, slot + 1])
        )
        used = np.arange(min(first, stop - 1), stop)
        column = self._columns[series if line.columns is None else line.columns[used[0]]]
        rows = (used if line.rows is None else line.rows[used]).tolist()
        if column.is_numeric:
            return values.as_given(value, value), column, rows[0]
        row = next((k for k in rows if cells.number(column.cell(k), ".") is None), rows[0])
        return values.as_given(value, column.cell(row)), column, row

    @functools.cached_property
    def _columns(self) -> list[Column]:
        every = [own.column for own in self.counted for _ in own.column.place or [0]]
        return [every[k] for k in self.kept.tolist()]

    def _place(self, row: int) -> str:
        if self.table.unit != "position":
            return f"position {row} ({self.table.place(row)})"
        if self.when is None or not self.when.are_dated:
            return self.table.place(row)
        ranks, times = self.when.ranked
        return f"{self.table.place(row)} ({shown(times, ranks[row])})"

    @functools.cached_property
    def _panel(self) -> Panel:
        origins, calendars = self.line.origins, self.line.calendars
        if self.when is not None and (code := self.when.code):  # forecasts are labelled so too
            origins = codes.encoded(origins, code)
            calendars = [dataclasses.replace(own, code=code) for own in calendars]
        if (columns := len(self.values.numbers)) > 1:
            origins = origins.repeat(columns)
        return trimmed(self.counts, self.slots, self.labels, origins, calendars, {})

    def _unwritten_zeros(self) -> dict[int, str]:
        absent, blank = len(self.absent) > 0, values.usual_blank(self.counted, self.options)
        if not absent and blank is None:
            return {}
        known = self.counts == INVALID
        if self.values.declared is not None:
            known |= self.values.declared.ravel()
        owners = self.slots.cumsum().searchsorted(np.flatnonzero(known), "right")
        declared = np.bincount(owners, minlength=len(self.labels))
        return unwritten_zeros(self._panel, declared, absent, blank)
