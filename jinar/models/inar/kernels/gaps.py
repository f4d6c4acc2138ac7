"""An order-1 transition across a gap, with the missing counts summed out.

The count after a gap is a sum of independent parts: the last count seen, thinned by every step,
and each step's arrivals, thinned by the steps after it. They are convolved from the oldest, which
is the narrowest, each only where it lies above the floor; the last needs just one entry.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.numerics import LOG_ZERO
from jinar.models.inar.kernels.survivors import Thinning, between, deepened, likely
from jinar.models.inar.kernels.terms import Axes, Term, Window, summed, tabulated, zeros

_FORGOTTEN = -70.0  # the log chance of survival below which earlier steps add nothing


class Steps(NamedTuple):
    """The steps of a gap, counted back from the one that ends it."""

    count: Array
    alpha: Callable[[Array], Term]
    arrivals: Callable[[Array, Term, Any], Term]
    """(step, chance of survival, floor) -> the table of its arrivals that survive."""


def log_transition(steps: Steps, previous: Array, current: Array, size: int, axes: Axes) -> Term:
    """log P(`current` after the steps, given `previous` before them); both lie below `size`."""

    def log_alpha(back: Array) -> Term:
        alpha = steps.alpha(back)
        a = jnp.maximum(alpha.value, 1e-30)
        return alpha.through(jnp.log(a), 1 / a, -1 / a**2)

    def remembered(state: tuple[Array, Term]) -> Array:
        return (state[0] < steps.count) & (state[1].value > _FORGOTTEN)

    nothing = zeros(jax.eval_shape(log_alpha, steps.count))
    count, log_whole = lax.while_loop(
        remembered, lambda s: (s[0] + 1, s[1].plus(log_alpha(s[0]))), (jnp.int32(0), nothing)
    )
    whole, blank = Thinning.of(_exp(log_whole)), zeros(nothing, size)

    def transition(floor: Any) -> Term:
        def add_step(state: Any, number: Array, inside: Any) -> Any:
            table, known, log_later = state
            back = jnp.maximum(count - 1 - number, 0)
            log_later = log_later.plus(log_alpha(back).scaled(-1.0)).scaled(back > 0)
            part = steps.arrivals(back, _exp(log_later), floor)
            own = above(part, current, floor)

            def both(total: Array) -> Term:
                splits = known.within(total - own.last, total - own.first)
                return summed(
                    lambda k: table.at(k - known.first).plus(part.at(total - k)), splits, axes
                )

            wanted = Window(known.first + own.first, jnp.minimum(known.last + own.last, current))
            wanted = Window(*(jnp.where(back == 0, current, end) for end in wanted))
            wanted = wanted._replace(last=jnp.where(inside, wanted.last, -1))
            later = tabulated(both, wanted, blank, axes), wanted, log_later
            return jax.tree.map(lambda a, b: jnp.where(inside, a, b), later, state)

        known = likely(*whole.moments(previous), jnp.minimum(previous, current), floor)
        table = tabulated(lambda k: whole.term(previous, k, size), known, blank, axes)
        table, _, _ = Window(0, count - 1).fold(add_step, (table, known, log_whole), axes)
        return table.at(jnp.int32(0))

    return deepened(transition, size, axes)


def above(table: Term, most: Array, floor: Any) -> Window:
    """Where, up to `most`, a table of log probabilities lies above the floor.

    Two more counts on either side keep the derivatives of a law that has all but vanished.
    """
    if floor is None:
        return Window(jnp.int32(0), most)
    counts = jnp.arange(len(table.value), dtype=jnp.int32)
    high = (table.value > floor - 3) & (counts <= most)
    ends = Window(jnp.where(high, counts, most + 3).min() - 2, jnp.where(high, counts, -3).max() + 2)
    return ends.within(0, most)


def thinned(table: Term, survival: Term, most: Array, size: int, floor: Any, axes: Axes) -> Term:
    """The table, up to `most`, of the survivors of a count whose own table is given."""
    thinning, width = Thinning.of(survival), len(table.value)
    known, a = above(table, jnp.int32(width - 1), floor), thinning.alpha.value

    def kept(k: Array) -> Term:
        counts = known.within(k, width)
        if floor is not None:  # Bernstein's inequality, solved for the count that is thinned
            half = -floor * (4 / 3 - a)
            reach = half + jnp.sqrt(half**2 - 2 * floor * k * (1 - a))
            counts = counts.within(*between((k - reach) / a, (k + reach) / a, width))
        return summed(lambda m: table.at(m).plus(thinning.term(m, k, width)), counts, axes)

    wanted = likely(*thinning.moments(known.last), jnp.minimum(known.last, most), floor)
    blank = zeros(survival, size)._replace(value=jnp.full(size, LOG_ZERO))
    return tabulated(kept, wanted._replace(first=jnp.int32(0)), blank, axes)


def _exp(log: Term) -> Term:
    value = jnp.exp(jnp.minimum(log.value, 0.0))
    return log.through(value, value, value)
