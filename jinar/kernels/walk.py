"""An order-1 transition under a power series law, by the ratio of each term to the one before.

If log P(m arrivals) = level + m · slope + c(m), the term with k of i survivors is proportional to

    choose(i, k) · exp(k · tilt + c(j - k)),    tilt = logit(alpha) - slope.

So a term costs a few products. Let L be the logarithm of the terms' sum, and let ' mark a
derivative in the law's shape, on which only c depends. With moments of k weighted by the terms,

    dL / d tilt = E[k],    d²L / d tilt² = Var(k),    dL' / d tilt = Cov(k, c'),
    L' = E[c'],    L'' = E[c''] + Var(c').

This needs float64.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jinar.core import loops
from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, crossed
from jinar.core.numerics import LOG_ZERO
from jinar.kernels.survivors import Thinning, deepened, likely
from jinar.kernels.terms import Counts, log_add, lookup

_HUGE = 2.0**330  # sums are scaled down by this when a term passes it
_STEEPEST = 140.0


class SeriesTable(NamedTuple):
    """The table of c, and its two derivatives in the law's coordinate `place`, if it has one."""

    values: Float[Array, " size"]
    ratios: Float[Array, " size"]  # exp(c(m - 1) - c(m)), and 0 at m = 0
    derivatives: tuple[Array, ...]
    place: np.ndarray  # 1 at that coordinate

    @classmethod
    def of(cls, values: Array, derivatives: tuple[Array, ...], place: np.ndarray) -> "SeriesTable":
        return cls(values, jnp.pad(jnp.exp(-jnp.diff(values)), (1, 0)), derivatives, place)


class PowerSeries(NamedTuple):
    """A law for each transition."""

    table: SeriesTable
    level: Jet
    slope: Jet
    extra_zeros: Jet | None = None  # their log probability

    def log_pmf(self, counts: Counts) -> Jet:
        term = self.level.plus(self.slope.scaled(counts))
        term = term._replace(value=term.value + lookup(self.table.values, counts))
        if self.table.derivatives:
            slope, curvature = (lookup(part, counts) for part in self.table.derivatives)
            term = term.plus(coordinate(self.table.place).through(0.0, slope, curvature))
        if self.extra_zeros is None:
            return term
        zero = log_add(self.level, self.extra_zeros)  # c(0) = 0
        return jax.tree.map(lambda a, b: jnp.where(counts > 0, a, b), term, zero)


def log_transition(law: PowerSeries, thinning: Thinning, i: Counts, j: Counts) -> Jet:
    """log P(y[t] = j given y[t - 1] = i). The law and the thinning have the same coordinates."""
    table, size = law.table, law.table.values.shape[-1]
    slope = law.slope._replace(value=jnp.maximum(law.slope.value, -_STEEPEST))
    tilt = thinning.logit().plus(slope.scaled(-1.0))
    odds = jnp.exp(tilt.value)

    def transition(floor: Any) -> Jet:
        first, last = likely(*thinning.moments(i), jnp.minimum(i, j), floor)

        def moments(step: Any, weight: Array) -> list[Array]:
            parts = [1.0, step, step * step]
            if table.derivatives:
                score, curvature = (lookup(part, j - first - step) for part in table.derivatives)
                parts += [score, step * score, score**2 + curvature]
            return [weight * part for part in parts]

        def add(step: Array, state: tuple[Array, Array, list[Array]]) -> Any:
            # Past its window a row adds true terms that hardly count, and then zeros.
            (weight, scalings, sums), k = state, first + step
            ratio = odds * lookup(table.ratios, j - k) * (i - k) * (1 / (k + 1.0))
            shrink = jnp.where(weight > _HUGE, 1 / _HUGE, 1.0)
            later = weight * shrink * ratio
            sums = [shrink * a + b for a, b in zip(sums, moments(step + 1, later), strict=True)]
            return later, scalings + (weight > _HUGE), sums

        start = jnp.ones(len(j)), jnp.zeros(len(j)), moments(0, jnp.ones(len(j)))
        _, scalings, (total, *sums) = loops.fori_loop(
            0, loops.most(last - first), add, start, fused=True
        )
        log = jnp.log(total) + scalings * np.log(_HUGE) + lookup(table.values, j - first)
        mean, square, *scores = (part * (1 / total) for part in sums)
        term = tilt.through(log, mean, square - mean**2)
        if scores:
            (score, product, second), shape = scores, coordinate(table.place)
            cross = (product - mean * score) * crossed(tilt.gradient, shape.gradient)
            term = term.plus(shape.through(0.0, score, second - score**2))
            term = term._replace(hessian=term.hessian + cross)
        term = term.plus(thinning.term(i, first)).plus(law.level).plus(slope.scaled(j - first))
        # Where nothing can arrive, the slope's floor must not make a rise possible.
        rises = (law.slope.value <= LOG_ZERO) & (j > i)
        term = term._replace(value=jnp.where(rises, LOG_ZERO, term.value))
        if law.extra_zeros is None:
            return term
        return log_add(unfused(term, j[0]), thinning.term(i, j).plus(law.extra_zeros))

    return deepened(transition, len(j), size)


def coordinate(place: np.ndarray) -> Jet:
    """The jet, at 0, of the coordinate at which `place` is 1."""
    return Jet(jnp.zeros(1), jnp.asarray(place[:, None], float), jnp.zeros((len(place), 1, 1)))
