"""Tables and moments of many laws of one family, whose leaves have a row for each law."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.engine.scheduling import float64
from jinar.innovations import Innovation


def take(laws: Innovation, rows: Any) -> Innovation:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], laws)


def pmfs(laws: Innovation, size: int) -> np.ndarray:
    """Shape (laws, size)."""
    return _in_blocks(
        functools.partial(_pmfs, size=size), laws, int(np.clip(2**15 // size, 1, 256))
    )


def moments(laws: Innovation) -> np.ndarray:
    """The means and the variances; shape (2, laws)."""
    return _in_blocks(_moments, laws, 256).T


@float64
def _in_blocks(function: Callable[[Innovation], Array], laws: Innovation, lanes: int) -> np.ndarray:
    """Blocks have one of two lengths, so that any number of laws needs few compilations."""
    count = len(jax.tree.leaves(laws)[0])
    lanes = 1 if count == 1 else lanes
    blocks = (
        np.minimum(np.arange(first, first + lanes), count - 1) for first in range(0, count, lanes)
    )
    return np.concatenate([np.asarray(function(take(laws, rows))) for rows in blocks])[:count]


@jax.jit(static_argnames="size")
def _pmfs(laws: Innovation, size: int) -> Array:
    return jax.vmap(lambda law: law.pmf(size))(laws)


@jax.jit
def _moments(laws: Innovation) -> Array:
    return jax.vmap(lambda law: jnp.stack([law.mean, law.variance]))(laws)
