"""An order-1 transition across a gap, with the missing counts summed out.

The count after a gap is a sum of independent parts: the last count seen, thinned by every step,
and each step's arrivals, thinned by the steps after it. They are convolved from the oldest, which
is the narrowest, each only where it lies above the floor; the last needs just one entry.
A gap is taken by itself, and the entries of its tables go in lockstep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jinar.core import loops
from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, zeros
from jinar.kernels.survivors import Thinning, between, deepened, likely
from jinar.kernels.terms import Bound, Counts, Window, at, shared, summed

_FORGOTTEN = -70.0  # the log chance of survival below which earlier steps add nothing
_FIRST_TERMS = 24  # of a strided sum
_AGREEMENT = 1e-10  # between the sums at two strides; the tables' own rounding is a tenth of that


class GapSteps(NamedTuple):
    """The steps of a gap, counted back from the one that ends it."""

    number: Int[Array, ""]
    bound: Bound  # on that number
    alpha: Callable[[Array], Jet]
    arrivals: Callable[[Array, Jet, Any], Jet]
    """(step, chance of survival, floor) -> the table of its arrivals that survive."""


def log_transition(
    steps: GapSteps, previous: Int[Array, ""], current: Int[Array, ""], size: int, bound: Bound
) -> Jet:
    """log P(`current` after the steps, given `previous` before them); both lie below `size`."""

    def log_alpha(back: Array) -> Jet:
        alpha = steps.alpha(back)
        a = jnp.maximum(alpha.value, 1e-30)
        return alpha.through(jnp.log(a), 1 / a, -1 / a**2)

    def remember(state: tuple[Array, Jet], back: Array, inside: Array) -> tuple[Array, Jet]:
        longer = state[0] + 1, state[1].plus(log_alpha(back))
        return loops.either(inside & (state[1].value > _FORGOTTEN), longer, state)

    none = jnp.int32(0), zeros(jax.eval_shape(log_alpha, steps.number))
    count, log_whole = Window(0, steps.number - 1).fold(remember, none, steps.bound)
    whole, before, after = Thinning.of(shared(_exp(log_whole))), previous[None], current[None]

    def transition(floor: Any) -> Jet:
        def add_step(state: Any, number: Array, inside: Array) -> Any:
            table, known, log_later = state
            back = jnp.maximum(count - 1 - number, 0)
            log_later = log_later.plus(log_alpha(back).scaled(-1.0)).scaled(back > 0)
            part = steps.arrivals(back, _exp(log_later), floor)
            added = _above(part, after, floor)
            wanted = Window(known.first + added.first, jnp.minimum(known.last + added.last, after))
            wanted = Window(*(jnp.where(back == 0, after, end) for end in wanted))
            wanted = wanted._replace(last=jnp.where(inside, wanted.last, -1))
            table = _convolved(table, known, part, added, wanted, floor, bound)
            return loops.either(inside, (table, wanted, log_later), state)

        known = likely(*whole.moments(before), jnp.minimum(before, after), floor)
        table = _tabulated(lambda k: whole.term(before, k), known, size, bound)
        table, _, _ = Window(0, count - 1).fold(add_step, (table, known, log_whole), steps.bound)
        return at(shared(table), after)

    return deepened(transition, 1, size)


def thinned(table: Jet, survival: Jet, limit: Array, size: int, floor: Any, bound: Bound) -> Jet:
    """The table, up to `limit`, of the survivors of a count whose own table is given."""
    thinning, width = Thinning.of(shared(survival)), len(table.value)
    known, a = _above(table, jnp.full(1, width - 1, jnp.int32), floor), thinning.alpha.value

    def kept(k: Counts) -> Jet:
        def term(m: Counts) -> Jet:
            return at(shared(table), m).plus(thinning.term(m, k, width))

        counts = known.within(k[0], width)
        if floor is not None:  # Bernstein's inequality, solved for the count that is thinned
            half = -floor * (4 / 3 - a)
            reach = half + jnp.sqrt(half**2 - 2 * floor * k[-1] * (1 - a))
            counts = counts.within(*between((k[0] - reach) / a, (k[-1] + reach) / a, width))
        return summed(term, counts, bound and width)

    first = likely(*thinning.moments(known.first), known.first, floor).first
    last = likely(*thinning.moments(known.last), jnp.minimum(known.last, limit), floor).last
    return _tabulated(kept, Window(first, last), size, bound)


def _convolved(
    a: Jet, in_a: Window, b: Jet, in_b: Window, wanted: Window, floor: Any, bound: Bound
) -> Jet:
    """The `wanted` entries of the table of a sum, from its parts' tables and windows."""
    size = len(a.value)
    run = _run(size, bound)
    padded = jax.tree.map(
        lambda *parts: jnp.concatenate(parts, -1), _blank(b, run), b, _blank(b, run)
    )

    def both(totals: Counts) -> Jet:
        def term(k: Counts) -> Jet:
            def entries(leaf: Array) -> Array:
                return lax.dynamic_slice_in_dim(leaf, run + totals[0] - k[0], run, -1)

            return at(shared(a), k).plus(jax.tree.map(entries, padded))

        splits = in_a.within(totals[0] - in_b.last, totals[-1] - in_b.first)
        if floor is None:
            return summed(term, splits, bound)
        return _strided(term, splits, jnp.asarray(smooth), floor)

    smooth = floor is not None and _has_no_spike(a, in_a, floor) & _has_no_spike(b, in_b, floor)
    return _tabulated(both, wanted, size, bound)


def _strided(term: Callable[[Counts], Jet], window: Window, smooth: Array, floor: Array) -> Jet:
    """`summed`, from every h-th term. h is halved until that changes the sum no more.

    The error of such a sum falls exponentially as h passes below the width of a `smooth` peak. So
    an entry takes about a hundred terms however large the counts are.
    """
    term = jax.jit(term, inline=True)

    def refine(state: tuple[Jet, Array, Array]) -> tuple[Jet, Array, Array]:
        coarse, stride, _ = state
        fine = summed(term, window, None, stride)
        allowed = _AGREEMENT + jnp.exp(floor - jnp.maximum(fine.value, coarse.value))
        settled = (stride[0] == 1) | (jnp.abs(fine.value - coarse.value) < allowed).all()
        return fine, jnp.maximum(stride // 2, 1), loops.most(~settled)

    stride = (window.last - window.first) // _FIRST_TERMS
    stride = jnp.where(smooth & (stride > 4), stride, 1)
    unknown = zeros(jax.eval_shape(term, window.first))
    first = unknown._replace(value=unknown.value + jnp.nan), stride, jnp.array(True)
    return loops.while_loop(lambda state: state[2], refine, first)[0]


def _has_no_spike(table: Jet, window: Window, floor: Array) -> Array:
    """Whether no count well above the floor lies in a dip between its neighbours, as beside extra
    zeros. Every stride could miss the count that makes such a dip.
    """
    logs, counts = table.value, jnp.arange(1, len(table.value) - 1)
    highest = jnp.maximum(logs[2:], logs[:-2])
    dips = (logs[2:] + logs[:-2] - 2 * logs[1:-1] > 1e-3) & (highest > floor + 10)
    return ~jnp.any(dips & (counts > window.first) & (counts < window.last))


def _tabulated(term: Callable[[Counts], Jet], window: Window, size: int, bound: Bound) -> Jet:
    """A table that holds at least the entries of a window; `term` gives a run of them at once."""
    run, term = _run(size, bound), jax.jit(term, inline=True)

    def fill(table: Jet, number: Array, _: Array) -> Jet:
        first = jnp.clip(window.first[0] + number[0] * run, 0, size - run)

        def put(leaf: Array, entries: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(leaf, entries, first, leaf.ndim - 1)

        return jax.tree.map(put, table, term(first + counts))

    counts = jnp.arange(run, dtype=jnp.int32)
    if bound:
        return term(counts)
    numbers = Window(0, (window.last - window.first) // run)
    return numbers.fold(fill, _blank(jax.eval_shape(term, counts), size), None)


def _run(size: int, bound: Bound) -> int:
    return size if bound else 8 if size <= 32 else 32


def _blank(like: Any, size: int) -> Jet:
    table = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], size)), like)
    return table._replace(value=table.value + LOG_ZERO)


def _above(table: Jet, limit: Counts, floor: Any) -> Window:
    """Where, up to `limit`, a table of log probabilities lies above the floor.

    Two more counts on either side keep the derivatives of a law that has all but vanished.
    """
    if floor is None:
        return Window(jnp.zeros_like(limit), limit)
    counts = jnp.arange(len(table.value), dtype=jnp.int32)
    high = (table.value > floor - 3) & (counts <= limit)
    first, last = jnp.where(high, counts, limit + 3).min(), jnp.where(high, counts, -3).max()
    return Window(first - 2, last + 2).within(jnp.zeros_like(limit), limit)


def _exp(log: Jet) -> Jet:
    return log.exp(jnp.exp(jnp.minimum(log.value, 0.0)))
