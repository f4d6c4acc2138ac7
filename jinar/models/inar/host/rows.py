"""A panel's transitions as the likelihood of a posterior.

Each row reads its parameters from a context: its series or, if they change in time, its own
slot in the panel. Rows that are equal in that and in their counts are merged.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel, ranges
from jinar.data.transitions import transitions
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.scoring import Observations
from jinar.models.inar.kernels import row_terms
from jinar.models.inar.kernels.row_terms import Bridged, Direct, MergedRows
from jinar.models.inar.solver.layout import InarLayout


def rows_of(panel: Panel, lags: tuple[int, ...], varying: bool) -> tuple[MergedRows, Observations]:
    direct, bridged, last_seen = transitions(panel, lags)
    y = panel.values
    context = np.arange(len(y)) if varying else np.repeat(np.arange(len(panel)), panel.lengths)
    table, numbers, weights = _merged(
        np.column_stack([context[direct], y[direct], y[direct[:, None] - np.array(lags)]])
    )
    rows = MergedRows(
        Direct(table[:, 0], table[:, 2:], table[:, 1]) if len(table) else None, None, weights
    )
    if len(bridged):
        spans, span = np.unique(
            np.column_stack([context[last_seen + 1], bridged - last_seen]),
            axis=0,
            return_inverse=True,
        )
        gaps, own, times = _merged(np.column_stack([span.ravel(), y[last_seen], y[bridged]]))
        starts, lengths = spans.T
        ends = np.cumsum(lengths)
        steps = ranges(starts, lengths) if varying else np.repeat(starts, lengths)
        crossing = Bridged(
            steps,
            np.repeat(ends - 1, lengths),
            _merges(lengths),
            (ends - lengths)[gaps[:, 0]],
            *gaps.T,
        )
        rows = MergedRows(rows.direct, crossing, np.concatenate([weights, times]))
        numbers = np.concatenate([numbers, own + len(table)])
    slots = np.concatenate([direct, bridged])
    order = np.argsort(slots)
    return rows, Observations(slots[order], numbers[order])


def _merged(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows, padded with copies; the number of each given row; their weights."""
    if not len(table):
        return table, np.zeros(0, int), np.zeros(0)
    numbers = np.zeros(len(table), np.int64)
    for column in table.T:
        keys = numbers * (int(column.max()) + 1) + column
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    length = rounded_up(len(first), 32)
    weights = np.bincount(numbers, minlength=length).astype(float)
    return table[np.resize(first, length)].astype(np.int32), numbers, weights


def _merges(lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Neighbours within a span are paired off. An odd one out is paired with -1, for nothing."""
    rounds = []
    while lengths.max() > 1:
        halves, ends = (lengths + 1) // 2, np.cumsum(lengths)
        left = np.repeat(ends - lengths, halves) + 2 * ranges(np.zeros_like(halves), halves)
        rounds.append(np.stack([left, np.where(left + 1 < np.repeat(ends, halves), left + 1, -1)]))
        lengths = halves
    return tuple(rounds)


@traceable
class Counts:
    """A panel's likelihood. Without covariates its cost does not depend on the length."""

    layout: InarLayout = static()
    size: int = static()
    rows: MergedRows
    x: Mapping[str, Any]  # the covariates of each context

    @classmethod
    def of(cls, layout: InarLayout, panel: Panel) -> tuple["Counts", Observations]:
        rows, observations = rows_of(panel, layout.lags, bool(panel.columns))
        length = rounded_up(len(panel.values))
        x = {k: buckets.padded(v, length, 1.0) for k, v in panel.regressors().items()}
        return cls(layout, rounded_up(int(panel.largest.max()) + 1), rows, x), observations

    def terms(self, params: Array) -> Array:
        """The log probability of each row; `params` is (contexts or 1, parameters)."""
        values = self.layout.values(params, self.x)
        law = self.layout.law(values)
        return row_terms.log_probabilities(values["alpha"], law, self.rows, self.size)

    def log_likelihood(self, params: Array) -> Array:
        return jnp.sum(self.rows.weights * self.terms(params))
