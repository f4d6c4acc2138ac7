"""An order-1 transition under any law that is the same at all times.

These kernels take one pair (previous, current) at a time, and loop over its possible survivors, so
they compute no padding. They need 0 < alpha < 1, and both counts below the size of the table.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, entry, log_factorials, put, support
from jinar.kernels.jets import JetTable, rescaled, survivor_sums, up_to

LINEAR_SIZE = 32
"""Up to this table size probabilities are multiplied; above it their logarithms are added."""


class _Terms:
    """P(k survivors and j - k arrivals, given i) = term(k) · exp(log_scale)."""

    def __init__(self, alpha: Array, log_pmf: Array) -> None:
        size = len(log_pmf)
        self.linear = size <= LINEAR_SIZE
        self.log_factorials = log_factorials(size)
        tables = (
            support(size) * jnp.log(alpha) - self.log_factorials,
            support(size) * jnp.log1p(-alpha) - self.log_factorials,
            jnp.maximum(log_pmf, LOG_ZERO),
        )
        self.kept, self.lost, self.arrived = map(jnp.exp, tables) if self.linear else tables

    def of(self, i: Array, j: Array) -> tuple[Callable[[Array], Array], Array]:
        def parts(k: Array) -> tuple[Array, Array, Array]:
            return entry(self.kept, k), entry(self.lost, i - k), entry(self.arrived, j - k)

        def product(k: Array) -> Array:
            kept, lost, arrived = parts(k)
            return kept * lost * arrived

        def log(k: Array) -> Array:
            kept, lost, arrived = parts(k)
            return kept + lost + arrived

        log_scale = entry(self.log_factorials, i)
        if self.linear:
            return product, log_scale
        term, peak = rescaled(log, jnp.minimum(i, j))
        return term, log_scale + peak


def log_transition(alpha: Float[Array, ""], log_pmf: Jet, i: Array, j: Array, count: Array) -> Jet:
    """log P(j given i), with derivatives in (alpha, the law's parameters).

    `log_pmf` is the law's table with its own derivatives. The gradient is p' / p and the Hessian
    p'' / p - p' p'ᵀ / p², with p' and p'' from `jets.survivor_sums`. `count` is for `unfused`.
    """
    table = JetTable.of(log_pmf, count)
    term, log_scale = _Terms(alpha, log_pmf.value).of(i, j)
    plain, sloped, curved = survivor_sums(
        term, table, jnp.minimum(i, j), lambda k: (i, k, j - k), 1 / alpha, 1 / (1 - alpha)
    )
    first, second = JetTable(log_scale, plain).split()
    second = jnp.block([[curved, sloped[1:]], [sloped[1:, None], second]])
    log = Jet(plain[0], jnp.concatenate([sloped[:1], first]), second).log()
    return log._replace(value=log.value + log_scale)


def expected_arrivals(
    fold: Callable, alpha: Float[Array, ""], log_pmf: Float[Array, " size"]
) -> tuple[Float[Array, ""], Float[Array, " size"]]:
    """The log likelihood, and how often each number of arrivals is expected: EM's E-step.

    `fold(step, start)` applies `step(total, previous, current, occurrences)` to each pair.
    """
    terms = _Terms(alpha, log_pmf)

    def add_pair(totals: tuple[Array, Array], i: Array, j: Array, times: Array) -> Any:
        term, log_scale = terms.of(i, j)
        total = up_to(jnp.minimum(i, j), lambda k, total: total + term(k), jnp.zeros(()))

        def add_term(k: Array, counts: Array) -> Array:
            count = entry(counts, j - k) + times * term(k) / total
            return put(counts, j - k, count)

        llf = totals[0] + times * (jnp.log(total) + log_scale)
        return llf, up_to(jnp.minimum(i, j), add_term, totals[1])

    return fold(add_pair, (jnp.zeros(()), jnp.zeros_like(log_pmf)))
