"""The log probability of each row, for reverse-mode derivatives.

`alpha` is (contexts or 1, lags), and each leaf of `laws` has a row for each context, or one.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.numerics import LOG_ZERO
from jinar.innovations import Innovation
from jinar.models.inar.host.rows import Bridged, Direct, Rows
from jinar.models.inar.kernels import convolution
from jinar.models.inar.kernels.convolution import Scaled

_CELLS = 2**21  # larger work is done in batches, and done again for the gradient


def log_probabilities(alpha: Array, laws: Innovation, rows: Rows, size: int) -> Array:
    """Of the direct rows and then the bridged ones; `size` exceeds every count."""
    parts = [] if rows.direct is None else [direct(alpha, laws, rows.direct, size)]
    parts += [] if rows.bridged is None else [bridged(alpha, laws, rows.bridged, size)]
    return jnp.concatenate(parts)


def direct(alpha: Array, laws: Innovation, rows: Direct, size: int) -> Array:
    contexts = max(len(leaf) for leaf in jax.tree.leaves(laws))
    tables = _each(lambda k: convolution.arrivals(at(laws, k), size), jnp.arange(contexts), size)

    if contexts == len(alpha) == 1 and alpha.shape[1] > 1 and size < len(rows.current):
        # The last lag's count takes fewer values than there are rows, so it becomes the context.
        arriving, counts = at(tables, 0), jnp.arange(size)

        def with_last(count: Array) -> Scaled:
            kept = convolution.survivors(counts, count, last, size)
            return convolution.convolve(arriving, kept)

        alpha, last = alpha[:, :-1], alpha[0, -1]
        tables = _each(with_last, counts, size**2)
        rows = Direct(rows.previous[:, -1], rows.previous[:, :-1], rows.current)

    def term(row: Direct) -> Array:
        arriving, own = at((tables, alpha), row.context)
        return convolution.log_transition(arriving, row.previous, row.current, own)

    return _each(term, rows, size ** min(alpha.shape[1], 2))


def bridged(alpha: Array, laws: Innovation, rows: Bridged, size: int) -> Array:
    """Order 1. The count after a gap is the sum of each step's arrivals, thinned by the steps
    after it, and of the last count seen, thinned by them all.
    """
    log_alpha = jnp.log(jnp.maximum(alpha[jnp.minimum(rows.context, len(alpha) - 1), 0], 1e-30))
    running = jnp.cumsum(log_alpha)
    log_survival = jnp.minimum(running[rows.last] - running, 0.0)

    def survival(logs: Array) -> Array:
        return jnp.exp(jnp.maximum(logs, -70.0))  # the floor keeps derivatives finite

    def thinned(step: tuple[Array, Array]) -> Scaled:
        return Scaled.from_log(convolution.thinned_log_pmf(at(laws, step[0]), step[1], size))

    width = size * convolution.thinning_width(size)
    tables = _each(thinned, (rows.context, survival(log_survival)), width)
    nothing = Scaled.from_log(jnp.where(jnp.arange(size) == 0, 0.0, LOG_ZERO)[None])
    for left, right in rows.merges:
        known = jax.tree.map(lambda *parts: jnp.concatenate(parts), tables, nothing)
        tables = _each(
            lambda pair: convolution.convolve(*pair), (at(known, left), at(known, right)), size**2
        )

    def term(row: tuple[Array, ...]) -> Array:
        return convolution.add_survivors_at(at(tables, row[0]), *row[1:]).log()

    whole = survival((log_survival + log_alpha)[rows.first])
    return _each(term, (rows.span, rows.previous, rows.current, whole), size)


def at(tree: Any, context: Any) -> Any:
    """Each leaf's row for a context; a leaf of one row serves them all."""
    return jax.tree.map(
        lambda leaf: leaf[0] if len(leaf) == 1 else jnp.asarray(leaf)[context], tree
    )


def _each(function: Callable[[Any], Any], rows: Any, cells: int) -> Any:
    if len(jax.tree.leaves(rows)[0]) * cells <= _CELLS:
        return jax.vmap(function)(rows)
    return lax.map(jax.checkpoint(function), rows, batch_size=max(1, _CELLS // cells))
