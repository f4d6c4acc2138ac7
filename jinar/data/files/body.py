"""The table in a grid: below any title and its header, and above any notes."""

import re

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.files import header
from jinar.data.files.grid import Grid
from jinar.data.tables import cells, names, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.options import Options, flag, quoted
from jinar.data.tables.table import Column, Table

_SAMPLE_ROWS = 200


def table_of(name: str, grid: Grid, separator: str | None, options: Options) -> Table:
    filled = np.flatnonzero(grid.codes.any(axis=1))
    if len(filled) == 0:
        raise ValueError(f"{name} is empty")
    usual = header.usual_kinds(grid, filled[:_SAMPLE_ROWS])
    if options.header_row is None:
        top, first = header.find(grid, filled[:_SAMPLE_ROWS], usual, separator == " ")
    else:
        top, first = _given_header(name, grid, options.header_row)
    body = filled[filled >= first]
    if len(body) == 0:
        raise ValueError(f"{name} has no rows of numbers")
    width = grid.codes.shape[1]
    labels = [str(k + 1) for k in range(width)]
    if top is not None:
        labels = [cells.label(cell) for cell in grid.distinct[grid.codes[top]]]

    if top is not None:
        grid, body = _without_strays(name, grid, body, top, separator)
    used = grid.codes[body].any(axis=0) | (False if top is None else grid.codes[top] > 0)
    if np.count_nonzero(used) == 1:
        body = _with_blank_rows(name, grid, body, options.blank_rows)
    else:
        body = _without_notes(name, grid, body, int(used.argmax()))
        if top is not None and separator in (" ", "\t") and _has_row_names(grid, top, body):
            labels = ["", *labels[:-1]]
        elif separator is not None:
            _check_widths(name, grid, body, body[0] if top is None else top, separator)
    columns = [
        # R and pandas write the names of the rows first, under no name.
        Column(
            labels[k], grid.distinct, grid.codes[:, k], range(k, k + 1), k == 0 == len(labels[k])
        )
        for k in np.flatnonzero(used).tolist()
    ]
    unit = "row" if separator is None else "line"
    return Table(name, columns, pd.Index(labels), grid.lines, unit, separator).take(body)


def _given_header(name: str, grid: Grid, line: int) -> tuple[int | None, int]:
    if line == 0:
        return None, 0
    row = int(np.searchsorted(grid.lines, line))
    if row == len(grid.lines) or not grid.codes[row].any():
        raise ValueError(f"row {line} of {name} is empty, so it cannot be the header")
    return row, row + 1


def _without_strays(
    name: str, grid: Grid, body: np.ndarray, top: int, separator: str | None
) -> tuple[Grid, np.ndarray]:
    """The grid and its `body` rows without any cell that is alone in a column with no name."""
    lone = (np.count_nonzero(grid.codes[body[0] :], axis=0) == 1) & (grid.codes[top] == 0)
    if separator is not None:  # a field too many is a fault of its row
        lone[grid.widths[top] :] = False
    if len(body) < 5 or not lone.any():
        return grid, body
    row, column = np.argwhere(grid.codes[body] * lone)[0]
    exceptions.warn(
        f"the stray cell {quoted(cells.label(grid.distinct[grid.codes[body[row], column]]))} in row "
        f"{grid.lines[body[row]]} and column {column + 1} of {name} was skipped"
    )
    codes = grid.codes * ~lone
    return grid._replace(codes=codes), body[codes[body].any(axis=1)]


def _has_row_names(grid: Grid, top: int, body: np.ndarray) -> bool:
    """Whether each row has a field more than the header, as after R's write.table."""
    return bool((grid.widths[body] == grid.widths[top] + 1).all() and grid.codes[body, -1].all())


def _with_blank_rows(name: str, grid: Grid, body: np.ndarray, choice: str | None) -> np.ndarray:
    """The rows of a single column, in which nothing tells a blank row from a missing value."""
    span = np.arange(body[0], body[-1] + 1)
    if len(span) == len(body) or choice == "gap":
        return span
    if choice == "skip" or (len(body) > 2 and (np.diff(body) == 2).all()):  # double spacing
        return body
    blanks = np.setdiff1d(span, body, assume_unique=True)
    if len(blanks) > 1 and np.ptp(np.diff(blanks, prepend=body[0] - 1)) == 0:
        raise ValueError(
            f"the blank rows of {name}, from row {grid.lines[blanks[0]]} on, cut its one column into "
            f"equal blocks; close them up with {flag('blank_rows', 'skip')}, or read them as "
            f"missing values with {flag('blank_rows', 'gap')}"
        )
    return span


def _without_notes(name: str, grid: Grid, body: np.ndarray, left: int) -> np.ndarray:
    """The `body` rows without words below the table in its `left` column, such as a source."""
    stop = len(body)
    while stop > 1 and grid.kinds[(codes := grid.codes[body[stop - 1]])[left]] == Kind.TEXT:
        text = str(grid.distinct[codes[left]])
        alone = np.count_nonzero(codes) == 1 and re.search(r"[^\W\d]{3}|---", text)
        if not (alone or names.NOTE.match(text)):
            break
        stop -= 1
    if stop < len(body):
        note = quoted(grid.distinct[grid.codes[body[stop], left]])
        exceptions.warn(f"{note} below the table in {name} was taken for a note, and skipped")
    return body[:stop]


def _check_widths(name: str, grid: Grid, body: np.ndarray, model: int, separator: str) -> None:
    """A row with a field too many or too few would put values into the wrong columns.

    It may omit last fields that hold no number in most of the other rows. Where several rows are
    short, that is how the file was written; but between spaces any of their fields may be absent.
    """
    named = np.flatnonzero(grid.codes[model])[-1] + 1
    short, least = grid.widths[body] < named, named
    if short.any() and not short.all():
        kinds = grid.kinds[grid.codes[body[~short], :named]]
        valued = np.isin(kinds, [Kind.NUMBER, Kind.DATE]).mean(axis=0) > 0.5
        least = np.flatnonzero(valued).max(initial=0) + 1
        least = min(least, 2) if short.sum() > 2 and separator != " " else least
    if (padded := body[short & (grid.widths[body] >= least)]).size:
        exceptions.warn(
            f"{len(padded):,} row(s) of {name}, the first being line {grid.lines[padded[0]]}, "
            "lack their last field(s), which were read as blank"
        )
    wrong = (grid.widths[body] < least) | grid.codes[body, grid.widths[model] :].any(axis=1)
    for row in body[wrong].tolist():
        if not names.TOTAL.fullmatch(spellings.folded(str(grid.distinct[grid.codes[row, 0]]))):
            cause = "a value that holds the separator needs quotes"
            if grid.widths[row] < least:
                cause = "a missing value still needs its separator"
            raise ValueError(
                f"line {grid.lines[row]} of {name} has {grid.widths[row]} field(s), but line "
                f"{grid.lines[model]} has {grid.widths[model]}; {cause}, and {flag('separator')} "
                "names another separator"
            )
