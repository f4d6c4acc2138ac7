"""What a user can say about a file, and how messages point to it."""

import dataclasses
import re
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
}


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `jinar.read`."""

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
    missing_dates: str = "gap"
    blank_rows: str | None = None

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


def flag(name: str, value: Any = None) -> str:
    """An option as both the command line and Python spell it."""
    shown = {None: "", True: "", False: " none", ".": " point", ",": " comma"}
    word = shown[value] if value in shown and type(value) is not int else f" {value}"
    argument = "" if value is None else repr(value)
    return f"--{name.replace('_', '-')}{word} ({name}={argument} in Python)"


def without_python(message: str) -> str:
    """A message for the command line."""
    return re.sub(r" \(\w+=\S* in Python\)", "", message)


def listing(names: Iterable[Any], most: int = 8) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:most])) + ", ..." * (len(names) > most)


def quoted(cell: Any) -> str:
    """A cell for a message: short, and with its control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
