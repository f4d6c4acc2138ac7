"""Small numerical helpers shared by the laws and the kernels."""

import functools
import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Real: TypeAlias = Any
"""A Python float, a NumPy value or a JAX array, traced or not."""

LOG_ZERO = -1e30
"""Stands in for log(0): it survives subtraction, where -inf gives NaN."""


@functools.lru_cache(maxsize=32)
def _log_factorials(size: int) -> np.ndarray:
    return np.array([math.lgamma(k + 1.0) for k in range(size)])


def log_factorials(size: int) -> Array:
    """log k! for k = 0, ..., size - 1, as a constant of the compiled program if small."""
    if size > 2**15:
        return lax.lgamma(support(size) + 1)
    return jnp.asarray(_log_factorials(size), dtype=float)


def support(size: int) -> Array:
    """0, ..., size - 1 as floats."""
    return jnp.arange(size, dtype=float)


def log_power(base: Real, exponent: Real) -> Array:
    """log(base ** exponent) for exponent >= 0, with 0 ** 0 = 1 and no NaN derivative."""
    positive = ~jnp.equal(base, 0)
    logs = exponent * jnp.log(jnp.where(positive, base, 1.0))
    return jnp.where(positive | (exponent == 0), logs, -jnp.inf)


def log1p_ratio(x: Real) -> Array:
    """log(1 + x) / x, by its series near 0, where the derivatives of the ratio cancel."""
    small = x < 0.01
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series: Real = 0.0
    for power in range(8, 0, -1):
        series = 1.0 / power - near * series
    return jnp.where(small, series, jnp.log1p(far) / far)


def sums_before(terms: Array, start: Real) -> Array:
    """`start` plus the terms before each one. As a scan it compiles to one plain loop."""
    return lax.scan(
        lambda total, term: (total + term, total), jnp.asarray(start, terms.dtype), terms
    )[1]


def entry(table: Array, index: Array | int) -> Array:
    """`table[index]` for a non-negative scalar index, without the cost of wrapping it."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(tree: Any) -> Any:
    """NumPy for plain numbers, so that they keep float64 whatever JAX's setting; else JAX."""
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(tree)) else np
