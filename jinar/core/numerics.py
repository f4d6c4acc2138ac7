"""Small numerical helpers that every room shares."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from jinar.core import loops
from jinar.core.devices import on_accelerator

Real: TypeAlias = Any
"""A Python float, a NumPy value or a JAX array, traced or not. It is for private code."""

AnyArray: TypeAlias = Any
"""An array that is NumPy's on the host, and JAX's inside a program. It is for private code."""

Numbers = TypeAliasType("Numbers", ArrayLike)
"""A list, a pandas Series, or an array of NumPy or JAX, traced or not."""

LOG_ZERO = -1e30
"""Stands in for log(0): it survives subtraction, where -inf gives NaN."""

_CELLS = 2**21


@functools.lru_cache(maxsize=32)
def _log_factorials(size: int) -> np.ndarray:
    return np.array([math.lgamma(k + 1.0) for k in range(size)])


def log_factorials(size: int) -> Array:
    """log k! for k = 0, ..., size - 1, as a constant of the compiled program if small."""
    if size > 2**17:
        return lax.lgamma(support(size) + 1)
    return constant(_log_factorials(size))


def log_factorial(counts: Array, size: int = 0) -> Array:
    """log k! of integers, from a table, which beats the gamma function.

    It is NaN from 32,768 on, or from `size` if that is more.
    """
    return jnp.take(log_factorials(max(size, 2**15)), jnp.maximum(counts, 0), fill_value=jnp.nan)


def log_sum(logs: Array) -> Array:
    """`logsumexp` over the first axis, whose derivatives stay finite if every term is -inf."""
    top = lax.stop_gradient(logs.max(axis=0))
    nothing = top == -jnp.inf
    total = jnp.exp(logs - jnp.where(nothing, 0.0, top)).sum(axis=0)
    return top + jnp.log(jnp.where(nothing, 1.0, total))


def constant(values: Real) -> Array:
    """A lasting NumPy array, for use in programs of either precision.

    Left to itself, JAX keeps the precision in which it first met that array, and later fails
    to compile or silently rounds.
    """
    return jnp.asarray(values, float)


def support(size: int) -> Array:
    """0, ..., size - 1 as floats."""
    return jnp.arange(size, dtype=float)


def log_power(base: Real, exponent: Real) -> Array:
    """log(base ** exponent) for exponent >= 0, with 0 ** 0 = 1 and no NaN derivative."""
    positive = ~jnp.equal(base, 0)
    logs = exponent * jnp.log(jnp.where(positive, base, 1.0))
    return jnp.where(positive | (exponent == 0), logs, -jnp.inf)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def log1p_ratio(x: Real, order: int = 0) -> Array:
    """log(1 + x) / x, or its derivative of `order`; by a series near 0, where terms cancel."""
    small = abs(x) < 0.01
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series: Real = 0.0
    for power in range(order + 7, order - 1, -1):
        series = (-1) ** power * math.perm(power, order) / (power + 1) + near * series
    ratio = jnp.log1p(far) / far
    for n in range(1, order + 1):  # from x · ratio = log(1 + x), differentiated n times
        ratio = (-math.factorial(n - 1) * (-1 / (1 + far)) ** n - n * ratio) / far
    return jnp.where(small, series, ratio)


log1p_ratio.defjvp(
    lambda order, x, dx: (log1p_ratio(x[0], order), log1p_ratio(x[0], order + 1) * dx[0])
)


def bracketed_root(
    step: Callable[[Array], tuple[Array, Array]], start: Array, low: Real, high: Real
) -> Array:
    """A root in [low, high], by Newton's steps, or by halving where a step would leave the bracket.

    `step(x)` gives Newton's step from x, and whether the root lies above x.
    """
    tolerance = jnp.finfo(start.dtype).eps ** 0.55

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        at, low, high, _, steps = state
        move, above = step(at)
        low, high, ahead = jnp.where(above, at, low), jnp.where(above, high, at), at + move
        ahead = jnp.where((ahead >= low) & (ahead <= high), ahead, (low + high) / 2)
        return ahead, low, high, jnp.abs(ahead - at), steps + 1

    first = tuple(jnp.stack([start, low, high, 1.0, 0.0]).astype(start.dtype))
    return loops.while_loop(lambda s: (s[3] > tolerance) & (s[4] < 64), improve, first)[0]


def sums_before(terms: Array, start: Real) -> Array:
    """`start` plus the terms before each one. On a CPU a scan compiles to one plain loop."""
    if on_accelerator():
        return jnp.cumsum(jnp.concatenate([jnp.asarray(start, terms.dtype)[None], terms[:-1]]))
    return loops.scan(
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


class Scaled(NamedTuple):
    """Probabilities `factor · exp(log_scale)`.

    The scale keeps far tails from underflowing. Only the factor carries derivatives, so they
    stay right where a probability is zero but its slope is not, as at alpha = 0.
    """

    factor: Array
    log_scale: Array

    @classmethod
    def from_log(cls, logs: Array) -> "Scaled":
        logs = jnp.where(logs < LOG_ZERO, LOG_ZERO, logs)
        log_scale = lax.stop_gradient(logs)
        return cls(jnp.exp(logs - log_scale), log_scale)

    def log(self) -> Array:
        """A probability of 0 gets no derivative, which would spoil those of the others."""
        nothing = (self.factor == 0) | (self.log_scale < LOG_ZERO / 2)
        nothing &= ~jnp.isnan(self.factor)  # XLA's maximum may have dropped a NaN from the scale
        logs = jnp.log(jnp.where(nothing, 1.0, self.factor)) + self.log_scale
        return jnp.where(nothing, -jnp.inf, logs)


def put(table: Array, index: Array | int, value: Any, axis: int = 0) -> Array:
    """`table` with `value` at a non-negative scalar index. Only `vmap` makes a scatter of it."""
    value = jnp.asarray(value, table.dtype)
    return lax.dynamic_update_index_in_dim(
        table, value, index, axis % table.ndim, allow_negative_indices=False
    )


def zeros(shapes: Any, *leading: int) -> Any:
    """A pytree of zeros with the shapes and types of `shapes`, after any `leading` axes."""
    return jax.tree.map(lambda leaf: jnp.zeros((*leading, *leaf.shape), leaf.dtype), shapes)


def each(function: Callable[[Any], Any], rows: Any, cells: int) -> Any:
    """`jax.vmap(function)(rows)`, where one row takes about `cells` numbers of memory.

    Large work is done in batches, and done again for a gradient.
    """
    if len(jax.tree.leaves(rows)[0]) * cells <= _CELLS:
        return jax.vmap(function)(rows)
    return lax.map(jax.checkpoint(function), rows, batch_size=max(1, _CELLS // cells))


@contextlib.contextmanager
def usual_arithmetic() -> Iterator[None]:
    """Broadcast, promote and multiply as NumPy does, whatever the caller has set. Also a decorator.

    A GPU would otherwise multiply float32 matrices in TF32, which has three digits.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def positive_integer(name: str, value: Any) -> int:
    """`value` as an int, checked to be fit to set a shape."""
    if is_traced(value):
        raise TypeError(f"{name} sets a shape, so it cannot be traced; make it a static argument")
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iu" or value < 1:
        raise ValueError(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(value)
