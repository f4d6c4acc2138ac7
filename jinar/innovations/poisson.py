"""The Poisson law."""

import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core.numerics import Real, log_factorials, log_power, namespace, support
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations.base import Innovation, average_count
from jinar.kernels import draws, saddle_point


class Poisson(Innovation):
    """The Poisson law, `"poisson"` in a fit: P(k) = exp(-mu) mu^k / k!.

    Args:
        mu: The mean, which is also the variance; from 0 up.

    Example:
        >>> law = jinar.Poisson(2.0)
        >>> [round(float(p), 2) for p in law.pmf(4)]
        [0.14, 0.27, 0.27, 0.18]
    """

    mu: float | Array = number(0.0)

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        return log_power(self.mu, support(size)) - self.mu - log_factorials(size)

    @property
    def mean(self) -> float | Array:
        return self.mu

    @property
    def variance(self) -> float | Array:
        return self.mu

    @property
    def third_central_moment(self) -> float | Array:
        return self.mu

    def m_step(self, counts: Array) -> dict[str, Array]:
        return {"mu": average_count(counts)}

    def thinned(self, alpha: float | Array) -> "Poisson":
        return self._replace(mu=alpha * self.mu)

    def _power_series(self, log_mu: Array) -> tuple[Real, ...]:
        return -self.mu, log_mu

    def _series_table(self, size: int) -> Array:
        return -log_factorials(size)

    def _log_pmf(self, count: Array) -> Array:
        return saddle_point.poisson(count, self.mu)

    _has_sampler = True

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        return draws.poisson(key, self.mu)

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array:
        return namespace((self, z)).exp(self.mu * (z - 1))
