"""A panel's transitions as tables, series after series. Equal ones are counted, and listed once."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jinar.data.panel import Panel
from jinar.data.transitions import gaps
from jinar.fitting.rows import COUNT, LAGGED, STEPS, TIME, WEIGHT

_BLOCK = 2**17  # values counted at a time, so that the keys stay in cache


class RowTable(NamedTuple):
    """Series s has the rows from `offsets[s]` up to `offsets[s + 1]`, as `fitting.rows` has them."""

    columns: Int[np.ndarray, "columns rows"]
    offsets: Int[np.ndarray, " series+1"]


def direct(panel: Panel, lags: tuple[int, ...], chosen: np.ndarray, merge: bool) -> RowTable:
    """The rows of the `chosen` values, sorted so that neighbours take about as long.

    With `merge`, equal rows are counted and listed once; none may then follow a gap.
    """
    width = int(panel.largest.max()) + 1
    if merge and len(panel) * width ** (len(lags) + 1) < 2**62:
        table = _counted(panel, lags, chosen, width)
        if len(lags) == 1:
            return table
    else:
        table = listed(panel, lags, np.flatnonzero(chosen))
    return table._replace(columns=table.columns.take(_order_of_work(table), axis=1))


def bridged(panel: Panel, merge: bool) -> RowTable:
    """The rows of order 1 across a gap."""
    table = listed(panel, (1,), gaps(panel)[0])
    return merged(table)[0] if merge else table


def listed(panel: Panel, lags: tuple[int, ...], slots: Int[np.ndarray, " rows"]) -> RowTable:
    """A row for each of `slots`, in order."""
    offsets, y = np.searchsorted(slots, panel.offsets), panel.values
    columns = np.ones((LAGGED + len(lags), len(slots)), np.int32)
    columns[TIME], columns[COUNT] = (
        slots - np.repeat(panel.offsets[:-1], np.diff(offsets)),
        y.take(slots),
    )
    for k, lag in enumerate(lags):
        columns[LAGGED + k] = y.take(slots - lag)
    if len(across := np.flatnonzero((columns[LAGGED:] < 0).any(axis=0))):
        seen = np.flatnonzero(y >= 0)
        last_seen = seen[np.searchsorted(seen, slots[across]) - 1]
        columns[STEPS, across], columns[LAGGED:, across] = slots[across] - last_seen, y[last_seen]
    return RowTable(columns, offsets)


def merged(table: RowTable) -> tuple[RowTable, Int[np.ndarray, " rows"]]:
    """The table with each series' equal rows listed once; and where each of its rows has gone."""
    series = np.repeat(np.arange(len(table.offsets) - 1), np.diff(table.offsets))
    keys = np.vstack(
        [table.columns[[STEPS]], table.columns[LAGGED:], table.columns[[COUNT]], series]
    )
    order = np.lexsort(keys)
    opens = np.diff(keys[:, order], axis=1, prepend=-1).any(axis=0)
    firsts, places = np.flatnonzero(opens), np.empty(len(order), int)
    columns, places[order] = table.columns[:, order[firsts]], np.cumsum(opens) - 1
    columns[WEIGHT] = np.diff(firsts, append=len(order))
    return RowTable(columns, np.searchsorted(firsts, table.offsets)), places


def by_work(table: RowTable) -> tuple[RowTable, Int[np.ndarray, " rows"]]:
    """The table sorted as by `direct`; and where each of its rows has gone."""
    order = _order_of_work(table)
    return table._replace(columns=table.columns.take(order, axis=1)), np.argsort(order)


def _order_of_work(table: RowTable) -> Int[np.ndarray, " rows"]:
    """The order in which each series' rows rise in possible survivors, so that tiles are even."""
    lengths, bits = np.diff(table.offsets), int(table.offsets[-1]).bit_length()
    keys = np.repeat(np.arange(len(lengths), dtype=np.int64) << (bits + 7), lengths)
    units = functools.reduce(np.add, table.columns[LAGGED:])
    work = np.minimum(np.minimum(units, table.columns[COUNT]), 127)
    keys += (work.astype(np.int64) << bits) + np.arange(len(keys))
    keys.sort()
    return keys & (2**bits - 1)


def _counted(panel: Panel, lags: tuple[int, ...], chosen: np.ndarray, width: int) -> RowTable:
    """Each transition is a key, whose digits to the base `width` are its series and its counts."""
    cells = width ** (len(lags) + 1)
    kind: Any = np.int32 if len(panel) * cells < 2**31 else np.int64

    def keys_of(first: int, stop: int) -> np.ndarray:
        """The keys of these slots, without the digit for the series."""
        keys = panel.values[first:stop].astype(kind)
        for power, lag in enumerate(reversed(lags), 1):
            skipped = min(max(lag - first, 0), stop - first)
            earlier = panel.values[first + skipped - lag : max(stop - lag, 0)]
            keys[skipped:] += earlier * kind(width**power)
        return keys

    def runs(first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct keys of these series, and how often each occurs."""
        slots = panel.offsets[first], panel.offsets[stop]
        keys, spare = keys_of(*slots), (stop - first) * cells
        keys += np.repeat(np.arange(0, spare, cells, dtype=kind), panel.lengths[first:stop])
        keys[~chosen[slice(*slots)]] = spare  # as is the first slot of each series
        if spare <= 4 * len(keys):
            counts = np.bincount(keys, minlength=spare)[:spare]
            keys = np.flatnonzero(counts > 0)
            return keys.astype(kind) + first * cells, counts[keys]
        keys.sort()
        ends = np.flatnonzero(keys[1:] != keys[:-1])
        return keys[ends] + first * cells, np.diff(ends, prepend=-1)

    edges = np.arange(0, len(panel.values), _BLOCK)
    if len(panel) == 1 and cells <= _BLOCK < len(panel.values):
        counts = np.zeros(cells, np.int64)
        for first, stop in itertools.pairwise([*edges, len(panel.values)]):
            counts += np.bincount(keys_of(first, stop)[chosen[first:stop]], minlength=cells)
        keys = np.flatnonzero(counts)
        occurrences = counts[keys]
    else:
        firsts = np.unique(np.append(np.searchsorted(panel.offsets, edges), len(panel))).tolist()
        parts = itertools.starmap(runs, itertools.pairwise(firsts))
        keys, occurrences = map(np.concatenate, zip(*parts, strict=True))

    offsets = np.searchsorted(keys, np.arange(len(panel) + 1, dtype=keys.dtype) * cells)
    columns = np.zeros((LAGGED + len(lags), len(keys)), np.int32)
    columns[WEIGHT] = occurrences
    for column in (COUNT, *reversed(range(LAGGED, len(columns)))):
        higher = keys // width
        columns[column], keys = keys - higher * width, higher
    return RowTable(columns, offsets)
