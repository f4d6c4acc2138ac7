"""Which columns hold the series' names, and which the counts."""

import dataclasses
import re

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.tables import cells, names, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.dates import Times
from jinar.data.tables.numerals import TRUTHS, Numbers, numbers_of
from jinar.data.tables.options import Options, flag, listing, quoted
from jinar.data.tables.table import Column, Table

_MANY = 24  # so many columns are series, whatever one of them is called
LEAST_PANEL = 5  # fewer columns may as well be one series and its covariates


def with_codes(table: Table) -> Table:
    """Mark columns named by state or country, among which ID is no id, HR no hour, KW no week."""
    is_code = re.compile("[A-Z]{2}").fullmatch
    coded = {c for c in table.columns[1:] if is_code(c.name) and c.kind == Kind.NUMBER}
    telling = {c for c in coded if names.is_time(c.key) or c.key == "id"}
    if not telling or sum(bool(is_code(str(name))) for name in table.header) < len(telling) + 2:
        return table
    columns = [dataclasses.replace(c, anonymous=True) if c in telling else c for c in table.columns]
    return dataclasses.replace(table, columns=columns)


def may_name_series(column: Column) -> bool:
    if names.ID.fullmatch(column.key):
        return column.kind != Kind.BLANK
    if column.is_numeric or column.anonymous or names.is_time(column.key):
        return False
    if column.key in names.ROW_LABELS:
        return False
    if names.COUNTED.fullmatch(column.key) and Kind.NUMBER in column.kinds:
        return False
    return column.kind == Kind.TEXT or (  # or groups such as <65 and 65+
        Kind.TEXT in column.kinds
        and all(map(cells.bound, column.distinct[column.kinds == Kind.NUMBER]))
    )


def find_ids(
    table: Table, free: list[Column], when: Times | None, options: Options, several: bool = False
) -> list[Column]:
    """The columns that name each row's series, in a long panel.

    The other levels of an index of times do so, unless they name the stretches of one series:
    `pandas.concat` makes both, and `several` says which is expected.
    """
    if options.id_column is False or options.id_column:
        return [table.find(name) for name in options.id_column or ()]
    if named := table.only([column for column in free if column.key == "unique_id"]):
        return named
    levels = [c for c in free if c.is_index and not names.is_time(c.key)]
    if when is not None and levels and when.columns[0].is_index:
        return levels if when.repeat or several else []
    if options.count_rows or (when and not when.repeat and when.columns[0].key == "ds"):
        return []

    candidates = [c for c in free if may_name_series(c) and 1 < len(c.distinct) < len(table)]
    named = [column for column in candidates if names.ID.fullmatch(column.key)]
    if when is None or when.count_rows:
        found = [c for c in named if c.kind == Kind.TEXT or _in_blocks(c)]
        if not found:
            _refuse_groups(candidates)
    elif when.repeat:
        found = _telling_apart(candidates, named, when.ranked[0])
    else:  # with a row for each time, it takes a name to mark a column out
        words = [c for c in named if c.kind == Kind.TEXT and names.SERIES.fullmatch(c.key)]
        found = [c for c in named if options.absent_is_zero or c in words or _in_blocks(c)]
    if len(found) > 1:
        raise ValueError(
            f"cannot tell which of the columns {listing(c.name for c in found)} name the series; "
            f"give each that does to {flag('id_column')}, or use {flag('id_column', False)}"
        )
    return found


def _in_blocks(column: Column) -> bool:
    return np.count_nonzero(np.diff(column.codes)) == len(column.distinct) - 1


def _refuse_groups(candidates: list[Column]) -> None:
    """Without times, words that repeat may name series, or may describe the rows of one."""
    for column in candidates:
        words = column.kind == Kind.TEXT and Kind.BLANK not in column.kinds
        texts = map(str, column.distinct)
        known = all(text.lower() in TRUTHS or spellings.month_number(text) for text in texts)
        if words and not known and not names.FEATURES.fullmatch(column.key):
            raise ValueError(
                f"the rows have no times, and the column {quoted(column.name)} may name several "
                f"series; say so with {flag('id_column', column.name)}, or read one with "
                f"{flag('id_column', False)}"
            )


def _telling_apart(
    candidates: list[Column], named: list[Column], times: np.ndarray
) -> list[Column]:
    """The columns that differ between rows of the same time."""
    rows, times = len(times), times.astype(np.int64)
    repeats = rows - times.max() - 1
    left = {c: rows - len(pd.unique(times * len(c.distinct) + c.codes)) for c in candidates}
    found = [
        c
        for c in candidates
        if left[c] < repeats
        and (c in named or (repeats > rows / 10 and len(c.distinct) <= rows / 2))
    ]
    complete = [column for column in found if left[column] == 0]
    # An item's code and its description name the same series.
    if complete and all(np.array_equal(c.codes, complete[0].codes) for c in complete):
        return [min(complete, key=lambda c: (Kind.BLANK in c.kinds, c not in named))]
    return found


def find_counts(
    table: Table,
    free: list[Column],
    series: np.ndarray | None,
    when: Times | None,
    options: Options,
) -> list[Numbers]:
    """One column, or those of a wide panel. `series` numbers each row's series in a long one."""
    if options.count_rows:
        return [Numbers(Column("count", np.ones(len(table), np.int64)))]
    if options.column:
        chosen = [table.find(name) for name in options.column]
    else:
        chosen = _candidates(table, free, series is not None, when, options)
    found = [numbers_of(table, column, options.decimal) for column in chosen]
    if len(found) > 1 and not options.column and "columns" not in options.settled:
        found = _holding_counts(found, series, options.all_columns)
    if not found or (series is not None and _width(found) > 1):
        raise ValueError(
            f"cannot tell which of the columns {listing(c.name for c in table.columns)} holds the "
            f"counts; choose one with {flag('column')}, or if each row is an event, use {flag('count_rows', True)}"
        )
    return [own.certain() for own in found]


def _candidates(
    table: Table, free: list[Column], long: bool, when: Times | None, options: Options
) -> list[Column]:
    """The columns that may hold counts, as far as names tell."""
    if len(own := [column for column in table.columns if not column.is_index]) == 1:
        return own if own[0] in free else []
    free = [column for column in free if not column.is_index]
    conventional = "columns" not in options.answers and any(c.key == "ds" for c in table.columns)
    if (long or conventional) and (named := [column for column in free if column.key == "y"]):
        return table.only(named)
    if "columns" in options.settled and not long:
        return free
    many = len(table.header) > _MANY and not long
    named = [column for column in free if column.key in names.COUNTS]
    if len(named) == 1 and not (options.all_columns or many):
        return named

    order = None if when is None or long else np.argsort(when.ranked[0], kind="stable")
    free = [c for c in free if c.kind != Kind.DATE]
    free = [c for c in free if not _labels_rows(table, c, long, order)] or [
        c for c in free[-1:] if not names.is_time(c.key)
    ]
    described = [c for c in free if names.FEATURES.fullmatch(c.key) and not options.all_columns]
    others = [c for c in free if c not in described and c.kind == Kind.NUMBER]
    if not others:
        return free
    if not (long or any(names.COUNTED.fullmatch(c.key) for c in others)):
        counted = [c for c in described if _moves_as_counts(table, c, order)]
        if counted and not many:
            raise ValueError(
                f"the column {quoted(counted[0].name)} may describe the rows, or be a series; choose "
                f"one with {flag('column')}, or take all with {flag('all_columns', True)}"
            )
        described = [column for column in described if column not in counted]
    _say_left_out(described, others)
    return [column for column in free if column not in described]


def _labels_rows(table: Table, column: Column, long: bool, order: np.ndarray | None) -> bool:
    """Whether it numbers or dates the rows, or their shop. Series too are called HR, day or ID."""
    key = column.key
    if key in names.DATES | names.STEPS | {"", "unnamed:_0"} or key.endswith("_id"):
        return True
    if names.is_time(key) or key in names.ROW_LABELS | {"id"}:
        unique = not names.is_time(key) and len(column.distinct) == len(table)
        return long or unique or not _moves_as_counts(table, column, order)
    if names.ID.fullmatch(key):
        return len(column.distinct) == 1
    if column is not table.columns[0] or len(table) < 5:
        return False
    values = numbers_of(table, column, None).values
    return bool(np.isfinite(values).all() and (np.diff(values, axis=0) == 1).all())


def _moves_as_counts(table: Table, column: Column, order: np.ndarray | None) -> bool:
    """Whether it holds whole numbers that, in the `order` of time, move as no flag or date does."""
    numbers = numbers_of(table, column, None)
    if column.kind != Kind.NUMBER or numbers.share_of_counts <= 0.5:
        return False
    values = numbers.values if order is None else numbers.values[order]
    steps = np.diff(values := values[np.isfinite(values)].astype(float))
    _, times = np.unique(steps, return_counts=True)
    wanders = values.max() > 1 and min(np.sum(steps == 1), np.sum(steps == -1)) > 1
    return bool(wanders or (len(times) > 4 and times.max() < 0.7 * len(steps)))


def _holding_counts(
    read: list[Numbers], series: np.ndarray | None, all_columns: bool
) -> list[Numbers]:
    """Those of several columns whose cells are counts. A likelier one is never passed over."""
    numeric = [own for own in read if own.column.kind == Kind.NUMBER]
    found = [own for own in numeric if own.share_of_counts > 0.5 or own.doubt] or numeric
    wide = series is None and (_width(found) >= LEAST_PANEL or _width(numeric) > _MANY)
    if wide or (all_columns and series is None):
        found = numeric
    elif series is not None or sum(map(_is_called_counts, found)) == 1:
        # What is the same throughout a series, as a floor area is, describes it.
        keep = [
            own
            for own in found
            if _is_called_counts(own)
            or _varies(own.values, series)
            or (series is None and not own.values.any())
        ]
        found = keep or found

    kept = {own.column for own in found}
    left = [own for own in read if own.column not in kept]
    if not (wide or all_columns or any(map(_is_called_counts, found))):
        _refuse_likelier(found, left)
    if series is not None or (len(found) < 2 and not wide):
        return found
    # A series that is empty or full of faults is still one of the panel, and the fit says why.
    kept |= {
        o.column for o in left if o.column.kind == Kind.BLANK or 0.25 < o.share_of_counts <= 0.5
    }
    _say_left_out([own.column for own in read if own.column not in kept], list(kept))
    return [own for own in read if own.column in kept]


def _width(read: list[Numbers]) -> int:
    return sum(len(own.column.place) for own in read)


def _is_called_counts(numbers: Numbers) -> bool:
    key = numbers.column.key
    return bool(names.COUNTED.fullmatch(key)) and not names.RATE.fullmatch(key)


def _varies(values: np.ndarray, series: np.ndarray | None) -> bool:
    """Whether the values differ within some series."""
    groups = pd.DataFrame(values).groupby(np.zeros(len(values)) if series is None else series)
    return bool((groups.max() > groups.min()).any(axis=None))


def _refuse_likelier(found: list[Numbers], left: list[Numbers]) -> None:
    constant = not any(_varies(own.values, None) for own in found) and any(
        (own.values > 0).any() for own in found
    )
    for own in left if found else ():
        measured = own.column.kind == Kind.NUMBER and constant
        spoilt = own.column.kind == Kind.TEXT and own.share_of_counts > 0.1 and len(found) == 1
        if measured or spoilt or (_is_called_counts(own) and own.column.kind != Kind.BLANK):
            raise ValueError(
                f"the column {quoted(own.column.name)} holds more than counts, and "
                f"{listing(own.column.name for own in found)} may count nothing; choose with {flag('column')}"
            )


def _say_left_out(left: list[Column], kept: list[Column]) -> None:
    """A panel has a series for each column, so one that has none is named."""
    if left and sum(len(column.place) for column in kept) > 1:
        exceptions.warn(
            f"the column(s) {listing(c.name for c in left)} hold no series of counts, and were left out"
        )
