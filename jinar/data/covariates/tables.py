"""Covariates in whatever form they are given, as tables of numbers that keep their labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import frames
from jinar.data.covariates.columns import Columns
from jinar.data.covariates.labels import labelled
from jinar.data.panel import Panel, ranges
from jinar.data.tables import names
from jinar.data.times import are_dated, comparable, shown


class CovariateTable(NamedTuple):
    """`values` is (rows, columns), or one number that holds at every time.

    Attributes:
        labels: The rows' own labels, if they have any.
        times: Those labels, or the column `ds`, if they are times.
        ids: The series of each row, if the table says.
        firm: Whether `times` can be nothing but times; numbers in an index may only count rows.
        unread: A label that may tell when its row is, if the table has such and no times.
    """

    values: np.ndarray
    labels: pd.Index | None = None
    times: pd.Index | None = None
    ids: Any = None
    firm: bool = False
    unread: str = ""

    @property
    def unlabelled(self) -> bool:
        """Whether the rows have no labels, or an index that just counts from 0."""
        counted = self.labels is None or self.labels.equals(pd.RangeIndex(len(self.values)))
        return counted and not self.firm

    def take(self, rows: np.ndarray) -> "CovariateTable":
        """The rows of one series."""
        index, times = (None if own is None else own[rows] for own in (self.labels, self.times))
        return CovariateTable(self.values[rows], index, times, None, self.firm, self.unread)


def tables_of(
    value: Any, columns: Columns, panel: Panel, wanted: np.ndarray
) -> CovariateTable | list[CovariateTable]:
    """One table for all the `wanted` series, or one for each.

    A table with `ids` has `times` too, and its ids are the numbers of series, or -1.
    """
    value, dated = frames.as_pandas(value), are_dated(panel.origins[wanted[:1]])
    if (parts := _by_series(value, columns, panel, wanted)) is not None:
        tables = []
        for k, part in enumerate(map(frames.as_pandas, parts)):
            own = wanted[k : k + 1]
            # A column that bears the name of its series does not say what it measures.
            if isinstance(part, pd.Series) and part.name == panel.ids[own[0]]:
                part = part.rename(None)
            table = _table(part, columns, dated)
            tables += (
                [table] if table.ids is None else split(_owned(table, columns, panel, own), own)
            )
        return tables
    if (table := _table(value, columns, dated)).ids is None:
        return table
    table = _owned(table, columns, panel, wanted)
    return split(table, wanted) if table.times is None or not table.firm else table


def split(table: CovariateTable, wanted: np.ndarray) -> list[CovariateTable]:
    """A table that has `ids` as one for each wanted series."""
    order = np.argsort(table.ids, kind="stable")
    edges = [np.searchsorted(table.ids[order], wanted, side) for side in ("left", "right")]
    return [table.take(order[a:b]) for a, b in zip(*edges, strict=True)]


def rows_at(
    table: CovariateTable,
    columns: Columns,
    panel: Panel,
    series: np.ndarray,
    first: Any,
    counts: Any,
) -> np.ndarray | None:
    """The row for each of `counts` slots of each series from `first` on, by time, or -1.

    It is None if the table has no times of the kind that the series have.
    """
    if table.times is None:
        return None
    owners, slots = np.repeat(series, counts), ranges(first + 0 * series, counts + 0 * series)
    found, kinds = (
        np.full(len(slots), -1),
        0 * owners if panel.kinds is None else panel.kinds[owners],
    )
    rows, distinct = pd.factorize(table.times, use_na_sentinel=False)
    for kind in np.unique(kinds).tolist():
        own = np.flatnonzero(kinds == kind)
        places, labels = pd.factorize(panel.labels_at(owners[own], slots[own]))
        if labels.dtype == object:  # of several zones, or dates beside periods
            return _each_at(table, columns, panel, series, first, counts)
        if panel.calendars[kind].unit == "MS" and np.all(getattr(distinct, "is_month_end", False)):
            labels = labels + pd.offsets.MonthEnd() if labels.dtype.kind == "M" else labels
        if (pair := comparable(distinct, labels)) is None:
            return None
        merged, known = pd.factorize(pair[0])
        keys, wanted = merged[rows], known.get_indexer(pair[1])[places]
        if table.ids is not None:
            keys = np.where((table.ids < 0) | (keys < 0), -1, table.ids * len(known) + keys)
            wanted = np.where(wanted < 0, -1, owners[own] * len(known) + wanted)
        used = np.flatnonzero(np.isin(keys, wanted[wanted >= 0]))
        if (index := pd.Index(keys[used])).has_duplicates:
            if not table.firm:
                return None
            row = used[np.argmax(index.duplicated())]
            of = "" if table.ids is None else panel.of(table.ids[row])
            raise ValueError(f"{columns} has two rows for {shown(table.times, row)}{of}")
        found[own] = np.append(used, -1)[index.get_indexer(wanted)]
    return found


def _each_at(
    table: CovariateTable,
    columns: Columns,
    panel: Panel,
    series: np.ndarray,
    first: Any,
    counts: Any,
) -> np.ndarray | None:
    each = zip(*(own[:, None] for own in np.broadcast_arrays(series, first, counts)), strict=True)
    parts = [rows_at(table, columns, panel, *own) for own in each]
    return None if any(part is None for part in parts) else np.concatenate(parts)  # type: ignore[arg-type]


def _owned(
    table: CovariateTable, columns: Columns, panel: Panel, wanted: np.ndarray
) -> CovariateTable:
    """The table with the series' numbers in place of their names, and -1 for unknown ones."""
    owners, given = pd.factorize(table.ids, use_na_sentinel=False)
    numbers = panel.ids.to_flat_index().get_indexer(given)
    if not _by_id(panel) and len(given) == 1 and numbers[0] < 0:
        # The name of a Series may be that of what it counts.
        nameless = panel.ids[0] == 0 or names.COUNTED.fullmatch(names.key_of(str(panel.ids[0])))
        numbers[0] = 0 if nameless else -1
    if len(absent := np.setdiff1d(wanted, numbers)):
        raise ValueError(
            f"{columns.key} has no rows for the series {panel.ids[absent].tolist()[0]!r}; "
            f"it has those of {', '.join(map(repr, given[:5].tolist()))}"
            + ", ..."
            * (len(given) > 5)
        )
    return table._replace(ids=numbers[owners])


def _by_id(panel: Panel) -> bool:
    """Whether the names are those of series in a panel, and not that of a lone column."""
    return len(panel) > 1 or panel.ids.name == "unique_id"


def _by_series(value: Any, columns: Columns, panel: Panel, wanted: np.ndarray) -> list[Any] | None:
    """An entry for each wanted series, if that is how `value` is laid out."""
    if isinstance(value, list | tuple) and value and not pd.api.types.is_scalar(value[0]):
        value = [frames.as_pandas(part) for part in value]
        if isinstance(value[0], pd.Series) and _is_row(value[0], columns.names):
            return None
    if (entries := _by_name(value, columns, panel)) is not None:
        ids = panel.ids[wanted].tolist()
        if absent := [name for name in ids if name not in entries]:
            raise ValueError(f"{columns.key} has no entry for the series {absent[0]!r}")
        return [entries[name] for name in ids]
    if isinstance(value, pd.Series | pd.DataFrame | Mapping):
        return None
    listed = (
        isinstance(value, list) and len(value) == len(panel) and isinstance(value[0], pd.Series)
    )
    least = 2 if listed or (columns.key == "exposure" and len(panel) > 1) else 3
    if _depth(value) < least:
        return None
    if len(value) != len(panel):
        raise ValueError(
            f"{columns.key} has entries for {len(value)} series, but there are {len(panel)}"
        )
    return [value[series] for series in wanted.tolist()]


def _by_name(value: Any, columns: Columns, panel: Panel) -> Any:
    """What gives an entry for the name of a series, if `value` goes by those names."""
    key = columns.key
    if isinstance(value, list):
        return _keyed(value, panel)
    if isinstance(value, pd.DataFrame):
        values, ids, times, firm = labelled(value, key)
        when = times if firm else None
        if isinstance(value.columns, pd.MultiIndex) and not isinstance(panel.ids, pd.MultiIndex):
            return _by_level(value, columns, panel)
        if key == "exposure" and ids is not None and when is None and values.shape[1] == 1:
            return values.iloc[:, 0].set_axis(ids) if ids.is_unique else None
        if ids is not None or not _name_series(values.columns, columns, panel):
            return None
        if key == "exposure" or columns.fitted is not None:
            return values if when is None else values.set_axis(when.rename("ds"))
        if len(values.columns) > 1 and not isinstance(values.columns, pd.RangeIndex):
            raise ValueError(
                f"the columns of {key} are named as the series are; if each belongs to the series of "
                f"its name, pass dict({key}), or if each acts on all series, rename them"
            )
    elif isinstance(value, Mapping):
        keys = pd.Index(list(value), tupleize_cols=False)
        tables = any(_depth(part) > 1 for part in value.values())
        return value if tables or _name_series(keys, columns, panel) else None
    elif isinstance(value, pd.Series) and key == "exposure":
        index = value.index
        # Whole numbers name series if they are called so, or are just the series' names.
        called = index.name is not None and not names.says_time(index.name)
        numbers = index.dtype.kind == "i" and (
            called or len(index) == len(panel) != panel.lengths.max()
        )
        return (
            value
            if (index.dtype.kind == "O" or numbers) and _name_series(index, columns, panel)
            else None
        )
    return None


def _by_level(frame: pd.DataFrame, columns: Columns, panel: Panel) -> dict[Any, Any] | None:
    """Tables by series, from columns that have a level of the series' names, as `pivot` gives."""
    for k, level in enumerate(frame.columns.remove_unused_levels().levels):
        if _name_series(level, columns, panel):
            return {name: frame.xs(name, axis=1, level=k) for name in level}
    return None


def _name_series(labels: pd.Index, columns: Columns, panel: Panel) -> bool:
    """Whether these are names of series, and not of covariates."""
    if not _by_id(panel) or set(columns.names or [None]) <= set(map(str, labels)):
        return False
    counted = labels.dtype.kind == "i" and labels.equals(pd.RangeIndex(len(labels)))
    if counted and len(panel) > 1:
        return len(labels) == len(panel) and bool(panel.ids.isin(labels).all())
    both = labels.to_flat_index(), panel.ids.to_flat_index()
    return not counted and any(
        all(name in other for name in one) for one, other in (both, both[::-1])
    )


def _keyed(parts: list[Any], panel: Panel) -> dict[Any, Any] | None:
    """Tables by the series that each one names, if they all name one."""
    keys: list[Any] = []
    for part in parts:
        if not isinstance(part, pd.Series | pd.DataFrame):
            return None
        ids, name = labelled(part, "the covariates").ids, part.name if part.ndim == 1 else None
        keys += [name] * (name in panel.ids) if ids is None else ids.unique().tolist()
    named = _by_id(panel) and len(set(keys)) == len(parts) == len(keys) > 0
    return dict(zip(keys, parts, strict=True)) if named else None


def _table(value: Any, columns: Columns, dated: bool) -> CovariateTable:
    """One table of any form. `dated` says whether the times of the series tell a date."""
    key, value = columns.key, _framed(value, columns)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return CovariateTable(_of_array(value, columns))
    values, ids, times, firm = labelled(value, key, dated)
    if columns.names is None and ids is not None and "y" in values.columns:
        raise ValueError(f"{key} holds the counts y; give only the covariates")
    unread = "" if firm else _unread(values, ids, columns)
    named = value.ndim == 2 or value.name is not None
    return CovariateTable(columns.of_frame(values, named), values.index, times, ids, firm, unread)


def _unread(values: pd.DataFrame, ids: pd.Index | None, columns: Columns) -> str:
    """Words in the index, or a column that is called a time, is no covariate and does not rise."""
    if ids is None and values.index.inferred_type == "string" and len(values):
        return f"the label {values.index[0]!r}"
    for name in values.columns if columns.names else ():
        if str(name) not in (columns.names or ()) and names.says_time(name):
            own = values[name]
            if own.dtype.kind not in "iuf" or (ids is None and not own.is_monotonic_increasing):
                return f"the column {name!r}"
    return ""


def _framed(value: Any, columns: Columns) -> Any:
    """Rows and columns that are held in a dict, a list or a Series, as one frame."""
    if isinstance(value, pd.Categorical):
        return pd.Series(value)
    if isinstance(value, pd.Series) and _is_row(value, columns.names):
        value = dict(value)
    elif isinstance(value, pd.Series) and value.name is None and len(columns.names or ()) > 1:
        return value.to_numpy()
    elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | pd.Series):
        if not all(isinstance(part, type(value[0])) for part in value):
            raise ValueError(f"{columns.key} mixes entries with labels and without")
        if isinstance(value[0], Mapping) or _is_row(value[0], columns.names):
            return pd.DataFrame(list(value))
        parts = {own.name or f"x{k + 1}": own for k, own in enumerate(value)}
        if len(parts) < len(value):
            raise ValueError(f"{columns.key} has {len(value)} entries, and not one for each series")
        value = parts
    return frames.frame_of(value, columns.key) if isinstance(value, Mapping) else value


def _of_array(value: Any, columns: Columns) -> np.ndarray:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.ndim == 0 and columns.key == "exposure" and array.dtype.kind in "iuf":
        columns.unnamed(1)
        return array.astype(float)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{columns.key} must have a row for each time and a column for each covariate"
        )
    array = np.asarray(value, object) if array.dtype.kind in "US" else array
    one_row = array.ndim == 1 and 1 < len(array) == len(columns.names or ())
    return columns.of_array(
        array[None] if one_row else array if array.ndim == 2 else array[:, None]
    )


def _depth(value: Any) -> int:
    """1 for a column, 2 for a table, and 3 for several."""
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    if isinstance(value, Mapping):
        return 1 + max(map(_depth, value.values()), default=0)
    return np.ndim(frames.as_pandas(value))


def _is_row(value: pd.Series, wanted: tuple[str, ...] | None) -> bool:
    """Whether the index of a Series holds these names, and not times."""
    return wanted is not None and value.index.dtype.kind == "O" and set(wanted) <= set(value.index)
