"""Extra zeros on top of any law."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PRNGKeyArray

from jinar.core.numerics import Real, log_power
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations.base import Innovation


class ZeroInflated(Innovation):
    """No arrivals with probability `rho`, and otherwise a draw from `base`.

    In a fit it is `"zip"`, or `"zi"` before the name of the base, as in `"zinb"`.

    Args:
        base: Any law without a parameter `rho`. Its own zeros add to the extra ones.
        rho: The probability of an extra zero, in [0, 1].

    Example:
        >>> law = jinar.ZeroInflated(jinar.Poisson(4.0), rho=0.25)
        >>> law.mean, law.variance
        (3.0, 6.0)
    """

    base: Innovation = dataclasses.field(metadata={"law": True})
    rho: float | Array = number(0.0, 1.0, neutral=0.0)

    def __post_init__(self) -> None:
        check_base(self.base)
        super().__post_init__()

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        table = self.base.log_pmf_table(size)
        return self._inflated(jnp.arange(size), table, table[0])

    def _log_pmf(self, count: Array) -> Array | None:
        base = self.base._log_pmf(count)
        return (
            None if base is None else self._inflated(count, base, jnp.where(count > 0, 0.0, base))
        )

    def _inflated(self, counts: Array, logs: Array, at_zero: Array) -> Array:
        """log P(counts), from the base's log probabilities `logs` of them and `at_zero` of 0."""
        # rho stays a plain factor, as its logarithm would lose the derivative at rho = 0.
        scale = lax.stop_gradient(jnp.maximum(at_zero, log_power(self.rho, 1)))
        boost = jnp.exp(jnp.minimum(-scale, 0.95 * jnp.log(jnp.finfo(logs.dtype).max)))
        zero = scale + jnp.log(self.rho * boost + (1 - self.rho) * jnp.exp(at_zero - scale))
        return jnp.where(counts == 0, zero, logs + log_power(1 - self.rho, 1))

    @property
    def _has_sampler(self) -> bool:  # type: ignore[override]
        return self.base._has_sampler

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        first, second = jax.random.split(key)
        return jnp.where(jax.random.uniform(first) < self.rho, 0.0, self.base._sample(second))

    def _power_series(self, log_mu: Array) -> tuple[Real, ...] | None:
        if (base := self.base._power_series(log_mu)) is None:
            return None
        return base[0] + log_power(1 - self.rho, 1), base[1], log_power(self.rho, 1)

    def _series_table(self, size: int) -> Array:
        return self.base._series_table(size)

    @property
    def mean(self) -> float | Array:
        return (1 - self.rho) * self.base.mean

    @property
    def variance(self) -> float | Array:
        return (1 - self.rho) * (self.base.variance + self.rho * self.base.mean**2)

    @property
    def third_central_moment(self) -> float | Array:
        base, rho = self.base, self.rho
        between = rho * base.mean * (3 * base.variance + (2 * rho - 1) * base.mean**2)
        return (1 - rho) * (base.third_central_moment + between)

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        # The extra zeros start by explaining half of the variance beyond Poisson's.
        odds = jnp.clip(0.5 * (variance - mean) / mean**2, 0.05, 20.0)
        rho, base_mean = odds / (1 + odds), mean * (1 + odds)
        base_variance = jnp.maximum(variance * (1 + odds) - rho * base_mean**2, 0.3 * base_mean)
        return self._replace(**self.base.start(base_mean, base_variance)._values(), rho=rho)

    def thinned(self, alpha: float | Array) -> "ZeroInflated | None":
        base = self.base.thinned(alpha)
        return None if base is None else ZeroInflated(base, self.rho)

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array | None:
        base = self.base.pgf(z)
        return None if base is None else self.rho + (1 - self.rho) * base

    def _by_mean(self) -> "ZeroInflated":
        return ZeroInflated(self.base._by_mean(), self.rho)


def check_base(base: Innovation) -> None:
    """Refuse a base on which `ZeroInflated` or `Hurdle` cannot put its `rho`."""
    if not isinstance(base, Innovation):
        raise TypeError(f"base must be a law such as Poisson(mu=2), not {base!r}")
    if "rho" in base._domains():
        raise ValueError(f"{base!r} has a parameter rho already")
