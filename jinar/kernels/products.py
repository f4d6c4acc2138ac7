"""A transition of small counts at several lags, in plain probabilities.

The table of the survivors is convolved with one lag after another. All transitions read it at the
same places, so a term costs a few products. A probability may underflow, which the caller must
notice by a likelihood that is not finite.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jinar.core import loops
from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, crossed
from jinar.core.numerics import entry, put, zeros
from jinar.kernels.survivors import Thinning
from jinar.kernels.terms import Counts

LARGEST_SIZE = 32
"""The largest table for which this kernel is used."""


def log_transition(
    arrivals: Callable[[Array], Jet],
    thinnings: Sequence[Thinning],
    previous: Int[Array, "lags transitions"],
    current: Counts,
    size: int,
) -> Jet:
    """As `survivors.log_transition`: log P(y[t] = current), given the counts at the lags.

    Each lag turns the table q into Σ b(k) q(total - k), with b binomial. The derivatives follow by
    the product rule, as in `jets.thinned_sum`.
    """
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *thinnings)

    def add_lag(lag: Array, state: tuple[Jet, Any, Array]) -> tuple[Jet, Any, Array]:
        table, chances, units = state
        thinning, count = jax.tree.map(lambda leaf: entry(leaf, lag), (stacked, previous))
        known, added, both = (
            loops.most(jnp.minimum(n, current)) for n in (units, count, units + count)
        )

        def tabulate(k: Array, chances: Any) -> Any:
            """The binomial probability, and its two derivatives in this lag's alpha."""
            log, slope, curvature = thinning.in_alpha(count, k[None])
            chance = jnp.exp(log)
            return _put(chances, [chance, chance * slope, chance * (slope**2 + curvature)], k)

        chances = loops.fori_loop(0, added + 1, tabulate, chances)

        def convolve(back: Array, table: Jet) -> Jet:  # downwards, so that it can be done in place
            def parts(k: Array) -> Any:
                others, (chance, slope, curvature) = _entry(table, total - k), _entry(chances, k)
                return others.scaled(chance), others.scaled(slope)[:2], others.value * curvature

            total = both - back
            plain, sloped, second = _sum(
                parts, jnp.maximum(total - known, 0), jnp.minimum(added, total)
            )
            term = plain.plus(thinning.alpha.through(0.0, sloped[0], second))
            cross = crossed(thinning.alpha.gradient, sloped[1])
            return _put(table, term._replace(hessian=term.hessian + cross), total)

        return loops.fori_loop(0, both + 1, convolve, table), chances, units + count

    one = zeros(jax.eval_shape(lambda: thinnings[0].term(current, current)))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape)), one)
    start = (
        blank._replace(value=put(blank.value, 0, jnp.ones(len(current)))),
        [blank.value] * 3,
        jnp.zeros_like(current),
    )
    table, _, units = loops.fori_loop(0, len(thinnings), add_lag, start)

    def parts(k: Array) -> tuple[Jet, Jet, Array]:
        """Of a product whose factors share no coordinate: its jet in each, and the mixed block."""
        survivors, log = _entry(table, k), arrivals(jnp.maximum(current - k, 0))
        law = unfused(log.exp(jnp.exp(jnp.where(k <= current, log.value, -jnp.inf))), k)
        mixed = survivors.gradient[:, None] * law.gradient
        return survivors.scaled(law.value), law.scaled(survivors.value), mixed

    a, b, mixed = _sum(parts, jnp.int32(0), loops.most(jnp.minimum(units, current)))
    blocks = [jnp.hstack([a.hessian, mixed]), jnp.hstack([mixed.swapaxes(0, 1), b.hessian])]
    whole = Jet(a.value, jnp.concatenate([a.gradient, b.gradient]), jnp.concatenate(blocks))
    return unfused(whole, current[0]).log()


def _sum(term: Callable[[Array], Any], first: Array, last: Array) -> Any:
    term = jax.jit(term, inline=True)  # traced once, for the shapes and for the loop
    start = zeros(jax.eval_shape(term, first))
    return loops.fori_loop(first, last + 1, lambda k, s: jax.tree.map(jnp.add, s, term(k)), start)


def _entry(table: Any, k: Array) -> Any:
    return jax.tree.map(lambda leaf: entry(leaf, k), table)


def _put(table: Any, values: Any, k: Array) -> Any:
    return jax.tree.map(lambda rows, row: put(rows, k, row), table, values)
