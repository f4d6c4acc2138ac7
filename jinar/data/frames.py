"""Tables of any library as those of pandas."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jinar.data.tables import names, of_frame
from jinar.data.tables.options import Options
from jinar.data.tables.time_columns import find_times

_PLAIN = {"builtins", "numpy", "jax", "jaxlib"}


class Frame(Protocol):
    """A table of pandas, polars or Arrow, or any other that Narwhals reads; it may be lazy."""

    @property
    def columns(self) -> Any: ...


def as_pandas(data: Any) -> Any:
    """Labelled data as a Series, a frame or a dict of them; an iterator as a list; others as is."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.api.typing.SeriesGroupBy | pd.api.typing.DataFrameGroupBy):
        return _groups(data)
    if isinstance(data, Mapping):
        tabular = "ds" in data or "unique_id" in data or any(map(_is_time_column, data.items()))
        return frame_of(data, "the data") if tabular else data
    records = isinstance(data, list) and data and all(map(_is_record, data))
    if records or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    if library in _PLAIN or library == "pandas":
        return list(data) if isinstance(data, Iterator) else data
    if library == "xarray" and getattr(data, "ndim", 0) in (1, 2):
        found = data.to_pandas()  # as in any array the series are rows, unless those are dated
        return found if data.ndim == 1 or found.index.dtype.kind == "M" else found.T
    if library == "polars" and type(data).__name__ == "GroupBy":
        return {key[0] if len(key) == 1 else key: as_pandas(part) for key, part in data}
    if library in ("dask", "narwhals"):
        return as_pandas(data.compute() if library == "dask" else data.to_native())
    if library == "pyarrow":
        return (data.read_all() if hasattr(data, "read_all") else data).to_pandas()

    import narwhals

    found = narwhals.from_native(data, pass_through=True, allow_series=True)
    if found is data:
        return list(data) if isinstance(data, Iterator) else data
    return (found.collect() if isinstance(found, narwhals.LazyFrame) else found).to_pandas()


def _is_time_column(item: tuple[Any, Any]) -> bool:
    """Whether an entry of a dict dates the others; a series may be called day, too."""
    name, column = item
    if not (names.says_time(name) and np.ndim(column := as_pandas(column)) == 1):
        return False
    table = of_frame.table_of(pd.DataFrame({name: column, "y": 0}).reset_index(drop=True))
    try:
        when = find_times(table, table.columns[:1], Options())
    except ValueError:  # text that is meant as times, and the whole table will say what is wrong
        return not table.columns[0].is_numeric
    return when is not None and when.are_dated and not (table.columns[0].is_numeric and when.repeat)


def _is_record(row: Any) -> bool:
    return isinstance(row, Mapping) and all(map(pd.api.types.is_scalar, row.values()))


def _groups(grouped: Any) -> dict[Any, Any]:
    groups = dict(iter(grouped))
    for part in list(groups.values())[:1]:
        table = of_frame.table_of(part)
        when = find_times(table, table.columns, Options())
        if part.index.nlevels == 1 and (when is None or when.count_rows):
            raise ValueError(
                "the groups have no times; make those the index before grouping, or pass a "
                "long frame with the columns unique_id, ds and y"
            )
    return groups


def frame_of(columns: Mapping[Any, Any], subject: str) -> pd.DataFrame:
    """A dict of columns, of which those with an index are matched by it; or of single values."""
    parts = {name: as_pandas(column) for name, column in columns.items()}
    if parts and _is_record(parts):
        return pd.DataFrame([parts])
    indexes = [part.index for part in parts.values() if isinstance(part, pd.Series)]
    differ = any(not index.equals(indexes[0]) for index in indexes)
    if not differ or len(indexes) == len(parts):
        try:
            return pd.DataFrame(parts)
        except (ValueError, TypeError):
            pass
    sizes = ", ".join(f"{name!r} of {np.size(part):,}" for name, part in list(parts.items())[:6])
    raise ValueError(f"the columns of {subject} do not line up: they are {sizes} values")
