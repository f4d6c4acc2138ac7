"""The negative binomial law, and its special case the geometric law."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core.numerics import (
    Real,
    log1p_ratio,
    log_factorials,
    log_power,
    namespace,
    sums_before,
    support,
)
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations.base import Innovation, average_count
from jinar.innovations.overdispersed import Overdispersed
from jinar.kernels import draws, saddle_point


class NegativeBinomial(Overdispersed):
    """The negative binomial law, `"nb"` in a fit, for a variance above the mean.

    P(k) = Γ(k + phi) / (k! Γ(phi)) · (mu / (mu + phi))^k · (phi / (mu + phi))^phi.

    Args:
        mu: The mean, from 0 up.
        phi: The dispersion, above 0. The variance is mu + mu² / phi, so `math.inf` gives the
            Poisson law.

    Example:
        >>> law = jinar.NegativeBinomial(mu=2.0, phi=4.0)
        >>> law.mean, law.variance
        (2.0, 3.0)
    """

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        # Written in 1 / phi, since the gamma functions cancel badly near the Poisson limit.
        k, excess = support(size), self.mu / self.phi
        rising = sums_before(jnp.log1p(k * (1 / self.phi)), start=-self.mu * log1p_ratio(excess))
        return rising + log_power(self.mu / (1 + excess), k) - log_factorials(size)

    def _power_series(self, log_mu: Array) -> tuple[Real, ...]:
        excess = self.mu / self.phi
        return -self.mu * log1p_ratio(excess), log_mu - jnp.log1p(excess)

    def _series_table(self, size: int) -> Array:
        return sums_before(jnp.log1p(support(size) * (1 / self.phi)), 0.0) - log_factorials(size)

    def _log_pmf(self, count: Array) -> Array:
        return saddle_point.negative_binomial(count, self.mu, 1 / self.phi)

    _has_sampler = True

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        first, second = jax.random.split(key)
        phi = jnp.minimum(self.phi, 1e30)
        return draws.poisson(second, jax.random.gamma(first, phi) * (self.mu / phi))

    @property
    def third_central_moment(self) -> float | Array:
        return self.variance * (1 + 2 * self.mu / self.phi)

    def m_step(self, counts: Array) -> dict[str, Array]:
        return {"mu": average_count(counts)}

    def thinned(self, alpha: float | Array) -> "NegativeBinomial":
        return self._replace(mu=alpha * self.mu)

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array:
        xp = namespace((self, z))
        phi = xp.minimum(self.phi, 1e30)  # Poisson to the last digit
        excess = self.mu / phi
        real, imag = excess * (1 - xp.real(z)), excess * xp.imag(z)
        # The logarithm by parts, which keeps its relative precision near 1.
        log_modulus = -0.5 * phi * xp.log1p(real * (2 + real) + imag**2)
        return xp.exp(log_modulus + 1j * phi * xp.arctan(imag / (1 + real)))


class Geometric(Innovation):
    """The geometric law, `"geometric"` in a fit: P(k) = mu^k / (1 + mu)^(k + 1).

    It is the negative binomial law with `phi = 1`.

    Args:
        mu: The mean, from 0 up. The variance is mu + mu².

    Example:
        >>> law = jinar.Geometric(2.0)
        >>> law.mean, law.variance
        (2.0, 6.0)
    """

    mu: float | Array = number(0.0)

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        return log_power(self.mu / (1 + self.mu), support(size)) - jnp.log1p(self.mu)

    def _power_series(self, log_mu: Array) -> tuple[Real, ...]:
        return -jnp.log1p(self.mu), log_mu - jnp.log1p(self.mu)

    def _series_table(self, size: int) -> Array:
        return jnp.zeros(size)

    def _log_pmf(self, count: Array) -> Array:
        return saddle_point.negative_binomial(count, self.mu, 1.0)

    _has_sampler = True

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        return jnp.floor(jax.random.exponential(key) / jnp.log1p(1 / self.mu))

    @property
    def mean(self) -> float | Array:
        return self.mu

    @property
    def variance(self) -> float | Array:
        return self.mu * (1 + self.mu)

    @property
    def third_central_moment(self) -> float | Array:
        return self.variance * (1 + 2 * self.mu)

    def m_step(self, counts: Array) -> dict[str, Array]:
        return {"mu": average_count(counts)}

    def thinned(self, alpha: float | Array) -> "Geometric":
        return self._replace(mu=alpha * self.mu)

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array:
        return 1 / (1 + self.mu * (1 - z))
