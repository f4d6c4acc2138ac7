"""Which columns hold the times."""

import contextlib
import dataclasses
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import codes
from jinar.data.tables import dates, names, periods, roles, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.dates import Times
from jinar.data.tables.numerals import numbers_of
from jinar.data.tables.options import Options, flag, listing, quoted
from jinar.data.tables.table import Column, Table


def find_times(table: Table, free: list[Column], options: Options) -> Times | None:
    """The rows' times, from `free` columns: one of dates, several of their parts, or steps."""
    if options.date_column is False or (len(table.columns) == 1 and not options.count_rows):
        return None
    if not options.date_column and (ds := table.only([c for c in free if c.key == "ds"])):
        return _from_one(table, ds[0], options)
    column = table.find(options.date_column) if options.date_column else _of_dates(free)
    found = _from_one(table, column, options) if column else _from_parts(table, free, options)
    if found is not None:
        return _with_clock(table, found, [c for c in free if c not in found.columns], options)
    index = _from_index(table, free, options)
    if index is not None and index.are_dated:
        return index
    return _from_steps(table, free, options) or _from_unnamed(table, free, options) or index


def refuse_unread(table: Table, columns: list[Column]) -> None:
    """Where no times were read, a column that looks like them must show the rows in order."""
    for column in columns:
        leading = column is table.columns[0] and column.kind == Kind.TEXT
        looks = leading and re.search(r"(19|20)\d\d|\d days", str(column.cell(0)))
        if (names.is_time(column.key) or looks) and not _in_order(column):
            raise ValueError(
                f"the column {quoted(column.name)} of {table.name}, from {quoted(column.cell(0))} to "
                f"{quoted(column.cell(-1))}, cannot be read as dates, and may be out of order; "
                f"convert it to dates, or {dates.IGNORE}"
            )


def _in_order(column: Column) -> bool:
    """Whether the numbers in its cells rise, or come round to 1 as weeks and months do."""
    if column.kind == Kind.NUMBER:
        steps = np.diff(pd.to_numeric(column.distinct, errors="coerce").astype(float)[column.codes])
        return bool(np.sum(steps < 0) <= np.sum(steps > 0))

    def numbers(cell: Any) -> list[float]:
        if isinstance(cell, pd.Timedelta):
            return [np.inf, cell.total_seconds()]
        month = spellings.month_number(str(cell))
        return [month] if month else [int(own) for own in re.findall(r"\d{1,9}", str(cell))]

    keys = filter(None, map(numbers, column.distinct))
    return all(one <= next_ or next_[0] <= 1 for one, next_ in itertools.pairwise(keys))


def _of_dates(free: list[Column]) -> Column | None:
    """The column that holds whole dates. An index goes first, and then one that is called so."""
    dated = [
        c for c in free if c.kind == Kind.DATE or (c.key in names.DATES and c.kind != Kind.BLANK)
    ]
    dated = [column for column in dated if not periods.is_split(column)]
    dated = dated or [column for column in free if periods.fiscal_quarters(column) is not None]
    if len(dated) > 1:
        dated = [c for c in dated if c.is_index and c.kind == Kind.DATE] or dated
        dated = [c for c in dated if len(c.distinct) > 1] or dated
        dated = [c for c in dated if c.key in names.DATES] or dated
    if len(dated) > 1:
        raise ValueError(
            f"the columns {listing(c.name for c in dated)} all hold dates; choose one with {flag('date_column')}"
        )
    return next(iter(dated), None)


def _parts(free: list[Column]) -> dict[str, Column]:
    """For each part of a date its column. The year of a week is not always that of its days."""
    found: dict[str, Column] = {}
    for column in free:
        if (part := names.part_of(column.key)) is None or column.kind == Kind.BLANK:
            continue
        weekday = part == "day" and column.kind == Kind.TEXT
        epidemiological = any(word in column.key for word in ("iso", "mmwr", "epi"))
        if not weekday and (part not in found or epidemiological):
            found[part] = column
    return {part: found[part] for part in names.PARTS if part in found}


def _from_parts(table: Table, free: list[Column], options: Options) -> Times | None:
    fiscal = [column for column in free if periods.is_split(column)]
    parts = _parts(free) | ({"year": fiscal[0]} if fiscal else {})
    if "week" in parts and (weeks := periods.from_weeks(table, parts["week"], options)):
        return weeks
    for unit in "day", "month", "quarter":  # a part such as 202401 has its year in it
        if unit in parts and re.fullmatch(r"\d{5,8}(\.0)?", str(parts[unit].cell(0))):
            return _from_one(table, parts[unit], options)
    if "year" not in parts or not parts.keys() & {"month", "quarter", "week"}:
        return _from_one(table, fiscal[0], options) if fiscal else None

    if "week" in parts and not _outdoes_week(parts):
        parts = {part: parts[part] for part in ("year", "week")}
    else:
        parts = {part: own for part, own in parts.items() if part not in ("week", "hour")}
    keys = [column for column in _naming(table, options) if column not in parts.values()]
    return periods.from_parts(table, parts, options, keys)


def _outdoes_week(parts: dict[str, Column]) -> bool:
    """Whether the month tells more, as it does with a day, or where weeks count within it."""
    if "month" not in parts or "day" in parts:
        return "month" in parts
    years, month, week = (parts[part].codes.astype(np.int64) for part in ("year", "month", "week"))
    return len(pd.unique(years << 32 | month)) >= len(pd.unique(years << 32 | week))


def _with_clock(table: Table, found: Times, free: list[Column], options: Options) -> Times:
    """With the time of day, if the date alone does not tell a series' rows apart."""
    clocks = [
        c
        for c in free
        if names.part_of(c.key) == "hour" or (c.key == "time" and c.kind == Kind.TEXT)
    ]
    days = found.labels
    if not (clocks and isinstance(days, pd.DatetimeIndex) and days.is_normalized):
        return found
    keys = [c.codes for c in _naming(table, options) if len(c.distinct) < len(table)]
    if pd.MultiIndex.from_arrays([found.ranked[0], *keys]).is_unique:
        return found
    return Times(found.of_rows + dates.time_of_day(table, clocks[0]), [*found.columns, *clocks])


def _naming(table: Table, options: Options) -> list[Column]:
    """The columns that may name series."""
    levels = sum(column.is_index for column in table.columns) > 1
    found = [
        c
        for c in table.columns
        if roles.may_name_series(c)
        or (levels and c.is_index and not names.is_time(c.key) and c.kind != Kind.DATE)
    ]
    return found + list(map(table.find, options.id_column or ()))


def _from_one(table: Table, column: Column, options: Options) -> Times:
    if isinstance(column.distinct, pd.Index):
        return Times(column.distinct, [column], column.codes, calendar=column.calendar)
    if periods.is_split(column):
        years = pd.Index(periods.first_years(column))
        return Times(years, [column], column.codes, "fiscal years, by their first year")
    if found := periods.from_fiscal_quarters(table, column, options):
        return found
    if column.kind == Kind.TEXT and all(str(cell)[:2].lower() == "fy" for cell in column.distinct):
        return Times(pd.Index(spellings.in_century(dates.part(table, column))), [column])
    if found := periods.from_quarters(column) or periods.from_weeks(table, column, options):
        return found
    if column.kind == Kind.NUMBER and not _are_dotted(column):
        return dates.from_numbers(table, column, options.decimal)
    return dates.from_text(table, column, options.date_order)


def _are_dotted(column: Column) -> bool:
    """Whether what look like numbers are months, such as 01.2024."""
    return not column.is_numeric and all(
        isinstance(c, str) and "." in c and spellings.parts(c) for c in column.distinct
    )


def _from_steps(table: Table, free: list[Column], options: Options) -> Times | None:
    """A column of steps or years; or of another part of a date, if that tells the rows apart."""
    for column in [c for c in free if c.key in names.STEPS] + list(_parts(free).values()):
        if column.kind != Kind.NUMBER and str(column.cell(0))[:2].lower() != "fy":
            continue
        if (
            column.is_index
            and column.is_numeric
            and (column.stored % 1).any()
            and column.stored[0] < 1000
        ):
            continue  # it only names the rows
        found = _from_one(table, column, options)
        if found.are_dated or (found.repeat and {*_naming(table, options)} - {column}):
            return found
        if found.repeat and column.is_index:
            continue
        if column.key in names.STEPS:
            return found
        # Months 1 to 12 over and over do not; nor do 11, 12, 1, 2, which are in order as they are.
        steps = np.diff(found.of_rows)
        turns = min(np.sum(steps < 0), np.sum(steps > 0))
        if turns == 0 or (turns > 1 and not found.repeat):
            return found
    return None


def _from_index(table: Table, free: list[Column], options: Options) -> Times | None:
    """Whole numbers in an index are steps if they rise, or are its last level; or are dates."""
    levels = [column for column in free if column.is_index and column.key != "unique_id"]
    if (
        not levels
        or levels[-1].kind != Kind.NUMBER
        or any(names.is_time(c.key) for c in levels[:-1])
    ):
        return None
    column = levels[-1]
    values = numbers_of(table, column, options.decimal).values
    if not np.isfinite(values).all() or (values % 1).any() or np.abs(values).max() > 2**53:
        return None
    steps = pd.Index(values.astype(np.int64))
    stacked = sum(own.is_index for own in table.columns) > 1
    if not (stacked or steps.is_unique):
        return None
    if codes.code_of(steps):
        return _from_one(table, column, options)
    if stacked or steps.is_monotonic_increasing:
        return Times(steps, [column], stacked=stacked)
    if not codes.are_years(steps):
        return None
    if not (column.key or steps.is_monotonic_decreasing):
        raise ValueError(
            f"the index, from {steps.min()} to {steps.max()}, may hold years or only number the "
            f"rows, and is out of order; name it year, or {dates.IGNORE}"
        )
    return Times(steps, [column])


def _from_unnamed(table: Table, free: list[Column], options: Options) -> Times | None:
    """Leading columns whose values give them away: 20240131, years, or years and their months."""
    first = table.columns[0]
    if len(table) < 3 or first not in free or first.kind != Kind.NUMBER or first.anonymous:
        return None
    if _are_dotted(first):
        return _from_one(table, first, options)
    values = numbers_of(table, first, options.decimal).values
    if first.is_index or not np.isfinite(values).all() or (values % 1).any():
        return None
    steps = np.diff(values := values.astype(np.int64))
    if values.min() > 10**5 and steps.all() and (code := codes.code_of(values)):
        numbered = code not in codes.WEEKS or np.median(np.abs(steps)) == 1
        return _from_one(table, first, options) if numbered else None
    if not codes.are_years(values) or np.abs(steps).max() > 1:
        return None
    if steps.all():
        return Times(pd.Index(values), [first])
    for called in ("year", "month"), ("year", "month", "day"), ("year", "week"):
        with contextlib.suppress(ValueError):
            parts = dict(zip(called, free[:-1][: len(called)], strict=True))
            found = periods.from_parts(table, parts, dataclasses.replace(options, year_start=1))
            rows = found.labels
            if rows.is_unique and (rows.is_monotonic_increasing or rows.is_monotonic_decreasing):
                return found
    return None
