"""The series of a chunk, laid out for a solver; and the layout that serves any process."""

import operator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jinar.core.compilation import OPTIONS, each_series
from jinar.core.layout import Layout
from jinar.core.maximum_likelihood import Series, fit_series
from jinar.core.numerics import entry
from jinar.core.task import Settings, Task
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.whitening import Whitening

if TYPE_CHECKING:
    from jinar.engine.model import Model

LANES = 32
_CELLS = 2**15  # counts in one call


class Batch:
    """Coefficients are `transform` times the coordinates in which the solver moves."""

    transform: np.ndarray | None = None
    safer_size: int | None = None  # of table, for a series whose probabilities underflowed

    def __init__(self, model: "Model", panel: Panel, size: int) -> None:
        self.model, self.panel, self.size = model, panel, size

    def search(self, natural: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        return self.model.layout.search(natural, fixed)

    def solve(self, method: str, settings: Settings, tasks: Task, trace_size: int = 0) -> Any:
        """An `Optimum` or a `Path`, with a row for each series."""
        raise NotImplementedError


class WhitenedBatch(Batch):
    """Each series has orthonormal regressors of its own."""

    def __init__(self, model: "Model", panel: Panel, size: int) -> None:
        super().__init__(model, panel, size)
        self.whitenings = [Whitening(model, panel, series) for series in range(len(panel))]
        if model.terms.names:
            self.transform = np.stack([own.transform for own in self.whitenings])

    def search(self, natural: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        pairs = zip(self.whitenings, super().search(natural, fixed), strict=True)
        return np.stack([own.whiten(row) for own, row in pairs])

    def task(self, tasks: Task, series: int) -> Task:
        given, fixed, roughness = (rows[series] for rows in tasks[:3])
        return Task(given, fixed, roughness, *self.whitenings[series].start_map)


class SeriesBatch(WhitenedBatch):
    """Series of about the same length share a call."""

    def solve(self, method: str, settings: Settings, tasks: Task, trace_size: int = 0) -> Any:
        lengths = np.array([padded_length(n) for n in self.panel.lengths.tolist()])
        order, parts = np.argsort(lengths, kind="stable"), []
        for length in np.unique(lengths).tolist():
            group, lanes = (
                np.flatnonzero(lengths == length),
                int(np.clip(_CELLS // length, 1, LANES)),
            )
            for chosen in np.split(group, range(lanes, len(group), lanes)):
                rows = [(self.task(tasks, s), self._series(s, length)) for s in chosen.tolist()]
                data = stacked(rows + rows[:1] * (lanes - len(rows)))
                found = _fit(
                    self.model.layout, method, self.size, settings, data, np.int32(len(rows))
                )
                parts.append(
                    jax.tree.map(operator.itemgetter(slice(len(rows))), jax.device_get(found))
                )
        return jax.tree.map(lambda *own: np.concatenate(own)[np.argsort(order)], *parts)

    def _series(self, series: int, length: int) -> Series:
        return padded_series(
            self.model, self.panel, series, length, self.whitenings[series].columns
        )


def padded_length(n: int) -> int:
    return buckets.capacity(n, 64, 2)


def padded_series(
    model: "Model", panel: Panel, series: int, length: int, x: dict[str, np.ndarray]
) -> Series:
    modelled = np.zeros(length, bool)
    modelled[model.modelled(panel, series)] = True
    counts = buckets.padded(panel.counts(series).astype(np.int64), length)
    return Series(
        counts, modelled, {name: buckets.padded(rows, length, 1.0) for name, rows in x.items()}
    )


def stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *rows: np.stack(rows), *trees)


@jax.jit(static_argnames=("layout", "method", "size"), compiler_options=OPTIONS)
def _fit(
    layout: Layout, method: str, size: int, settings: Settings, data: Any, count: Array
) -> Any:
    def solve(lane: Array) -> Any:
        task, series = jax.tree.map(lambda leaf: entry(leaf, lane), data)
        return fit_series(layout, method, size, settings, task, series)

    return each_series(solve, count, len(data[0].fixed))
