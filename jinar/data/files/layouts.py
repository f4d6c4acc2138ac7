"""What spreadsheets do to a table: totals below it, and times across its top."""

import dataclasses

import numpy as np

from jinar.data.files import cells, names, spellings
from jinar.data.files.cells import Kind
from jinar.data.files.numerals import numbers_of
from jinar.data.files.options import Options, flag
from jinar.data.files.table import Column, Table, kinds_of, objects


def without_totals(table: Table, options: Options) -> Table:
    if options.totals == "keep":
        return table
    rows, cause = _labelled_totals(table), "is labelled as a total"
    if not rows.any() and _ends_in_sums(table, options):
        rows[-1], cause = True, "is the sum of the rows above it"
    if not rows.any():
        return table
    if options.totals is None:
        raise ValueError(
            f"{table.place(int(rows.argmax()))} of {table.name} {cause}; leave such rows out with "
            f"{flag('totals', 'drop')}, or read them as data with {flag('totals', 'keep')}"
        )
    if rows.all():
        raise ValueError(f"{table.name} has nothing but totals")
    return table.take(np.flatnonzero(~rows))


def _labelled_totals(table: Table) -> np.ndarray:
    """Rows that say "Total" and have no time. With times, it is the name of a series."""
    labelled, timed = np.zeros(len(table), bool), np.zeros(len(table), bool)
    for column in table.columns[:8]:
        marked = np.zeros(len(column.distinct), bool)
        for k in np.flatnonzero(column.kinds == Kind.TEXT):
            marked[k] = bool(names.TOTAL.fullmatch(spellings.folded(str(column.distinct[k]))))
        if column.kind == Kind.TEXT and np.sum(marked[column.codes]) > 1:
            marked[:] = False
        labelled |= marked[column.codes]
        if column.kind == Kind.DATE or column.key in names.DATES | names.STEPS:
            timed |= np.isin(column.kinds, [Kind.DATE, Kind.NUMBER])[column.codes]
    return labelled & ~timed


def _ends_in_sums(table: Table, options: Options) -> bool:
    # With few terms, a true last count equals the sum by chance too often; but it has a date.
    sums, least = False, 2 if any(c.kind == Kind.DATE for c in table.columns) else 5
    for column in table.columns:
        last = column.kinds[column.codes[-1]]
        if last == Kind.BLANK:
            continue
        if last == Kind.DATE or (last == Kind.NUMBER and column.key in names.TIMES):
            return False
        if (
            column.kind == Kind.NUMBER
            and last == Kind.NUMBER
            and column.key not in names.ROW_LABELS
        ):
            *above, total = np.nan_to_num(
                numbers_of(table, column, options.decimal).values[: 10**6], posinf=0, neginf=0
            )
            if not np.isclose(np.sum(above), total):
                return False
            sums |= bool(np.count_nonzero(above) >= least)
    return sums


def with_times_down(table: Table, options: Options) -> Table:
    """A table with a column for each date, or for each month of a year, as a long one."""
    if options.column or options.date_column is not None:
        return table
    months = [c for c in table.columns if spellings.month_number(c.name)]
    if len(months) == len({spellings.month_number(c.name) for c in months}) == 12:
        rest = [c for c in table.columns if c not in months and not names.TOTAL.fullmatch(c.key)]
        if (
            rest
            and not any(c.key in names.PARTS["year"] for c in rest)
            and rest[0].kind == Kind.NUMBER
        ):
            rest[0] = dataclasses.replace(rest[0], name="year")
        rest = [c for c in rest if c.key in names.PARTS["year"] or c.kind == Kind.TEXT]
        if any(c.key in names.PARTS["year"] for c in rest):
            return _melted(table, rest, months, "month")
    dated = [c for c in table.columns if _is_time(c.name)]
    if not dated and table.columns[0].kind == Kind.TEXT:  # item, d_1, d_2, ...
        dated = [c for c in table.columns if names.NUMBERED_TIME.fullmatch(c.key)]
    across = set(dated)
    rest = [c for c in table.columns if c not in across]
    if len(dated) <= max(2, len(rest)) or any(
        c.kind == Kind.DATE or c.key in names.TIMES for c in rest
    ):
        return table
    labels = [c for c in rest if c.kind == Kind.TEXT or names.ID.fullmatch(c.key)] or rest[:1]
    if options.id_column:
        return _melted(table, rest, dated, "date")
    if labels := [c for c in labels if len(c.distinct) == len(table)][:1] or labels:
        labels = labels if len(labels) > 1 else [dataclasses.replace(labels[0], name="unique_id")]
    elif len(table) > 1:
        rows = np.arange(len(table))
        labels = [Column("unique_id", rows, table.lines, np.full(len(rows), Kind.NUMBER))]
    return _melted(table, labels, dated, "date")


def _is_time(name: str) -> bool:
    return cells.kind(name) == Kind.DATE or (
        len(name) == 4 and name.isdecimal() and 1800 < int(name) < 2100
    )


def _melted(table: Table, kept: list[Column], across: list[Column], time: str) -> Table:
    rows = np.repeat(np.arange(len(table)), len(across))
    numbered = (names.NUMBERED_TIME.fullmatch(column.key) for column in across)
    labels = objects(m[1] if m else c.name for m, c in zip(numbered, across, strict=True))
    times = Column(time, np.tile(np.arange(len(across)), len(table)), labels, kinds_of(labels))
    firsts = np.cumsum([0] + [len(column.distinct) for column in across])
    counts = Column(
        "count",
        (np.column_stack([column.codes for column in across]) + firsts[:-1]).ravel(),
        np.concatenate([column.distinct.astype(object) for column in across]),
        np.concatenate([column.kinds for column in across]),
    )
    columns = [*(column.take(rows) for column in kept), times, counts]
    return dataclasses.replace(table, columns=columns, lines=table.lines[rows])
