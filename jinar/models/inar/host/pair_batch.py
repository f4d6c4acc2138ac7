"""Series for the fast path, as transition counts."""

from typing import Any

import jax
import numpy as np

from jinar.core.maximum_likelihood import Settings, Task
from jinar.data.panel import Panel
from jinar.data.transitions import count_pairs
from jinar.engine import buckets, scheduling
from jinar.engine.model import Model
from jinar.models.inar.solver import programs

_PAIRS = 2**15  # the rows of the table in one call
ACCELERATOR_FACTOR = 32
"""An accelerator solves a call's series side by side, so it wants this many times more."""


def lanes(model: Model, size: int) -> int:
    """The series in one call: enough to hide its overhead, few enough to share the cores."""
    on_cpu = int(np.clip(2**18 // (size * model.layout.size**2), 1, 512)) if size <= 128 else 4
    return on_cpu * ACCELERATOR_FACTOR if scheduling.on_accelerator() else on_cpu


class PairBatch:
    """The series of a chunk, none with gaps, for an order-1 model without covariates."""

    transform = None

    def __init__(self, model: Model, panel: Panel, size: int) -> None:
        self.model, self.size = model, size
        self.table, self.offsets = count_pairs(panel)

    def search(self, natural: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        return self.model.layout.search(natural, fixed)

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
