"""Covariates for the steps after a panel's last values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jinar.data.covariates.columns import Columns
from jinar.data.covariates.tables import CovariateTable, rows_at, split, tables_of
from jinar.data.covariates.terms import Terms, unusable
from jinar.data.panel import Panel, ranges
from jinar.data.times import shown


class Future(NamedTuple):
    """Regressors by parameter; those of series s start at row `rows[s]`."""

    columns: Mapping[str, np.ndarray]
    rows: np.ndarray
    problems: Mapping[int, str] = {}  # why a series has none, by its number

    @classmethod
    def within(cls, panel: Panel) -> "Future":
        """The regressors that a panel holds itself, for its trailing gaps or what was cut off."""
        return cls(panel.columns, panel.lengths + (0 if panel.rows is None else panel.rows))

    def of_series(self, series: np.ndarray) -> "Future":
        return self._replace(rows=self.rows[series])

    def take(self, series: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """The regressors by parameter, each of shape (series, steps, k)."""
        return {
            name: columns[self.rows[series, None] + np.arange(steps)]
            for name, columns in self.columns.items()
        }


def future_of(
    panel: Panel,
    terms: Terms,
    horizon: int,
    supplied: Mapping[str, Any],
    wanted: np.ndarray,
    lenient: bool = False,
) -> Future:
    """The regressors of the `wanted` series over their trailing gaps and then the horizon.

    If `lenient`, a value that cannot be used is a problem of its series, unless all have one.
    """
    for key, value in supplied.items():
        if value is None and key in terms.supplied:
            raise ValueError(
                f"the model has {terms.reader(key)}, so the forecast needs {key}= for the {horizon} coming steps"
            )
        if value is not None and key not in terms.supplied:
            raise ValueError(f"the model was fitted without {key}, so the forecast takes none")
    if not terms or not len(wanted):
        return Future({}, np.zeros(len(panel), int))

    steps = panel.trail[wanted] + horizon
    rows = np.zeros(len(panel), int)
    rows[wanted] = np.cumsum(steps) - steps
    ends = (panel.first_t + panel.lead + panel.lengths)[wanted]
    t = np.repeat(ends - rows[wanted], steps) + np.arange(steps.sum())
    assert panel.rows is not None
    # The input had rows for a trailing gap, so the fit holds its covariates.
    trailing = ranges(rows[wanted], panel.trail[wanted])
    fitted = ranges((panel.rows + panel.lengths)[wanted], panel.trail[wanted])
    tables, problems = {}, dict[int, str]()
    for key in terms.supplied:
        columns = terms.reader(key)
        coming = columns.coded(_coming(supplied[key], columns, panel, wanted, horizon))[0]
        tables[key] = table = np.empty((len(t), coming.shape[1]))
        table[trailing] = panel.columns[terms.target(key)][fitted, int(terms.has_intercept(key)) :][
            :, : table.shape[1]
        ]
        table[np.delete(np.arange(len(t)), trailing)] = coming
        bad = np.flatnonzero(unusable(key, table).any(axis=1))
        owners, firsts = np.unique(np.repeat(wanted, steps)[bad], return_index=True)
        for series, row in zip(owners.tolist(), bad[firsts], strict=True):
            place = panel.place(series, panel.lengths[series] + row - rows[series])
            problems.setdefault(series, terms.complaint(key, table[row], place + panel.of(series)))
            if len(owners) == len(wanted):
                break
        if problems and (not lenient or len(wanted) in (len(owners), len(problems))):
            raise ValueError(problems[min(problems)])
        table[bad] = 1.0
    return Future(terms.columns(tables, t), rows, problems)


def _coming(
    value: Any, columns: Columns, panel: Panel, wanted: np.ndarray, horizon: int
) -> np.ndarray:
    """The rows of each wanted series over the horizon, end to end."""
    tables = tables_of(value, columns, panel, wanted)
    if isinstance(tables, CovariateTable):
        if (values := _by_label(tables, columns, panel, wanted, horizon)) is not None:
            return values
        if tables.ids is None:
            ends = panel.labels_at(wanted, panel.lengths[wanted] - 1).unique()
            if len(ends) > 1:
                raise ValueError(
                    f"the series end at different times, such as {shown(ends, 0)} and {shown(ends, 1)}, "
                    f"so {columns.key} needs dates, or a table for each series"
                )
            return np.tile(_by_position(tables, columns, horizon), (len(wanted), 1))
        tables = split(tables, wanted)
    parts = []
    for series, table in zip(wanted[:, None], tables, strict=True):
        values = _by_label(table, columns, panel, series, horizon)
        parts.append(_by_position(table, columns, horizon) if values is None else values)
    return np.concatenate(parts)


def _by_label(
    table: CovariateTable, columns: Columns, panel: Panel, series: np.ndarray, horizon: int
) -> np.ndarray | None:
    """The coming rows, matched by time; None if the table or the series has no such labels."""
    if table.values.ndim == 0:
        return np.full((len(series) * horizon, 1), table.values)
    if table.times is None:
        return None
    first = (panel.lengths + panel.trail)[series]
    rows = rows_at(table, columns, panel, series, first, horizon)
    if rows is not None and rows.min() >= 0:
        return table.values[rows]
    # Numbers in an index may only count rows, and so may those of a series that start at 0.
    numbered = table.times.dtype.kind == "i"
    counted = all(origin == 0 for origin in panel.origins[series].unique())
    if rows is None:
        disagree = table.firm and not counted and (not numbered or table.times.min() > 1)
    else:
        same_kind = numbered and panel.origins.dtype.kind == "i"
        disagree = table.firm or (same_kind and not counted and not table.unlabelled)
        if numbered and not (disagree or same_kind):  # such as 202401 for a month of the series
            past = rows_at(table, columns, panel, series, 0, first)
            disagree = rows.max() >= 0 or (past is not None and past.max() >= 0)
    if not disagree:
        return None
    k, step = divmod(0 if rows is None else int(rows.argmin()), horizon)
    label = shown(panel.labels(series[k], first[k] + step, first[k] + step + 1), 0)
    raise ValueError(
        f"{columns.key} has no row for {label}{panel.of(series[k])}"
        + (f"; its first is for {shown(table.times, 0)}" if len(table.times) else "")
    )


def _by_position(table: CovariateTable, columns: Columns, horizon: int) -> np.ndarray:
    if table.unread:
        raise ValueError(
            f"{table.unread} in {columns.key} does not tell which times the rows are for; "
            "give dates, or to take the rows in their order, remove it"
        )
    if len(table.values) != horizon:
        raise ValueError(
            f"{columns.key} has {len(table.values)} rows, but the horizon is {horizon}"
        )
    return (
        table.values[table.times.argsort()]
        if table.firm and table.times is not None
        else table.values
    )
