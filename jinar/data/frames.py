"""Tables of any library as those of pandas, and the labels of their rows wherever they stand."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import codes, names, times

_PLAIN = {"builtins", "numpy", "jax", "jaxlib"}


class Labelled(NamedTuple):
    """A frame's `values`, on its own index, and the `ids` and `times` that it gives its rows.

    `times` is None unless a column or a level holds them; the index may still do so.
    """

    values: pd.DataFrame
    ids: pd.Index | None
    times: pd.Index | None


def as_pandas(data: Any) -> Any:
    """What has labels as a Series, a frame or a dict of them. The rest stays as it is."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.api.typing.SeriesGroupBy | pd.api.typing.DataFrameGroupBy):
        return _groups(data)
    if isinstance(data, Mapping):
        return frame_of(data, "the data") if "ds" in data or "unique_id" in data else data
    if isinstance(data, list) and data and all(map(_is_record, data)):
        return pd.DataFrame(data)
    if library in _PLAIN or library == "pandas":
        return list(data) if isinstance(data, Iterator) else data
    if library == "xarray" and getattr(data, "ndim", 0) in (1, 2):
        found = data.to_pandas()  # as in any array the series are rows, unless those are dated
        return found if data.ndim == 1 or found.index.dtype.kind == "M" else found.T
    if library == "pyarrow":
        return (data.read_all() if hasattr(data, "read_all") else data).to_pandas()

    import narwhals

    found = narwhals.from_native(data, pass_through=True, allow_series=True)
    if found is data:
        return list(data) if isinstance(data, Iterator) else data
    return (found.collect() if isinstance(found, narwhals.LazyFrame) else found).to_pandas()


def _is_record(row: Any) -> bool:
    return isinstance(row, Mapping) and all(map(pd.api.types.is_scalar, row.values()))


def _groups(grouped: Any) -> dict[Any, Any]:
    groups = dict(iter(grouped))
    for part in list(groups.values())[:1]:
        if not isinstance(part.index, pd.MultiIndex) and labelled(part).times is None:
            own = times.as_times(part.index)
            if own is None or not (own.dtype.kind != "i" or own.name is not None):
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


def labelled(data: pd.Series | pd.DataFrame) -> Labelled:
    """`unique_id` and `ds` count as columns and as levels. Without `ds`, a lone column of dates."""
    frame = data.to_frame(data.name) if isinstance(data, pd.Series) else data
    ids, when = (
        _from_levels(frame.index) if isinstance(frame.index, pd.MultiIndex) else (None, None)
    )
    ids = frame.index if frame.index.name == "unique_id" else ids
    when = frame.index if frame.index.name == "ds" else when
    if isinstance(data, pd.Series) or isinstance(frame.columns, pd.MultiIndex):
        return Labelled(frame, ids, when)
    used = [name for name in ("unique_id", "ds") if name in frame.columns]
    if "ds" not in used and when is None and frame.index.dtype.kind == "i":
        dated = [name for name in _other_than_numbers(frame) if _holds_dates(frame[name])]
        used += [name for name in dated if name not in used] if len(dated) == 1 else []
    for name in used:
        if isinstance(frame[name], pd.DataFrame):
            raise ValueError(f"two columns are named {name!r}")
        column = pd.Index(frame[name], tupleize_cols=False)
        ids, when = (column, when) if name == "unique_id" else (ids, column)
    return Labelled(frame.drop(columns=used) if used else frame, ids, when)


def _other_than_numbers(frame: pd.DataFrame) -> list[Any]:
    kinds = frame.dtypes
    if all(kind.kind in "biuf" for kind in set(kinds)) or frame.columns.has_duplicates:
        return []
    return [name for name, kind in kinds.items() if kind.kind not in "biuf" and name != "unique_id"]


def _holds_dates(column: pd.Series) -> bool:
    """Text such as 2024Q1 may as well name categories, unless its column is called a time."""
    found = times.as_times(pd.Index(column[:50], tupleize_cols=False))
    if found is None or found.dtype.kind == "i":
        return False
    return not isinstance(column.iloc[0], str) or _is_time(column.name) or column.is_unique


def _is_time(name: Any) -> bool:
    return names.is_time(names.key_of(str(name)))


def _from_levels(index: pd.MultiIndex) -> tuple[pd.Index | None, pd.Index | None]:
    """The level of times, and the others as the series' names; neither if it is not plain."""
    levels = list(range(index.nlevels))
    own = [times.as_times(level) for level in index.levels]
    timed = (
        [k for k in levels if index.names[k] == "ds"]
        or [k for k, t in enumerate(own) if t is not None and t.dtype.kind != "i"]
        or [k for k, t in enumerate(own) if t is not None and _is_time(index.names[k])]
        or [k for k in levels[-1:] if own[k] is not None]
    )
    timed = [k for k in timed if index.names[k] != "unique_id"]
    rest = [k for k in levels if index.names[k] == "unique_id"]
    if not rest:
        if (coded := _year_and_part(index)) is not None:
            return None, coded
        rest = [k for k in levels if k not in timed]
        if len(timed) != 1 or any(_is_time(index.names[k]) for k in rest):
            return None, None
    ids = index.droplevel([k for k in levels if k not in rest]).to_flat_index()
    return ids, index.get_level_values(timed[0]) if len(timed) == 1 else None


def _year_and_part(index: pd.MultiIndex) -> pd.Index | None:
    """Years with their months or weeks, as `groupby` leaves them, as numbers such as 202401."""
    if index.nlevels != 2 or any(level.dtype.kind not in "iu" for level in index.levels):
        return None
    year, part = (index.get_level_values(k).to_numpy(np.int64) for k in range(2))
    if not codes.are_years(year) or part.min() < 1 or part.max() > 53:
        return None
    if part.max() == 4:
        return pd.PeriodIndex.from_ordinals(4 * (year - 1970) + part - 1, freq="Q")
    return pd.Index(100 * year + part) if part.max() in (12, 52, 53) else None
