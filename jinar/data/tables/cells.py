"""Single cells: tidied, told apart, and read as numbers."""

import datetime
import enum
import functools
import re
import unicodedata
from typing import Any

import numpy as np

from jinar.data.counts import as_float
from jinar.data.tables import spellings

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing"}
_MISSING |= {"#n/a", "#na", "<na>", "\\n", "nat", "-", "--", "–", "—", ".", "..", "...", "?", ":"}
_PATTERNS = {
    point: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}}|\d+)"
        rf"(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}

# Publishers flag a value as provisional, estimated and so on, and hide one that is small.
_FLAGGED = re.compile(r"(.*?[\d:])(?: +[bcdefnprsuz]{1,3}| *[(\[][a-z]{1,3}[)\]]| *[*†‡]+|[pre])")
_BOUND = re.compile(r"(<=?|≤|less than|under|[01] ?(?:-|–|to)) ?([1-9]\d{0,2})", re.IGNORECASE)
_CURRENCY = re.compile(r"^(-?) ?(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3} ) ?|\s?(?:[$€£¥₹%]| [A-Z]{3})$")
NOUGHTS = {"-", "--", "–", "—", "nil", "Nil", "NIL"}
"""Missing values that some publishers write for 0."""


class Kind(enum.IntEnum):
    BLANK = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


def tidy(cell: Any) -> Any:
    """Text without the marks and spaces around it, and with one spelling for each accent."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", cell))
    return cell.strip("\0").strip()


def label(cell: Any) -> str:
    """A cell as a name. A spreadsheet holds the name 1001 as 1001.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def as_mark(cell: Any) -> str:
    """A cell as it is compared with the options `missing` and `zero`."""
    return "" if cell != cell else re.sub(r"\s|[.,]0$", "", label(cell).lower())


def kind(cell: Any) -> Kind:
    if isinstance(cell, str):
        if cell.isdecimal():
            return Kind.NUMBER
        if unflagged(cell).lower() in _MISSING:
            return Kind.BLANK
        if cell[4:5] == "-" and spellings.parts(cell) is not None:
            return Kind.DATE
        if (
            number(cell, ".") is not None
            or number(cell, ",") is not None
            or bound(cell) is not None
        ):
            return Kind.NUMBER
        return Kind.TEXT if spellings.parts(cell) is None else Kind.DATE
    if cell is None or cell != cell:
        return Kind.BLANK
    if isinstance(cell, datetime.date | np.datetime64):
        return Kind.DATE
    return Kind.TEXT if number(cell, ".") is None else Kind.NUMBER


def number(cell: Any, point: str) -> float | None:
    """The value under the decimal mark `point`; NaN if it is missing, None if it is no number."""
    if isinstance(cell, str):
        return float(cell) if cell.isdecimal() else _number(cell, point)
    value = as_float(cell)
    return None if value == -np.inf else value


@functools.lru_cache(2**14)
def _number(text: str, point: str) -> float | None:
    if (text := unflagged(text)).lower() in _MISSING:
        return np.nan
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if not _PATTERNS[point].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{point}]", "", text).replace(",", "."))


def unflagged(text: str) -> str:
    """Without the flag in 4 p, 4* or 4 (e)."""
    match = None if text[-1:].isdecimal() else _FLAGGED.fullmatch(text)
    return text if match is None else match[1]


def bound(cell: Any) -> int | None:
    """The largest count that a cell such as <5 or 1-4 may stand for."""
    match = _BOUND.fullmatch(cell) if isinstance(cell, str) else None
    return (
        None if match is None else int(match[2]) - (match[1].lower() in ("<", "less than", "under"))
    )


def without_currency(cell: Any) -> Any:
    """The cell without a currency or a per cent sign."""
    return _CURRENCY.sub(lambda match: match[1] or "", cell) if isinstance(cell, str) else cell


def decimal_marks(cells: Any) -> set[str]:
    """The decimal marks that some of `cells` cannot do without, as the comma in 3,5."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            readable = [point for point in ".," if _number(cell, point) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks
