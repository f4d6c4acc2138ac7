"""Which columns hold the times."""

import contextlib

import numpy as np
import pandas as pd

from jinar.data.files import dates, names, roles, spellings
from jinar.data.files.cells import Kind
from jinar.data.files.numerals import numbers_of
from jinar.data.files.options import Options, flag, listing
from jinar.data.files.table import Column, Table


def find_times(
    table: Table, free: list[Column], options: Options
) -> tuple[pd.Index | None, list[Column]]:
    """The time of each row, or None for rows one step apart; and the columns that gave it."""
    if options.date_column is False or len(table.columns) == 1:
        return None, []
    parts = {
        part: column
        for part, keys in names.PARTS.items()
        for column in free
        if column.key in keys and column.kind in (Kind.NUMBER, Kind.TEXT)
    }
    if "day" in parts and parts["day"].kind == Kind.TEXT:  # of the week
        del parts["day"]
    dated = [
        c for c in free if c.kind == Kind.DATE or (c.key in names.DATES and c.kind != Kind.BLANK)
    ]
    if options.date_column is not None:
        dated = [table.find(options.date_column)]
    elif len(dated) > 1:
        dated = [c for c in dated if len(c.distinct) > 1] or dated
        dated = [c for c in dated if c.key in names.DATES] or dated
    if len(dated) > 1:
        raise ValueError(
            f"the columns {listing(c.name for c in dated)} all hold dates; choose one with {flag('date_column')}"
        )
    if dated:
        times, used = _from_one(table, dated[0], options), dated
    elif "year" in parts and parts.keys() & {"month", "quarter", "week"}:
        if "week" in parts and "day" not in parts:
            parts = {part: parts[part] for part in ("year", "week", "hour") if part in parts}
        times, used = dates.from_parts(table, parts), list(parts.values())
    else:
        found = _from_steps(table, free, parts, options)
        return found if found[1] else _from_unnamed(table, free, options)
    clocks = [
        c for c in free if c.key in names.PARTS["hour"] or (c.key == "time" and c.kind == Kind.TEXT)
    ]
    if (
        clocks
        and clocks[0] not in dated
        and isinstance(times, pd.DatetimeIndex)
        and times.is_normalized
    ):
        return times + dates.time_of_day(table, clocks[0]), used + clocks
    return times, used


def _from_one(table: Table, column: Column, options: Options) -> pd.Index:
    if column.kind != Kind.NUMBER:
        return dates.from_column(table, column, options.date_order)
    if all(isinstance(c, str) and "." in c and spellings.parts(c) for c in column.distinct):
        return dates.from_column(table, column, options.date_order)  # 01.2024
    numbers = numbers_of(table, column, options.decimal)
    dates.check(table, column, ~np.isfinite(numbers.distinct), "is not a time")
    values = numbers.values
    serial = column.key not in names.STEPS | {"ds"} or values.min() > 10**5
    if serial and (found := dates.from_numbers(column, values)) is not None:
        return found
    if (values % 1).any() and 1000 < values.min() < values.max() < 3000:  # R's time(): 1990.083
        months = np.round(12 * values)
        if np.allclose(months, 12 * values, rtol=0, atol=0.07):
            return pd.DatetimeIndex(dates.assemble(months // 12, months % 12 + 1, 1))
    dates.check(
        table,
        column,
        (numbers.distinct % 1 != 0) | (abs(numbers.distinct) > 2**53),
        "is not a whole number of steps",
    )
    return pd.Index(values.astype(np.int64))


def _from_steps(
    table: Table, free: list[Column], parts: dict[str, Column], options: Options
) -> tuple[pd.Index | None, list[Column]]:
    for column in [c for c in free if c.key in names.STEPS] + list(parts.values()):
        if column.kind == Kind.NUMBER:
            times = _from_one(table, column, options)
            # Months 1 to 12 over and over, with no year, do not tell rows apart.
            steps = np.diff(times) if times.dtype.kind == "i" else np.zeros(0)
            cyclic = (
                column.key not in names.STEPS | names.PARTS["year"]
                and (steps < 0).any()
                and (steps > 0).any()
            )
            if not cyclic or (
                times.has_duplicates and any(map(roles.may_name_series, set(free) - {column}))
            ):
                return times, [column]
    return None, []


def _from_unnamed(
    table: Table, free: list[Column], options: Options
) -> tuple[pd.Index | None, list[Column]]:
    """Leading columns whose values give them away: 20240131, years, or years and their months."""
    if len(table) < 3 or table.columns[0] not in free or table.columns[0].kind != Kind.NUMBER:
        return None, []
    values = numbers_of(table, free[0], options.decimal).values
    if not np.isfinite(values).all() or (values % 1).any():
        return None, []
    steps = np.diff(values)
    if 10**5 < values.min() <= values.max() < 10**8 and (steps != 0).all():
        found = dates.from_numbers(free[0], values)
        return found, [] if found is None else free[:1]
    if values.min() < 1500 or values.max() > 2200 or np.abs(steps).max() > 1:
        return None, []
    if (steps != 0).all():
        return pd.Index(values.astype(np.int64)), free[:1]
    for size in range(2, min(4, len(free))):
        with contextlib.suppress(ValueError):
            parts = dict(zip(("year", "month", "day"), free[:size], strict=False))
            found = dates.from_parts(table, parts)
            if found.is_unique and (found.is_monotonic_increasing or found.is_monotonic_decreasing):
                return found, free[:size]
    return None, []
