"""Which row of a grid is the header, and where the data start."""

import re
from typing import NamedTuple

import numpy as np

from jinar import exceptions
from jinar.data import codes
from jinar.data.files.grid import Grid
from jinar.data.tables import cells, names
from jinar.data.tables.cells import Kind
from jinar.data.tables.options import flag, quoted


class _Row(NamedTuple):
    """A row near the top. `alike` and `unlike` count its cells in columns of numbers or dates
    that are, and are not, of their column's kind.
    """

    number: int
    labels: list[str]
    size: int
    alike: int
    unlike: int
    has_text: bool


def usual_kinds(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """What each column holds below the top of the file; in a tie, numbers."""
    kinds = grid.kinds[grid.codes[rows[min(len(rows) // 2, 20) :]]]
    tally = np.stack([np.sum(kinds == kind, axis=0) for kind in list(Kind)[1:]])
    stray = (np.count_nonzero(grid.codes, axis=0) == 1) & (len(rows) > 4)
    return np.where(tally.any(axis=0) & ~stray, 1 + tally.argmax(axis=0), Kind.BLANK)


def find(grid: Grid, filled: np.ndarray, usual: np.ndarray, spaced: bool) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data.

    With `spaced`, fields are separated by spaces, so an empty name leaves no trace.
    """
    width, above, first = int(np.count_nonzero(usual)), [], filled[-1] + 1
    for number, following in zip(filled, [*filled[1:], filled[-1]], strict=True):
        row = _describe(grid, number, usual)
        bare = not row.has_text and _describe(grid, following, usual).alike
        if row.alike and not row.unlike and (row.size >= width or bare):
            first = number
            break
        above.append(row)
    candidates = [
        row
        for row in above
        if (row.unlike or not row.alike)
        and (row.has_text or row.unlike)
        and (row.size >= min(2, width) or not row.labels[np.argmax(usual > 0)] or spaced)
    ]
    if not candidates:
        if first <= filled[-1] and _names_are_numbers(grid, _describe(grid, first, usual), usual):
            return first, first + 1
        return None, min([first] + [row.number for row in above if row.alike or not row.has_text])

    header = max(candidates, key=_likeness)
    if width == 1 and any(row.number == header.number - 1 for row in candidates):
        name = quoted("".join(header.labels))
        exceptions.warn(f"{name} was taken for the header; {flag('header_row')} names another row")
    for row in above[above.index(header) + 1 :]:
        text = " ".join(row.labels).strip()
        if re.search(r"\d", text) or not (
            _in_brackets(row) or (width > 1 and (row.has_text or Kind.DATE in usual))
        ):
            return header.number, row.number
        exceptions.warn(f"{quoted(text)} below the header was taken for units, and skipped")
    return header.number, first


def _describe(grid: Grid, number: int, usual: np.ndarray) -> _Row:
    own = grid.codes[number]
    kinds = grid.kinds[own]
    typed = np.isin(usual, [Kind.NUMBER, Kind.DATE]) & (kinds != Kind.BLANK)
    return _Row(
        number,
        [cells.label(cell) for cell in grid.distinct[own]],
        int(np.count_nonzero(own)),
        int(np.sum(typed & (kinds == usual))),
        int(np.sum(typed & (kinds != usual))),
        Kind.TEXT in kinds,
    )


def _likeness(row: _Row) -> tuple[int, ...]:
    """How much a row looks like a header, against a title, a row of groups or one of units."""
    keys = set(map(names.key_of, row.labels)) - {""}
    known = any(map(names.is_known, keys)) and not row.alike
    digits = bool(re.search(r"\d", "".join(keys))) and len(keys) == 1  # "<5" is a faulty count
    return known, len(keys), not row.alike, not _in_brackets(row), not digits, row.number


def _in_brackets(row: _Row) -> bool:
    return all(re.fullmatch(r"[(\[].*[)\]]|", label) for label in row.labels)


def _names_are_numbers(grid: Grid, row: _Row, usual: np.ndarray) -> bool:
    """Whether a row such as `item,2019,2020,2021`, or pandas' `,0` or `0,1,2`, is a header."""
    corner, *rest = row.labels
    if not rest or not all(label.isdecimal() for label in rest):
        return False
    first = int(rest[0])
    consecutive = [int(label) for label in rest] == list(range(first, first + len(rest)))
    if corner == "":
        below = grid.codes[row.number + 1 : row.number + 9, 0]
        return usual[0] == Kind.DATE or (consecutive and first == 0 and bool(below.all()))
    if usual[0] == Kind.TEXT and len(rest) > 2 and max(map(len, rest)) <= 8:
        numbers = np.array(rest, np.int64)  # 202401, 202402, ...
        if first > 10**5 and codes.code_of(numbers) and np.median(np.diff(numbers)) == 1:
            return True
    years = 1800 < first < 2100 and usual[0] == Kind.TEXT
    return consecutive and len(rest) >= 2 and (years or (corner == "0" and first == 1))
