"""Dates from a year and its parts: months, quarters and weeks, of calendar or fiscal years."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jinar.data import codes
from jinar.data.tables import cells, dates, names, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.dates import Times
from jinar.data.tables.options import Options, flag, quoted
from jinar.data.tables.table import Column, Table

_MARK = r"(?:w|wk|week|kw|ew|se?)[-_. ]?"
_WEEKS = (
    re.compile(rf"(?P<year>\d{{4}})(?:[-/._, ]+|(?=\D|\d\d$))(?P<mark>{_MARK})?(?P<week>\d\d?)"),
    re.compile(rf"(?P<mark>{_MARK})?(?P<week>\d\d?)[-/._, ]+(?P<year>\d{{4}})"),
)
_QUARTER = re.compile(r"([12]\d{3})\D{0,2}0?([1-4])")
_FISCAL_QUARTER = re.compile(r"(fy ?)?(\d{4}|\d\d)([-/–]\d\d)?\W*q([1-4])")
_SPLIT_YEAR = re.compile(r"(?:fy ?)?(\d{4}) ?[-/–] ?(\d\d|\d{4})")
_WEEK_NAMES = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}


def is_split(column: Column) -> bool:
    """Whether it holds years such as 2022/23."""
    if column.kind not in (Kind.DATE, Kind.TEXT) or isinstance(column.stored, pd.DatetimeIndex):
        return False
    for cell in column.distinct:
        match = _SPLIT_YEAR.fullmatch(str(cell).lower())
        if match is None or (int(match[1]) + 1 - int(match[2])) % 100:
            return False
    # Alone, 2011-12 is as likely a month.
    called = names.part_of(column.key) == "year" or names.FISCAL.fullmatch(column.key)
    years = first_years(column)
    return bool(called or len(years) > 1 or years[0] % 100 > 11)


def first_years(column: Column) -> np.ndarray:
    """That of each distinct cell, in a column that `is_split`."""
    return np.array([int(re.findall(r"\d{4}", cell)[0]) for cell in column.distinct])


def fiscal_quarters(column: Column) -> np.ndarray | None:
    """The year and the quarter of each distinct cell, if they are such as FY21 Q1 or 2021/22 Q1."""
    if column.kind not in (Kind.DATE, Kind.TEXT) or not _FISCAL_QUARTER.fullmatch(
        str(column.cell(0)).lower()
    ):
        return None
    found = [_FISCAL_QUARTER.fullmatch(str(cell).lower()) for cell in column.distinct]
    said = re.search("fiscal|financial|fy", column.key) or (
        found[0] and (found[0][1] or found[0][3])
    )
    return (
        np.array([(own[2], own[4]) for own in found if own], int) if said and all(found) else None
    )


def from_fiscal_quarters(table: Table, column: Column, options: Options) -> Times | None:
    if (found := fiscal_quarters(column)) is None:
        return None
    parts = {
        part: Column(name, own, column.codes)
        for part, name, own in zip(
            ("year", "quarter"), ("fiscal year", "quarter"), found.T, strict=True
        )
    }
    return dataclasses.replace(from_parts(table, parts, options), columns=[column])


def from_quarters(column: Column) -> Times | None:
    """From cells such as 2018-02, 2018.2 and 20182, if their name says quarters."""
    if names.part_of(column.key) != "quarter":
        return None
    found = [_QUARTER.fullmatch(cells.label(cell)) for cell in column.distinct]
    fields = np.array([match.groups() for match in found if match], int).reshape(-1, 2)
    if len(fields) < len(found) or not np.isin(fields[:, 1], [2, 3]).any():
        return None
    days = codes.assemble(fields[:, 0], 3 * fields[:, 1] - 2, 1)
    code = "yyyyq" * all(
        cells.label(cell).isdecimal() and len(cells.label(cell)) == 5 for cell in column.distinct
    )
    return Times(pd.DatetimeIndex(days), [column], column.codes, code=code, period="Q")


def from_weeks(table: Table, column: Column, options: Options) -> Times | None:
    """From cells such as 2020-W53; also 2020-47 and 202047, if their name or numbers say weeks."""
    found = []
    for cell in column.distinct:
        text = cells.label(cell).lower()
        match = _WEEKS[0].fullmatch(text) or _WEEKS[1].fullmatch(text)
        if match is None and cells.kind(cell) != Kind.BLANK:
            return None
        found.append(
            (int(match["year"]), int(match["week"]), bool(match["mark"])) if match else (0, 0, 0)
        )
    year, week, marked = np.array(found).T
    part = names.part_of(column.key)
    said = marked.any() or part == "week" or options.weeks
    if not codes.are_years(year[year > 0]) or not (
        said or (part is None and np.sum(week > 12) > 1 and week.max() < 54)
    ):
        return None
    dates.check(table, column, year == 0, "is not a week")
    weeks = _weekly(table, year[column.codes], week[column.codes], {"week": column}, options)
    numbered = cells.label(column.cell(0)).isdecimal()
    return dataclasses.replace(weeks, code=str(weeks.weeks)) if numbered else weeks


def from_parts(
    table: Table, columns: Mapping[str, Column], options: Options, keys: Sequence[Column] = ()
) -> Times:
    """From a year with a month (and day), a quarter or a week. The `keys` may name series."""
    if split := is_split(columns["year"]):
        year = first_years(columns["year"])[columns["year"].codes]
    else:
        year = spellings.in_century(dates.part(table, columns["year"], carried=True))
    unit = next(name for name in ("month", "quarter", "week") if name in columns)
    values = dates.part(table, columns[unit], carried="day" in columns)
    fiscal = split or bool(names.FISCAL.fullmatch(columns["year"].key))
    if unit == "week" and not fiscal and "day" not in columns:
        year = _years_of_weeks(year, values)
    # Quarters count from the start of the year, and so do months and weeks that are called fiscal.
    counted = unit == "quarter" or (
        bool(names.FISCAL.fullmatch(columns[unit].key)) and columns[unit].kind == Kind.NUMBER
    )
    start = options.year_start or _start(table, columns, unit, year, values, keys, fiscal)
    if start > (53 if unit == "week" else 12):
        raise ValueError(
            f"{flag('year_start', start)} is no {'week' if unit == 'week' else 'month'}"
        )
    note = f"years that start in {'week' if unit == 'week' else 'month'} {start}" * (start > 1)
    if counted and unit == "week":
        return _fiscal_weeks(table, year, values, start, columns)
    if counted:
        months = 3 if unit == "quarter" else 1
        possible = (values >= 1) & (values <= 12 // months)
        values = np.where(possible, (months * (values - 1) + start - 1) % 12 + 1, 0)
    elif _may_count_from_start(columns[unit], year, values, keys, start):
        raise ValueError(
            f"{unit} 1 in {quoted(columns[unit].name)} may be the first of the fiscal year, or of the "
            f"calendar's; name the column fiscal_{unit} or calendar_{unit}"
        )
    year = year + (values < start)
    if unit == "week":
        found = _weekly(table, year, values, columns, options)
        return dataclasses.replace(
            found, note=found.note + f", in {note}" * bool(note), in_parts=True
        )
    days = codes.assemble(
        year, values, dates.part(table, columns["day"]) if "day" in columns else 1
    )
    period = "" if "day" in columns or (unit == "quarter" and start > 1) else unit[0].upper()
    labels = _possible(table, columns, days, "date")
    return Times(labels, list(columns.values()), note=note, period=period, in_parts=True)


def _years_of_weeks(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """Each week's year, mended where the rows around show that New Year's has that of its date."""
    year = year.copy()
    for k in np.flatnonzero((week[:-1] >= 52) & (week[1:] == 1) & (np.diff(year) == 0)).tolist():
        if k and year[k - 1] == year[k] - 1 and week[k - 1] == week[k] - 1:
            year[k] -= 1
        elif k + 2 < len(year) and year[k + 2] == year[k] + 1 and week[k + 2] == 2:
            year[k + 1] += 1
    return year


def _fiscal_weeks(
    table: Table, year: np.ndarray, week: np.ndarray, start: int, columns: Mapping[str, Column]
) -> Times:
    """Weeks of fiscal years that follow one another; a year has 53 if the rows say so."""
    sizes, own = np.full(np.ptp(year) + 1, 52), year - year.min()
    sizes[own[week == 53]] = 53
    first = codes.week_starts(np.array([year.min()]), np.array([start]), "iso")
    days = first + (7 * ((np.cumsum(sizes) - sizes)[own] + week - 1)).astype("m8[D]")
    days[(week < 1) | (week > 53)] = np.datetime64("NaT", "us")
    note = f"fiscal weeks, from ISO week {start} of {year.min()}"
    return Times(
        _possible(table, columns, days, "date"), list(columns.values()), note=note, in_parts=True
    )


def _weekly(
    table: Table,
    year: np.ndarray,
    week: np.ndarray,
    columns: Mapping[str, Column],
    options: Options,
) -> Times:
    called = " ".join(column.key for column in columns.values())
    named = "iso" if "iso" in called else "mmwr" if re.search("mmwr|cdc", called) else None
    usual, distinct = (
        "mmwr" if "epi" in called else "iso",
        np.divmod(np.unique(100 * year + week), 100),
    )
    kind = options.weeks or named or codes.kind_of_week(*distinct, usual)
    days = _possible(table, columns, codes.week_starts(year, week, kind), f"{kind.upper()} week")
    return Times(days, list(columns.values()), note=_WEEK_NAMES[kind], weeks=kind)


def _possible(table: Table, columns: Mapping[str, Column], days: np.ndarray, what: str) -> pd.Index:
    if np.isnat(days).any():
        row = int(np.argmax(np.isnat(days)))
        given = ", ".join(f"{name} {cells.label(c.cell(row))}" for name, c in columns.items())
        other = f"name the kind of week with {flag('weeks')}, or " * what.endswith("week")
        raise ValueError(
            f"{quoted(given)} at {table.place(row)} is not a possible {what}; {other}{dates.IGNORE}"
        )
    return pd.DatetimeIndex(days)


def _start(
    table: Table,
    columns: Mapping[str, Column],
    unit: str,
    year: np.ndarray,
    values: np.ndarray,
    keys: Sequence[Column],
    fiscal: bool,
) -> int:
    """The month or week with which the rows' years start, as their order shows it."""
    cycle = 53 if unit == "week" else 12
    start = 1 if unit == "quarter" else _turn(year, values, keys, cycle)
    if start > 1 and (fiscal or _runs_on(year, values, start, cycle)):
        return start
    if not fiscal:
        return 1
    seen = np.unique(values)
    calendar_weeks = unit == "week" and not names.FISCAL.fullmatch(columns[unit].key)
    if calendar_weeks and (seen[-1] < 27 or seen[0] >= 27 or np.diff(seen).max() > 4):
        return int(np.append(seen[1:][np.diff(seen) > 4], 27)[0])  # the summer has no rows
    raise ValueError(
        f"the years in {quoted(columns['year'].name)} of {table.name} are fiscal years or seasons; name "
        f"the {'week' if unit == 'week' else 'month'} with which they start with {flag('year_start')}"
    )


def _may_count_from_start(
    column: Column, year: np.ndarray, values: np.ndarray, keys: Sequence[Column], start: int
) -> bool:
    """Whether numbered months or weeks run from 1 past `start` within a year, and say no more."""
    if (
        start == 1
        or column.kind != Kind.NUMBER
        or re.search("cal|kalender|iso|mmwr|epi", column.key)
    ):
        return False
    spans = np.intersect1d(year[values < start], year[values >= start])
    return len(spans) > 0 and _turn(year, values, keys, max(values.max(), 12)) == 1


def _runs_on(year: np.ndarray, values: np.ndarray, start: int, cycle: int) -> bool:
    """Whether years from `start` leave no longer a span, and more than one row says so."""
    slots = np.unique(cycle * year + values)
    later = (slots - 1) % cycle + 1 < start
    return bool(
        min(later.sum(), (~later).sum()) > 1 and np.ptp(slots + cycle * later) <= np.ptp(slots)
    )


def _turn(year: np.ndarray, values: np.ndarray, keys: Sequence[Column], cycle: int) -> int:
    """The start from which each year's rows are in order, oldest or newest first; else 1."""
    groups = np.array([*(key.codes for key in keys), year])
    order = np.lexsort(groups)
    values = values[order].clip(0, 99)
    within = ~np.diff(groups[:, order]).any(axis=0) & (np.diff(values) != 0)
    before, after = np.divmod(np.unique((100 * values[:-1] + values[1:])[within]), 100)
    for start in 1, *range(cycle, 1, -1):
        if len(np.unique((after - start) % cycle > (before - start) % cycle)) <= 1:
            return start if values.min() >= 1 and values.max() <= cycle else 1
    return 1
