"""Covariates for the steps after a panel's last values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data import calendar
from jinar.data.covariates import TARGETS, Terms, as_table, complaint, per_series, unusable
from jinar.data.panel import Panel


class Future(NamedTuple):
    """Regressors by parameter; those of series s start at row `rows[s]`."""

    columns: Mapping[str, np.ndarray]
    rows: np.ndarray

    def take(self, series: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """Each (series, steps, k)."""
        return {
            name: columns[self.rows[series, None] + np.arange(steps)]
            for name, columns in self.columns.items()
        }


def future_of(
    panel: Panel, terms: Terms, horizon: int, supplied: Mapping[str, Any], wanted: np.ndarray
) -> Future:
    """The regressors of the `wanted` series over their trailing gaps and then the horizon."""
    for key, value in supplied.items():
        if value is None and key in terms.supplied:
            listed = "" if key == "exposure" else f" ({', '.join(map(repr, terms.supplied[key]))})"
            raise ValueError(
                f"the model has {key}{listed}, so the forecast needs {key}= for the {horizon} coming steps"
            )
        if value is not None and key not in terms.supplied:
            raise ValueError(f"the model was fitted without {key}, so the forecast takes none")
    if not terms or not len(wanted):
        return Future({}, np.zeros(len(panel), int))

    steps = panel.trail[wanted] + horizon
    rows = np.zeros(len(panel), int)
    rows[wanted] = np.cumsum(steps) - steps
    ends = panel.first_t + panel.lead[wanted] + panel.lengths[wanted]
    t = np.repeat(ends - rows[wanted], steps) + np.arange(steps.sum())
    tables = {}
    for key, names in terms.supplied.items():
        parts = []
        for series, own in zip(
            wanted.tolist(), _by_series(key, supplied[key], panel, wanted, horizon), strict=True
        ):
            table = np.concatenate(
                [
                    _trailing(key, panel, series, len(names)),
                    _coming(key, own, names, panel, series, horizon),
                ]
            )
            if (bad := np.argwhere(unusable(key, table))).size:
                row, column = bad[0]
                place = panel.place(series, panel.lengths[series] + row) + _of(panel, series)
                raise ValueError(complaint(key, names[column], table[row, column], place))
            parts.append(table)
        tables[key] = np.concatenate(parts)
    return Future(terms.columns(tables, t), rows)


def in_fitted_order(key: str, value: Any, names: tuple[str, ...]) -> Any:
    """A frame's columns by name, as they were fitted; anything else is taken by position."""
    value = pd.DataFrame(value) if isinstance(value, Mapping) else value
    if not isinstance(value, pd.DataFrame) or (key == "exposure" and value.shape[1] == 1):
        return value
    value = value.rename(columns=str)
    if absent := [name for name in names if name not in value.columns]:
        if names == tuple(f"x{k + 1}" for k in range(value.shape[1])):
            return value  # the fit had an array, without names
        raise ValueError(f"{key} lacks the column {absent[0]!r}")
    return value[list(names)]


def _by_series(key: str, value: Any, panel: Panel, wanted: np.ndarray, horizon: int) -> list[Any]:
    if isinstance(value, pd.DataFrame) and {"unique_id", "ds"} <= set(value.columns):
        parts = {
            name: part.set_index("ds").drop(columns="unique_id")
            for name, part in value.groupby("unique_id")
        }
        if absent := [name for name in panel.ids[wanted] if name not in parts and len(panel) > 1]:
            raise ValueError(f"{key} has no rows for the series {absent[0]!r}")
        return [parts.get(name, next(iter(parts.values()))) for name in panel.ids[wanted]]
    if len(panel) > 1 and (own := per_series(key, value, panel)) is not None:
        return [own[series] for series in wanted]
    if key == "exposure" and np.ndim(value) == 0:
        return [np.full(horizon, value)] * len(wanted)
    ends = set(zip(panel.origins[wanted], (panel.lead + panel.lengths)[wanted], strict=True))
    if len(ends) > 1 and _times_of(value, panel) is None:
        last = {panel.labels(s, panel.lengths[s] - 1)[0] for s in wanted.tolist()}
        if len(last) > 1:
            raise ValueError(
                f"the series end at different times, so {key} needs dates, or a table for each series"
            )
    return [value] * len(wanted)


def _times_of(value: Any, panel: Panel) -> pd.Index | None:
    """The index, if it says when each row applies; one that just counts from 0 does not."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return None
    times = calendar.as_times(value.index)
    if times is None or (panel.calendar.unit == "number") != pd.api.types.is_integer_dtype(
        times.dtype
    ):
        return None
    return times


def _coming(
    key: str, value: Any, names: tuple[str, ...], panel: Panel, series: int, horizon: int
) -> np.ndarray:
    times, (_, table) = _times_of(value, panel), as_table(key, in_fitted_order(key, value, names))
    if table.shape == (len(names), 1) and horizon == 1 and times is None:
        table = table.T
    if table.shape[1] != len(names):
        raise ValueError(
            f"{key} has {table.shape[1]} columns, but the model has {len(names)}: {', '.join(names)}"
        )
    if times is not None and times.is_unique:
        first = panel.lengths[series] + panel.trail[series]
        labels = panel.labels(series, first, first + horizon)
        if ((rows := times.get_indexer(labels)) >= 0).all():
            return table[rows]
        if panel.calendar.unit != "number" or len(table) != horizon:
            raise ValueError(
                f"{key} has no row for {labels[rows < 0].astype(str)[0]}{_of(panel, series)}"
            )
    if len(table) != horizon:
        raise ValueError(f"{key} has {len(table)} rows, but the horizon is {horizon}")
    return table


def _trailing(key: str, panel: Panel, series: int, width: int) -> np.ndarray:
    """The user's columns over the series' trailing gap, which the input had rows for."""
    assert panel.rows is not None
    first, intercept = panel.rows[series] + panel.lengths[series], int(key != "exposure")
    return panel.columns[TARGETS[key]][
        first : first + panel.trail[series], intercept : intercept + width
    ]


def _of(panel: Panel, series: int) -> str:
    return (
        f" of the series {panel.ids[series : series + 1].tolist()[0]!r}" if len(panel) > 1 else ""
    )
