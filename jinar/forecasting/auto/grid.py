"""A chunk of series side by side, and the pass over its counts that makes their memory."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jinar.core.compilation import OPTIONS
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.models.levels.memory import Memory

BLOCK = 64  # steps in a call, so that one program serves series of any length
_WIDEST, _MOST_CELLS = 256, 2**24


class Grid(NamedTuple):
    """Series that all end in the last row. Arrays are (steps, series), but for a last axis of `x`."""

    counts: np.ndarray  # negative where missing, and before a series starts
    positions: np.ndarray  # counted from the series' first value
    exposure: np.ndarray
    x: np.ndarray

    def without_last(self, steps: int) -> "Grid":
        late = np.arange(len(self.counts)) >= len(self.counts) - steps
        return self._replace(counts=np.where(late[:, None], -1.0, self.counts))


def aligned(panel: Panel, most: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The `counts` and `positions` of a `Grid` that holds at `most` the last so many steps."""
    steps = int(-(-min(panel.lengths.max(), most) // BLOCK) * BLOCK)
    positions = np.arange(-steps, 0)[:, None] + panel.lengths
    counts = panel.values[panel.offsets[:-1] + positions.clip(0)]
    return np.where(positions < 0, -1.0, counts), positions


def chunks(panel: Panel, rows: np.ndarray, regressors: int) -> list[np.ndarray]:
    """`rows` in groups of like lengths, each of which makes a grid of bounded size."""
    rows, found = rows[np.argsort(-panel.lengths[rows], kind="stable")], []
    while len(rows):
        lanes = _WIDEST
        while lanes > 1 and lanes * panel.lengths[rows[0]] * (regressors + 4) > _MOST_CELLS:
            lanes //= 16
        found.append(np.sort(rows[:lanes]))
        rows = rows[lanes:]
    return found


def lanes_for(series: int) -> int:
    return buckets.capacity(series, 1, 16)


def blocks(*arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
    """BLOCK rows of each at a time, with copies of the last series up to `lanes_for` them."""
    steps, series = arrays[0].shape[:2]
    lanes = np.minimum(np.arange(lanes_for(series)), series - 1)
    for first in range(0, steps, BLOCK):
        rows = [array[first : first + BLOCK] for array in arrays]
        yield rows if len(lanes) == series else [own[:, lanes] for own in rows]


def last_memory(counts: np.ndarray, factors: np.ndarray) -> Memory:
    """Each series' memory after its last count."""
    memory = Memory.blank(lanes_for(counts.shape[1]))
    for block in blocks(counts, factors):
        memory = _remember(memory, *block, keep=False)[0]
    return of_series(memory, slice(counts.shape[1]))


def memories(counts: np.ndarray, factors: np.ndarray, wanted: np.ndarray) -> Memory:
    """The memory before each count where `wanted` is true, in the order of `np.nonzero`."""
    memory, kept = Memory.blank(lanes_for(counts.shape[1])), []
    for number, block in enumerate(blocks(counts, factors)):
        memory, before = _remember(memory, *block, keep=True)
        steps, series = np.nonzero(wanted[number * BLOCK :][:BLOCK])
        kept.append(Memory(*(np.asarray(leaf)[steps, ..., series].T for leaf in before)))
    return joined(kept)


def of_series(tree: Any, rows: Any) -> Any:
    """Those entries of each leaf's last axis."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[..., rows], tree)


def joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *own: np.concatenate(own, axis=-1), *trees)


@jax.jit(static_argnames="keep", compiler_options=OPTIONS)
def _remember(memory: Memory, counts: Array, factors: Array, keep: bool) -> tuple[Memory, Any]:
    def step(memory: Memory, row: tuple[Array, Array]) -> tuple[Memory, Any]:
        return memory.after(*row), memory if keep else None

    return lax.scan(step, memory, (counts, factors))
