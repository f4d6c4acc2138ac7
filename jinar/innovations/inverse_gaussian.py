"""The Poisson inverse Gaussian law."""

import jax.numpy as jnp
from jax import Array, lax

from jinar.core.numerics import Real, log_factorials, log_power, namespace, sums_before, support
from jinar.core.pytree import over_batch
from jinar.innovations.overdispersed import Overdispersed


class PoissonInverseGaussian(Overdispersed):
    """Poisson with mean mu·Z, where Z is inverse Gaussian with mean 1 and variance 1 / phi.

    Its tail is heavier than that of the negative binomial law with the same variance.
    """

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        log_zero = -2 * self.mu / (1 + jnp.sqrt(1 + 2 * self.mu / self.phi))
        mixing = sums_before(jnp.log(self._mixing_means(size)), start=log_zero)
        return mixing + log_power(self.mu, support(size)) - log_factorials(size)

    def _mixing_means(self, size: int) -> Array:
        """E[Z | k] = (k + 1) P(k + 1) / (mu P(k)), by the Bessel functions' recurrence."""
        spread = 1 / self.phi
        shrink = 1 / (1 + 2 * self.mu * spread)

        def step(mean: Array, k: Array) -> tuple[Array, Array]:
            return shrink * (spread * (2 * k + 1) + 1 / mean), mean

        return lax.scan(step, jnp.sqrt(shrink).astype(float), support(size))[1]

    @property
    def third_central_moment(self) -> Real:
        return self.mu + 3 * self.variance * self.mu / self.phi

    def m_step(self, counts: Array) -> dict[str, Array]:
        """The updates of Garay et al. (2022), with Z as missing data."""
        means = self._mixing_means(len(counts))
        inverse_means = jnp.concatenate([1 / means[:1] + 1 / self.phi, 1 / means[:-1]])
        return {
            "mu": jnp.sum(counts * support(len(counts))) / jnp.sum(counts * means),
            "phi": jnp.sum(counts) / jnp.sum(counts * (means + inverse_means - 2)),
        }

    def thinned(self, alpha: Real) -> "PoissonInverseGaussian":
        return self._replace(mu=alpha * self.mu)

    def pgf(self, z: Real) -> Real:
        xp, shortfall = namespace((self, z)), 2 * self.mu * (1 - z)
        return xp.exp(-shortfall / (1 + xp.sqrt(1 + shortfall * (1 / self.phi))))
