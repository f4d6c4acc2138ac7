"""Named dates, from the `holidays` package or from the user's table."""

import datetime
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data.calendar import wall_clock
from jinar.data.frames import as_pandas
from jinar.data.tables import dates, of_frame
from jinar.data.tables.cells import Kind
from jinar.data.tables.table import Table

_YEARS_AHEAD = 40
_NAMES = "holiday", "name"  # of the column that counts, among several of text
_FORMS = "a country such as 'US', a subdivision such as 'DE-BY', or a table of dates and names"


class Holidays(NamedTuple):
    """The holiday `names[kinds[k]]` falls on `days[k]`, which is counted from 1970."""

    days: np.ndarray
    kinds: np.ndarray
    names: tuple[str, ...]

    def within(self, starts: np.ndarray, length: float) -> np.ndarray:
        """The kinds of up to three in the `length` days from each start, or -1; (starts, 3)."""
        first, stop = (self.days.searchsorted(own) for own in (starts, starts + length))
        places = first[:, None] + np.arange(3)
        return np.append(self.kinds, -1)[np.where(places < stop[:, None], places, -1)]


def holidays_of(given: Any, first: pd.Timestamp, last: pd.Timestamp) -> Holidays:
    """For counts from `first` to `last`. A country's go on for decades, and are saved with a fit,
    so that no later version of the package changes its forecasts.
    """
    if isinstance(given, Holidays):
        return given
    years = range(first.year - 1, last.year + _YEARS_AHEAD)
    if isinstance(given, str):
        return _of_country(given, years)
    if hasattr(given, "get_list"):  # an object of the package, which fills each year when asked
        return _named(_listed(given, years))
    return of_table(_as_table(given))


@functools.lru_cache(16)
def _of_country(code: str, years: range) -> Holidays:
    import holidays

    country, _, subdivision = code.strip().partition("-")
    try:
        found = holidays.country_holidays(country.upper(), subdivision or None, language="en_US")
    except NotImplementedError as error:
        raise ValueError(f"holidays={code!r} is unknown ({error}); give {_FORMS}") from None
    return _named(_listed(found, years))


def _listed(found: Any, years: range) -> list[tuple[Any, str]]:
    days = found[datetime.date(years[0], 1, 1) : datetime.date(min(years.stop, 9999), 1, 1)]
    return [(day, name) for day in days for name in found.get_list(day)]


def _as_table(given: Any) -> Table:
    """From a frame, columns, names by date, or only dates."""
    if isinstance(given, Mapping) and not any(map(pd.api.types.is_list_like, given.values())):
        given = pd.Series(given)
    if not isinstance(given := as_pandas(given), Iterable):
        raise TypeError(f"holidays is {_FORMS}, not {given!r}")
    frame = pd.DataFrame(given if isinstance(given, pd.DataFrame | pd.Series) else list(given))
    frame = frame.reset_index(drop=frame.index.dtype.kind == "i", allow_duplicates=True)
    return of_frame.table_of(frame.astype(str).where(frame.notna()), "the table of holidays")


def of_table(table: Table, date_order: str | None = None) -> Holidays:
    """It has a column of dates, and perhaps one of names, in either order."""
    dated, named = (
        [own for own in table.columns if own.kind == kind] for kind in (Kind.DATE, Kind.TEXT)
    )
    named = [own for own in named if own.key in _NAMES][:1] or named
    if len(dated) != 1 or len(named) > 1:
        raise ValueError(
            f"{table.name} must have one column of dates, and at most one of names; "
            f"it has {len(dated)} and {len(named)}"
        )
    days = wall_clock(dates.from_text(table, dated[0], date_order).of_rows)
    names = named[0].distinct[named[0].codes] if named else [None] * len(days)
    if (undated := days.isna() & pd.notna(names)).any():
        raise ValueError(
            f"the holiday at {table.place(undated.argmax())} of {table.name} has no date"
        )
    pairs = zip(days, names, strict=True)
    return _named([(day, name or "holiday") for day, name in pairs if day is not pd.NaT])


def _named(pairs: list[tuple[Any, Any]]) -> Holidays:
    days = np.array([str(day)[:10] for day, _ in pairs], "M8[D]").view(np.int64)
    table = pd.DataFrame({"day": days, "name": [str(name) for _, name in pairs]})
    table = table.drop_duplicates().sort_values(["day", "name"])
    kinds, names = pd.factorize(table["name"])
    return Holidays(table["day"].to_numpy(), kinds, tuple(names))
