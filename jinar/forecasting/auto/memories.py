"""The pass over a grid of counts that makes each series' `Memory`."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jinar.core.compilation import OPTIONS
from jinar.engine import buckets
from jinar.models.levels.memory import Memory

_CELLS, _FEWEST_STEPS = 2**10, 32  # in a call, so that a few programs serve grids of any size


def last(counts: np.ndarray, factors: np.ndarray) -> Memory:
    """After the last column of these arrays, which are (series, steps)."""
    *_, (_, memory, _) = _passes(counts, factors, False)
    return take(memory, slice(len(counts)))


def after(
    counts: np.ndarray, factors: np.ndarray, series: np.ndarray, steps: np.ndarray
) -> tuple[Memory, Memory]:
    """That of each of `series`, after its count in the column given by `steps`; and `last`."""
    found = final = Memory.blank(len(series))
    for first, memory, each in _passes(counts, factors, True):
        final = memory
        here = np.flatnonzero((steps >= first) & (steps < first + len(each.steps)))
        for whole, leaf in zip(found, each, strict=True):
            whole[..., here] = np.asarray(leaf)[steps[here] - first, ..., series[here]].T
    return found, take(final, slice(len(counts)))


def take(tree: Any, rows: Any) -> Any:
    """Those entries of each leaf's last axis."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[..., rows], tree)


def _passes(counts: np.ndarray, factors: np.ndarray, keep: bool) -> Iterator[tuple[int, Any, Any]]:
    """For each block of steps: its first, the memory after it, and with `keep` that after each."""
    lanes = buckets.capacity(len(counts), 1, 4)
    length = max(_CELLS // lanes, _FEWEST_STEPS)
    padding = (-counts.shape[1] % length, 0), (0, lanes - len(counts))
    counts, factors = np.pad(counts.T, padding, constant_values=-1), np.pad(factors.T, padding)
    memory = Memory.blank(lanes)
    for first in range(0, len(counts), length):
        block = np.s_[first : first + length]
        memory, each = _remember(memory, counts[block], factors[block], keep=keep)
        yield first - padding[0][0], memory, each


@jax.jit(static_argnames="keep", compiler_options=OPTIONS)
def _remember(memory: Memory, counts: Array, factors: Array, keep: bool) -> tuple[Memory, Any]:
    def step(memory: Memory, row: tuple[Array, Array]) -> tuple[Memory, Any]:
        memory = memory.after(*row)
        return memory, memory if keep else None

    return lax.scan(step, memory, (counts, factors))
