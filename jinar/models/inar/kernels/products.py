"""A transition of small counts at several lags, in plain probabilities.

The table of the survivors is convolved with one lag after another. All transitions read it at the
same places, so a term costs a few products. A probability may underflow, which the caller must
notice by a likelihood that is not finite.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.derivatives import Jet
from jinar.core.numerics import entry
from jinar.models.inar.kernels.survivors import Thinning
from jinar.models.inar.kernels.terms import Axes, most, zeros


def log_transition(
    arrivals: Callable[[Array], Jet],
    thinnings: Sequence[Thinning],
    previous: Array,
    current: Array,
    size: int,
    axes: Axes,
) -> Jet:
    """As `survivors.log_transition`."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *thinnings)

    def add_lag(lag: Array, state: tuple[Jet, Array, Array]) -> tuple[Jet, Array, Array]:
        table, chances, units = state
        thinning, count = jax.tree.map(lambda leaf: entry(leaf, lag), (stacked, previous))
        known, own, both = (most(jnp.minimum(n, current), axes) for n in (units, count, units + count))

        def tabulate(k: Array, chances: Array) -> Array:
            return _put(chances, jnp.exp(thinning.term(count, k[None], size).value), k)

        chances = lax.fori_loop(jnp.int32(0), own + 1, tabulate, chances)

        def convolve(back: Array, table: Jet) -> Jet:  # downwards, so it can be done in place
            def term(k: Array) -> Jet:
                own = thinning.term(count, k[None], size).exp(entry(chances, k))
                return _entry(table, both - back - k).times(own)

            total = both - back
            return _put(table, _sum(term, jnp.maximum(total - known, 0), jnp.minimum(own, total)), total)

        return lax.fori_loop(jnp.int32(0), both + 1, convolve, table), chances, units + count

    one = zeros(jax.eval_shape(lambda: thinnings[0].term(current, current, size)))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape)), one)
    start = blank._replace(value=blank.value.at[0].set(1.0)), blank.value, jnp.zeros_like(current)
    table, _, units = lax.fori_loop(0, len(thinnings), add_lag, start)

    def term(k: Array) -> Jet:
        own = arrivals(jnp.maximum(current - k, 0))
        chance = jnp.exp(jnp.where(k <= current, own.value, -jnp.inf))
        survivors = _entry(table, k).padded(0, len(own.gradient))
        return survivors.times(own.exp(chance).padded(len(thinnings), 0))

    return _sum(term, jnp.int32(0), most(jnp.minimum(units, current), axes)).log()


def _sum(term: Callable[[Array], Jet], first: Array, last: Array) -> Jet:
    term = jax.jit(term, inline=True)  # traced once, for the shapes and for the loop
    start = zeros(jax.eval_shape(term, first))
    return lax.fori_loop(first, last + 1, lambda k, total: total.plus(term(k)), start)


def _entry(table: Jet, k: Array) -> Jet:
    return jax.tree.map(lambda leaf: entry(leaf, k), table)


def _put(table: Any, values: Any, k: Array) -> Any:
    return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, k, 0), table, values)
