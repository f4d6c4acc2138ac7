"""Sums over unseen survivors, with their first two derivatives.

From i to j the probability is p = Σ b(k) q(j - k), where b is binomial and q the law of the
rest. So p' = Σ (b' q + b q') and p'' = Σ (b'' q + 2 b' q' + b q''), and with
up = k / alpha and down = (i - k) / (1 - alpha),

    b' / b = up - down,    b'' / b = (up - down)² - up / alpha - down / (1 - alpha).

One loop thus gives the likelihood, the score and the Hessian, as in Louis's identity. It runs
only as far as the counts at hand need, and requires 0 < alpha < 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jinar.core import loops
from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, entry, log_factorials
from jinar.kernels.survivors import Thinning
from jinar.kernels.terms import Bound


class JetTable(NamedTuple):
    """A law over the counts, with two derivatives in d coordinates.

    `log` (size,) is log p. A row of `channels` (size, 1 + d + d²) is (1, p' / p, p'' / p), with the
    Hessian flat. Sums of probabilities are then weighted sums of rows. One count's entry is a
    `JetTable` too, without the first axis.
    """

    log: Float[Array, "*size"]
    channels: Float[Array, "*size channels"]

    @classmethod
    def of(cls, logs: Jet, count: Array) -> "JetTable":
        """From the jet of log p, with gradient g and Hessian H: p' / p = g, p'' / p = H + g gᵀ.

        `count` is any traced number that is not negative, which `unfused` needs.
        """
        d, size = logs.gradient.shape
        second = (logs.hessian + logs.gradient[:, None] * logs.gradient).reshape(d * d, size)
        parts = unfused(
            [jnp.where(logs.value > LOG_ZERO, part, 0.0) for part in (logs.gradient, second)], count
        )
        return cls(
            jnp.maximum(logs.value, LOG_ZERO), jnp.concatenate([jnp.ones((1, size)), *parts]).T
        )

    @property
    def dimension(self) -> int:
        return int((self.channels.shape[-1] - 1) ** 0.5)

    def split(self) -> tuple[Array, Array]:
        """p' / p (d,) and p'' / p (d, d), of one count's entry."""
        d = self.dimension
        return self.channels[1 : 1 + d], self.channels[1 + d :].reshape(d, d)

    def normalised(self) -> "JetTable":
        """One count's entry, rescaled so that its first channel is 1 and `log` is log p."""
        scale = jnp.maximum(self.channels[0], 1e-30)  # less only if no term was possible
        return JetTable(self.log + jnp.log(scale), self.channels * (1 / scale))

    def times(self, other: "JetTable") -> "JetTable":
        """The product of an entry p and a `normalised` entry q.

        (p q)' = p' q + p q', and (p q)'' = p'' q + p' q'ᵀ + q' p'ᵀ + p q''.
        """
        (first, second), (others, _) = self.split(), other.split()
        cross = first[:, None] * others
        extra = jnp.concatenate([jnp.zeros(1), first, (second + cross + cross.T).ravel()])
        return JetTable(self.log + other.log, self.channels[0] * other.channels + extra)

    def log_jet(self) -> Jet:
        """log p of one count's entry, with gradient g = p' / p and Hessian p'' / p - g gᵀ."""
        first, second = self.split()
        return Jet(self.log, first, second - first[:, None] * first)


Place: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]
"""From the number of a term to a count, how many of it survive, and a row of a table."""


def survivor_sums(
    term: Callable[[Array], Array],
    table: JetTable,
    last: Array,
    place: Place,
    per_kept: Array,
    per_lost: Array,
    bound: Bound = None,
) -> tuple[Array, Array, Array]:
    """Three sums over the terms 0, ..., last, whose weights `term(number)` are b q times a scale.

    With c a row of the table's channels, and derivatives of b taken in alpha, they are

        Σ weight · c,    Σ weight · (b' / b) · c[: 1 + d],    Σ weight · (b'' / b) · c[0].

    `per_kept` is 1 / alpha, and `per_lost` is 1 / (1 - alpha).
    """
    d = table.dimension

    def add(number: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, k, rest = place(number)
        up, down = k * per_kept, (i - k) * per_lost
        curvature = up * ((k - 1) * per_kept - down) + down * ((i - k - 1) * per_lost - up)
        weight, row = term(number), entry(table.channels, rest)
        return (
            sums[0] + weight * row,
            sums[1] + weight * (up - down) * row[: 1 + d],
            sums[2] + weight * curvature * row[0],
        )

    zeros = jnp.zeros(table.channels.shape[1]), jnp.zeros(1 + d), jnp.zeros(())
    return up_to(last, add, zeros, bound)


def add_survivors(table: JetTable, i: Array, j: Array, alpha: Jet) -> JetTable:
    """The entry at j for the sum of a count from `table` and alpha ∘ i."""
    total = thinned_sum(table, jnp.minimum(i, j), lambda k: (i, k, j - k), Thinning.of(alpha))
    return total.normalised()


def thinned_sum(
    table: JetTable, last: Array, place: Place, thinning: Thinning, bound: Bound = None
) -> JetTable:
    """p = Σ b q over the terms 0, ..., last, with q from `table`; not yet `normalised`.

    With a' and a'' the derivatives of alpha in the table's coordinates,

        p' = Σ b q' + a' Σ b' q,
        p'' = Σ b q'' + a' (Σ b' q')ᵀ + (Σ b' q') a'ᵀ + a' a'ᵀ Σ b'' q + a'' Σ b' q.
    """
    factorials, alpha = log_factorials(len(table.log)), thinning.alpha

    def log_term(number: Array) -> Array:
        i, k, rest = place(number)
        ways = entry(factorials, i) - entry(factorials, k) - entry(factorials, i - k)
        return ways + k * thinning.log_kept + (i - k) * thinning.log_lost + entry(table.log, rest)

    term, peak = rescaled(log_term, last, bound)
    plain, sloped, curved = survivor_sums(
        term, table, last, place, thinning.per_kept, thinning.per_lost, bound
    )
    slope, cross = alpha.gradient, sloped[1:, None] * alpha.gradient
    second = cross + cross.T + curved * slope[:, None] * slope + sloped[0] * alpha.hessian
    return JetTable(
        peak, plain + jnp.concatenate([jnp.zeros(1), sloped[0] * slope, second.ravel()])
    )


def rescaled(
    log_term: Callable[[Array], Array], last: Array, bound: Bound = None
) -> tuple[Callable[[Array], Array], Array]:
    """A function for the terms 0, ..., last over the largest; and the largest's log."""
    peak = up_to(last, lambda k, top: jnp.maximum(top, log_term(k)), jnp.array(-jnp.inf), bound)
    return lambda k: jnp.exp(jnp.minimum(log_term(k) - peak, 0.0)), peak


def up_to(last: Array, step: Callable[[Array, Any], Any], start: Any, bound: Bound = None) -> Any:
    """Apply `step(k, total)` for k = 0, ..., last."""
    if bound is None:
        return loops.fori_loop(0, last + 1, step, start)
    return loops.fori_loop(0, bound, lambda k, a: loops.either(k <= last, step(k, a), a), start)
