"""The plain transition on many rows, for reverse-mode derivatives.

`alpha` is (contexts or 1, lags), and each leaf of `laws` has a row for each context, or one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.numerics import LOG_ZERO, Scaled, each
from jinar.innovations import Innovation, edges
from jinar.models.inar.kernels import convolution


class Direct(NamedTuple):
    context: Any
    previous: Any  # (rows, lags)
    current: Any


class Bridged(NamedTuple):
    """Transitions across gaps. Gaps that are alike share a span of steps; spans lie end to end."""

    context: Any  # of each step
    last: Any  # for each step, the last of its span
    merges: tuple[Any, ...]  # rounds of pairs to convolve, until each span is one table
    first: Any  # for each row, the first step of its span
    span: Any
    previous: Any
    current: Any


class MergedRows(NamedTuple):
    direct: Direct | None
    bridged: Bridged | None
    weights: Any  # how often each row occurs, direct and then bridged


def log_probabilities(alpha: Array, laws: Innovation, rows: MergedRows, size: int) -> Array:
    """Of the direct rows and then the bridged ones; `size` exceeds every count."""
    parts = [] if rows.direct is None else [direct(alpha, laws, rows.direct, size)]
    parts += [] if rows.bridged is None else [bridged(alpha, laws, rows.bridged, size)]
    return jnp.concatenate(parts)


def of_series(alpha: Array, law: Innovation, lags: Sequence[int], y: Array, size: int) -> Array:
    """Of each of y[order:]; `alpha` has a row for each of those, or one."""
    rows = Direct(jnp.arange(len(y) - lags[-1]), lagged(y, lags), y[lags[-1] :])
    return direct(alpha, jax.tree.map(lambda leaf: leaf[None], law), rows, size, edges.table)


def lagged(y: Array, lags: Sequence[int]) -> Array:
    """The counts at the lags of each of y[order:]; shape (rows, lags)."""
    return jnp.stack([y[lags[-1] - lag : -lag] for lag in lags], axis=1)


def direct(
    alpha: Array, laws: Innovation, rows: Direct, size: int, table: Callable = convolution.arrivals
) -> Array:
    """Give `edges.table` as `table` where a law may be differentiated on the edge of its range."""
    contexts = max(map(len, jax.tree.leaves(laws)), default=1)
    tables = each(lambda k: table(at(laws, k), size), jnp.arange(contexts), size)

    if contexts == len(alpha) == 1 and alpha.shape[1] > 1 and size < len(rows.current):
        # The last lag's count takes fewer values than there are rows, so it becomes the context.
        arriving, counts = at(tables, 0), jnp.arange(size)

        def with_last(count: Array) -> Scaled:
            kept = convolution.survivors(counts, count, last, size)
            return convolution.convolve(arriving, kept)

        alpha, last = alpha[:, :-1], alpha[0, -1]
        tables = each(with_last, counts, size**2)
        rows = Direct(rows.previous[:, -1], rows.previous[:, :-1], rows.current)

    def term(row: Direct) -> Array:
        arriving, own = at((tables, alpha), row.context)
        return convolution.log_transition(arriving, row.previous, row.current, own)

    return each(term, rows, size ** min(alpha.shape[1], 2))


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
    tables = each(thinned, (rows.context, survival(log_survival)), width)
    nothing = Scaled.from_log(jnp.where(jnp.arange(size) == 0, 0.0, LOG_ZERO)[None])
    for left, right in rows.merges:
        known = jax.tree.map(lambda *parts: jnp.concatenate(parts), tables, nothing)
        tables = each(
            lambda pair: convolution.convolve(*pair), (at(known, left), at(known, right)), size**2
        )

    def term(row: tuple[Array, ...]) -> Array:
        return convolution.add_survivors_at(at(tables, row[0]), *row[1:]).log()

    whole = survival((log_survival + log_alpha)[rows.first])
    return each(term, (rows.span, rows.previous, rows.current, whole), size)


def at(tree: Any, context: Any) -> Any:
    """Each leaf's row for a context; a leaf of one row serves them all."""
    return jax.tree.map(
        lambda leaf: leaf[0] if len(leaf) == 1 else jnp.asarray(leaf)[context], tree
    )
