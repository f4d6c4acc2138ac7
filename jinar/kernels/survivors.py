"""A transition as a sum over its unseen survivors, taken only where their probability lies.

Every factor of a transition's probability is at most 1. So, whatever the law of the arrivals, the
counts that a binomial law gives less than exp(floor) in all can add no more than that. `deepened`
lowers the floor until what is left out is below 1e-13 of the result.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jinar.core import loops
from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, entry, log_factorial, put, zeros
from jinar.kernels.terms import Bound, Counts, Window, at, summed

WHOLE_SIZE = 128
"""Up to this size of table a window saves nothing, and the floor is None."""

_FIRST_FLOOR = -45.0
_DIGITS = 30.0  # in natural logarithms


class Thinning(NamedTuple):
    """Each unit survives with the chance `alpha`; the other fields are worked out from it once.

    They are log(alpha), log(1 - alpha), 1 / alpha and 1 / (1 - alpha).
    """

    alpha: Jet
    log_kept: Float[Array, "..."]
    log_lost: Float[Array, "..."]
    per_kept: Float[Array, "..."]
    per_lost: Float[Array, "..."]

    @classmethod
    def of(cls, alpha: Jet) -> "Thinning":
        a = jnp.clip(alpha.value, 1e-60, 1 - 1e-15)
        return cls(alpha._replace(value=a), jnp.log(a), jnp.log1p(-a), 1 / a, 1 / (1 - a))

    def term(self, count: Counts, kept: Counts, size: int = 0) -> Jet:
        """log P(`kept` of `count` survive). `size` is for `log_factorial`."""
        return self.alpha.through(*self.in_alpha(count, kept, size))

    def in_alpha(self, count: Counts, kept: Counts, size: int = 0) -> tuple[Array, Array, Array]:
        """log P(`kept` of `count` survive), and its two derivatives in alpha itself.

        They are kept / alpha - lost / (1 - alpha), and -kept / alpha² - lost / (1 - alpha)².
        """
        lost = count - kept
        ways = log_factorial(count, size) - log_factorial(kept, size) - log_factorial(lost, size)
        log = jnp.where(lost < 0, -jnp.inf, ways + kept * self.log_kept + lost * self.log_lost)
        up, down = kept * self.per_kept, lost * self.per_lost
        return log, up - down, -up * self.per_kept - down * self.per_lost

    def logit(self) -> Jet:
        """logit(alpha), whose slope in alpha is 1 / alpha + 1 / (1 - alpha)."""
        slope, curvature = self.per_kept + self.per_lost, self.per_lost**2 - self.per_kept**2
        return self.alpha.through(self.log_kept - self.log_lost, slope, curvature)

    def moments(self, count: Array) -> tuple[Array, Array]:
        """The mean and the variance of alpha ∘ count."""
        mean = count * self.alpha.value
        return mean, mean * (1 - self.alpha.value)


def likely(mean: Array, variance: Array, limit: Array, floor: Any) -> Window:
    """Where a number of survivors lies but for a chance of exp(floor), by Bernstein's inequality."""
    if floor is None:
        return Window(jnp.zeros(1, jnp.int32), limit)
    reach = -floor / 3 + jnp.sqrt(floor**2 / 9 - 2 * floor * variance)
    return between(mean - reach, mean + reach, limit)


def between(low: Array, high: Array, limit: Any) -> Window:
    return Window(*(jnp.clip(end, 0, limit).astype(jnp.int32) for end in (low, high + 1)))


def deepened(transition: Callable[[Any], Jet], count: int, size: int) -> Jet:
    """`transition(floor)`, for `count` transitions, at floors that lie far enough below them."""
    if size <= WHOLE_SIZE:
        return transition(None)
    transition = jax.jit(transition, inline=True)

    def deepen(state: tuple[Jet, Array, Array]) -> tuple[Jet, Array, Array]:
        log = transition(floor := state[1])
        short = (log.value < floor + _DIGITS) & (floor > LOG_ZERO / 1e15)
        # A window that missed the peak gives far too low a value, so the floor sinks by stages.
        lower = jnp.maximum(log.value - _DIGITS - 1, 4 * floor)
        lower = jnp.where(lower < -2 * size, LOG_ZERO / 1e14, lower)
        return log, jnp.where(short, lower, floor), loops.most(short)

    first = jnp.full(count, _FIRST_FLOOR)
    start = zeros(jax.eval_shape(transition, first)), first, jnp.array(True)
    return loops.while_loop(lambda state: state[2], deepen, start)[0]


def log_transition(
    arrivals: Callable[[Array], Jet],
    thinnings: Sequence[Thinning],
    previous: Int[Array, "lags transitions"],
    current: Counts,
    size: int,
    bound: Bound,
) -> Jet:
    """log P(y[t] = current), for counts below `size`, given the units at the lags.

    Its coordinates are those of the thinnings, and then those of the arrivals.
    """

    def transition(floor: Any) -> Jet:
        survivors, window = _survivors(thinnings, previous, current, size, floor, bound)

        def term(k: Array) -> Jet:
            kept, rest = survivors(k), arrivals(current - k)
            return kept.padded(0, len(rest.gradient)).plus(rest.padded(len(kept.gradient), 0))

        if len(thinnings) == 1:
            return summed(term, window, None)
        return summed(term, window, bound, fused=False)

    return deepened(transition, len(current), size)


def _survivors(
    thinnings: Sequence[Thinning], counts: Array, limit: Array, size: int, floor: Any, bound: Bound
) -> tuple[Callable[[Array], Jet], Window]:
    """The log pmf of the survivors of all lags, and the window, up to `limit`, in which it holds."""

    def binomial(k: Array) -> Jet:
        return thinnings[0].term(counts[0], k)

    def window(moments: tuple[Array, Array], units: Array) -> Window:
        return likely(*moments, jnp.minimum(units, limit), floor)

    def with_lag(others: Callable[[Array], Jet], known: Window, lag: Any) -> Callable:
        thinning, count = jax.tree.map(lambda leaf: entry(leaf, lag), (stacked, counts))
        likely_kept = window(thinning.moments(count), count)

        def both(total: Array) -> Jet:
            def term(k: Array) -> Jet:
                return thinning.term(count, k).plus(others(total - k))

            splits = likely_kept.within(total - known.last, total - known.first)
            if floor is None:
                return summed(term, splits, bound)
            splits, stride = _around_peak(lambda k: term(k).value, splits)
            return summed(term, splits, bound, stride)

        return both

    if len(thinnings) == 1:
        return binomial, window(thinnings[0].moments(counts[0]), counts[0])
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *thinnings)
    before = jnp.tri(len(counts), dtype=counts.dtype)[:, :, None]
    mean, variance, units = (
        jnp.sum(before * rows, axis=1, dtype=rows.dtype)
        for rows in (*stacked.moments(counts), counts)
    )

    def up_to(lag: Any) -> Window:
        return window((entry(mean, lag), entry(variance, lag)), entry(units, lag))

    if len(thinnings) == 2:
        return with_lag(binomial, up_to(0), 1), up_to(1)

    def from_table(table: Jet, lag: Any) -> Callable[[Array], Jet]:
        known = up_to(lag - 1)
        return with_lag(lambda k: at(table, k - known.first), known, lag)

    def add_lag(lag: Array, table: Jet) -> Jet:
        return _tabulated(from_table(table, lag), up_to(lag), size, bound)

    last = len(thinnings) - 1
    table = loops.fori_loop(1, last, add_lag, _tabulated(binomial, up_to(0), size, bound))
    return from_table(table, last), up_to(last)


def _tabulated(term: Callable[[Array], Jet], window: Window, size: int, bound: Bound) -> Jet:
    """Tables with `term(count)` at the place count - window.first, for each count of a window."""
    term = jax.jit(term, inline=True)

    def fill(both: tuple[Array, Jet], counts: Array, _: Array) -> tuple[Array, Jet]:
        place, tables = both
        return place + 1, jax.tree.map(lambda a, b: put(a, place, b, -2), tables, term(counts))

    shapes = jax.eval_shape(term, window.last)
    blank = jax.tree.map(lambda s: jnp.zeros((*s.shape[:-1], size, s.shape[-1])), shapes)
    return window.fold(fill, (jnp.int32(0), blank), bound)[1]


def _around_peak(log: Callable[[Array], Array], window: Window) -> tuple[Window, Array]:
    """The part of a window, and a stride, that sum the ways to split a total between lags.

    Given their total, one lag's survivors are a sum of independent coins, with one peak. If its
    variance is v, every h-th term times h misses by exp(-v (1 - cos(2π / h))) at most.
    """

    def halve(part: Window) -> Window:
        middle = lax.div(part.first + part.last, jnp.int32(2))
        rising = (part.first < part.last) & (log(middle + 1) > log(middle))
        return Window(
            jnp.where(rising, middle + 1, part.first), jnp.where(rising, part.last, middle)
        )

    def unsettled(part: Window) -> Array:
        return loops.most(part.last - part.first) > 0

    peak = loops.while_loop(unsettled, halve, window).first
    k = jnp.clip(peak, window.first + 1, window.last - 1)
    curvature = jnp.where(window.last - window.first > 1, 2 * log(k) - log(k - 1) - log(k + 1), 1.0)
    variance = 1 / jnp.maximum(curvature, 1e-6)
    # 1 - cos(x) >= x² / 2 - x⁴ / 24 makes this safe, with room for the variance being a guess.
    stride = jnp.sqrt(jnp.maximum(0.55 * variance - 4.0, 1.0)).astype(jnp.int32)
    return likely(peak, variance, window.last, -_DIGITS).within(*window), stride
