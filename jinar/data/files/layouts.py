"""A table that has its times across its top."""

import dataclasses
import re

import numpy as np

from jinar.data import names, spellings
from jinar.data.codes import code_of
from jinar.data.files import cells, periods, roles
from jinar.data.files.cells import Kind
from jinar.data.files.options import Options, quoted
from jinar.data.files.table import Column, Table, kinds_of, objects


def with_times_down(table: Table, options: Options) -> Table:
    """A table with a column for each date, or for each month of a year, as a long one."""
    if options.column or options.date_column is not None or options.count_rows:
        return table
    unit, months = _parts_of_a_year(table)
    if months:
        rest = [c for c in table.columns if c not in months and not names.TOTAL.fullmatch(c.key)]
        years = [
            c for c in rest if names.part_of(c.key) == "year" or periods.split_years(c) is not None
        ]
        if rest and not years and rest[0].kind == Kind.NUMBER and not months[0].name.isdecimal():
            rest[0] = dataclasses.replace(rest[0], name="year")
            years = rest[:1]
        if years:
            kept = [
                c
                for c in rest
                if c in years or roles.may_name_series(c) or c.name in (options.id_column or ())
            ]
            return _melted(table, kept, months, unit)
    dated = [c for c in table.columns if _is_time(c.name)]
    if not dated and table.columns[0].kind == Kind.TEXT:  # item, d_1, d_2, ...
        dated = [c for c in table.columns if names.NUMBERED_TIME.fullmatch(c.key)]
    codes = [int(c.name) for c in dated if c.name.isdecimal() and len(c.name) == 6]
    if codes and not code_of(np.array(codes)):
        return table
    across = set(dated)
    rest = [c for c in table.columns if c not in across]
    if len(dated) <= max(2, len(rest)) or any(
        c.kind == Kind.DATE or names.is_time(c.key) for c in rest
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


def _parts_of_a_year(table: Table) -> tuple[str, list[Column]]:
    """The columns Jan to Dec, 1 to 12, or 1 to 52; and their unit."""
    months = [c for c in table.columns if spellings.month_number(c.name)]
    if len(months) == len({spellings.month_number(c.name) for c in months}) == 12:
        return "month", months
    numbered = [c for c in table.columns if c.name.isdecimal()]
    whole = len(numbered) in (12, 52) and [int(c.name) for c in numbered] == [
        *range(1, len(numbered) + 1)
    ]
    return "month" if len(numbered) == 12 else "week", numbered if whole else []


def _is_time(name: str) -> bool:
    years = re.fullmatch(r"(18|19|20)\d\d([-/](19|20)\d\d| ?-?[Ww]53|[0-5]\d)?", name)
    return cells.kind(name) == Kind.DATE or years is not None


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
    span = f"{quoted(across[0].name)} to {quoted(across[-1].name)}"
    columns = [*(column.take(rows) for column in kept), times, counts]
    return dataclasses.replace(table, columns=columns, lines=table.lines[rows], across=span)
