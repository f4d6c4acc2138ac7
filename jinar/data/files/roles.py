"""Which columns hold the series' names, and which the counts."""

import re

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.files import cells, names
from jinar.data.files.cells import Kind
from jinar.data.files.numerals import Numbers, numbers_of
from jinar.data.files.options import Options, flag, listing, quoted
from jinar.data.files.table import Column, Table


def may_name_series(column: Column) -> bool:
    text = column.kind == Kind.TEXT and column.key not in names.TIMES | names.ROW_LABELS
    return text or (column.kind != Kind.BLANK and bool(names.ID.fullmatch(column.key)))


def find_ids(
    table: Table, free: list[Column], times: pd.Index | None, options: Options
) -> list[Column]:
    """The columns that name each row's series, in a long panel."""
    if options.id_column is False or options.id_column:
        return [table.find(name) for name in options.id_column or ()]
    if named := [column for column in free if column.key == "unique_id"]:
        return named[:1]
    candidates = [c for c in free if may_name_series(c) and 1 < len(c.distinct) < len(table)]
    named = [column for column in candidates if names.ID.fullmatch(column.key)]
    if times is not None and times.has_duplicates:
        found = _telling_apart(candidates, named, pd.factorize(times)[0])
    elif options.missing_dates == "zero":
        found = named
    else:  # without repeated times, only its name and its rows in blocks mark a column out
        blocks = [
            c for c in candidates if np.count_nonzero(np.diff(c.codes)) == len(c.distinct) - 1
        ]
        found = [column for column in blocks if column in named]
        if blocks and not found and times is None:
            exceptions.warn(
                f"all rows were read as one series; if the column {quoted(blocks[0].name)} "
                f"names several, give it to {flag('id_column')}"
            )
    if len(found) > 1:
        raise ValueError(
            f"cannot tell which of the columns {listing(c.name for c in found)} name the series; "
            f"give each that does to {flag('id_column')}, or use {flag('id_column', False)}"
        )
    return found


def _telling_apart(
    candidates: list[Column], named: list[Column], times: np.ndarray
) -> list[Column]:
    """The columns that differ between rows of the same time."""
    rows = len(times)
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
        return ([column for column in complete if column in named] or complete)[:1]
    return found


def find_counts(table: Table, free: list[Column], long: bool, options: Options) -> list[Numbers]:
    """One column, or those of a wide panel."""
    if options.column:
        return [numbers_of(table, table.find(name), options.decimal) for name in options.column]
    plain = [c for c in free if c.key not in names.TIMES and c.kind != Kind.DATE]
    plain = [c for c in plain if c.key not in names.ROW_LABELS] or plain[-1:]
    if len(table.columns) == 1 and table.columns[0].kind != Kind.DATE:
        plain = free
    read = [numbers_of(table, column, options.decimal) for column in plain]
    if len(read) > 1 and _numbers_rows(read[0]):
        read = read[1:]
    read = [own for own in read if not re.fullmatch(r"(.*_)?id", own.column.key)] or read
    found = _named_count(table, read, long) if len(read) > 1 and not options.all_columns else []
    found = found or (read if len(read) == 1 else _holding_counts(read, long, options))
    if not found or (long and len(found) > 1):
        raise ValueError(
            f"cannot tell which of the columns {listing(c.name for c in table.columns)} holds the "
            f"counts; choose one with {flag('column')}"
        )
    return found


def _named_count(table: Table, read: list[Numbers], long: bool) -> list[Numbers]:
    conventional = long or any(column.key == "ds" for column in table.columns)
    if conventional and (named := [own for own in read if own.column.key == "y"]):
        return named
    named = [own for own in read if own.column.key in names.COUNTS]
    others = [own.column.name for own in read if own.share_of_counts == 1]
    if len(named) == 1 and (others := [name for name in others if name != named[0].column.name]):
        exceptions.warn(
            f"the column {quoted(named[0].column.name)} was read, and not {listing(others)}; "
            f"{flag('column')} chooses another"
        )
    return named


def _holding_counts(read: list[Numbers], long: bool, options: Options) -> list[Numbers]:
    numeric = [own for own in read if own.column.kind == Kind.NUMBER]
    found = [own for own in numeric if own.share_of_counts > 0.5 or own.doubt] or numeric
    if options.all_columns and not long:
        found = numeric
    if len(found) < 2 or long:
        return found
    # A series that is empty or full of faults is still one of the panel, and the fit says why.
    found += [own for own in read if own.share_of_counts > 0.25 or own.column.kind == Kind.BLANK]
    kept = {own.column for own in found}
    if left := [own.column.name for own in read if own.column not in kept]:
        exceptions.warn(f"the column(s) {listing(left)} hold no counts, and were left out")
    return [own for own in read if own.column in kept]


def _numbers_rows(numbers: Numbers) -> bool:
    values = numbers.values
    return len(values) > 2 and bool(np.isfinite(values).all() and (np.diff(values) == 1).all())


def series_names(table: Table, columns: list[Column]) -> tuple[np.ndarray, pd.Index]:
    """Each row's series as a number, and the names; those of several columns are joined by "/"."""
    for column in columns:
        empty = pd.isna(column.distinct) | (column.distinct == "")
        if empty.any():
            place = table.place(int(np.argmax(empty[column.codes])))
            raise ValueError(
                f"the series has no name at {place} of the column {quoted(column.name)}"
            )
    codes = np.zeros(len(table), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.distinct) + column.codes)[0]
    rows = np.unique(codes, return_index=True)[1]
    if len(columns) == 1 and columns[0].distinct.dtype.kind in "iu":
        return codes, pd.Index(columns[0].distinct[columns[0].codes[rows]])
    labels = pd.Index(["/".join(cells.label(c.cell(row)) for c in columns) for row in rows])
    merged, labels = pd.factorize(labels)  # the number 7 and the text "7" are one name
    return merged[codes], labels
