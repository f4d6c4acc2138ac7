"""Log probabilities that carry two derivatives, and their products and sums.

For p = Σ p[k], with the weights w[k] = p[k] / p, and g and H the derivatives of each logarithm,

    g = Σ w[k] g[k],    H = Σ w[k] (H[k] + g[k] g[k]ᵀ) - g gᵀ,

which is Louis's identity. So one loop gives the likelihood, the score and the Hessian.

The last axis of every array runs over transitions, which go in lockstep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jinar.core import loops
from jinar.core.derivatives import Jet
from jinar.core.devices import on_accelerator
from jinar.core.numerics import LOG_ZERO, zeros

Bound: TypeAlias = int | None
"""The fixed length of a loop, as an accelerator wants. With None it stops when all are done."""

Counts: TypeAlias = Int[Array, " transitions"]


def at(tables: Jet, counts: Counts) -> Jet:
    """Entries of tables (..., size, transitions or 1)."""
    width = tables.value.shape[-1]
    places = counts if width == 1 else counts * width + jnp.arange(width, dtype=jnp.int32)
    return tables.map(lambda part: lookup(part.reshape(*part.shape[:-2], -1), places))


def shared(jet: Jet) -> Jet:
    """`jet` with a last axis of length 1, so that it serves all transitions."""
    return jet.map(lambda part: part[..., None])


def tamed(log: Jet) -> Jet:
    """`log` with the value LOG_ZERO, and no derivatives, where the probability is 0."""
    derivatives = log.map(lambda part: jnp.where(log.value > LOG_ZERO, part, 0.0))
    return derivatives._replace(value=jnp.maximum(log.value, LOG_ZERO))


class Window(NamedTuple):
    """The counts from `first` to `last`; it may be empty."""

    first: Any
    last: Any

    def within(self, first: Any, last: Any) -> "Window":
        return Window(jnp.maximum(self.first, first), jnp.minimum(self.last, last))

    def fold(
        self, step: Callable, start: Any, bound: Bound, stride: Any = None, fused: bool = False
    ) -> Any:
        """Apply `step(total, counts, inside)` to each count in turn; see `loops.fori_loop`."""
        steps = jnp.asarray(self.last - self.first)
        if stride is not None:
            steps = jnp.where(steps < 0, -1, jax.lax.div(steps, stride))

        def body(number: Array, total: Any) -> Any:
            counts = self.first + (number if stride is None else number * stride)
            return step(total, jnp.minimum(counts, self.last), number <= steps)

        return loops.fori_loop(0, bound or loops.most(steps) + 1, body, start, fused)


def summed(
    term: Callable[[Counts], Jet],
    window: Window,
    bound: Bound,
    stride: Any = None,
    fused: bool = True,
) -> Jet:
    """The logarithm of the sum of exp(`term(k)`) over a window.

    With a `stride`, one term stands for that many. The sums are kept relative to the largest term
    so far, so nothing overflows. Terms that are sums themselves are too long to be `fused`.
    """
    term = jax.jit(term, inline=True)  # traced once, for the shapes and for the loop

    def add(total: tuple[Array, Jet], k: Array, inside: Array) -> tuple[Array, Jet]:
        (top, sums), added = total, term(k)
        log = jnp.where(inside, added.value, -jnp.inf)
        old, new = _weights(top, log)
        return jnp.maximum(top, log), sums.scaled(old).plus(added.exp(new))

    shapes = jax.eval_shape(term, window.first + window.last)
    sums = zeros(shapes).scaled(jnp.zeros(shapes.value.shape))
    top, sums = window.fold(add, (sums.value + LOG_ZERO, sums), bound, stride, fused)
    total = sums._replace(value=jnp.maximum(sums.value, 1.0)).log()  # less if no term is possible
    if stride is not None:
        top += jnp.log(stride.astype(float))
    return total._replace(value=total.value + top)


def log_add(a: Jet, b: Jet) -> Jet:
    """The logarithm of exp(a) + exp(b)."""
    weights = _weights(a.value, b.value)
    total = a.exp(weights[0]).plus(b.exp(weights[1])).log()
    return total._replace(value=total.value + jnp.maximum(a.value, b.value))


def lookup(table: Float[Array, "... size"], counts: Counts) -> Float[Array, "... transitions"]:
    """`table[..., counts]`, with the counts clamped."""
    if table.ndim > 1 and on_accelerator():  # which fuses a gather of numbers, but not of slices
        rows = jnp.arange(0, table.size, table.shape[-1], dtype=jnp.int32)
        places = jnp.add.outer(rows, jnp.clip(counts, 0, table.shape[-1] - 1))
        return lookup(table.ravel(), places).reshape(table.shape[:-1] + counts.shape)
    return jnp.take(table, counts, axis=-1, mode="clip")


def _weights(a: Array, b: Array) -> tuple[Array, Array]:
    """exp(a) and exp(b), over the larger."""
    ratio = jnp.exp(-jnp.abs(a - b))
    return jnp.where(b > a, ratio, 1.0), jnp.where(b > a, 1.0, ratio)
