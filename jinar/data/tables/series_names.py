"""The names of the series of a long table."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from jinar.data.tables import cells
from jinar.data.tables.dates import Times
from jinar.data.tables.options import flag, listing, quoted
from jinar.data.tables.table import Column, Table


def of_rows(table: Table, columns: list[Column]) -> tuple[np.ndarray, pd.Index]:
    """Each row's series as a number, in the order of their first rows; and the names.

    Those from several levels of an index are tuples, and those from several columns joined by "/".
    """
    blank = [
        pd.isna(c.given) | (c.given == "" if c.given.dtype == object else False) for c in columns
    ]
    if all(own.any() for own in blank):
        nameless = np.all([own[c.codes] for c, own in zip(columns, blank, strict=True)], axis=0)
        if nameless.any():
            raise ValueError(
                f"the series has no name at {table.place(int(nameless.argmax()))} of the "
                f"column{'s' * (len(columns) > 1)} {listing(c.name for c in columns)}"
            )
    if len(columns) == 1:
        series, labels = columns[0].codes, _labels(columns[0])
    else:
        series, labels = _joined(columns, blank)
    if labels.inferred_type == "string" and _have_odd_spaces(
        columns[0].given if len(columns) == 1 else labels
    ):
        labels = pd.Index(_respaced(labels.tolist()))
    if labels.has_duplicates:
        merged, labels = pd.factorize(labels)
        series = merged[series]
    return series, labels.rename("unique_id")


def _labels(column: Column) -> pd.Index:
    """In a spreadsheet the number 7 and the text "7" are one name."""
    if (
        column.picks is None
        or column.given.dtype != object
        or infer_dtype(column.given) == "string"
    ):
        return pd.Index(column.given, tupleize_cols=False)
    texts = [cells.label(cell) if isinstance(cell, float) else cell for cell in column.given]
    return pd.Index(texts, tupleize_cols=False)


def _joined(columns: list[Column], blank: list[np.ndarray]) -> tuple[np.ndarray, pd.Index]:
    series = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        series = pd.factorize(series * len(column.given) + column.codes)[0]
    _, rows, sizes = np.unique(series, return_index=True, return_counts=True)
    if all(column.is_index for column in columns):
        levels = [_labels(column)[column.codes[rows]] for column in columns]
        return series, pd.MultiIndex.from_arrays(levels).to_flat_index()

    texts = []
    for column, own in zip(columns, blank, strict=True):
        empty = own[column.codes[rows]]
        if empty.any() and (sizes[~empty] == 1).all() and sizes.max() > 1:
            raise ValueError(
                f"the column {quoted(column.name)} has a name only in the first row of each series, "
                "as after merged cells; fill in its blanks"
            )
        texts.append(np.where(empty, "", [*map(cells.label, column.given[column.codes[rows]])]))
    parts = list(zip(*(own.tolist() for own in texts), strict=True))
    labels = ["/".join(filter(None, own)) for own in parts]
    if len(set(labels)) < len(set(parts)):
        labels = ["/".join(part.replace("/", "//") for part in own) for own in parts]
    return series, pd.Index(labels)


def _have_odd_spaces(labels: Any) -> bool:
    text = "|".join(map(str, labels.tolist()))
    return text != " ".join(text.split()) or " |" in text or "| " in text


def _respaced(labels: list[str]) -> list[str]:
    """The names, of which those that differ only in their spaces take the plainest spelling."""
    spelled = {label: label for label in labels if label == " ".join(label.split())}
    return [spelled.setdefault(" ".join(label.split()), label) for label in labels]


def refuse_respelled(series: np.ndarray, labels: pd.Index, when: Times | None) -> None:
    """Names that differ only in their case, and never share a time, may be those of one series."""
    if labels.inferred_type != "string" or not (folded := labels.str.casefold()).has_duplicates:
        return
    for later in np.flatnonzero(folded.duplicated()).tolist():
        first = int(np.argmax(folded == folded[later]))
        times = [] if when is None else [when.ranked[0][series == k] for k in (first, later)]
        if not times or not np.isin(*times).any():
            raise ValueError(
                f"{quoted(labels[first])} and {quoted(labels[later])} may be one series; spell them "
                f"alike, or if they are two, give their column to {flag('id_column')}"
            )
