"""Cells by column, from a file or a frame. Each distinct cell is parsed only once."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.calendar import Calendar
from jinar.data.tables import cells
from jinar.data.tables.cells import Kind
from jinar.data.tables.names import key_of
from jinar.data.tables.options import listing, quoted

MOST_CELLS = 200_000_000

_SAMPLE = 100  # so many cells of one kind speak for a column of thousands of names


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Row k holds `distinct[codes[k]]`, whose kind is `kinds[codes[k]]`.

    Attributes:
        stored: The cell of each row; or with `picks`, the cells from which those choose. Adjacent
            columns of a frame that hold numbers, under names that say nothing, may be stored as
            one, of shape (rows, columns).
        place: Where it stands in the table's header.
        is_index: Whether it labels the rows, as a frame's index does, and so holds no counts.
        anonymous: Whether its name gives it no role, as that of a Series, or ID for Idaho.
        calendar: The one that an index of dates states as its `freq`.
        marks: Words that were declared to stand for counts.
    """

    name: str
    stored: Any
    picks: np.ndarray | None = None
    place: range = range(0)
    is_index: bool = False
    anonymous: bool = False
    calendar: Calendar | None = None
    marks: tuple[str, ...] = ()

    @functools.cached_property
    def key(self) -> str:
        """The name as it is compared: "Unique ID" is unique_id."""
        return "*" if self.anonymous else key_of(self.name)

    @property
    def is_numeric(self) -> bool:
        """Whether it came as numbers, which need no parsing."""
        return self.picks is None and _is_numeric(self.stored)

    @functools.cached_property
    def _factorized(self) -> tuple[np.ndarray, Any]:
        if self.picks is not None:
            return self.picks, self.stored
        if _is_dates(self.stored) and (period := _period(self.stored)):
            return np.tile(
                np.arange(period, dtype=np.int32), len(self.stored) // period
            ), self.stored[:period]
        try:
            codes, found = pd.factorize(self.stored, use_na_sentinel=False)
        except TypeError:  # lists and the like
            codes, found = pd.factorize(objects(map(str, self.stored)))
        return codes, found if _is_numeric(found) or _is_dates(found) else _typed(found)

    @property
    def codes(self) -> np.ndarray:
        return self._factorized[0]

    @property
    def given(self) -> Any:
        """The distinct cells as they came: an array, or an index of dates or periods."""
        return self._factorized[1]

    @functools.cached_property
    def distinct(self) -> Any:
        """The same with tidy text, and None for a blank among objects."""
        if self.picks is not None or self.given.dtype != object:
            return self.given
        return objects(map(cells.tidy, np.where(pd.isna(self.given), np.array(None), self.given)))

    @functools.cached_property
    def plain(self) -> bool:
        """Whether every cell is text that holds a few digits and nothing else, as most are."""
        return all(type(c) is str and c.isdecimal() and len(c) < 16 for c in self.distinct)

    @functools.cached_property
    def kinds(self) -> np.ndarray:
        if self.distinct.dtype != object:
            filled = Kind.DATE if _is_dates(self.distinct) else Kind.NUMBER
            return np.where(pd.isna(self.distinct), Kind.BLANK, filled)
        kinds = kinds_of(self.distinct)
        declared = np.where(self.marked(self.marks) & (kinds == Kind.TEXT), Kind.NUMBER, kinds)
        return kinds if Kind.TEXT in declared else declared

    @functools.cached_property
    def kind(self) -> Kind:
        """What most of the filled cells are."""
        if self.is_numeric:
            blank = pd.isna(self.stored[:1]).all() and pd.isna(self.stored).all()
            return Kind.BLANK if blank else Kind.NUMBER
        if _is_dates(self.stored):
            return Kind.DATE
        if len(self.codes) and self.plain:
            return Kind.NUMBER
        if len(self.distinct) > 2 * _SAMPLE and self.distinct.dtype == object and not self.marks:
            rows = np.linspace(0, len(self.codes) - 1, _SAMPLE).astype(int)
            if len(found := set(kinds_of(self.distinct[self.codes[rows]]))) == 1 and any(found):
                return Kind(found.pop())
        kinds = self.kinds if len(set(self.kinds)) == 1 else self.kinds[self.codes]
        tally = np.bincount(kinds, minlength=len(Kind))
        return Kind(1 + int(tally[1:].argmax())) if tally[1:].any() else Kind.BLANK

    def marked(self, marks: tuple[str, ...]) -> np.ndarray:
        """Whether each distinct cell is one of `marks`, in any letter case and with any spaces."""
        if not marks:
            return np.zeros(len(self.distinct), bool)
        return np.isin([*map(cells.as_mark, self.distinct.tolist())], [*map(cells.as_mark, marks)])

    def are_blank(self) -> np.ndarray:
        """For each row."""
        if self.is_numeric:
            return pd.isna(self.stored).reshape(len(self.stored), -1).all(axis=1)
        return (self.kinds == Kind.BLANK)[self.codes]

    def cell(self, row: int) -> Any:
        return self.distinct[self.codes[row]]

    def take(self, rows: np.ndarray) -> "Column":
        if self.picks is None:
            return dataclasses.replace(self, stored=self.stored[rows])
        picks, used = pd.factorize(self.picks[rows])
        return dataclasses.replace(self, stored=self.stored[used], picks=picks.astype(np.int32))


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The data of a file, without its title and notes, or those of a frame.

    Attributes:
        header: The columns' labels, which in a frame need not be text.
        lines: The number of each row in the input, and `unit` what such numbers count.
        separator: That of a text file.
        across: The columns that the last two were made of, if the times ran across the top.
        series_across: Whether each of the input's rows was then a series, and not a year.
    """

    name: str
    columns: list[Column]
    header: pd.Index
    lines: np.ndarray | pd.RangeIndex
    unit: str
    separator: str | None = None
    across: str = ""
    series_across: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: np.ndarray) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return dataclasses.replace(self, columns=columns, lines=self.lines[rows])

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def labels(self, columns: Iterable[Column]) -> pd.Index:
        """Their labels in the header, in which one `Column` may stand for many."""
        places = np.fromiter(itertools.chain.from_iterable(c.place for c in columns), int)
        whole = np.array_equal(places, np.arange(len(self.header)))
        return (
            self.header if whole else pd.Index(self.header[places].tolist(), name=self.header.name)
        )

    def find(self, name: Any) -> Column:
        """The column of that name, in any letter case, or else of that number."""
        name = cells.tidy(str(name))
        found = [c for c in self.columns if c.name == name] or [
            c for c in self.columns if key_of(c.name) == key_of(name)
        ]
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.columns):
            found = [self.columns[int(name) - 1]]
        if not found:
            names = listing(column.name for column in self.columns)
            raise ValueError(f"there is no column {quoted(name)}; the columns are {names}")
        return self.only(found)[0]

    def only(self, namesakes: list[Column]) -> list[Column]:
        """Refuse several columns of a name that must mean one."""
        namesakes = [column for column in namesakes if column.name == column.key] or namesakes
        if len(namesakes) > 1:
            name = quoted(namesakes[0].name)
            raise ValueError(f"two columns of {self.name} are named {name}; rename one")
        return namesakes

    @functools.cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's numbers show beyond doubt."""
        written = [c for c in self.columns if not c.is_numeric and c.kind == Kind.NUMBER]
        return cells.decimal_marks(itertools.chain(*(c.distinct[:1000] for c in written)))


def _is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "biuf"


def _is_dates(values: Any) -> bool:
    return isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)


def _period(dates: pd.Index) -> int:
    """The number of dates that rise and then repeat, as in most panels; 0 if they do not."""
    ticks = dates.asi8
    turns = np.flatnonzero(np.diff(ticks[: 10**5]) <= 0)
    period = int(turns[0]) + 1 if len(turns) else len(ticks)
    if len(ticks) % period or not (np.diff(ticks[:period]) > 0).all() or dates[:1].hasnans:
        return 0
    return period * bool((ticks.reshape(-1, period) == ticks[:period]).all())


def _typed(distinct: Any) -> Any:
    """Cells of any other dtype as dates or numbers if that is what they are, or else as objects."""
    found = objects(distinct.tolist())
    if pd.api.types.infer_dtype(found) in ("datetime", "datetime64", "period", "integer"):
        inferred = pd.Index(found.tolist())
        if _is_dates(inferred) or inferred.dtype == np.int64:
            return inferred if _is_dates(inferred) else inferred.to_numpy()
    return found


def objects(values: Iterable[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def kinds_of(distinct: np.ndarray) -> np.ndarray:
    return np.fromiter(map(cells.kind, distinct), np.int8, len(distinct))
