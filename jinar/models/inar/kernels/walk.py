"""An order-1 transition under a power series law, by the ratio of each term to the one before.

If log P(m arrivals) = level + m · slope + c(m), the term with k of i survivors is proportional to

    choose(i, k) · exp(k · tilt + c(j - k)),    tilt = logit(alpha) - slope.

So a term costs a few products, and all derivatives follow from the mean and the variance of k and
of c's own derivatives. This needs float64.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.compilation import unfused
from jinar.models.inar.kernels.survivors import Thinning, deepened, likely
from jinar.models.inar.kernels.terms import Axes, Term, either, lookup, most

_HUGE = 2.0**330  # sums are scaled down by this when a term passes it
_STEEPEST = 140.0


class PowerSeries(NamedTuple):
    """A law for each transition. `shape` is the table of c, which all of them share."""

    shape: Term
    ratios: Array  # exp(c(m - 1) - c(m)), and 0 at m = 0
    level: Term
    slope: Term
    extra_zeros: Term | None = None  # their log probability

    def log_pmf(self, counts: Array) -> Term:
        term = self.shape.at(counts).plus(self.level).plus(self.slope.scaled(counts))
        if self.extra_zeros is None:
            return term
        zero = either(self.level.plus(self.shape.at(counts * 0)), self.extra_zeros)
        return jax.tree.map(lambda a, b: jnp.where(counts > 0, a, b), term, zero)


def ratios(shape: Term) -> Array:
    return jnp.pad(jnp.exp(-jnp.diff(shape.value[:, 0])), (1, 0))


def log_transition(law: PowerSeries, thinning: Thinning, i: Array, j: Array, axes: Axes) -> Term:
    """log P(y[t] = j given y[t - 1] = i)."""
    size, one = len(law.ratios), j[0]
    slope = law.slope._replace(value=jnp.maximum(law.slope.value, -_STEEPEST))
    tilt = thinning.logit().plus(slope.scaled(-1.0))
    odds = jnp.exp(tilt.value)

    def moments(first: Array, step: Any) -> Term:
        shape = law.shape.at(j - first - step)
        return shape.plus(Term(jnp.zeros(1), {"tilt": jnp.full((1, 1), step, float)}, {})).moments()

    def transition(floor: Any) -> Term:
        first, last = likely(*thinning.moments(i), jnp.minimum(i, j), floor)

        def add(step: Array, state: tuple[Array, Array, Term]) -> tuple[Array, Array, Term]:
            # Past its window a row adds true terms that hardly count, and then zeros.
            (weight, scalings, sums), k = state, first + step
            ratio = odds * lookup(law.ratios, j - k) * (i - k) * (1 / (k + 1.0))
            shrink = jnp.where(weight > _HUGE, 1 / _HUGE, 1.0)
            later = weight * shrink * ratio
            sums = sums.scaled(shrink).plus(moments(first, step + 1).scaled(later))
            return later, scalings + (weight > _HUGE), sums

        ones = jnp.ones(len(j))
        start = ones, 0 * ones, moments(first, 0).scaled(ones)
        _, scalings, sums = lax.fori_loop(jnp.int32(0), most(last - first, axes), add, start)
        total = unfused(sums.log(), one).substituted("tilt", tilt)
        term = thinning.term(i, first, size).plus(law.level).plus(slope.scaled(j - first))
        rest = lookup(law.shape.value[:, 0], j - first) + scalings * jnp.log(_HUGE)
        term = term.plus(total._replace(value=total.value + rest))
        if law.extra_zeros is None:
            return term
        return either(unfused(term, one), thinning.term(i, j, size).plus(law.extra_zeros))

    return deepened(transition, len(j), size, axes)
