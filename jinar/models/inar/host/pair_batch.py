"""Series for the fast path, as transition counts."""

import itertools
from typing import Any

import jax
import numpy as np

from jinar.core.task import Settings, Task
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.batch import Batch
from jinar.engine.model import Model
from jinar.models.inar.kernels.pairs import LINEAR_SIZE
from jinar.models.inar.solver import programs

_BLOCK = 2**17  # values counted at a time, so that the keys stay in cache
_PAIRS = 2**15  # the rows of the table in one call
ACCELERATOR_FACTOR = 32
"""An accelerator solves a call's series side by side, so it wants this many times more."""


def lanes(model: Model, size: int) -> int:
    """The series in one call: enough to hide its overhead, few enough to share the cores."""
    on_cpu = int(np.clip(2**18 // (size * model.layout.size**2), 1, 512)) if size <= 128 else 4
    return on_cpu * ACCELERATOR_FACTOR if scheduling.on_accelerator() else on_cpu


class PairBatch(Batch):
    """The series of a chunk, none with gaps, for an order-1 model without covariates."""

    def __init__(self, model: Model, panel: Panel, size: int) -> None:
        super().__init__(model, panel, size)
        self.safer_size = int(buckets.SIZES[1]) if size <= LINEAR_SIZE else None  # with logarithms
        self.table, self.offsets = count_pairs(panel)

    def solve(self, method: str, settings: Settings, tasks: Task, trace_size: int = 0) -> Any:
        width = 1 if trace_size else lanes(self.model, self.size)
        series, first, parts, pairs = len(self.offsets) - 1, 0, [], _PAIRS
        if scheduling.on_accelerator():  # there an empty lane costs as much as a full one
            width = min(width, buckets.capacity(series, 1, ACCELERATOR_FACTOR))
            pairs *= ACCELERATOR_FACTOR if width > 512 else 1
        while first < series:
            fitting = np.searchsorted(self.offsets, self.offsets[first] + pairs, side="right") - 1
            stop = int(np.clip(fitting, first + 1, first + width))
            offsets = self.offsets[first : stop + 1]
            table = self.table[offsets[0] : offsets[-1]]
            result, _ = programs.fit_pairs(
                self.model.layout,
                method,
                self.size,
                trace_size,
                settings,
                Task(*(buckets.padded(rows[first:stop], width) for rows in tasks[:3])),
                buckets.padded(table, buckets.capacity(len(table), pairs, 8)),
                buckets.padded((offsets - offsets[0]).astype(np.int32), width + 1),
                np.int32(stop - first),
            )
            parts.append(type(result)(*(np.asarray(rows)[: stop - first] for rows in result)))
            first = stop
        return (
            parts[0]
            if len(parts) == 1
            else jax.tree.map(lambda *rows: np.concatenate(rows), *parts)
        )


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
