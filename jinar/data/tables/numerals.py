"""Columns as numbers. The one doubt is whether 1,234 or 1.234 has a fraction or a thousand."""

from typing import NamedTuple

import numpy as np

from jinar.data.tables import cells
from jinar.data.tables.cells import Kind
from jinar.data.tables.options import flag, quoted
from jinar.data.tables.table import Column, Table, objects

TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Numbers(NamedTuple):
    """A column's values: NaN where one is missing, and -inf where it is no number.

    `parsed` has that of each distinct cell, unless the column came as numbers.
    """

    column: Column
    parsed: np.ndarray | None = None
    doubt: str | None = None

    @property
    def values(self) -> np.ndarray:
        return self.column.stored if self.parsed is None else self.parsed[self.column.codes]

    @property
    def distinct(self) -> np.ndarray:
        return self.column.distinct.astype(float) if self.parsed is None else self.parsed

    @property
    def share_of_counts(self) -> float:
        """The share of the filled cells that are whole numbers, or bounds such as <5."""
        values = self.column.stored if self.parsed is None else self.parsed
        if values.ndim > 1 or (counts := np.isfinite(values) & (values == np.floor(values))).all():
            return 1.0
        filled = ~np.isnan(values)
        if self.parsed is None:
            return counts.sum() / max(filled.sum(), 1)
        tally = np.bincount(self.column.codes, minlength=len(values))
        bounds = (values == -np.inf) & (self.column.kinds == Kind.NUMBER)
        return tally[counts | bounds].sum() / max(tally[filled].sum(), 1)

    def certain(self) -> "Numbers":
        if self.doubt is not None:
            raise ValueError(self.doubt)
        return self


def numbers_of(table: Table, column: Column, decimal: str | None, counts: bool = True) -> Numbers:
    """Parse a column. `counts` says that it should hold whole numbers, which settles doubts."""
    if column.is_numeric:
        return Numbers(column)
    if column.plain or column.distinct.dtype.kind in "biuf":
        return Numbers(column, column.distinct.astype(np.int64 if column.plain else float))
    if decimal is not None:
        return Numbers(column, _read(column, decimal))
    if not any(isinstance(c, str) and ("." in c or "," in c) for c in column.distinct):
        return Numbers(column, _read(column, "."))
    readings = {point: _read(column, point) for point in ".,"}
    if np.array_equal(readings["."], readings[","], equal_nan=True):
        return Numbers(column, readings["."])
    usual = "," if table.separator == ";" else "."
    marks = cells.decimal_marks(column.distinct) or table.decimal_marks
    if len(marks) == 1:
        return Numbers(column, readings[min(marks)])

    filled = column.kinds == Kind.NUMBER
    differ = filled & (readings["."] != readings[","])
    first = int(np.argmax(differ))
    grouped = "." if readings["."][first] > readings[","][first] else ","
    plain = readings["."][filled & ~differ]
    if marks:
        settled = False
    elif not counts:
        settled = table.separator == ","
    elif len(plain) and plain.max() >= 100:  # 987 beside 1.234
        usual, settled = grouped, True
    elif usual == grouped:
        settled = len(plain) > 0 or bool((readings[grouped][differ] % 1000).any())
    else:
        settled = len(plain) == 0
    doubt = (
        f"{quoted(column.distinct[first])} at {table.place(int(np.argmax(column.codes == first)))} "
        f"of the column {quoted(column.name)} may have a decimal mark or a thousands separator; "
        f"name the decimal mark with {flag('decimal', '.')} or {flag('decimal', ',')}"
    )
    return Numbers(column, readings[usual], None if settled else doubt)


def _read(column: Column, point: str) -> np.ndarray:
    values = (cells.number(cell, point) for cell in column.distinct)
    return np.array([-np.inf if value is None else value for value in values], float)


def covariate(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    """The value in each row. Yes and no are 1 and 0, and a column of other words has categories."""
    bare = column
    if column.distinct.dtype == object:
        bare = Column(
            column.name, objects(map(cells.without_currency, column.distinct)), column.codes
        )
    distinct = numbers_of(table, bare, decimal, counts=False).certain().distinct.astype(float)
    words = {k: str(column.distinct[k]).lower() for k in np.flatnonzero(distinct == -np.inf)}
    if not np.isfinite(distinct).any() and not set(words.values()) <= set(TRUTHS):
        return np.where(np.isnan(distinct), np.array(None), column.distinct)[column.codes]
    for code, word in words.items():
        if word not in TRUTHS:
            place = table.place(int(np.argmax(column.codes == code)))
            raise ValueError(
                f"{quoted(column.distinct[code])} at {place} of the covariate {quoted(column.name)} is not a number"
            )
        distinct[code] = TRUTHS[word]
    return distinct[column.codes]
