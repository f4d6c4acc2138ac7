"""The transitions of a series, which are all that a likelihood reads."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jinar.data.panel import Panel

_BLOCK = 2**17  # values counted at a time, so that the keys stay in cache


def count_pairs(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Rows (previous, current, occurrences), series after series, and each series' offset."""
    values, width = panel.values, int(panel.largest.max()) + 1
    cells = width * width
    if len(panel) == 1 and panel.scored is None and cells <= _BLOCK < len(values):
        counts = np.zeros(cells, np.int64)
        for first in range(0, len(values) - 1, _BLOCK):
            block = values[first : first + _BLOCK + 1]
            counts += np.bincount(block[:-1] * width + block[1:], minlength=cells)
        keys = np.flatnonzero(counts)
        occurrences = counts[keys]
    else:
        firsts = np.searchsorted(panel.offsets, np.arange(0, len(values), _BLOCK))
        edges = np.unique(np.append(firsts, len(panel))).tolist()
        parts = [_sorted_keys(panel, *block, width) for block in itertools.pairwise(edges)]
        keys, occurrences = map(np.concatenate, zip(*parts, strict=True))
    offsets = np.searchsorted(keys, np.arange(len(panel) + 1, dtype=keys.dtype) * cells)
    pairs = keys - keys // cells * cells
    previous = pairs // width
    return np.stack(
        [previous, pairs - previous * width, occurrences], axis=1, dtype=np.int32
    ), offsets


def _sorted_keys(panel: Panel, first: int, stop: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct (series · width + previous) · width + current of some series, and how often."""
    slots, cells = slice(panel.offsets[first], panel.offsets[stop]), width * width
    kind: Any = np.int32 if len(panel) * cells < 2**31 else np.int64
    values = panel.values[slots]
    keys = np.repeat(np.arange(first, stop, dtype=kind) * kind(cells), panel.lengths[first:stop])
    keys += values
    keys[1:] += values[:-1] * kind(width)
    keys[panel.offsets[first:stop] - slots.start] = -1
    if panel.scored is not None:
        keys[~panel.scored[slots]] = -1
    keys.sort()
    ends = np.append(np.flatnonzero(keys[1:] != keys[:-1]), len(keys) - 1)
    return keys[ends[1:]], np.diff(ends)  # the first run holds the -1s


class Transitions(NamedTuple):
    """The times that a model explains: `direct` from its lags, `bridged` across a gap."""

    direct: np.ndarray
    bridged: np.ndarray
    last_seen: np.ndarray  # the time before each gap


def transitions(panel: Panel, series: int, lags: tuple[int, ...]) -> Transitions:
    """Order 1 bridges gaps. Other orders leave out the transitions that touch one."""
    seen = panel.counts(series) >= 0
    scored = seen if panel.scored is None else seen & panel.scored[panel.span(series)]
    direct = np.flatnonzero(scored & has_lags(seen, lags))
    if lags != (1,) or seen.all():
        return Transitions(direct, direct[:0], direct[:0])
    times = np.flatnonzero(seen)
    across = (np.diff(times) > 1) & scored[times[1:]]
    return Transitions(direct, times[1:][across], times[:-1][across])


def has_lags(seen: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Whether the values at all of `lags` before each time were seen."""
    complete = np.arange(len(seen)) >= lags[-1]
    for lag in lags:
        complete[lag:] &= seen[:-lag]
    return complete
