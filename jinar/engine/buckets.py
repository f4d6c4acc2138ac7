"""The few shapes that programs are compiled for, and the limits that come with them."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jinar.core.devices import on_accelerator
from jinar.engine.scheduling import own_settings

LARGEST_COUNT = 30_000
LARGEST_CONVOLVED_COUNT = 1_000
"""For the models in which the work for one transition or one table grows with the count squared."""
LARGEST_NONPARAMETRIC_COUNT = 127
LARGEST_POINTWISE_COUNT = 100_000_000
"""Without a table. Beyond it the solver's margin would keep a law measurably away from Poisson's."""

SIZES = np.array([32, 128, 1024, 4096, 32768])
SUPPORT_SIZES = np.array([8, 16, 32, 64, 128])


def table_size(sizes: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The least of `sizes` that exceeds each count."""
    return sizes[np.minimum(np.searchsorted(sizes, largest, side="right"), len(sizes) - 1)]


def capacity(needed: int, least: int, factor: int = 4) -> int:
    """`least`, multiplied by `factor` until it is enough."""
    while least < needed:
        least *= factor
    return least


def padded(rows: np.ndarray, length: int, fill: float = 0, axis: int = 0) -> np.ndarray:
    """`rows`, filled up to `length` along an axis with `fill`.

    A large result is aligned to 64 bytes, which lets JAX on a CPU use it without a copy.
    """
    shape, before = (*rows.shape[:axis], length, *rows.shape[axis + 1 :]), (slice(None),) * axis
    if (size := math.prod(shape) * rows.itemsize) < 2**16:
        result = np.zeros(shape, rows.dtype)
    else:
        memory = np.zeros(size + 64, np.uint8)
        result = np.ndarray(shape, rows.dtype, memory, -memory.ctypes.data % 64)
    result[(*before, slice(rows.shape[axis]))] = rows
    if fill:
        result[(*before, slice(rows.shape[axis], None))] = fill
    return result


def rounded_up(needed: int, least: int = 8, sizes: int = 2) -> int:
    """`needed`, rounded up so that few shapes are compiled: so many `sizes` in each doubling."""
    return min(capacity(needed, least + k * least // sizes, 2) for k in range(sizes))


def take(tree: Any, rows: Any) -> Any:
    """The given `rows` of each leaf."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], tree)


@own_settings()
def in_blocks(function: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """`function` of `width` rows at a time, so that any number of rows needs one compilation.

    The blocks go in turn. On threads, programs that wait for XLA's own threads can deadlock.
    """
    count = len(jax.tree.leaves(rows)[0])
    if on_accelerator():  # where narrow calls would be all launches
        width = min(capacity(count, width), 64 * width)
    blocks = (np.minimum(np.arange(k, k + width), count - 1) for k in range(0, count, width))
    parts = [function(take(rows, block)) for block in blocks]
    return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *parts)
