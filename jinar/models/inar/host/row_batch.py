"""Series with gaps, covariates or several lags, as rows of transitions."""

import functools
from typing import Any

import numpy as np

from jinar.core.numerics import LOG_ZERO
from jinar.core.task import Settings, Task
from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.engine import buckets
from jinar.engine.batch import WhitenedBatch, stacked
from jinar.engine.model import Model
from jinar.engine.scheduling import own_settings
from jinar.models.inar.solver import programs
from jinar.models.inar.solver.row_likelihood import Rows

_ROWS = 1024


class RowBatch(WhitenedBatch):
    """The series of a chunk, each fitted by a call of its own."""

    def solve(self, method: str, settings: Settings, tasks: Task, trace_size: int = 0) -> Any:
        parts = []
        for series, data in enumerate(self._data):
            task = self.task(tasks, series)
            result, _ = programs.fit_rows(
                self.model.layout, method, self.size, settings, task, data
            )
            parts.append(type(result)(*map(np.asarray, result)))
        return stacked(parts)

    @functools.cached_property
    def _data(self) -> list[Any]:
        return [
            rows_of(self.model, self.panel, series, own.columns, not self.model.terms)
            for series, own in enumerate(self.whitenings)
        ]


def rows_of(
    model: Model, panel: Panel, series: int, columns: dict[str, np.ndarray], merge: bool
) -> Any:
    """A series' direct transitions, those across gaps if it has any, and its regressors.

    With `merge`, equal transitions share a row, so an iteration's cost stops growing with n.
    """
    y, (direct, bridged, last_seen) = panel.counts(series), transitions(panel, series, model.lags)
    tables = [
        np.column_stack(
            [
                direct,
                np.ones((len(direct), 2), int),
                y[direct[:, None] - np.array([0, *model.lags])],
            ]
        )
    ]
    if panel.missing[series] and model.lags == (1,):
        tables.append(
            np.column_stack(
                [bridged, bridged - last_seen, np.ones_like(bridged), y[bridged], y[last_seen]]
            )
        )
    if merge:
        tables = [_merged(table) for table in tables]
    length = buckets.capacity(len(y) if columns else max(map(len, tables)), _ROWS, 16)
    rows = [
        Rows(buckets.padded(table.astype(np.int32), length), np.int32(len(table)))
        for table in tables
    ]
    return (
        rows[0],
        rows[1] if len(rows) > 1 else None,
        {k: buckets.padded(x, length) for k, x in columns.items()},
    )


def _merged(table: np.ndarray) -> np.ndarray:
    keys, bound = table[:, 1:], int(table[:, 1:].max(initial=0)) + 1
    if packed := bound ** keys.shape[1] < 2**62:
        keys = keys @ bound ** np.arange(keys.shape[1])
    _, first, occurrences = np.unique(
        keys, axis=None if packed else 0, return_index=True, return_counts=True
    )
    table = table[first]
    table[:, 2] = occurrences
    return table


@own_settings()
def log_probabilities(model: Model, panel: Panel, series: int, params: np.ndarray) -> np.ndarray:
    size = int(buckets.table_size(buckets.SIZES, panel.largest[series]))
    data = rows_of(model, panel, series, panel.covariates(series), merge=False)
    theta = model.layout.search(params, np.ones(len(params), bool))
    logs, _ = programs.score_rows(model.layout, size, theta, data)
    result = np.full(panel.lengths[series], np.nan)
    for times, values in zip(transitions(panel, series, model.lags), logs, strict=False):
        result[times] = np.asarray(values)[: len(times)]
    return np.where(result < LOG_ZERO / 2, -np.inf, result)
