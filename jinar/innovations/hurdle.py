"""A free probability of zero on top of any law."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from jinar.core.numerics import LOG_ZERO, Real, log_power
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations.base import Innovation
from jinar.innovations.zero_inflated import check_base

_HEAD = 16


class Hurdle(Innovation):
    """No arrivals with probability `rho`, and otherwise a draw from `base` that is not zero.

    Unlike `ZeroInflated` it also allows fewer zeros than `base` has. If `base` is always zero, as
    at `mu = 0`, that draw is 1. In a fit it is `"hurdle_"` before the name of the base, as in
    `"hurdle_nb"`.

    Args:
        base: The law of the positive counts. Its `mu` is its own mean, zeros included.
        rho: The probability of no arrivals, in [0, 1].

    Example:
        >>> law = jinar.Hurdle(jinar.Poisson(2.0), rho=0.05)
        >>> round(float(law.pmf(1)[0]), 2)
        0.05
    """

    base: Innovation = dataclasses.field(metadata={"law": True})
    rho: float | Array = number(0.0, 1.0)

    _scales_with_mu = False

    def __post_init__(self) -> None:
        check_base(self.base)
        super().__post_init__()

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        table, k = self.base.log_pmf_table(max(size, _HEAD)), jnp.arange(size)
        positive = _positive(table)
        cut = table[:size] - jnp.log(jnp.where(positive > 0, positive, 1.0))
        cut = jnp.where((positive == 0) & (k == 1), 0.0, cut)
        return jnp.where(k == 0, log_power(self.rho, 1), log_power(1 - self.rho, 1) + cut)

    @property
    def mean(self) -> float | Array:
        return self._about_zero(self.base.mean)

    @property
    def variance(self) -> float | Array:
        return self._about_zero(self.base.variance + self.base.mean**2) - self.mean**2

    @property
    def third_central_moment(self) -> float | Array:
        base = self.base
        third = base.third_central_moment + base.mean * (3 * base.variance + base.mean**2)
        return self._about_zero(third) - self.mean * (3 * self.variance + self.mean**2)

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        base = self.base.start(mean, variance)
        return self._replace(**base._values(), rho=jnp.clip(base.pmf(1)[0], 0.05, 0.95))

    @over_batch
    def _base_positive(self) -> Array:
        return _positive(self.base.log_pmf_table(_HEAD))

    def _about_zero(self, moment: Real) -> Real:
        """E[arrivals^r], from the base's r-th `moment` about zero."""
        positive = self._base_positive()
        ratio = moment / jnp.where(positive > 0, positive, 1.0)
        return (1 - self.rho) * jnp.where(positive > 0, ratio, 1.0)

    def _by_mean(self) -> "Hurdle":
        return Hurdle(self.base._by_mean(), self.rho)


def _positive(table: Array) -> Array:
    """1 - P(0). Where that would cancel, a few counts hold all the rest, and are summed."""
    head, eps = jnp.exp(jnp.maximum(table[1:_HEAD], LOG_ZERO)), jnp.finfo(table.dtype).eps
    rest, summed = -jnp.expm1(table[0]), head.sum()
    complete = (head[-1] <= eps * summed) & (jnp.abs(summed - rest) < 16 * eps)
    return jnp.where(complete, summed, rest)
