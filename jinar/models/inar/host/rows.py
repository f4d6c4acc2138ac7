"""A panel's transitions, laid out for `likelihood`.

Each row reads its parameters from a context: its series or, if they change in time, its own
slot in the panel. Rows that are equal in that and in their counts are merged.
"""

from typing import Any, NamedTuple

import numpy as np

from jinar.data.panel import Panel, ranges
from jinar.data.transitions import transitions
from jinar.engine import buckets


class Direct(NamedTuple):
    context: Any
    previous: Any  # (rows, lags)
    current: Any


class Bridged(NamedTuple):
    """Transitions across gaps. Gaps that are alike share a span of steps; spans lie end to end."""

    context: Any  # of each step
    last: Any  # for each step, the last of its span
    merges: tuple[Any, ...]  # rounds of pairs to convolve, until each span is one table
    first: Any  # for each row, the first step of its span
    span: Any
    previous: Any
    current: Any


class Rows(NamedTuple):
    direct: Direct | None
    bridged: Bridged | None
    weights: Any  # how often each row occurs, direct and then bridged


class Observations(NamedTuple):
    """The values that a model explains: their slots in the panel, rising, and their rows."""

    slots: np.ndarray
    rows: np.ndarray


def rounded_up(needed: int, least: int = 8) -> int:
    """To a power of two or one and a half times one, so that few shapes are compiled for."""
    return min(buckets.capacity(needed, least, 2), buckets.capacity(needed, 3 * least // 2, 2))


def rows_of(panel: Panel, lags: tuple[int, ...], varying: bool) -> tuple[Rows, Observations]:
    parts = [transitions(panel, series, lags) for series in range(len(panel))]
    direct, bridged, last_seen = (
        np.concatenate(
            [part[kind] + first for part, first in zip(parts, panel.offsets, strict=False)]
        )
        for kind in range(3)
    )
    y = panel.values
    context = np.arange(len(y)) if varying else np.repeat(np.arange(len(panel)), panel.lengths)
    table, numbers, weights = _merged(
        np.column_stack([context[direct], y[direct], y[direct[:, None] - np.array(lags)]])
    )
    rows = Rows(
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
        rows = Rows(rows.direct, crossing, np.concatenate([weights, times]))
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
