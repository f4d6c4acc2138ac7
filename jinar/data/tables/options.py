"""What a user can say about a table, and how messages point to it."""

import dataclasses
import re
import shlex
from collections.abc import Iterable
from typing import Any, Literal

CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "frequency": ("hour", "day", "business-day", "week", "month", "quarter", "year"),
    "duplicates": ("sum", "first", "last"),
    "totals": ("drop", "keep"),
    "missing_dates": ("gap", "zero"),
    "blank_rows": ("gap", "skip"),
    "weeks": ("iso", "mmwr"),
    "negatives": ("zero", "gap"),
}
STREAMED = (
    *("decimal", "date_order", "frequency", "duplicates", "totals", "missing_dates", "weeks"),
    *("cumulative", "missing", "zero", "negatives", "censored", "keep_partial", "keep_strays"),
)
"""The options that a streamed panel takes."""


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `jinar.read`.

    `settled` names the doubts that an earlier reading answered; see `answers`.
    """

    column: tuple[str, ...] = ()
    all_columns: bool = False
    date_column: str | Literal[False] | None = None
    id_column: tuple[str, ...] | Literal[False] = ()
    covariates: tuple[str, ...] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    frequency: str | None = None
    duplicates: str | None = None
    totals: str | None = None
    missing_dates: str | None = None
    blank_rows: str | None = None
    weeks: str | None = None
    year_start: int | None = None
    count_rows: bool = False
    cumulative: bool | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()
    negatives: str | None = None
    censored: bool = False
    keep_partial: bool = False
    keep_strays: bool = False
    settled: tuple[str, ...] = ()

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """From arguments in which one name may stand for a list of them."""
        for key in "column", "id_column", "covariates", "missing", "zero":
            if (value := given.get(key)) is not False:
                names = () if value is None else [value] if isinstance(value, str | int) else value
                given[key] = tuple(dict.fromkeys(map(str, names)))
        return cls(**given)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} is one of {listing(choices)}, not {value!r}")
        if self.separator is not None and len(self.separator) != 1:
            raise ValueError(f"the separator is one character, not {self.separator!r}")
        row = self.header_row
        if row is not None and (isinstance(row, bool) or not isinstance(row, int) or row < 0):
            raise ValueError(f"header_row counts from 1, and is 0 for no header, not {row!r}")
        if self.column and self.all_columns:
            raise ValueError("choose some columns or all of them, not both")
        if self.year_start not in (None, *range(1, 54)):
            raise ValueError(
                f"year_start is the number of a month or a week, not {self.year_start!r}"
            )
        counted = (
            self.column
            or self.all_columns
            or self.cumulative
            or self.duplicates not in (None, "sum")
        )
        if self.count_rows and counted:
            raise ValueError(
                f"{flag('count_rows', True)} counts every row, and reads no column of counts"
            )
        if self.cumulative and self.frequency and self.duplicates == "sum":
            raise ValueError(
                f"running totals cannot be added up over a period; use {flag('duplicates', 'last')}"
            )
        if self.censored and (self.summed or self.cumulative):
            raise ValueError(f"{flag('censored', True)} does not go with sums or running totals")

    @property
    def answers(self) -> tuple[str, ...]:
        """The doubts that the result would raise again, and that these options answer."""
        answered = {
            "columns": self.all_columns or len(self.column) > 1,
            "totals": self.totals is not None,
            "gaps": self.missing_dates == "gap",
            "running": self.cumulative is not None,
            "strays": self.keep_strays,
        }
        return tuple(doubt for doubt, given in answered.items() if given or doubt in self.settled)

    @property
    def summed(self) -> bool:
        """Whether rows of one time are added up."""
        return self.duplicates == "sum" or self.count_rows

    @property
    def absent_is_zero(self) -> bool:
        return self.missing_dates == "zero" or self.count_rows


def flag(name: str, value: Any = None) -> str:
    """An option as both the command line and `jinar.read` spell it."""
    if value is False and name == "cumulative":
        return "--no-cumulative (cumulative=False in jinar.read)"
    if isinstance(value, bool) or value is None:
        word = " none" * (value is False)
    else:
        marks = {".": "point", ",": "comma"} if name == "decimal" else {}
        word = f" {shlex.quote(marks.get(value, str(value)))}"
    argument = "" if value is None else repr(value)
    return f"--{name.replace('_', '-')}{word} ({name}={argument} in jinar.read)"


def without_python(message: str) -> str:
    """A message for the command line."""
    return re.sub(r" \(\w+=(\S*|'[^']*') in jinar\.read\)", "", message)


def listing(names: Iterable[Any], most: int = 8) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:most])) + ", ..." * (len(names) > most)


def quoted(cell: Any) -> str:
    """A cell for a message: short, and with its control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
