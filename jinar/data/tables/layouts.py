"""A table that has its times across its top."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jinar.data import codes, frequency
from jinar.data.tables import cells, names, periods, roles, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.options import Options, quoted
from jinar.data.tables.table import Column, Table, objects

_YEAR = r"(18|19|20)\d\d"
_TIME = re.compile(rf"{_YEAR}([-/]{_YEAR}| ?-?[Ww]53|[0-5]\d|[01]\d[0-3]\d)?")


def with_times_down(table: Table, options: Options) -> Table:
    """A table with a column for each date, or for each month of a year, as a long one."""
    if options.column or options.date_column is not None or options.count_rows:
        return table
    if len(table.header) < 3 or "columns" in options.settled:
        return table
    if any(c.is_index and c.kind == Kind.DATE for c in table.columns):
        return table
    return _a_year_a_row(table, options) or _a_series_a_row(table, options) or table


def _a_year_a_row(table: Table, options: Options) -> Table | None:
    """From the columns Jan to Dec, 1 to 12, or 1 to 52."""
    called = table.header.name is None or names.says_time(table.header.name)
    if not (called and 12 <= len(table.header) <= 64):
        return None
    unit, parts = "month", [c for c in table.columns if spellings.month_number(c.name)]
    if not len(parts) == len({spellings.month_number(c.name) for c in parts}) == 12:
        parts = [c for c in table.columns if c.name.isdecimal()]
        if [int(c.name) for c in parts] not in ([*range(1, 13)], [*range(1, 53)]):
            return None
        unit = "month" if len(parts) == 12 else "week"

    rest = [c for c in table.columns if c not in parts and not names.TOTAL.fullmatch(c.key)]
    years = [c for c in rest if names.part_of(c.key) == "year" or periods.is_split(c)]
    if not years and rest and rest[0].kind == Kind.NUMBER and not parts[0].name.isdecimal():
        years = rest[:1] = [dataclasses.replace(rest[0], name="year")]
    if not years:
        return None
    named = options.id_column or ()
    kept = [c for c in rest if c in years or roles.may_name_series(c) or c.name in named]
    return _melted(table, kept, parts, unit)


def _a_series_a_row(table: Table, options: Options) -> Table | None:
    across, rest = _headed_by_times(table)
    if sum(len(c.place) for c in across) <= max(2, len(rest)) or any(map(_holds_times, rest)):
        return None
    naming = [c for c in rest if c.kind == Kind.TEXT or names.ID.fullmatch(c.key)]
    if (heads := pd.Index(map(cells.label, table.labels(across)))).str.isdecimal().all():
        # They may as well be the codes of parts; or of shops, if nothing else names those.
        numbers = heads.astype(np.int64)
        coded, named = codes.code_of(numbers), bool(naming) or any(column.key for column in rest)
        if not ((coded or codes.are_years(numbers)) and (named or (coded and len(numbers) >= 12))):
            return None
    if options.id_column:
        return _melted(table, rest, across, "date")
    naming = [c for c in rest if c.is_index and c.key] or naming or rest[:1]
    if not all(c.is_index for c in naming):
        naming = [c for c in naming if len(c.distinct) == len(table)][:1] or naming
    if len(naming) == 1:
        naming = [dataclasses.replace(naming[0], name="unique_id")]
    elif not naming and len(table) > 1:
        naming = [Column("unique_id", np.arange(len(table)))]
    return _melted(table, naming, across, "date")


def _headed_by_times(table: Table) -> tuple[list[Column], list[Column]]:
    """The columns whose names are times, such as 2024-01 or after a name d_1; and the others."""
    headed = [c for c in table.columns if not c.is_index]
    across = [c for c in headed if all(map(_is_time, _heads(table, c)))]
    if not across and table.columns[0].kind == Kind.TEXT:
        numbered = names.NUMBERED_TIME.fullmatch
        across = [c for c in headed if all(map(numbered, map(names.key_of, _heads(table, c))))]
    chosen = set(across)
    return across, [c for c in table.columns if c not in chosen]


def _heads(table: Table, column: Column) -> Iterable[str]:
    return map(cells.label, table.labels([column])) if len(column.place) > 1 else [column.name]


def _is_time(name: str) -> bool:
    if _TIME.fullmatch(name):
        return True
    found = spellings.parts(name)
    return found is not None and not 99 < max(found.fields) < 1500  # 1001-01 is a part's number


def _holds_times(column: Column) -> bool:
    months = column.kind == Kind.TEXT and spellings.month_number(str(column.cell(0)))
    return column.kind == Kind.DATE or names.is_time(column.key) or bool(months)


def _melted(table: Table, kept: list[Column], across: list[Column], time: str) -> Table:
    heads = table.labels(across)
    span = f"{quoted(cells.label(heads[0]))} to {quoted(cells.label(heads[-1]))}"
    if not isinstance(heads, pd.DatetimeIndex | pd.PeriodIndex):
        numbered = [names.NUMBERED_TIME.fullmatch(names.key_of(str(head))) for head in heads]
        heads = objects(m[1] if m else head for m, head in zip(numbered, heads, strict=True))

    def repeated(column: Column) -> Column:
        picks = np.repeat(column.codes.astype(np.int32), len(heads))
        return dataclasses.replace(column, stored=column.given, picks=picks)

    picks = np.tile(np.arange(len(heads), dtype=np.int32), len(table))
    times = Column(time, heads, picks, calendar=frequency.stated(heads))
    if all(column.is_numeric for column in across):
        counts = Column("count", np.column_stack([column.stored for column in across]).ravel())
    else:
        singles = [own for column in across for own in _singly(column)]
        firsts = np.cumsum([0] + [len(column.distinct) for column in singles])
        picks = np.column_stack([column.codes for column in singles]) + firsts[:-1]
        merged, distinct = pd.factorize(
            np.concatenate([column.distinct.astype(object) for column in singles]),
            use_na_sentinel=False,
        )
        counts = Column("count", distinct, merged[picks.ravel()], marks=across[0].marks)
    return dataclasses.replace(
        table,
        columns=[*map(repeated, kept), times, dataclasses.replace(counts, place=range(1))],
        header=pd.Index(["count"]),
        lines=np.repeat(np.asarray(table.lines, np.int32), len(heads)),
        across=span,
        series_across=time == "date",
    )


def _singly(column: Column) -> list[Column]:
    return [column] if len(column.place) == 1 else [Column("", own) for own in column.stored.T]
