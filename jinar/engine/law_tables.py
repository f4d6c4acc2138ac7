"""Tables and moments of many laws of one family, whose leaves have a row for each law."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.engine import buckets, scheduling
from jinar.innovations import Innovation

_BLOCK = 2**16


def pmfs(laws: Innovation, size: int) -> np.ndarray:
    """Each law's probabilities of the counts below `size`; shape (laws, size)."""
    return _in_blocks(
        functools.partial(_pmfs, size=size), laws, int(np.clip(2**15 // size, 1, 256))
    )


@scheduling.own_settings()
def wide_pmf(law: Innovation, mean: float, most: int) -> np.ndarray | None:
    """The pmf of one law with a `_log_pmf`, as far as it has mass; None if that passes `most`."""
    parts = []
    for first in range(0, most if mean < most else 0, _BLOCK):
        parts.append(np.asarray(_block(law, float(first))))
        if first > mean and parts[-1].sum() < 1e-13:
            return np.concatenate(parts)
    return None


def moments(laws: Innovation) -> np.ndarray:
    """The means and the variances; shape (2, laws)."""
    return _in_blocks(_moments, laws, 256).T


def _in_blocks(function: Callable[[Innovation], Array], laws: Innovation, width: int) -> np.ndarray:
    return buckets.in_blocks(function, laws, 1 if len(jax.tree.leaves(laws)[0]) == 1 else width)


@jax.jit(static_argnames="size")
def _pmfs(laws: Innovation, size: int) -> Array:
    return jax.vmap(lambda law: law.pmf(size))(laws)


@jax.jit
def _moments(laws: Innovation) -> Array:
    return jax.vmap(lambda law: jnp.stack([law.mean, law.variance]))(laws)


@jax.jit
def _block(law: Any, first: Array) -> Array:
    return jnp.exp(jax.vmap(law._log_pmf)(first + jnp.arange(_BLOCK)))
