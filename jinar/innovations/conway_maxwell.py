"""The Conway-Maxwell-Poisson law, whose variance can lie on either side of its mean."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.numerics import Real, bracketed_root, log_factorials, support
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations import polylog
from jinar.innovations.base import Innovation, average_count


class ConwayMaxwellPoisson(Innovation):
    """The Conway-Maxwell-Poisson law, `"cmp"` in a fit, for a variance below or above the mean.

    P(k) ∝ rate^k / k!^nu, where `rate` is such that the mean is `mu` (Huang, 2017).

    Args:
        mu: The mean, from 0 up.
        nu: The shape, from 0 up. 1 is the Poisson law and 0 the geometric; above 1 the variance
            is below the mean.

    Example:
        >>> law = jinar.ConwayMaxwellPoisson(mu=3.0, nu=2.0)
        >>> round(float(law.variance), 2), round(float(law.rate), 2)
        (1.64, 10.64)
    """

    mu: float | Array = number(0.0)
    nu: float | Array = number(0.0, neutral=1.0)

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        level, slope = self._power_series(None)
        logs = level + slope * support(size) + self._series_table(size)
        return jnp.where((self.mu == 0) & (support(size) > 0), -jnp.inf, logs)

    @property
    @over_batch
    def rate(self) -> float | Array:
        """The parameter that is often called lambda."""
        return jnp.where(self.mu == 0, 0.0, jnp.exp(self._power_series(None)[1]))

    @property
    def mean(self) -> float | Array:
        return self.mu

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        # The inverse of the rough variance in `_Nodes.of`.
        nu = (mean + 0.5) / (variance + 0.5) - 1 / (mean + 1)
        return self._replace(mu=mean, nu=jnp.maximum(nu, 0.1))

    def m_step(self, counts: Array) -> dict[str, Array]:
        return {"mu": average_count(counts)}

    def _power_series(self, log_mu: Array | None) -> tuple[Real, ...]:
        log_total, log_rate = _natural(*self._floored())
        return -log_total, log_rate

    def _series_table(self, size: int) -> Array:
        return -self.nu * log_factorials(size)

    def _moment(self, power: int, centre: Real) -> Array:
        mu, nu = self._floored()
        nodes = _Nodes.of(mu, nu)
        return jnp.sum(nodes.shares(_natural(mu, nu)[1], nu)[1] * (nodes.k - centre) ** power)

    def _floored(self) -> tuple[Array, Array]:
        return jnp.maximum(jnp.asarray(self.mu, float), 1e-30), jnp.asarray(self.nu, float)


class _Nodes(NamedTuple):
    """A few counts `k` whose weighted terms stand for all; see `polylog.nodes`."""

    k: Array
    log_factorial: Array
    weight: Array
    log_width: Array

    @classmethod
    def of(cls, mu: Array, nu: Array) -> "_Nodes":
        """Placed for a gamma law with twice the variance, which is about (mu + 1) / `rate`."""
        rate = (nu + 1 / (mu + 1)) / 2
        log_x, weight, log_width = polylog.nodes(rate, rate * (mu + 1))
        return cls(jnp.expm1(log_x), lax.lgamma(jnp.exp(log_x)), weight, log_width)

    def shares(self, log_rate: Array, nu: Array) -> tuple[Array, Array]:
        """The logarithm of the sum of rate^k / k!^nu, and each node's share of that sum."""
        logs = self.k * log_rate - nu * self.log_factorial + self.log_width
        top = lax.stop_gradient(logs.max())
        terms = self.weight * jnp.exp(logs - top)
        return top + jnp.log(terms.sum()), terms / terms.sum()


@jax.custom_jvp
def _natural(mu: Array, nu: Array) -> tuple[Array, Array]:
    """The logarithms of the normalising sum and of the rate."""
    nodes = _Nodes.of(mu, nu)

    def step(log_rate: Array) -> tuple[Array, Array]:
        share = nodes.shares(log_rate, nu)[1]
        mean = jnp.sum(share * nodes.k)
        return jnp.log(mu / mean) * mean / jnp.sum(share * (nodes.k - mean) ** 2), mean < mu

    # Jensen's inequality on rate = E[k^nu] and on mu = rate · E[(k + 1)^(1 - nu)] brackets it.
    ends = jnp.stack([nu * jnp.log(mu), jnp.log(mu) + (nu - 1) * jnp.log1p(mu)])
    start = ends[1] - (ends[1] - ends[0]) * nu / (1 + nu) * mu / (1 + mu)
    log_rate = bracketed_root(step, start, ends.min() - 1e-6, ends.max() + 1e-6)
    return nodes.shares(log_rate, nu)[0], log_rate


@_natural.defjvp
def _natural_jvp(at: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple:
    """d mu = Var(k) d log rate - Cov(k, log k!) d nu, and
    d log sum = mu d log rate - E[log k!] d nu.
    """
    (mu, nu), natural, nodes = at, _natural(*at), _Nodes.of(*at)
    share = nodes.shares(natural[1], nu)[1]
    centred, typical = share * (nodes.k - mu), jnp.sum(share * nodes.log_factorial)
    variance = jnp.sum(centred * (nodes.k - mu))
    covariance = jnp.sum(centred * (nodes.log_factorial - typical))
    moved = (changes[0] + covariance * changes[1]) / variance
    return natural, (mu * moved - typical * changes[1], moved)
